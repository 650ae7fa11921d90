"""Where each sampled subscriber stands at a moment: their latest key and figure, or that they left.

They are sampled once for all keys, as those with the smallest hashes of all ids so far. A pane's
sample of a key keeps at least as many smallest hashes, so it lacks no event of theirs.
"""

from __future__ import annotations

import hashlib
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from streambound.bounds.arrays import Sample
from streambound.query import Key
from streambound.sampling.base import Counts, Rows
from streambound.sampling.entries import Entries, no_entries, order_by_key, run_starts
from streambound.sampling.events import used_keys
from streambound.sampling.randomness import to_unit_interval
from streambound.state.counts import ResultCache
from streambound.state.keyed import KeyedSamples
from streambound.state.keys import KeyIndex
from streambound.state.rollup import with_subtotals
from streambound.system.memory_limit import check_memory

ENDED = -1.0


class LatestBySubscriber(NamedTuple):
    """One entry for each subscriber, by hash. Its `keys` are places in these `keys`."""

    keys: list[Key]
    entries: Entries

    @classmethod
    def nobody(cls) -> Self:
        return cls([], no_entries())

    def after(self, samples: KeyedSamples[Any], keep: int) -> LatestBySubscriber:
        """With these events too. Of two at one time, the higher figure is the later."""
        places = {key: place for place, key in enumerate(self.keys)}
        codes = np.array([places.setdefault(k, len(places)) for k in samples.index.keys], np.int64)
        new, held = samples.sampler.entries(np.arange(len(samples))), self.entries
        if len(held.hashes) == keep:
            new = new.pick(new.hashes <= held.hashes[-1])
        both = zip(held, new._replace(keys=codes[new.keys]), strict=True)
        rivals, keys = Entries._make(map(np.concatenate, both)), list(places)
        order = order_by_key(np.zeros(len(rivals.keys), np.int64), rivals.hashes)
        hashes, times = rivals.hashes[order], rivals.orders[order]
        starts = run_starts(hashes)
        newest = np.repeat(np.maximum.reduceat(times, starts), np.diff(starts, append=len(times)))
        order, hashes = order[times == newest], hashes[times == newest]
        if len(tied := np.flatnonzero(hashes[1:] == hashes[:-1])):
            alike = rivals.pick(order[at := np.union1d(tied, tied + 1)])
            used, which = np.unique(alike.keys, return_inverse=True)
            ties = np.array([_rank(keys[code]) for code in used.tolist()], np.int64)[which]
            order[at] = order[at[np.lexsort((-ties, -alike.figures, alike.hashes))]]
        return LatestBySubscriber(*used_keys(keys, rivals.pick(order[run_starts(hashes)[:keep]])))

    def current(self, since: int) -> NDArray[np.bool_]:
        """Who has not ended, and has had an event since this time."""
        return np.asarray((self.entries.figures != ENDED) & (self.entries.orders >= since))


class SubscriberCounts:
    """The `KeyedCounts` of some sampled subscribers, which never change.

    `ceiling` is the first hash that was too large for the sample, if there was one.
    """

    def __init__(
        self, keys: list[Key], members: Entries, categories: int, ceiling: Any, levels: int
    ) -> None:
        keys, members = used_keys(keys, members)
        keys, homes = with_subtotals(keys, levels)
        check_memory(len(keys), categories)
        cells = homes[:, members.keys] * categories + members.figures.astype(np.int64)
        counts = np.bincount(cells.reshape(-1), minlength=len(keys) * categories)
        self._counts: Counts = counts.reshape(-1, categories)
        self._n, self._whole = self._counts.sum(axis=1), not len(ceiling)
        self._share = 1.0 if self._whole else float(to_unit_interval(ceiling)[0])
        self.index, self.cache = KeyIndex(), ResultCache()
        self.index.extend(keys)

    def __len__(self) -> int:
        return len(self.index)

    def seen(self, rows: Rows) -> NDArray[np.int64]:
        return np.asarray(np.rint(self._n[rows] / self._share), np.int64)

    def stamps(self, rows: Rows) -> NDArray[np.int64]:
        return np.ones(len(rows), np.int64)

    def sample(self, rows: Rows, target: str) -> Sample:
        whole = np.full(len(rows), self._whole and target == "stream")
        return Sample(self._counts[rows], self._n[rows], whole)

    def peek(self, row: int, target: str) -> tuple[int, int, bool]:
        return 1, self.seen(np.array([row])).item(), target != "stream"

    def row_counts(self, row: int, target: str) -> list[int]:
        return list(self._counts[row].tolist())


def among(hashes: NDArray[np.uint64], others: NDArray[np.uint64]) -> NDArray[np.bool_]:
    """Which of these distinct, sorted hashes are among the others."""
    found, at = np.zeros(len(hashes), np.bool_), np.searchsorted(hashes, others)
    inside = at < len(hashes)
    found[at[inside][hashes[at[inside]] == others[inside]]] = True
    return found


def _rank(key: Key) -> int:
    """An order of keys that does not depend on the order of input."""
    return int.from_bytes(hashlib.sha256(repr(key).encode()).digest()[:7])
