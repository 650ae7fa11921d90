"""Each sampled subscriber's latest key and value, for the aggregates `current` and `churn`.

One sample serves all keys: the subscribers whose ids have the smallest hashes so far. A pane's
sample of one key keeps at least as many of the smallest hashes, so it has every event of those
subscribers.
"""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from streambound.bounds.arrays import Sample
from streambound.query import Key
from streambound.sampling.base import Rows
from streambound.sampling.entries import Entries, concatenate, no_entries, order_by_key, run_starts
from streambound.sampling.events import Cells, used_keys
from streambound.sampling.histograms import RangeCells, cells_of
from streambound.sampling.randomness import to_unit_interval
from streambound.state.counts import FixedCounts, histograms_of
from streambound.state.keyed import KeyedSamples
from streambound.state.rollup import with_subtotals
from streambound.support import Support
from streambound.system.memory_limit import check_memory


class LatestBySubscriber(NamedTuple):
    """The latest entry of each sampled subscriber at one moment, sorted by the hash of their id.

    `entries.keys` are positions in `keys`, and `entries.orders` are the times of the events.
    """

    keys: list[Key]
    entries: Entries

    @classmethod
    def nobody(cls) -> Self:
        return cls([], no_entries())

    def after(self, panes: Sequence[KeyedSamples[Any]], keep: int) -> LatestBySubscriber:
        """Return the entries after the events of these panes, for at most `keep` subscribers.

        The order of the panes does not matter, and applying a pane twice changes nothing. Of two
        events at the same time, the one with the higher value counts as the later.
        """
        if not panes:
            return self
        old = self.entries
        places = {key: place for place, key in enumerate(self.keys)}
        parts = [no_entries()]
        for samples in panes:
            codes = np.array([places.setdefault(k, len(places)) for k in samples.index.keys], int)
            new = samples.sampler.entries(np.arange(len(samples)))
            if len(old.hashes) == keep:
                new = new.pick(new.hashes <= old.hashes[-1])
            parts.append(new._replace(keys=codes[new.keys]))
        new = concatenate(parts)
        if not len(new.keys):
            return self
        keys = list(places)

        # Only the subscribers who have new events are sorted, and then put back among the rest.
        has_events = among(old.hashes, new.hashes)
        changed = _latest_of_each(concatenate([old.pick(has_events), new]), keys)
        rest = old.pick(np.flatnonzero(~has_events))
        at = np.searchsorted(rest.hashes, changed.hashes)
        columns = zip(rest, changed, strict=True)
        latest = Entries._make(np.insert(own, at, more)[:keep] for own, more in columns)
        return LatestBySubscriber(*used_keys(keys, latest))

    def current(self, since: int, ended: float) -> NDArray[np.bool_]:
        """Return a mask of those who have not cancelled, and have had an event since this time.

        `ended` is the value of a cancellation.
        """
        return np.asarray((self.entries.figures != ended) & (self.entries.orders >= since))


class SubscriberCounts(FixedCounts):
    """Counts a fixed set of sampled subscribers by key and category.

    `ceiling` is an array with the first hash that was too large for the sample, from which `seen`
    is estimated. It is empty if the sample has everyone. `levels` is the number of levels of
    subtotals.
    """

    def __init__(
        self, keys: list[Key], members: Entries, support: Support, ceiling: Any, levels: int
    ) -> None:
        keys, members = used_keys(keys, members)
        keys, rows_by_level = with_subtotals(keys, levels)
        categories = len(support)
        check_memory(len(keys), categories)
        rows = rows_by_level[:, members.keys]
        self._range_cells = self._histograms = None
        if support.is_range:
            self._range_cells = cells_of(rows.reshape(-1), np.tile(members.figures, len(rows)))
            self._histograms = histograms_of(self._range_cells, len(keys))
            cells = rows
        else:
            cells = rows * categories + members.figures.astype(np.int64)
        flat_counts = np.bincount(cells.reshape(-1), minlength=len(keys) * categories)
        counts = flat_counts.reshape(-1, categories)
        self._n = counts.sum(axis=1)
        self._whole = not len(ceiling)
        sampled_share = 1.0 if self._whole else float(to_unit_interval(ceiling)[0])
        super().__init__(keys, counts, np.asarray(np.rint(self._n / sampled_share), np.int64))

    def sample(self, rows: Rows, target: str) -> Sample:
        whole = np.full(len(rows), self._whole and target == "stream")
        histograms = self._histograms and self._histograms.rows(rows)
        return Sample(self._counts[rows], self._n[rows], whole, histograms=histograms)

    def as_batch(self) -> Cells | RangeCells:
        """Return the counts as a reduced batch, so that those of several shards can be added."""
        rows, categories = np.nonzero(self._counts)
        return self._range_cells or Cells(rows, categories, self._counts[rows, categories])

    def size(self) -> int:
        """Return about how many numbers it holds."""
        return self._counts.size + (6 * len(self._range_cells.keys) if self._range_cells else 0)

    def peek(self, row: int, target: str) -> tuple[int, int, bool]:
        return 1, self._seen.item(row), target != "stream"


def _latest_of_each(candidates: Entries, keys: list[Key]) -> Entries:
    """Return each subscriber's latest entry, sorted by the hash of their id."""
    # Sort by subscriber, and keep only the entries at each subscriber's newest time.
    order = order_by_key(np.zeros(len(candidates.keys), np.int64), candidates.hashes)
    hashes, times = candidates.hashes[order], candidates.orders[order]
    starts = run_starts(hashes)
    newest = np.repeat(np.maximum.reduceat(times, starts), np.diff(starts, append=len(times)))
    order, hashes = order[times == newest], hashes[times == newest]

    # Where a subscriber still has several, put the highest value first, and then go by key.
    repeated = np.flatnonzero(hashes[1:] == hashes[:-1])
    if len(repeated):
        at = np.union1d(repeated, repeated + 1)
        tied = candidates.pick(order[at])
        used, which = np.unique(tied.keys, return_inverse=True)
        key_ranks = np.array([key_rank(keys[code]) for code in used.tolist()], np.int64)[which]
        order[at] = order[at[np.lexsort((-key_ranks, -tied.figures, tied.hashes))]]
    return candidates.pick(order[run_starts(hashes)])


def among(hashes: NDArray[np.uint64], others: NDArray[np.uint64]) -> NDArray[np.bool_]:
    """Return a mask of the `hashes` that are in `others`. `hashes` must be sorted and distinct."""
    found = np.zeros(len(hashes), np.bool_)
    at = np.searchsorted(hashes, others)
    inside = at < len(hashes)
    found[at[inside][hashes[at[inside]] == others[inside]]] = True
    return found


def key_rank(key: Key) -> int:
    """Return a number that breaks ties between keys, whatever the order of the input."""
    return int.from_bytes(hashlib.sha256(repr(key).encode()).digest()[:7])
