"""Storage for rows of different lengths, which takes memory only for what each row holds."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from streambound.sampling.base import Rows, grown
from streambound.sampling.entries import ranks, run_starts

# A named tuple of arrays, whose first, `keys`, gives each item's row.
ItemsT = TypeVar("ItemsT", bound=tuple[Any, ...])

_LEAST_BUFFER = 65_536


class Arena(Generic[ItemsT]):
    """Keeps each row's items together in shared arrays. A changed row is rewritten at their end.

    New items wait in a buffer until it is large or `settle` is called. `combine` then gets the
    changed rows' old and new items, and returns what to keep, sorted by row.

    Attributes
    ----------
    lengths, stamps
        For each row, its number of items and how often it has changed, as of the last `settle`.
    size
        The number of items in all rows, as of the last `settle`.
    """

    def __init__(self, empty: ItemsT, combine: Callable[[ItemsT], ItemsT]) -> None:
        self._make: Callable[..., ItemsT] = type(empty)
        self._combine = combine
        self._columns: list[NDArray[Any]] = list(empty[1:])
        self._used = 0
        self._starts = np.zeros(0, np.int64)
        self._buffer: list[ItemsT] = []
        self._buffered = 0
        self.lengths = np.zeros(0, np.int64)
        self.stamps = np.zeros(0, np.int64)
        self.size = 0

    def reserve(self, rows: int, items: int) -> None:
        if items > len(self._columns[0]):
            self._rebuild(items)
        self._starts = grown(self._starts, rows)
        self.lengths = grown(self.lengths, rows)
        self.stamps = grown(self.stamps, rows)

    def add(self, items: ItemsT) -> None:
        self._buffer.append(items)
        self._buffered += len(items[0]) + 64  # An empty batch takes memory too.
        if self._buffered > max(_LEAST_BUFFER, self.size // 2):
            self.settle()

    def items(self, rows: Rows, most: int | None = None) -> ItemsT:
        """Return the settled items of these rows, with `keys` as positions in `rows`."""
        lengths = self.lengths[rows].clip(0, most)
        positions = np.repeat(self._starts[rows], lengths) + ranks(lengths)
        keys = np.repeat(np.arange(len(rows)), lengths)
        return self._make(keys, *(column[positions] for column in self._columns))

    def last(self, rows: Rows) -> ItemsT:
        """Return the last settled item of each of these rows, none of which is empty."""
        positions = self._starts[rows] + self.lengths[rows] - 1
        return self._make(rows, *(column[positions] for column in self._columns))

    def settle(self) -> None:
        """Combine the buffered items into their rows."""
        if not self._buffer:
            return
        changed = np.concatenate([items[0] for items in self._buffer])
        # A read after a few events must not take a pass over all keys.
        few = 8 * len(changed) < len(self.lengths)
        rows = np.unique(changed) if few else np.flatnonzero(np.bincount(changed))
        held = self.items(rows)
        parts = [(rows[held[0]], *held[1:]), *self._buffer]
        keys, *columns = self._combine(self._make(*map(np.concatenate, zip(*parts, strict=True))))
        self._buffer, self._buffered = [], 0
        self.size += len(keys) - len(held[0])
        self.lengths[rows] = 0
        if self._used + len(keys) > len(self._columns[0]):
            self._rebuild(self.size * 5 // 4)
        end = self._used + len(keys)
        for column, values in zip(self._columns, columns, strict=True):
            column[self._used : end] = values
        starts = run_starts(keys)
        self._starts[rows] = self._used + starts
        self.lengths[rows] = np.diff(starts, append=len(keys))
        self.stamps[rows] += 1
        self._used = end

    def _rebuild(self, capacity: int) -> None:
        """Drop rewritten items, and leave room for more."""
        keys, *columns = self.items(np.arange(len(self.lengths)))
        self._columns = [grown(column, capacity) for column in columns]
        self._starts = self.lengths.cumsum() - self.lengths
        self._used = len(keys)
