"""Warnings of what a declaration may do that its author did not mean."""

from __future__ import annotations

import re

from streambound.errors import setting, show
from streambound.metric import Metric, aggregate_of, conditions_of, is_churn

_COUNTS_SUCCESSES = re.compile(
    r"(?i)conversions|successes|clicks|sign.?ups|purchases|orders|buyers"
)

MIXED_RULES = (
    "one side began under an earlier rule for ids, by which 101.0 is not 101, and None is a "
    "subscriber; where both sides saw such an id, one person now counts as two"
)


def declaration_warnings(metric: Metric) -> list[str]:
    """Warn of settings that work, but are likely to be misunderstood."""
    found = []
    aggregate = aggregate_of(metric)
    if (step := metric.slide or metric.window or "").strip().endswith("w"):
        found.append(
            f"Windows of {show(step)} start on a Thursday, as they are counted from 1970; "
            "'week' starts on Monday."
        )
    where, ends = conditions_of(metric)
    # To leave out kinds of event by name cannot lose a downgrade unawares.
    by_name = all(ends and (each.column, each.sign) == (ends.column, "!=") for each in where)
    # Churn reads no value, so a list of the kinds that keep a subscriber loses none either.
    listed = is_churn(metric) and all(ends and each.column == ends.column for each in where)
    if aggregate and aggregate.carried and not (by_name or listed or metric.until):
        found.append(
            f"A downgrade that is filtered out by {setting('where')} leaves the old key and value "
            f"standing; only {setting('ends')} or {setting('lapse')} makes a subscriber leave."
        )
    if metric.count and not aggregate and _COUNTS_SUCCESSES.search(metric.value or ""):
        found.append(
            f"Each of a row's {show(metric.count)} is taken to have the value in "
            f"{show(metric.value)}. If that column counts the ones who succeeded, name it with "
            f"{setting('successes')} in place of {setting('value')}."
        )
    if metric.count and aggregate and not aggregate.adds:
        found.append(
            f"{setting('count')} {show(metric.count)} weights nothing here. It says how many "
            f"events a row stands for, and with aggregate {metric.aggregate!r} each subscriber "
            "counts once, however many events they have. A row of 0 is only left out. "
            f"Leave {setting('count')} out, and do not read the result as weighted by it."
        )
    return found
