"""Where a read gets its windows from: merged panes, carried subscribers, or summed shards."""

from __future__ import annotations

from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, cast

import numpy as np

from streambound.metric import Metric, is_churn
from streambound.monitor.panes.carry_forward import CarryForward
from streambound.monitor.panes.samples import Panes
from streambound.monitor.panes.window_index import WindowIndex
from streambound.monitor.read import guarantee
from streambound.monitor.read.members import InBoth, Members, in_both
from streambound.monitor.read.sliding import SlidingCounts
from streambound.monitor.windowing.coverage import Coverage, needs_whole_window
from streambound.monitor.windowing.global_window import Windowing
from streambound.query import Key
from streambound.sampling.base import Rows
from streambound.sampling.entries import Entries
from streambound.state.counts import KeyedCounts
from streambound.state.rollup import with_subtotals
from streambound.support import Support
from streambound.text.statements import Statement

# A window of fewer keys is read along with others. A larger one caches its own results.
FEW_KEYS = 500
# Merging even an empty pane takes about as long as this many rows.
_ROWS_PER_MERGE = 100


class WindowCounts(NamedTuple):
    """One window's counts. Where several windows share one object, `rows` are this window's."""

    counts: KeyedCounts
    rows: range | None = None


class SomeRows(NamedTuple):
    """Some rows of a window's counts."""

    window: int
    counts: KeyedCounts
    rows: Rows


class ReadCost(NamedTuple):
    """For each window: its most rows, and in rows the work to merge it and to load it from disk."""

    rows: Rows
    to_merge: Rows
    to_load: Rows


class WindowSource(ABC):
    """Gives reads, comparisons and alerts the windows of a metric, and each window's counts.

    Attributes
    ----------
    index
        Lists the windows that have rows.
    reads_in_steps
        Whether `prepare` has work to do. Each window should then be read on its own.
    """

    reads_in_steps = False

    def __init__(
        self, panes: Panes, timeline: Windowing, index: WindowIndex, coverage: Coverage
    ) -> None:
        self._panes = panes
        self._coverage = coverage
        self.timeline = timeline
        self.index = index

    @property
    def metric(self) -> Metric:
        return self._panes.metric

    @property
    def support(self) -> Support:
        return self._panes.factory.support

    @property
    def has_roster(self) -> bool:
        return len(self._panes.roster) > 0

    @property
    def marks_partial(self) -> bool:
        """Whether rows say if their window is partial."""
        return needs_whole_window(self.metric, enrolled=self.has_roster)

    @property
    @abstractmethod
    def merges_panes(self) -> bool:
        """Whether a window's keys are known only once several panes have been merged."""

    @abstractmethod
    def counts(self, window: int) -> KeyedCounts:
        """Return the counts of all keys in one window."""

    @abstractmethod
    def cost(self, windows: list[int], keys: int | None) -> ReadCost:
        """Estimate what it would take to read so many keys of each window, or all keys."""

    @abstractmethod
    def describe_subscribers(self, windows: list[int], *, edges_lean: bool) -> list[Statement]:
        """Return the sentence on which subscribers count in these windows, if the metric has any.

        With `edges_lean`, some are there only because they happen to have events.
        """

    def describe_partial(self, windows: list[int]) -> Statement:
        """Return the sentence on these partial windows."""
        found = self.timeline.windows(windows)
        return guarantee.partial(self.metric, found, "period", live=self.timeline.live)

    def prepare(self, windows: list[int], *, members: bool = False) -> bool:
        """Do a little of the work of reading a few windows, and return whether the rest is quick.

        It is for callers who must not hold a lock for long. `members` says that the windows'
        subscribers will be read, and not only their counts.
        """
        return True

    def counts_of(self, windows: list[int], keys: list[Key] | None) -> list[WindowCounts]:
        """Return the counts of several windows. They may lack all but the `keys` asked for."""
        return [WindowCounts(self.counts(window)) for window in windows]

    def scanner(self, windows: list[int]) -> Callable[[int], KeyedCounts]:
        """Return a function like `counts`, which may be quicker for reading all these windows."""
        return self.counts

    def in_both(self, after: SomeRows, before: SomeRows) -> InBoth:
        """Return the subscribers of some rows who had the same key in the window before."""
        return in_both(self.members(*after), self.members(*before), len(after.rows))

    def members(self, window: int, counts: KeyedCounts, rows: Rows) -> Members:
        """Return the sampled subscribers of these rows of a window's counts."""
        subscriber_values = self._panes.factory.subscriber_values
        assert subscriber_values
        entries = self._entries(window, counts, rows)
        return Members(entries.keys, entries.hashes, *subscriber_values.numbers(entries.figures))

    def capped(self, counts: KeyedCounts, rows: Rows) -> int:
        """Count the subscribers of these rows whose totals a cap moves."""
        return self._panes.factory.capped(counts, rows)

    def _entries(self, window: int, counts: KeyedCounts, rows: Rows) -> Entries:
        entries: Entries = cast(Any, counts).sampler.sample(rows)
        return entries

    def no_counts(self) -> KeyedCounts:
        return self._panes.factory.blank(b"")

    def is_running(self, window: int) -> bool | None:
        """Return whether the input stops inside a window, or None if rows do not say that."""
        return None

    def is_partial(self, window: int) -> bool:
        """Return whether the figure needs more of this window than the input covers."""
        return self.marks_partial and self._coverage.is_partial(window)

    def partial_windows(self, windows: list[int]) -> list[int]:
        """Return those of these windows that are partial, and have rows."""
        return list(filter(self._coverage.is_partial, windows)) if self.marks_partial else []


class PaneSource(WindowSource):
    """Makes each window from the events of its own panes."""

    @property
    def merges_panes(self) -> bool:
        return self.timeline.span > 1

    def counts(self, window: int) -> KeyedCounts:
        counts: KeyedCounts = self._panes.window(self._panes_of(window))
        return counts

    def counts_of(self, windows: list[int], keys: list[Key] | None) -> list[WindowCounts]:
        if not self.merges_panes:
            return self._tumbling_windows(windows, keys)
        if keys is None:
            return super().counts_of(windows, keys)
        return self._sliding_windows(windows, keys)

    def scanner(self, windows: list[int]) -> Callable[[int], KeyedCounts]:
        covered = range(windows[0], windows[-1] + self.timeline.span)
        sliding = SlidingCounts.of(self._panes, covered) if self.merges_panes else None
        if sliding is None:
            return self.counts
        return lambda window: sliding.window(self._panes_of(window))

    def cost(self, windows: list[int], keys: int | None) -> ReadCost:
        panes, span = self._panes, self.timeline.span
        most = keys or np.iinfo(np.int64).max
        covered = self._panes_under(windows) if span > 1 and windows else windows
        keys_held = np.array([panes.keys_in(pane) for pane in covered], np.int64)
        rows = np.minimum(keys_held, most)
        catalog, is_evicted = panes.store.catalog, panes.store.is_evicted
        on_disk = np.array([catalog[p].stored_size if is_evicted(p) else 0 for p in covered])
        # Four of a stored key's numbers cost about what a row does.
        to_load = np.where(on_disk, _ROWS_PER_MERGE + on_disk * rows // keys_held.clip(1) // 4, 0)
        if span == 1:
            return ReadCost(rows, np.zeros_like(rows), to_load.astype(np.int64))
        starts = np.array(windows, np.int64)
        first, end = np.searchsorted(covered, starts), np.searchsorted(covered, starts + span)

        def by_window(by_pane: Rows) -> Rows:
            sums = np.append(0, by_pane.cumsum()).astype(np.int64)
            return np.asarray(sums[end] - sums[first])

        return ReadCost(
            np.minimum(by_window(rows) + len(panes.roster), most),
            by_window(rows + _ROWS_PER_MERGE),
            by_window(to_load) // (span if keys else 1),
        )

    def describe_subscribers(self, windows: list[int], *, edges_lean: bool) -> list[Statement]:
        if not self.metric.unit:
            return []
        reach = self._panes.roster.reach(window + self.timeline.span - 1 for window in windows)
        without_rows = self.index.without_rows(windows) if self.has_roster else 0
        return [guarantee.enrolment(self.metric, reach, without_rows, lean=edges_lean)]

    def _panes_of(self, window: int) -> range:
        return range(window, window + self.timeline.span)

    def _panes_under(self, windows: list[int]) -> list[int]:
        end = windows[-1] + self.timeline.span
        return sorted(pane for pane in self._panes.readable if windows[0] <= pane < end)

    def _tumbling_windows(self, windows: list[int], keys: list[Key] | None) -> list[WindowCounts]:
        """Read the small windows on disk, or a few keys of any, in one go."""
        panes = self._panes
        evicted = filter(panes.store.is_evicted, windows)
        small = [pane for pane in evicted if keys or panes.keys_in(pane) < FEW_KEYS]
        stacked, rows = panes.store.stacked(small, keys)
        return [
            WindowCounts(stacked, rows[w]) if w in rows else WindowCounts(self.counts(w))
            for w in windows
        ]

    def _sliding_windows(self, windows: list[int], keys: list[Key]) -> list[WindowCounts]:
        """Merge only these keys, and read each pane from disk once for all its windows."""
        panes = self._panes
        covered = self._panes_under(windows)
        stacked, rows = panes.store.stacked(list(filter(panes.store.is_evicted, covered)), keys)
        sources = [
            (stacked, np.array(rows[pane], np.int64))
            if pane in rows
            else (panes.samples[pane], panes.samples[pane].index.held(keys))
            for pane in covered
        ]
        found = []
        for window in windows:
            own = self._panes_of(window)
            inside = sources[bisect_left(covered, own.start) : bisect_left(covered, own.stop)]
            with_keys = (source for source in inside if len(source[1]))
            found.append(WindowCounts(panes.merged_window(own, with_keys, keys)))
        return found


class CarriedSource(WindowSource):
    """Makes each window of `current` or `churn` from every pane up to the window's end."""

    reads_in_steps = True

    def __init__(
        self,
        panes: Panes,
        timeline: Windowing,
        index: WindowIndex,
        coverage: Coverage,
        carry_forward: CarryForward,
    ) -> None:
        super().__init__(panes, timeline, index, coverage)
        self.carry_forward = carry_forward

    @property
    def merges_panes(self) -> bool:
        return True

    def counts(self, window: int) -> KeyedCounts:
        return self.carry_forward.counts(window)

    def prepare(self, windows: list[int], *, members: bool = False) -> bool:
        return self.carry_forward.prepare(windows, members=members)

    def cost(self, windows: list[int], keys: int | None) -> ReadCost:
        panes = self._panes
        largest = np.full(len(windows), max(map(panes.keys_in, panes.readable), default=0))
        rows = np.minimum(largest, keys) if keys else largest
        return ReadCost(rows, np.zeros_like(largest), largest + _ROWS_PER_MERGE)

    def describe_subscribers(self, windows: list[int], *, edges_lean: bool) -> list[Statement]:
        if windows and self.is_running(windows[-1]):
            return [guarantee.carrying(self.metric, self.carry_forward.as_of(windows[-1]))]
        return [guarantee.carrying(self.metric)]

    def is_running(self, window: int) -> bool | None:
        return self.carry_forward.is_running(window) if self.metric.window else None

    def partial_windows(self, windows: list[int]) -> list[int]:
        if is_churn(self.metric):
            # Nobody is current before the first event, so the first window of churn has no rows.
            first_event = min(self._panes.readable, default=0)
            windows = [window for window in windows if window > first_event]
        return super().partial_windows(windows)

    def _entries(self, window: int, counts: KeyedCounts, rows: Rows) -> Entries:
        (keys, members), _ = self.carry_forward.members(window)
        keys, by_level = with_subtotals(keys, len(self.metric.key) if self.metric.rollup else 0)
        asked = {counts.index.keys[row]: at for at, row in enumerate(rows.tolist())}
        places = np.array([asked.get(key, -1) for key in keys], np.int64)[by_level[:, members.keys]]
        levels, picked = np.nonzero(places >= 0)
        return members.pick(picked)._replace(keys=places[levels, picked])

    def with_sums(self, sums: Mapping[int, KeyedCounts]) -> SummedSource:
        """Return a source of the same windows, whose counts are these."""
        source = SummedSource(
            self._panes, self.timeline, self.index, self._coverage, self.carry_forward
        )
        source.sums = sums
        return source


class SummedSource(CarriedSource):
    """Gives carried subscribers' counts that were made in other processes, and summed."""

    sums: Mapping[int, KeyedCounts]

    def counts(self, window: int) -> KeyedCounts:
        return self.sums[window] if window in self.sums else super().counts(window)
