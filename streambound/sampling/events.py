"""Samples of events: plain counts up to `size` events, and a reservoir beyond."""

from __future__ import annotations

from collections.abc import Callable
from itertools import compress
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from streambound.errors import LimitError, require
from streambound.sampling import reservoir
from streambound.sampling.base import Counts, Rows, grown, stored_array, within
from streambound.sampling.reservoir import CATEGORY_BITS, CATEGORY_MASK, MAX_EVENTS, Slots


class Cells(NamedTuple):
    """A batch of events as counts, sorted by key and then by category."""

    keys: NDArray[np.int64]
    categories: NDArray[np.int64]
    counts: NDArray[np.int64]


_CELLS_AT_ONCE = 1 << 20

KeyT = TypeVar("KeyT")
# A reduced batch: a named tuple of arrays, whose first, `keys`, are positions in a list of keys.
BatchT = TypeVar("BatchT", bound=Any)


def count_cells(
    keys: NDArray[Any],
    key_count: int,
    categories: NDArray[Any],
    category_count: int,
    counts: NDArray[np.int64] | None = None,
) -> Cells:
    cells = keys.astype(np.int64)
    cells *= category_count
    cells += categories
    # Weights are summed as floats, which is exact below the limit that `check` enforces.
    if key_count * category_count <= 4 * len(cells):
        totals = np.bincount(cells, counts)
        used = np.arange(len(totals))
    else:
        used, positions = np.unique(cells, return_inverse=True)
        totals = np.bincount(positions, counts)
    check_events(totals.max(initial=0))
    filled = totals > 0
    return Cells(*np.divmod(used[filled], category_count), totals[filled].astype(np.int64))


def used_keys(keys: list[KeyT], batch: BatchT) -> tuple[list[KeyT], BatchT]:
    """Drop the keys that a batch does not mention, and renumber the rest."""
    used = np.zeros(len(keys), np.bool_)
    used[batch.keys] = True
    if used.all():
        return keys, batch
    return list(compress(keys, used.tolist())), batch._replace(keys=(used.cumsum() - 1)[batch.keys])


def check_events(total: float) -> None:
    if total > MAX_EVENTS:
        raise LimitError(f"a key holds at most {MAX_EVENTS:,} events; check the counts given")


def check_totals(seen: NDArray[np.int64], rows: Rows, added: NDArray[Any]) -> None:
    """Raise `LimitError` if these rows cannot take so many more events. Row -1 is a new key."""
    totals = added.astype(np.float64)
    totals[rows >= 0] += seen[rows[rows >= 0]]
    check_events(totals.max(initial=0))


class EventSampler:
    """Ingest only adds to a row's counts; they are drawn into slots when the row is read.

    `size` is None for exact counts. `stream_of` names a row's random numbers.
    """

    def __init__(
        self, categories: int, size: int | None, stream_of: Callable[[int], bytes]
    ) -> None:
        self._categories = categories
        self._size = size or MAX_EVENTS
        self._stream_of = stream_of
        self._pending = np.zeros((0, categories), np.int64)
        self._seen = np.zeros(0, np.int64)
        # For a row with slots: the events that they stand for, and that total at the last
        # change to a slot. Both are 0 otherwise.
        self._settled = np.zeros(0, np.int64)
        self._anchor = np.zeros(0, np.int64)
        self._slots: dict[int, Slots] = {}
        self._next_entry: dict[int, int] = {}

    def reserve(self, rows: int, stored_size: int = 0) -> None:
        if rows > len(self._anchor):
            self._pending = grown(self._pending, rows)
            self._seen = grown(self._seen, rows)
            self._settled = grown(self._settled, rows)
            self._anchor = grown(self._anchor, rows)

    def stored_size(self) -> int:
        return 2 * int(np.count_nonzero(self._pending)) + sum(map(len, self._slots.values()))

    def check(self, rows: Rows, batch: Cells) -> None:
        check_totals(self._seen, rows, np.bincount(batch.keys, batch.counts, len(rows)))

    def add(self, rows: Rows, batch: Cells) -> None:
        self.add_counts(rows[batch.keys], batch.categories, batch.counts)

    def add_counts(self, rows: Rows, categories: Rows, counts: Counts) -> None:
        np.add.at(self._pending.reshape(-1), rows * self._categories + categories, counts)
        np.add.at(self._seen, rows, counts)

    def add_one(self, row: int, category: int, count: int) -> None:
        self._pending[row, category] = self._pending.item(row, category) + count
        self._seen[row] = self._seen.item(row) + count

    def events(self, row: int) -> int:
        return int(self._seen.item(row))

    def pass_over(self, row: int, count: int) -> bool:
        """Count events without their value, if none of them enters the sample."""
        seen = self.events(row)
        if seen + count <= self._size:
            return False
        self.read(row)
        if row in self._slots:
            if self._next_entry_of(row) <= seen + count:
                return False
        else:
            stream = self._stream_of(row)
            if reservoir.next_replacements(seen, self._size, stream).min() <= seen + count:
                return False
            self._fill(row)
        self._seen[row] = self._settled[row] = seen + count
        return True

    def enter(self, row: int, category: int, count: int) -> None:
        """Add the events that `pass_over` declined, by the same draw that declined them."""
        if row not in self._slots and self.events(row) + count > self._size:
            self._fill(row)
        self.add_one(row, category, count)
        # Batched with later events, these would lose the slots that they were found to take.
        self.read(row)

    def undrawn(self, rows: int) -> Counts | None:
        """The counts of the first rows, unless some row has drawn its events into slots."""
        return None if self._slots else self._pending[:rows]

    def check_merge(self, rows: Rows, other: Self) -> None:
        check_totals(self._seen, rows, other._seen[: len(rows)])

    def merge(self, rows: Rows, other: Self, theirs: Rows) -> None:
        for part in range(0, len(rows), step := max(_CELLS_AT_ONCE // self._categories, 1)):
            self._pending[rows[part : part + step]] += other._pending[theirs[part : part + step]]
        self._seen[rows] += other._seen[theirs]
        if not other._slots:
            return
        for at in np.flatnonzero(other._anchor[theirs]).tolist():
            row, slots = rows.item(at), other._slots[theirs.item(at)]
            ours, added = self._settled.item(row), other._settled.item(theirs.item(at))
            if ours:
                slots = reservoir.join(self._slots[row], ours, slots, added, self._stream_of(row))
            self._place(row, slots, ours + added)

    def settle(self, rows: Rows) -> None:
        seen, settled = self._seen[rows], self._settled[rows]
        for row in rows[((seen > self._size) | (settled > 0)) & (seen > settled)].tolist():
            self.read(row)

    def stamps(self, rows: Rows) -> NDArray[np.int64]:
        anchors = self._anchor[rows]
        return np.where(anchors, -anchors, self._seen[rows])

    def seen(self, rows: Rows) -> NDArray[np.int64]:
        return self._seen[rows]

    def complete(self, rows: Rows) -> NDArray[np.bool_]:
        return np.asarray(self._anchor[rows] == 0)

    def counts(self, rows: Rows, target: str) -> Counts:
        counts = self._pending[rows]
        for position in np.flatnonzero(self._anchor[rows]).tolist():
            counts[position] = self._slot_counts(rows.item(position), target)
        return counts

    def read(self, row: int) -> tuple[int, int, bool]:
        seen = self._seen.item(row)
        if row not in self._slots:
            if seen <= self._size:
                return seen, seen, True
            self._fill(row)
        elif seen > self._settled.item(row):
            if seen >= self._next_entry_of(row):
                slots = reservoir.advance(
                    self._slots[row],
                    self._anchor.item(row),
                    self._settled.item(row),
                    self._pending[row],
                    self._stream_of(row),
                )
                self._place(row, slots, seen)
            self._pending[row] = 0
            self._settled[row] = seen
        return -self._anchor.item(row), seen, False

    def row_counts(self, row: int, target: str) -> list[int]:
        counts = self._slot_counts(row, target) if row in self._slots else self._pending[row]
        return list(counts.tolist())

    def dump(self, rows: Rows | slice) -> dict[str, Any]:
        pending = self._pending[rows].reshape(-1)
        cells, sampled = np.flatnonzero(pending), np.flatnonzero(self._anchor[rows])
        own = sampled if isinstance(rows, slice) else rows[sampled]
        return {
            "cells": cells.astype(np.int64),
            "counts": pending[cells],
            "sampled": sampled.astype(np.int64),
            "settled": self._settled[own],
            "anchor": self._anchor[own],
            "slots": np.array([self._slots[row] for row in own.tolist()], np.int64),
        }

    def load(self, rows: int, state: dict[str, Any]) -> None:
        cells, sampled = (stored_array(state, name, np.int64) for name in ("cells", "sampled"))
        counts = stored_array(state, "counts", np.int64, len(cells))
        settled = stored_array(state, "settled", np.int64, len(sampled))
        anchor = stored_array(state, "anchor", np.int64, len(sampled))
        slots = stored_array(state, "slots", np.int64, len(sampled) * self._size)
        slots = slots.reshape(-1, self._size)
        require(within(cells, 0, rows * self._categories - 1), "a count belongs to no key")
        require(within(sampled, 0, rows - 1), "a reservoir belongs to no key")
        require((np.diff(cells) > 0).all() and (np.diff(sampled) > 0).all(), "rows are repeated")
        require(within(counts, 1, MAX_EVENTS), "a count is out of range")
        require(within(settled, 1, MAX_EVENTS), "a reservoir's total is out of range")
        require(((anchor >= 1) & (anchor <= settled)).all(), "an anchor is out of range")
        require(
            within(slots & CATEGORY_MASK, 0, self._categories - 1)
            and ((slots >> CATEGORY_BITS >= 1) & (slots >> CATEGORY_BITS <= anchor[:, None])).all(),
            "a slot holds no event",
        )
        self.add_counts(*np.divmod(cells, self._categories), counts)
        self._seen[sampled] += settled
        self._settled[sampled], self._anchor[sampled] = settled, anchor
        self._slots = {row: held.copy() for row, held in zip(sampled.tolist(), slots, strict=True)}
        require(within(self._seen[:rows], 1, 2 * MAX_EVENTS), "a key has no events")

    def _fill(self, row: int) -> None:
        slots = reservoir.fill(self._pending[row], self._size, self._stream_of(row))
        self._pending[row] = 0
        self._place(row, slots, self.events(row))

    def _place(self, row: int, slots: Slots, events: int) -> None:
        self._slots[row] = slots
        self._settled[row] = self._anchor[row] = events
        self._next_entry.pop(row, None)

    def _next_entry_of(self, row: int) -> int:
        if row not in self._next_entry:
            anchor, stream = self._anchor.item(row), self._stream_of(row)
            self._next_entry[row] = int(
                reservoir.next_replacements(anchor, self._size, stream).min()
            )
        return self._next_entry[row]

    def _slot_counts(self, row: int, target: str) -> Counts:
        distinct = target == "process"
        return reservoir.slot_counts(self._slots[row], self._categories, distinct=distinct)
