"""Samples of subscribers: for each key, those whose keyed hashes are smallest.

The largest kept hash only falls, so a sampled subscriber has been kept since their first
event and their figure is exact. One more than `size` is held: it shows that the key has
outgrown the sample, and estimates by how much.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from streambound.errors import require
from streambound.sampling.aggregates import Aggregate
from streambound.sampling.base import Counts, Rows, grown, stored_array, within
from streambound.sampling.entries import (
    BEFORE_ALL,
    Entries,
    combine,
    concatenate,
    no_entries,
    ranks,
    run_starts,
)
from streambound.sampling.poisson import draws_with_replacement
from streambound.sampling.randomness import to_unit_interval
from streambound.sampling.reservoir import MAX_EVENTS

_LEAST_BUFFER = 65_536


def entries_kept(size: int | None) -> int:
    return (size or MAX_EVENTS) + 1


class SubscriberSampler:
    """Each row's entries lie together in one arena; a changed row is rewritten at its end.

    `categorize` turns figures into categories. With `by_arrival`, `last` follows the order
    of input, as there is no event time.
    """

    def __init__(
        self,
        categories: int,
        size: int | None,
        aggregate: Aggregate,
        categorize: Callable[[NDArray[np.float64]], NDArray[Any]],
        *,
        by_arrival: bool,
    ) -> None:
        self._categories = categories
        self._size = entries_kept(size) - 1
        self._aggregate = aggregate
        self._categorize = categorize
        self._by_arrival = by_arrival and aggregate.ordered
        self._has_orders = aggregate.ordered or aggregate.averages
        self._arrivals = 0
        self._arena = no_entries()
        self._arena_used = self._live = 0
        self._start = np.zeros(0, np.int64)
        self._length = np.zeros(0, np.int64)
        self._stamp = np.zeros(0, np.int64)
        self._buffer: list[Entries] = []
        self._buffered = 0

    def reserve(self, rows: int, stored_size: int = 0) -> None:
        if stored_size // 2 > len(self._arena.hashes):
            self._rebuild_arena(stored_size // 2)
        self._start = grown(self._start, rows)
        self._length = grown(self._length, rows)
        self._stamp = grown(self._stamp, rows)

    def stored_size(self) -> int:
        self._absorb_buffer()
        return 2 * self._live

    def check(self, rows: Rows, batch: Entries) -> None:
        """A sample of subscribers has no limit that a batch can pass."""

    def add(self, rows: Rows, batch: Entries) -> None:
        if self._by_arrival:
            events = batch.orders != BEFORE_ALL
            batch = batch._replace(orders=batch.orders + events * self._arrivals)
            self._arrivals = int(batch.orders.max(initial=self._arrivals))
        if (full := ~self.complete(rows)).any():
            ceilings = np.full(len(rows), np.iinfo(np.uint64).max, np.uint64)
            ceilings[full] = self._largest_hashes(rows[full])
            batch = batch.pick(np.flatnonzero(batch.hashes <= ceilings.take(batch.keys)))
        self._buffer.append(batch._replace(keys=rows[batch.keys]))
        self._buffered += len(batch.keys) + 64  # An empty batch takes memory too.
        if self._buffered > max(_LEAST_BUFFER, self._live // 2):
            self._absorb_buffer()

    def check_merge(self, rows: Rows, other: Self) -> None:
        """Any two samples with one hash key can merge."""

    def merge(self, rows: Rows, other: Self, theirs: Rows) -> None:
        other._absorb_buffer()
        self.add(rows, other._entries(theirs))

    def settle(self, rows: Rows) -> None:
        self._absorb_buffer()

    def stamps(self, rows: Rows) -> NDArray[np.int64]:
        return self._stamp[rows]

    def seen(self, rows: Rows) -> NDArray[np.int64]:
        """The number of subscribers: exact up to `size`, then estimated from the hashes."""
        self._absorb_buffer()
        seen = self._length[rows]
        full = seen > self._size
        estimates = self._size / to_unit_interval(self._largest_hashes(rows[full]))
        seen[full] = np.rint(estimates).clip(self._size + 1, MAX_EVENTS)
        return seen

    def complete(self, rows: Rows) -> NDArray[np.bool_]:
        return self._length[rows] <= self._size

    def sample(self, rows: Rows) -> Entries:
        """The sampled subscribers, with `keys` as positions in `rows`."""
        return self._finished(self.entries(rows, self._size))

    def entries(self, rows: Rows, most: int | None = None) -> Entries:
        self._absorb_buffer()
        return self._entries(rows, most)

    def counts(self, rows: Rows, target: str) -> Counts:
        sample = self.sample(rows)
        weights = np.ones(len(sample.keys))
        drawn = ~self.complete(rows)[sample.keys]
        if target == "stream" and drawn.any():
            hashes = sample.hashes[drawn].reshape(-1, self._size)
            weights[drawn] = draws_with_replacement(hashes).reshape(-1)
        cells = sample.keys * self._categories + self._categorize(sample.figures)
        counts = np.bincount(cells, weights, len(rows) * self._categories)
        return counts.astype(np.int64).reshape(-1, self._categories)

    def read(self, row: int) -> tuple[int, int, bool]:
        self._absorb_buffer()
        rows = np.array([row])
        return self._stamp.item(row), self.seen(rows).item(), self.complete(rows).item()

    def row_counts(self, row: int, target: str) -> list[int]:
        return list(self.counts(np.array([row]), target)[0].tolist())

    def dump(self, rows: Rows | slice) -> dict[str, Any]:
        self._absorb_buffer()
        entries = self._entries(
            np.arange(len(self._length))[rows] if isinstance(rows, slice) else rows
        )
        state = {"lengths": self._length[rows], "hashes": entries.hashes}
        orders = {"orders": entries.orders} if self._has_orders else {}
        return {**state, "figures": entries.figures, **orders}

    def load(self, rows: int, state: dict[str, Any]) -> None:
        lengths = stored_array(state, "lengths", np.int64, rows)
        hashes = stored_array(state, "hashes", np.uint64)
        require(within(lengths, 1, min(len(hashes), self._size + 1)), "a sample's size is wrong")
        require(lengths.sum() == len(hashes), "the samples' sizes do not add up")
        figures = stored_array(state, "figures", np.float64, len(hashes))
        require(np.isfinite(figures).all(), "a figure is not a number")
        orders = np.zeros(len(hashes), np.int64)
        if self._has_orders:
            orders = stored_array(state, "orders", np.int64, len(hashes))
        require(not self._aggregate.averages or (orders > 0).all(), "an average has no events")
        entries = Entries(np.repeat(np.arange(rows), lengths), hashes, figures, orders)
        categories = self._categorize(self._finished(entries).figures)
        require(within(categories, 0, self._categories - 1), "a figure is invalid")
        self.add(np.arange(rows), entries)

    def _finished(self, entries: Entries) -> Entries:
        averages = self._aggregate.averages
        return entries._replace(figures=entries.figures / entries.orders) if averages else entries

    def _largest_hashes(self, rows: Rows) -> NDArray[np.uint64]:
        return self._arena.hashes[self._start[rows] + self._length[rows] - 1]

    def _entries(self, rows: Rows, most: int | None = None) -> Entries:
        lengths = self._length[rows].clip(0, most)
        positions = np.repeat(self._start[rows], lengths) + ranks(lengths)
        keys = np.repeat(np.arange(len(rows)), lengths)
        return Entries(keys, *(column[positions] for column in self._arena[1:]))

    def _absorb_buffer(self) -> None:
        if not self._buffer:
            return
        arrived = concatenate(self._buffer)
        # A read after a few events must not take a pass over all keys.
        few = 8 * len(arrived.keys) < len(self._length)
        rows = np.unique(arrived.keys) if few else np.flatnonzero(np.bincount(arrived.keys))
        held = self._entries(rows)
        held = held._replace(keys=rows[held.keys])
        merged = combine(concatenate([held, arrived]), self._aggregate, self._size + 1)
        self._buffer, self._buffered = [], 0
        self._live += len(merged.keys) - len(held.keys)
        self._length[rows] = 0
        if self._arena_used + len(merged.keys) > len(self._arena.hashes):
            self._rebuild_arena(self._live * 5 // 4)
        end = self._arena_used + len(merged.keys)
        for column, values in zip(self._arena[1:], merged[1:], strict=True):
            column[self._arena_used : end] = values
        starts = run_starts(merged.keys)
        self._start[rows] = self._arena_used + starts
        self._length[rows] = np.diff(starts, append=len(merged.keys))
        self._stamp[rows] += 1
        self._arena_used = end

    def _rebuild_arena(self, capacity: int) -> None:
        """Drop rewritten entries, and leave room for more."""
        kept = self._entries(np.arange(len(self._length)))
        self._arena = Entries(no_entries().keys, *(grown(c, capacity) for c in kept[1:]))  # type: ignore[arg-type]
        self._start = self._length.cumsum() - self._length
        self._arena_used = len(kept.keys)
