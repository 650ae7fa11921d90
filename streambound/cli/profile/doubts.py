"""Warns where an input's other columns suggest that a metric asks the wrong question of it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress

from streambound.cli.input.rereadable import Rereadable
from streambound.cli.output.terminal import held_notes
from streambound.cli.profile import vocabulary
from streambound.cli.profile.billing_doubts import BillingDoubts
from streambound.cli.profile.columns import ColumnProfile, Kind
from streambound.cli.profile.repeats import RepeatedIds
from streambound.cli.profile.roles import likely_unit, weight_of
from streambound.cli.profile.scan import Profile, scan_start
from streambound.cli.profile.shell import flag_words
from streambound.conditions import parse_condition
from streambound.errors import InputError, show
from streambound.metric import Metric
from streambound.text.nouns import noun_for


def doubts_about(
    files: Rereadable, metrics: Sequence[Metric], unique: str | None
) -> list[list[str]]:
    """Return warnings for each metric, none of which is private."""
    wanted = list(dict.fromkeys(column for metric in metrics for column in metric.columns))
    # The run itself has given any notes on reading, and another column's fault is not its own.
    with held_notes([]), suppress(InputError):
        profile, whole = scan_start(files, {}, wanted)
        repeats = RepeatedIds(files, wanted, whole)
        return [
            [*_doubts(metric, profile, repeats, unique), *BillingDoubts(metric, profile, files)]
            for metric in metrics
        ]
    return [[] for _ in metrics]


def of_missing_codes(column: ColumnProfile) -> Iterator[str]:
    """Yield a caution if some of a column's numbers look like codes for no answer."""
    if codes := column.missing_codes:
        condition = flag_words({"where": f"{column.selector}!={','.join(codes)}"})
        yield (
            f"{show(column.name)} has {' and '.join(codes)}, which may stand for no answer. To "
            f"leave such rows out, add {condition}."
        )


def of_repeats(unit: ColumnProfile, *, is_certain: bool) -> str:
    """Return the warning for a person's id that repeats, in a metric that has no unit."""
    noun = noun_for(unit.name)
    return (
        f"warning: {show(unit.name)} {'repeats' if is_certain else 'may repeat'}, and "
        f"the rows of one {noun} are not independent, so the intervals may be too narrow. To count "
        f"each {noun} once, add {flag_words({'unit': unit.selector})}, and with --value an "
        "--aggregate such as mean or max."
    )


def _doubts(
    metric: Metric, profile: Profile, repeats: RepeatedIds, unique: str | None
) -> Iterator[str]:
    chosen = {profile.find(parse_condition(text).column) for text in metric.where or ()}
    used = {*map(profile.find, metric.columns), profile.find(unique)}
    if not (metric.unit or metric.count):
        yield from _of_rows(metric, profile, repeats, used)
    value = profile.find(metric.value)
    if value and value not in chosen and (metric.cap or metric.on_invalid == "error"):
        yield from (f"warning: {text}" for text in of_missing_codes(value))


def _of_rows(
    metric: Metric, profile: Profile, repeats: RepeatedIds, used: set[ColumnProfile | None]
) -> Iterator[str]:
    """Doubt a metric that takes each row for one independent event."""
    if (weight := weight_of(profile)) and weight not in used:
        yield (
            f"warning: each row counts once, whatever its {show(weight.name)} says. If that is how "
            f"many the row stands for, add {flag_words({'count': weight.selector})}."
        )
    for column in profile.of_kind(Kind.id):
        is_of_rows = vocabulary.owner_of(column.name) in vocabulary.ROW_IDS
        if is_of_rows and column not in used and repeats.occur(metric, column):
            yield (
                f"warning: {show(column.name)} repeats, so the intervals may be too narrow. If "
                f"those rows are copies, add {flag_words({'unique': column.selector})}."
            )
    unit = likely_unit(profile)
    if unit and unit not in used and metric.target == "process" and repeats.occur(metric, unit):
        yield of_repeats(unit, is_certain=True)
