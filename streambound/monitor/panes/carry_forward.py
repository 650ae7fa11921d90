"""Carrying each subscriber's latest state forward, for `current` and `churn`."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from streambound.metric import is_churn
from streambound.monitor.panes.disk import retry_on_damage
from streambound.monitor.panes.samples import Panes
from streambound.monitor.windowing.coverage import Coverage
from streambound.monitor.windowing.edges import complete_until
from streambound.monitor.windowing.timeline import Timeline
from streambound.query import slots_of
from streambound.sampling.entries import BEFORE_ALL
from streambound.sampling.subscribers import entries_kept
from streambound.state.counts import KeyedCounts
from streambound.state.latest import LatestBySubscriber, SubscriberCounts, among
from streambound.state.subscriber_values import no_value
from streambound.windows import parse_duration

_STATES_CACHED = 4
_CELLS_CACHED = 1_000_000


class CarryForward:
    """Counts the subscribers who are current, from every pane up to the end of a window.

    This base class is for a metric with no windows, whose one pane is counted as it stands.
    """

    def __init__(self, panes: Panes, span: int = 1) -> None:
        self._panes = panes
        self._span = span
        self._sample_size = entries_kept(slots_of(panes.metric.size))
        # Both caches are keyed by the first pane that their content does not rest on.
        self._states: dict[int, LatestBySubscriber] = {}
        self._counts: dict[int, tuple[object, SubscriberCounts]] = {}
        panes.on_change = self._forget_after

    def counts(self, window: int) -> KeyedCounts:
        """Count each key's subscribers by their value, or for churn by whether they left."""
        metric = self._panes.metric
        end = window + self._span
        version = metric.lapse, self.as_of(window) if metric.lapse else 0
        if (cached := self._counts.get(end)) and cached[0] == version:
            return cached[1]
        (keys, members), ceiling = self.members(window)
        levels = len(metric.key) if metric.rollup else 0
        counts = SubscriberCounts(keys, members, self._panes.factory.support, ceiling, levels)
        overhead = 20 * self._panes.categories
        if sum(each.size() + overhead for _, each in self._counts.values()) > _CELLS_CACHED:
            self._counts.clear()
        self._counts[end] = version, counts
        return counts

    def members(self, window: int) -> tuple[LatestBySubscriber, NDArray[np.uint64]]:
        """Return the sampled subscribers who count in a window, and the sample's ceiling."""
        metric = self._panes.metric
        end = window + self._span
        lapse = parse_duration(metric.lapse) if metric.lapse else 0
        moment = self.as_of(window) if lapse else 0
        ended = no_value(self._panes.factory.support)
        # The state at the start comes first, since that at the end is then one step on.
        first = self._latest_before(window) if is_churn(metric) else None
        last = self._latest_before(end)
        sampled, ceiling = np.split(last.entries.hashes, [self._sample_size - 1])
        stays = last.current(moment - lapse if lapse else BEFORE_ALL, ended)[: len(sampled)]
        keys, members = last.keys, last.entries.pick(np.flatnonzero(stays))
        if first is not None:
            since = self._start_of(window) - lapse if lapse else BEFORE_ALL
            was_current = first.current(since, ended)
            cohort = first.entries.pick(was_current & among(first.entries.hashes, sampled))
            left = ~among(cohort.hashes, members.hashes)
            keys, members = first.keys, cohort._replace(figures=left.astype(np.float64))
        return LatestBySubscriber(keys, members), ceiling

    def is_running(self, window: int) -> bool:
        """Return whether the input stops inside this window."""
        return False

    def as_of(self, window: int) -> int:
        """Return the time at which a window's subscribers are counted."""
        raise NotImplementedError("a lapse needs windows")

    def delete(self, panes: Collection[int]) -> list[int]:
        """Delete these panes, and return the numbers of those that are gone."""
        return self._panes.delete(panes)

    def _start_of(self, window: int) -> int:
        raise NotImplementedError("churn needs windows")

    def _panes_between(self, start: int, end: int) -> list[int]:
        """Return the panes to apply to the state before `start`, to get that before `end`."""
        return sorted(pane for pane in self._panes.readable if start <= pane < end)

    def _is_folded(self, pane: int) -> bool:
        return False

    def _latest_before(self, end: int) -> LatestBySubscriber:
        """Return each subscriber's latest event in the panes before this one."""
        start = max((known for known in self._states if known <= end), default=BEFORE_ALL)
        latest = self._states.get(start, LatestBySubscriber.nobody())
        if start == end:
            return latest
        panes = self._panes_between(start, end)
        for pane in panes:
            # The last pane is the likeliest to change, so the state before it is worth keeping.
            if pane == panes[-1] and pane > start and not self._is_folded(pane):
                self._cache_state(pane, latest)
            latest = latest.after(self._panes.pane(pane), self._sample_size)
        self._cache_state(end, latest)
        return latest

    def _cache_state(self, end: int, latest: LatestBySubscriber) -> None:
        self._states[end] = latest
        if len(self._states) > _STATES_CACHED:
            del self._states[next(iter(self._states))]

    def _forget_after(self, pane: int) -> None:
        self._states = {end: known for end, known in self._states.items() if end <= pane}
        self._counts = {end: known for end, known in self._counts.items() if end <= pane}


class WindowedCarryForward(CarryForward):
    """Carries subscribers from window to window.

    A pane that is past retention is folded into the timeline's origin pane, so no subscriber is
    forgotten with it.
    """

    def __init__(self, panes: Panes, timeline: Timeline, coverage: Coverage) -> None:
        super().__init__(panes, timeline.span)
        self._timeline = timeline
        self._coverage = coverage
        self._origin = timeline.retention.origin

    def is_running(self, window: int) -> bool:
        end = window + self._span
        if self._timeline.live:
            return end > self._timeline.open_from()
        is_last = end > max(self._panes.readable, default=0)
        return is_last and not self._coverage.is_declared(window)

    def as_of(self, window: int) -> int:
        # Nobody has lapsed in time that is yet to come, so a running window stops at the events.
        timeline = self._timeline
        end = self._start_of(window + self._span)
        if not self.is_running(window):
            return end
        times = self._latest_before(max(self._panes.readable, default=0) + 1).entries.orders
        newest = int(times.max(initial=self._start_of(window)))
        if timeline.live:
            return min(max(newest, timeline.progress.watermark.reached or newest), end)
        return min(complete_until(newest, self._panes.metric.timezone), end)

    def delete(self, panes: Collection[int]) -> list[int]:
        gone = set(panes) - {self._origin}
        if gone:
            retry_on_damage(lambda: self._fold(gone))
        return super().delete(gone)

    def _fold(self, gone: Collection[int]) -> None:
        """Rewrite the origin pane with each subscriber's latest event in it or in these panes."""
        panes = self._panes
        latest = LatestBySubscriber.nobody()
        for pane in [self._origin, *sorted(gone)]:
            if pane in panes.readable:
                latest = latest.after(panes.pane(pane), self._sample_size)
        by_key = latest.entries.pick(np.argsort(latest.entries.keys, kind="stable"))
        panes.rewrite(self._origin, latest.keys, by_key)

    def _start_of(self, window: int) -> int:
        return self._timeline.grid.start(window)

    def _panes_between(self, start: int, end: int) -> list[int]:
        panes = super()._panes_between(start, end)
        # Panes that were folded since the state before `start` was made are in the origin alone.
        has_folded = any(start < gone.stop for gone in self._timeline.retention.dropped)
        if has_folded and self._origin in self._panes.readable:
            return sorted({self._origin, *panes})
        return panes

    def _is_folded(self, pane: int) -> bool:
        return pane == self._origin
