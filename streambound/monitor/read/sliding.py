"""Many sliding windows of events at once, each as a slice of all the panes' counts."""

from __future__ import annotations

from bisect import bisect_left
from typing import Self

import numpy as np

from streambound.monitor.panes.roster import Samples
from streambound.monitor.panes.samples import Panes
from streambound.query import Key
from streambound.sampling.base import Counts
from streambound.sampling.events import Cells


class SlidingCounts:
    """Builds sliding windows from one array of all panes' counts, with no loop over the panes.

    It gives what `Panes.merged_window` would, with the keys in the same order.
    """

    def __init__(self, panes: Panes, numbers: list[int], counts: list[Counts]) -> None:
        self._panes = panes
        self._numbers = numbers
        codes: dict[Key, int] = {}
        keys = (key for number in numbers for key in panes.samples[number].index.keys)
        self._codes = np.array([codes.setdefault(key, len(codes)) for key in keys], np.int64)
        self._keys = list(codes)
        self._scratch = np.zeros(len(codes), np.int64)
        stacked = np.concatenate(counts)
        self._rows, self._categories = np.nonzero(stacked)
        self._counts = stacked[self._rows, self._categories]
        self._row_starts = np.cumsum([0, *map(len, counts)])
        self._cell_starts = self._rows.searchsorted(self._row_starts)

    @classmethod
    def of(cls, panes: Panes, covered: range) -> Self | None:
        """Gather these panes, or return None unless they are plain counts of events in memory."""
        if panes.store.catalog or panes.metric.unit or panes.factory.support.is_range:
            return None
        numbers = sorted(pane for pane in panes.samples if pane in covered)
        samples = map(panes.samples.__getitem__, numbers)
        counts = [each.sampler.undrawn(len(each)) for each in samples]
        if not counts or any(each is None for each in counts):
            return None
        return cls(panes, numbers, counts)

    def window(self, panes: range) -> Samples:
        first, end = (bisect_left(self._numbers, edge) for edge in (panes.start, panes.stop))
        codes = self._codes[self._row_starts[first] : self._row_starts[end]]
        cells = slice(self._cell_starts[first], self._cell_starts[end])
        # Number the window's keys in the order in which each first comes.
        places = self._scratch
        positions = np.arange(len(codes))
        places[codes] = len(codes)
        np.minimum.at(places, codes, positions)
        distinct = codes[places[codes] == positions]
        places[distinct] = np.arange(len(distinct))
        keys = places[self._codes[self._rows[cells]]]
        samples = self._panes.blank_window(panes.start)
        samples.add(
            list(map(self._keys.__getitem__, distinct.tolist())),
            Cells(keys, self._categories[cells], self._counts[cells]),
        )
        return samples
