"""Each key's amounts as a histogram, whose cells keep a count, both ends and an exact sum.

A cell holds the floats that agree in all but their last few bits. Each key ignores the fewest bits
that leave it `MOST_CELLS` cells, so a key with fewer distinct values keeps them all exactly. That
rule depends only on which values there are. A histogram is therefore the same, bit for bit, in any
order of adding and merging, and under any declared range.
"""

from __future__ import annotations

from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from streambound.errors import require
from streambound.fields import MOST_BITS_IGNORED, MOST_CELLS
from streambound.sampling.arena import Arena
from streambound.sampling.base import Counts, Rows, grown, stored_array, within
from streambound.sampling.entries import order_by_key, run_starts
from streambound.sampling.events import check_totals
from streambound.sampling.reservoir import MAX_EVENTS

Floats = NDArray[np.float64]

_FRACTION = np.uint64((1 << 52) - 1)
NUMBERS_PER_CELL = 5
# Sorting one key's values in a call of their own pays from about so many on.
_LEAST_RUN = 50
# So many single events wait before they are reduced. They take 12 bytes each.
_MOST_WAITING = 1 << 22


class RangeCells(NamedTuple):
    """Cells of close values, sorted by key and then by value.

    Attributes
    ----------
    low, high
        The least and the greatest value in each cell.
    sums, carries
        The values of a cell share their sign and exponent. These are the low 64 bits, and the
        rest, of the sum of their fractions, which is a whole number.
    """

    keys: NDArray[np.int64]
    counts: NDArray[np.int64]
    low: Floats
    high: Floats
    sums: NDArray[np.uint64]
    carries: NDArray[np.int64]

    def means(self) -> Floats:
        base = (self.low.view(np.uint64) & ~_FRACTION).view(np.float64)
        fractions = (self.carries * 2.0**64 + self.sums) / self.counts
        means = base + np.copysign(fractions * np.spacing(base), base)
        return np.asarray(np.clip(means, self.low, self.high))


class RangeEvents(NamedTuple):
    """Single events, in any order. A batch that is added at once may come in this form.

    A batch of many keys has few events for each, so it shrinks only together with other batches.
    """

    keys: NDArray[Any]
    values: Floats


def no_cells() -> RangeCells:
    kinds = np.int64, np.int64, np.float64, np.float64, np.uint64, np.int64
    return RangeCells._make(np.zeros(0, kind) for kind in kinds)


def cells_of(keys: NDArray[Any], values: Floats, weights: Counts | None = None) -> RangeCells:
    """Reduce events to each key's histogram. `weights` are the events that each row stands for."""
    if weights is not None:
        counted = weights > 0
        keys, values, weights = keys[counted], values[counted], weights[counted]
    if not len(keys):
        return no_cells()
    if weights is None and keys.max() < min(len(keys) // _LEAST_RUN, 1 << 16):
        keys, values, counts = _counted_in_runs(keys, values)
    else:
        keys, values, counts = _counted(keys, values, weights)
    fractions = values.view(np.uint64) & _FRACTION
    sums = fractions * counts.view(np.uint64)
    starts = _cell_starts(keys, values, values)
    return _folded(
        starts, keys, counts, values, values, sums, fractions * counts.astype(np.float64)
    )


def combine(cells: RangeCells) -> RangeCells:
    """Merge cells of several histograms, in any order, into each key's one histogram."""
    if not len(cells.keys):
        return cells
    order = order_by_key(cells.keys, _ascending_bits(cells.low))
    keys, counts, low, high, sums, carries = RangeCells._make(each[order] for each in cells)
    starts = _cell_starts(keys, low, high)
    return _folded(starts, keys, counts, low, high, sums, carries * 2.0**64 + sums)


def _counted(
    keys: NDArray[Any], values: Floats, weights: Counts | None
) -> tuple[Rows, Floats, Counts]:
    """Return the distinct pairs of key and value in order, with their numbers of events."""
    keys, values = keys.astype(np.int64), values + 0.0  # Minus zero is zero.
    order = order_by_key(keys, _ascending_bits(values))
    keys, values = keys[order], values[order]
    starts = run_starts(keys, values)
    if weights is None:
        return keys[starts], values[starts], np.diff(starts, append=len(keys))
    return keys[starts], values[starts], np.add.reduceat(weights[order], starts)


def _counted_in_runs(keys: NDArray[Any], values: Floats) -> tuple[Rows, Floats, Counts]:
    """The same where keys have many events each. Sorting each key's values alone is quicker."""
    ends = np.bincount(keys).cumsum()
    narrow = keys.astype(np.min_scalar_type(len(ends) - 1))
    values = values.take(narrow.argsort(kind="stable"))
    for start, end in pairwise([0, *ends.tolist()]):
        values[start:end].sort()
    is_new = np.ones(len(values) + 1, np.bool_)
    np.not_equal(values[1:], values[:-1], out=is_new[1:-1])
    is_new[ends] = True
    (starts,) = is_new.nonzero()
    keys = np.arange(len(ends)).repeat(np.diff(starts.searchsorted(ends), prepend=0))
    return keys, values.take(starts[:-1]) + 0.0, np.diff(starts)


def _ascending_bits(values: Floats) -> NDArray[np.uint64]:
    """Return whole numbers that sort as these floats do."""
    bits = values.view(np.int64)
    return np.asarray(bits ^ (bits >> 63 | np.iinfo(np.int64).min)).view(np.uint64)


def _bits_apart(first: Floats, second: Floats) -> NDArray[np.int64]:
    """Return how many last bits must be ignored for two floats to be equal, up to one too many."""
    differing = np.minimum(first.view(np.uint64) ^ second.view(np.uint64), 1 << MOST_BITS_IGNORED)
    exponents = differing.view(np.int64).astype(np.float64).view(np.int64) >> 52
    return np.asarray(np.maximum(exponents - 1022, 0))


def _cell_starts(keys: Rows, low: Floats, high: Floats) -> Rows:
    """Decide how many bits each key ignores, and return where its cells then begin."""
    firsts = run_starts(keys)
    lengths = np.diff(firsts, append=len(keys))
    apart = np.empty(len(keys), np.int64)
    apart[1:] = _bits_apart(low[1:], low[:-1])
    apart[firsts] = MOST_BITS_IGNORED + 1
    ignored = np.zeros(len(firsts), np.int64)
    if high is not low:
        ignored = np.maximum.reduceat(_bits_apart(low, high), firsts)
    for at in np.flatnonzero(lengths > MOST_CELLS).tolist():
        by_bits = np.bincount(apart[firsts[at] : firsts[at] + lengths[at]])
        too_many = np.count_nonzero(lengths[at] - by_bits.cumsum() > MOST_CELLS)
        ignored[at] = min(max(ignored[at], too_many), MOST_BITS_IGNORED)
    return np.flatnonzero(apart > np.repeat(ignored, lengths))


def _folded(
    starts: Rows,
    keys: Rows,
    counts: Counts,
    low: Floats,
    high: Floats,
    sums: NDArray[np.uint64],
    rough_sums: Floats,
) -> RangeCells:
    """Join the runs of cells that begin at `starts`.

    The sums wrap around at 64 bits. Their rough values as floats tell exactly how often.
    """
    sums = np.add.reduceat(sums, starts)
    carries = np.rint((np.add.reduceat(rough_sums, starts) - sums) * 2.0**-64).astype(np.int64)
    ends = low[starts], np.maximum.reduceat(high, starts)
    return RangeCells(keys[starts], np.add.reduceat(counts, starts), *ends, sums, carries)


class HistogramSampler:
    """Keeps a histogram of all the events of each row. `extremes` are the ends of the range."""

    def __init__(self, extremes: tuple[float, float]) -> None:
        self._extremes = extremes
        self._arena = Arena(no_cells(), combine)
        self._seen = np.zeros(0, np.int64)
        self._waiting: list[RangeEvents] = []

    def reserve(self, rows: int, stored_size: int = 0) -> None:
        self._arena.reserve(rows, stored_size // NUMBERS_PER_CELL)
        self._seen = grown(self._seen, rows)

    def stored_size(self) -> int:
        self._settle()
        return NUMBERS_PER_CELL * self._arena.size

    def check(self, rows: Rows, batch: RangeCells | RangeEvents) -> None:
        counts = batch.counts if isinstance(batch, RangeCells) else None
        check_totals(self._seen, rows, np.bincount(batch.keys, counts, len(rows)))

    def add(self, rows: Rows, batch: RangeCells | RangeEvents) -> None:
        if isinstance(batch, RangeEvents):
            self._seen[rows] += np.bincount(batch.keys, minlength=len(rows))
            self._waiting.append(batch._replace(keys=rows.astype(np.int32).take(batch.keys)))
            if sum(len(each.keys) for each in self._waiting) >= _MOST_WAITING:
                self._reduce_waiting()
            return
        batch = batch._replace(keys=rows[batch.keys])
        np.add.at(self._seen, batch.keys, batch.counts)
        self._arena.add(batch)

    def check_merge(self, rows: Rows, other: Self) -> None:
        check_totals(self._seen, rows, other._seen[: len(rows)])

    def merge(self, rows: Rows, other: Self, theirs: Rows) -> None:
        self.add(rows, other.cells(theirs))

    def settle(self, rows: Rows) -> None:
        self._settle()

    def stamps(self, rows: Rows) -> NDArray[np.int64]:
        return self._seen[rows]

    def seen(self, rows: Rows) -> NDArray[np.int64]:
        return self._seen[rows]

    def complete(self, rows: Rows) -> NDArray[np.bool_]:
        return np.ones(len(rows), np.bool_)

    def cells(self, rows: Rows) -> RangeCells:
        """Return these rows' cells, with `keys` as positions in `rows`."""
        self._settle()
        return self._arena.items(rows)

    def counts(self, rows: Rows, target: str) -> Counts:
        return self._seen[rows, None]

    def read(self, row: int) -> tuple[int, int, bool]:
        return self._seen.item(row), self._seen.item(row), True

    def row_counts(self, row: int, target: str) -> list[int]:
        return [self._seen.item(row)]

    def dump(self, rows: Rows | slice) -> dict[str, Any]:
        own = np.arange(len(self._seen))[rows] if isinstance(rows, slice) else rows
        _, *columns = self.cells(own)
        records = np.column_stack([column.view(np.int64) for column in columns]).reshape(-1)
        return {"lengths": NUMBERS_PER_CELL * self._arena.lengths[own], "histograms": records}

    def load(self, rows: int, state: dict[str, Any]) -> None:
        lengths = stored_array(state, "lengths", np.int64, rows)
        records = stored_array(state, "histograms", np.int64, int(lengths.sum()))
        whole_cells = within(lengths, 1, len(records)) and not (lengths % NUMBERS_PER_CELL).any()
        require(whole_cells, "a histogram's size is wrong")
        columns = records.reshape(-1, NUMBERS_PER_CELL).T.copy()
        typed = (c.view(kind.dtype) for c, kind in zip(columns, no_cells()[1:], strict=True))
        cells = RangeCells._make([np.repeat(np.arange(rows), lengths // NUMBERS_PER_CELL), *typed])
        require(within(cells.counts, 1, MAX_EVENTS), "a count is out of range")
        least, most = self._extremes
        in_order = (least <= cells.low) & (cells.low <= cells.high) & (cells.high <= most)
        require(in_order.all(), "a cell is out of range")
        require(
            within(_bits_apart(cells.low, cells.high), 0, MOST_BITS_IGNORED), "a cell is too wide"
        )
        self.add(np.arange(rows), cells)

    def _settle(self) -> None:
        self._reduce_waiting()
        self._arena.settle()

    def _reduce_waiting(self) -> None:
        if self._waiting:
            keys, values = map(np.concatenate, zip(*self._waiting, strict=True))
            self._waiting = []
            # Most revenue is 0, and counting that is far quicker than sorting it.
            (others,) = values.nonzero()
            if 2 * len(others) < len(values):
                zeros = np.bincount(keys)
                keys, values = keys.take(others), values.take(others)
                zeros -= np.bincount(keys, minlength=len(zeros))
                self._arena.add(cells_of(np.arange(len(zeros)), np.zeros(len(zeros)), zeros))
            self._arena.add(cells_of(keys, values))
