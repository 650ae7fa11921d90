"""Samples of subscribers: for each key, those whose keyed hashes are smallest.

The largest kept hash only falls, so a sampled subscriber has been kept since their first
event and their figure is exact. One more than `size` is held: it shows that the key has
outgrown the sample, and estimates by how much.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from streambound.errors import require
from streambound.sampling.aggregates import Aggregate
from streambound.sampling.arena import Arena
from streambound.sampling.base import Counts, Rows, stored_array, within
from streambound.sampling.entries import (
    BEFORE_ALL,
    Entries,
    combine,
    no_entries,
)
from streambound.sampling.poisson import draws_with_replacement
from streambound.sampling.randomness import to_unit_interval
from streambound.sampling.reservoir import MAX_EVENTS


def entries_kept(size: int | None) -> int:
    return (size or MAX_EVENTS) + 1


class SubscriberSampler:
    """Keeps each row's sampled subscribers, with their figures.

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
        self._arena = Arena(
            no_entries(), partial(combine, aggregate=aggregate, keep=self._size + 1)
        )

    def reserve(self, rows: int, stored_size: int = 0) -> None:
        self._arena.reserve(rows, stored_size // 2)

    def stored_size(self) -> int:
        self._arena.settle()
        return 2 * self._arena.size

    def check(self, rows: Rows, batch: Entries) -> None:
        """A sample of subscribers has no limit that a batch can pass."""

    def add(self, rows: Rows, batch: Entries) -> None:
        if self._by_arrival:
            events = batch.orders != BEFORE_ALL
            batch = batch._replace(orders=batch.orders + events * self._arrivals)
            self._arrivals = int(batch.orders.max(initial=self._arrivals))
        if (full := ~self.complete(rows)).any():
            ceilings = np.full(len(rows), np.iinfo(np.uint64).max, np.uint64)
            ceilings[full] = self._arena.last(rows[full]).hashes
            batch = batch.pick(np.flatnonzero(batch.hashes <= ceilings.take(batch.keys)))
        self._arena.add(batch._replace(keys=rows[batch.keys]))

    def check_merge(self, rows: Rows, other: Self) -> None:
        """Any two samples with one hash key can merge."""

    def merge(self, rows: Rows, other: Self, theirs: Rows) -> None:
        self.add(rows, other.entries(theirs))

    def settle(self, rows: Rows) -> None:
        self._arena.settle()

    def stamps(self, rows: Rows) -> NDArray[np.int64]:
        return self._arena.stamps[rows]

    def seen(self, rows: Rows) -> NDArray[np.int64]:
        """The number of subscribers: exact up to `size`, then estimated from the hashes."""
        self._arena.settle()
        seen = self._arena.lengths[rows]
        full = seen > self._size
        estimates = self._size / to_unit_interval(self._arena.last(rows[full]).hashes)
        seen[full] = np.rint(estimates).clip(self._size + 1, MAX_EVENTS)
        return seen

    def complete(self, rows: Rows) -> NDArray[np.bool_]:
        return self._arena.lengths[rows] <= self._size

    def sample(self, rows: Rows) -> Entries:
        """The sampled subscribers, with `keys` as positions in `rows`."""
        return self._finished(self.entries(rows, self._size))

    def entries(self, rows: Rows, most: int | None = None) -> Entries:
        self._arena.settle()
        return self._arena.items(rows, most)

    def weighted(self, rows: Rows, target: str) -> tuple[Entries, NDArray[np.float64]]:
        """The sampled subscribers, and how often each counts towards this target."""
        sample = self.sample(rows)
        weights = np.ones(len(sample.keys))
        drawn = ~self.complete(rows)[sample.keys]
        if target == "stream" and drawn.any():
            hashes = sample.hashes[drawn].reshape(-1, self._size)
            weights[drawn] = draws_with_replacement(hashes).reshape(-1)
        return sample, weights

    def counts(self, rows: Rows, target: str) -> Counts:
        sample, weights = self.weighted(rows, target)
        cells = sample.keys * self._categories + self._categorize(sample.figures)
        counts = np.bincount(cells, weights, len(rows) * self._categories)
        return counts.astype(np.int64).reshape(-1, self._categories)

    def read(self, row: int) -> tuple[int, int, bool]:
        self._arena.settle()
        rows = np.array([row])
        return self._arena.stamps.item(row), self.seen(rows).item(), self.complete(rows).item()

    def row_counts(self, row: int, target: str) -> list[int]:
        return list(self.counts(np.array([row]), target)[0].tolist())

    def dump(self, rows: Rows | slice) -> dict[str, Any]:
        self._arena.settle()
        entries = self._arena.items(
            np.arange(len(self._arena.lengths))[rows] if isinstance(rows, slice) else rows
        )
        state = {"lengths": self._arena.lengths[rows], "hashes": entries.hashes}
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
