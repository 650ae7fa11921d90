"""Filters and sorts rows for `--sort`, `--top`, `--threshold` and `--verdict`.

The flags mean the same as the service's query parameters of these names.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from streambound.errors import InputError, bad
from streambound.results.columnar import ColumnarRows, EncodedColumn, take_across
from streambound.results.ranking import SORTS, VERDICTS, figure_of, verdict_of
from streambound.results.rows import Estimates

SELECTION_WARNING = (
    "Rows that are picked by their figures favour intervals that miss; "
    "add --simultaneous before you act on the pick."
)


@dataclass(frozen=True)
class Ranking:
    """The ranking flags of one command, checked. With none given, it leaves the rows as they are.

    `verdicts` lists the values that `verdict` may take.
    """

    sort: str | None = None
    top: int | None = None
    threshold: float | None = None
    verdict: str | None = None
    verdicts: tuple[str, ...] = VERDICTS

    def __post_init__(self) -> None:
        if self.sort is not None and self.sort.removeprefix("-") not in SORTS:
            raise bad("sort", self.sort, f"one of {', '.join(SORTS)}, with - before it to reverse")
        if self.top is not None and self.top < 1:
            raise bad("top", self.top, "at least 1")
        if self.threshold is not None and not math.isfinite(self.threshold):
            raise bad("threshold", self.threshold, "a finite number")
        if self.verdict is not None and self.verdict not in self.verdicts:
            raise bad("verdict", self.verdict, f"one of {', '.join(self.verdicts)}")
        if self.verdict and self.threshold is None:
            raise InputError("--verdict needs a --threshold to compare with; give that too")

    @property
    def selects_by_estimate(self) -> bool:
        """Whether rows are kept or dropped by their intervals, which `SELECTION_WARNING` is for."""
        return bool(self.verdict or (self.top and self._sort_by not in ("key", "seen", "n")))

    def apply(self, tables: Iterable[ColumnarRows]) -> Iterable[ColumnarRows]:
        """Return the rows to show, in the order to show them. They must come in key order."""
        if self.threshold is not None:
            tables = (self._judge(table, self.threshold) for table in tables)
        if not (self.sort or self.top):
            return tables
        tables = list(tables)
        return take_across(tables, np.array(self._order(tables)[: self.top], np.int64))

    @property
    def _sort_by(self) -> str:
        return (self.sort or "estimate").removeprefix("-")

    def _judge(self, table: ColumnarRows, threshold: float) -> ColumnarRows:
        """Add the column `verdict`, unless it is there, and filter the rows by `--verdict`."""
        if "verdict" not in table:
            codes = verdict_of(_numeric_columns(table), threshold)
            table = ColumnarRows(table, verdict=EncodedColumn(list(VERDICTS), codes))
        if self.verdict is None:
            return table
        verdicts, codes = table["verdict"]
        is_wanted = np.array([verdict == self.verdict for verdict in verdicts])
        return table.take(np.flatnonzero(is_wanted[codes]))

    def _order(self, tables: list[ColumnarRows]) -> list[int]:
        """Return the row numbers of all the tables, sorted. Rows that tie keep their order."""
        descending = self.sort is None or self.sort.startswith("-")
        row_numbers = range(sum(table.row_count for table in tables))
        if self._sort_by == "key":
            return sorted(row_numbers, reverse=descending)
        values = [value for table in tables for value in _sort_values(table, self._sort_by)]
        return sorted(row_numbers, key=values.__getitem__, reverse=descending)


def _sort_values(table: ColumnarRows, name: str) -> list[float]:
    if "baseline" in table:
        # A comparison can hold None, which `figure_of` replaces only in a single row.
        return [figure_of(row, name) for row in table.rows()]
    return list(figure_of(_numeric_columns(table), name).tolist())


def _numeric_columns(table: ColumnarRows) -> Estimates:
    """Return, as arrays, the columns that a verdict or a sort can depend on."""
    names = ("seen", "n", "mean", "estimate", "low", "high", "partial")
    return {name: table[name].to_numpy() for name in names if name in table}
