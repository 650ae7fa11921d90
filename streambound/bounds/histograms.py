"""Samples of any numbers in a range, in the form that the bounds read."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_CELLS_AT_ONCE = 1 << 16


class CellTable(NamedTuple):
    """Cells of close values: how many events each has, and their least, mean and greatest value."""

    counts: NDArray[np.int64]
    low: NDArray[np.float64]
    mean: NDArray[np.float64]
    high: NDArray[np.float64]


class Histograms(NamedTuple):
    """A histogram for each row: the `lengths` cells of `cells` from `starts` on.

    A row's cells ascend, and neither overlap nor are empty.
    """

    starts: NDArray[np.int64]
    lengths: NDArray[np.int64]
    cells: CellTable

    @classmethod
    def concatenated(cls, parts: Sequence[Histograms]) -> Histograms:
        offsets = np.cumsum([0, *(len(part.cells.counts) for part in parts)])
        return cls(
            np.concatenate([part.starts + at for part, at in zip(parts, offsets, strict=False)]),
            np.concatenate([part.lengths for part in parts]),
            CellTable._make(map(np.concatenate, zip(*(p.cells for p in parts), strict=True))),
        )

    def rows(self, rows: NDArray[np.int64] | NDArray[np.bool_]) -> Histograms:
        return Histograms(self.starts[rows], self.lengths[rows], self.cells)

    def cells_of(self, row: int) -> CellTable:
        start = self.starts[row]
        return CellTable._make(column[start : start + self.lengths[row]] for column in self.cells)

    def blocks(self) -> Iterator[tuple[NDArray[np.int64], CellTable]]:
        """Yield the rows that have events, a few at a time, with their cells as matrices.

        A shorter row is padded with empty cells at its greatest value.
        """
        order = np.argsort(-self.lengths, kind="stable")[: np.count_nonzero(self.lengths)]
        while len(order):
            longest = self.lengths.item(order[0])
            rows, order = np.split(order, [max(1, _CELLS_AT_ONCE // longest)])
            lengths, columns = self.lengths[rows, None], np.arange(longest)
            at = self.starts[rows, None] + np.minimum(columns, lengths - 1)
            real = columns < lengths
            counts, low, mean, high = CellTable._make(column[at] for column in self.cells)
            padded = np.where(real, low, high), np.where(real, mean, high)
            yield rows, CellTable(counts * real, *padded, high)
