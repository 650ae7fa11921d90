"""Puts one row into words, in the same way for the answers and the charts."""

from __future__ import annotations

from collections.abc import Sequence

from streambound.reports.selection import size_of
from streambound.results.labels import PERIODS, Labels, baseline_label, key_part, stat_name
from streambound.results.rows import ROLLED_UP_LABEL, Row, window_mark
from streambound.results.tables import answer_of, estimate_column, label_columns, places_by_unit
from streambound.text.nouns import SUBSCRIBER, plural

UNTRUSTED = "not to be trusted"

_AGAINST_THRESHOLD = {
    "above": "above the threshold",
    "below": "below the threshold",
    "undecided": "unclear which side of the threshold",
}


class Wording:
    """The words for the rows of one result, which must have some.

    It is given all the rows, so that any of them has the dates and decimal places of the table.
    """

    def __init__(self, rows: Sequence[Row], labels: Labels) -> None:
        self.labels = labels
        self.period = PERIODS.get(labels.window or "", "window")
        self.has_statistics = len({row.get("stat") for row in rows}) > 1
        self._places = places_by_unit(rows, labels)
        self._has_methods = len({row["method"].partition("-")[0] for row in rows}) > 1
        self._has_baselines = (
            labels.compares == "baseline" and len(set(map(baseline_label, rows))) > 1
        )
        self._windows: dict[str, tuple[str, str]] = {}
        if "window_start" in rows[0]:
            starts, *others = label_columns(rows, labels)
            ends = others[0].cells if self.period == "window" else starts.cells
            for row, start, end in zip(rows, starts.cells, ends, strict=True):
                self._windows[row["window_start"]] = start, end

    def start(self, row: Row) -> str:
        """Return the start of a row's window, as the table has it."""
        return self._windows[row["window_start"]][0]

    def window(self, row: Row) -> str:
        """Name a row's window, and say if it is unfinished. Without windows, return ""."""
        if not self._windows:
            return ""
        start, end = self._windows[row["window_start"]]
        name = {"window": f"{start} until {end}", "week": f"week from {start}"}.get(self.period)
        mark = window_mark(row)
        if mark == "partial" and self.labels.compares == "previous":
            # It may be the window before that is partial, and the row's words say which.
            mark = ""
        return (name or start) + (f" ({mark})" if mark else "")

    def key(self, row: Row) -> str:
        """Name a row's key, with its baseline if that is not the same for all rows."""
        parts = [key_part(*part) for part in row["key"].items()][: row.get("level")]
        if len(parts) < len(self.labels.key):
            parts.append(ROLLED_UP_LABEL)
        against = f" against {baseline_label(row)}" if self._has_baselines else ""
        return ", ".join(parts) + against

    def span(self, row: Row) -> str:
        """Name the time after each subscriber's start that a row is about, if it has one."""
        if "within" not in row:
            return ""
        return f"{'after' if self.labels.ages else 'within'} {row['within']}"

    def method(self, row: Row) -> str:
        """Name a row's method, if the result has several."""
        return f"by {row['method'].partition('-')[0]}" if self._has_methods else ""

    def name(self, row: Row) -> str:
        """Return all that tells a row from the others."""
        window = self.window(row)
        if window and "within" in row:
            window = f"started {window}"
        return listed(self.key(row), window, self.span(row), statistic(row), self.method(row))

    def bare_estimate(self, row: Row) -> str:
        """Return a row's estimate without its unit's name. The row is not of a comparison."""
        unit = self.labels.unit_of(row)
        return unit.number(row[estimate_column(row)], self._places[unit])

    def interval(self, row: Row) -> str:
        """Return a row's interval in its unit, rounded outward. The row is not of a comparison."""
        unit = self.labels.unit_of(row)
        return unit.span(row["low"], row["high"], self._places[unit])

    def answer(self, row: Row) -> str:
        """Return what a row shows, and no more."""
        if self.labels.compares:
            words = answer_of(row, self.labels)
            return f"{UNTRUSTED} ({words})" if row.get("split_broken") else words
        if row["low"] == row["high"]:
            words = f"{self._number(row, 'low')}, at both ends of the interval"
        elif row[estimate_column(row)] is None:
            words = f"from {self.interval(row)}"
        else:
            estimate = self._number(row, estimate_column(row))
            ends = self.interval(row).removesuffix(self.labels.unit_of(row).suffix)
            words = f"about {estimate}, with an interval of {ends}"
        return f"{words}; {self.verdict(row)}" if "verdict" in row else words

    def brief_answer(self, row: Row) -> str:
        """Return `answer` in the few words that fit beside a chart."""
        if self.labels.compares:
            return self.answer(row)
        said = f"{self.bare_estimate(row)} ({self.interval(row)})"
        return f"{said}, {self.verdict(row)}" if "verdict" in row else said

    def verdict(self, row: Row) -> str:
        """Return where a row lies against a threshold, or "" if none was given."""
        judged = {True: " (good)", False: " (bad)", None: ""}[self.labels.is_good(row)]
        return _AGAINST_THRESHOLD.get(row.get("verdict", ""), "") + judged

    def basis(self, row: Row) -> str:
        """Return what a row rests on: its size, and the two values that a comparison is of."""
        size = f"{row['n']:,}"
        if self.labels.compares and not self.labels.paired:
            size += f" and {row['baseline_n']:,}"
        elif size_of(row) > row["n"]:
            size += f" of {size_of(row):,}"
        if (noun := self.labels.noun) == SUBSCRIBER:
            # A metric of events has this noun too.
            size = f"n = {size}"
        else:
            size += f" {noun if size == '1' else plural(noun)}"
        if not self.labels.compares or None in (row["value"], row["baseline_value"]):
            return size
        values = f"{self._number(row, 'value')} against {self._number(row, 'baseline_value')}"
        return f"{values}; {size}"

    def _number(self, row: Row, name: str) -> str:
        unit = self.labels.unit_of(row)
        return unit.number(row[name], self._places[unit]) + unit.suffix


def unfinished(rows: Sequence[Row], labels: Labels) -> str:
    """Return words such as "is of a partial window" for those rows that are, or else ""."""
    marks = " or ".join(sorted(set(filter(None, map(window_mark, rows)))))
    verb = "involves" if labels.compares == "previous" else "is of"
    return f"{verb} a {marks} window" if marks else ""


def statistic(row: Row) -> str:
    """Name a row's statistic, if it has one.

    >>> statistic({"stat": "at_least:4"}), statistic({"stat": "p95"})
    ('share at least 4', 'p95')
    """
    return stat_name(row.get("stat", ""))


def listed(*parts: str) -> str:
    """Join the parts of a name that are not empty."""
    return " · ".join(filter(None, parts))
