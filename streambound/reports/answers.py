"""A metric's answer in a few lines of words, with which a report opens."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from streambound.reports.document import Section
from streambound.reports.selection import (
    key_count,
    key_of,
    of_largest_keys,
    size_of,
    start_of,
    whole_windows,
)
from streambound.reports.wording import UNTRUSTED, Wording, unfinished
from streambound.results.grouping import grouped
from streambound.results.labels import Labels
from streambound.results.rows import Row, window_mark

MOST_FINDINGS = 8
NO_ROWS = "There are no rows, so there is no answer."

_MOST_WINDOWS = 3


class Finding(NamedTuple):
    """One row in words. `name` is empty if the row is the metric's only one."""

    name: str
    answer: str
    basis: str
    is_good: bool | None


class Answer(NamedTuple):
    """What a report says first about a metric.

    Attributes
    ----------
    warnings
        Why the findings may not be trusted.
    scope
        Which rows the findings are, or "" if they are all.
    """

    warnings: list[str]
    findings: list[Finding]
    scope: str


def answer_to(section: Section) -> Answer:
    """Return a section's answer. A result with many rows gets its newest and largest."""
    rows, labels = section.rows, section.labels
    warnings = warnings_among(section.notes)
    if not rows:
        return Answer(warnings, [], NO_ROWS)
    wording = Wording(rows, labels)
    recent = rows if len(rows) <= MOST_FINDINGS else _of_newest_windows(rows)
    rows_per_key = max(map(len, grouped(recent, key_of).values()))
    chosen = of_largest_keys(recent, max(1, MOST_FINDINGS // rows_per_key))[: 2 * MOST_FINDINGS]
    # Rows are not picked by their estimates, but a reader must not miss a clear difference.
    others = [row for row in _clear(recent, labels) if not any(row is each for each in chosen)]
    findings = [
        Finding(wording.name(row), wording.answer(row), wording.basis(row), labels.is_good(row))
        for row in [*chosen, *others]
    ]
    scope = _scope(rows, recent, chosen, wording, len(others))
    return Answer([*_of_split(rows), *warnings], findings, scope)


def _clear(rows: Sequence[Row], labels: Labels) -> list[Row]:
    """Return the largest few of the comparisons that have a verdict."""
    decided = [row for row in rows if labels.compares and row["verdict"] != "undecided"]
    return sorted(decided, key=size_of, reverse=True)[:MOST_FINDINGS]


def _of_newest_windows(rows: Sequence[Row]) -> list[Row]:
    """Return the rows of the newest finished windows: one, or a few if they have few rows.

    Each span after the start has its own newest window, as young cohorts lack the long spans.
    """
    by_span = grouped(rows, lambda row: row.get("within")).values()
    if len(by_span) == 1:
        windows = whole_windows(rows)
        count = min(_MOST_WINDOWS, max(1, MOST_FINDINGS // max(map(len, windows))))
        return [row for window in reversed(windows[-count:]) for row in window]
    complete = _seem_complete(rows)
    chosen: list[Row] = []
    for own in by_span:
        windows = whole_windows(own)
        chosen += ([w for w in windows if complete.issuperset(map(id, w))] or windows)[-1]
    return chosen


def _seem_complete(rows: Sequence[Row]) -> set[int]:
    """Return the `id` of each row that seems to have all its cohort, and not only early starters.

    It is as large as any of its cohort. In the newest cohort, a second span must confirm the size.
    """
    newest = max(map(start_of, rows))
    complete: set[int] = set()
    for cohort in grouped(rows, lambda row: (start_of(row), key_of(row))).values():
        size = max(map(size_of, cohort))
        largest = [row for row in cohort if size_of(row) == size]
        if start_of(cohort[0]) < newest or len({row["within"] for row in largest}) > 1:
            complete.update(map(id, largest))
    return complete


def warnings_among(notes: Sequence[str]) -> list[str]:
    """Return the first sentence of each note that is a warning, or that goes on to give advice.

    The other notes only count what was left out.
    """
    by_note = (re.split(r"(?<=\.) (?=[A-Z])", note) for note in notes)
    return [first for first, *rest in by_note if rest or first.lower().startswith("warning:")]


def _of_split(rows: Sequence[Row]) -> list[str]:
    broken = sum(bool(row.get("split_broken")) for row in rows)
    if not broken:
        return []
    which = "This comparison is"
    if len(rows) > 1:
        which = f"{broken:,} of the {len(rows):,} comparisons {'is' if broken == 1 else 'are'}"
    return [f"{which} {UNTRUSTED}: the sizes of the groups do not fit the planned split."]


def _scope(
    rows: Sequence[Row], recent: list[Row], chosen: list[Row], wording: Wording, clear: int
) -> str:
    """Say which rows were `chosen`. `clear` more are shown because they have a verdict."""
    shown = len(chosen) + clear
    if shown == len(rows):
        return ""
    limits = []
    if (keys := key_count(chosen)) < key_count(recent):
        limits.append(f"the {f'{keys} keys' if keys > 1 else 'key'} with the most data")
    if len(recent) < len(rows):
        limits.append(_which_windows(rows, recent, wording))
    said = f"{'This is' if shown == 1 else 'These are'} {shown} of {len(rows):,} rows"
    said += f": {' in '.join(limits)}" if limits else ""
    said += f", and {clear} more with a clear answer." if clear else "."
    unclear = sum(row.get("verdict") == "undecided" for row in rows)
    if wording.labels.compares and unclear:
        said += f" Of all {len(rows):,}, {unclear:,} {'is' if unclear == 1 else 'are'} unclear."
    return said


def _which_windows(rows: Sequence[Row], recent: list[Row], wording: Wording) -> str:
    """Name the windows of `recent`, and any newer ones that were passed over."""
    if len({row.get("within") for row in rows}) > 1:
        return f"the newest {wording.period} that seems complete for each span"
    starts = set(map(start_of, recent))
    said = f"the newest {wording.period}"
    if len(starts) > 1:
        said = f"the {len(starts)} newest {wording.period}s"
    shown = set(map(id, recent))
    passed = [row for row in rows if id(row) not in shown and start_of(row) >= min(starts)]
    exceptions = []
    if marks := unfinished(passed, wording.labels):
        exceptions.append(f"any row that {marks}")
    if small := next((row for row in passed if not window_mark(row)), None):
        exceptions.append(f"{wording.window(small)}, which is far smaller than the one before")
    return f"{said}, apart from {' and '.join(exceptions)}" if exceptions else said
