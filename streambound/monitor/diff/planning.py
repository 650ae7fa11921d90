"""Estimates how many more people would settle a comparison. No interval depends on this."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from scipy.special import ndtri

from streambound.bounds import METHODS
from streambound.bounds.twosample.contrast import Contrast
from streambound.errors import show
from streambound.metric import Metric
from streambound.query import Query
from streambound.results.rows import Row, key_label
from streambound.text.statements import Statement, stated

_POWER = 0.8
_LISTED = 3
# With fewer than this in either arm, the change that was seen is no basis for a plan.
_LEAST_N = 30


class Unsettled(NamedTuple):
    """An undecided row, and about how many more events in its two keys together would decide it."""

    more: float
    row: Row


def unsettled(row: Row, contrast: Contrast, neutral: float) -> list[Unsettled]:
    """Return a list with the estimate for this row, or an empty list if there is none to make.

    It takes the margin to shrink with the square root of the sample's size.
    """
    estimate, rule, support = row["estimate"], contrast.rule, contrast.support
    has_bins = support.binned and not support.is_range  # No sample is narrower than its bins.
    if row["verdict"] != "undecided" or estimate in (None, neutral) or has_bins:
        return []
    side = "lower" if estimate > neutral else "upper"
    end = row["low" if side == "lower" else "high"]
    if (
        end is None
        or rule.side not in ("both", side)
        or min(row["n"], row["baseline_n"]) < _LEAST_N
    ):
        return []
    deviations = -ndtri(min(rule.delta / (2 if rule.side == "both" else 1), 0.25))
    margin = abs(estimate - end) * (1 + ndtri(_POWER) / deviations)
    times = (margin / (estimate - neutral)) ** 2
    more = float((times - 1) * (row["n"] + row["baseline_n"]))
    return [Unsettled(more, row)] if more < 1e12 else []


def more_needed(rows: Sequence[Unsettled], metric: Metric, query: Query) -> list[Statement]:
    """Return the sentence on the undecided rows that are nearest to a verdict, if there are any."""
    if not rows:
        return []
    nearest = sorted(rows, key=lambda each: each.more)[:_LISTED]
    needs = "; ".join(f"{_about(more)} for {_name(row)}" for more, row in nearest)
    things = "subscribers" if metric.unit else "events"
    text = (
        f"As an estimate, and no guarantee, about this many more {things} in a key and its "
        f"baseline together would have an {_POWER:.0%} chance to settle a change of the size "
        f"seen: {needs}."
    )
    if not METHODS[query.rule.method].anytime:
        text += " To look more than once, use 'anytime' from the start."
    more, row = nearest[0]
    return [
        stated(text, f"A rough estimate: {_about(more)} more {things} may settle {_name(row)}.")
    ]


def _about(number: float) -> str:
    return f"{float(f'{number:.2g}'):,.0f}"


def _name(row: Row) -> str:
    labels = (row[name] for name in ("window_start", "within", "stat") if name in row)
    return " ".join([show(key_label(row["key"])), *labels])
