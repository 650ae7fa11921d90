"""Carrying each subscriber's latest state forward, for `current` and `churn`."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from streambound.metric import is_churn
from streambound.monitor.panes.disk import retry_on_damage
from streambound.monitor.panes.latest_states import LatestStates
from streambound.monitor.panes.roster import ALWAYS
from streambound.monitor.panes.samples import Panes
from streambound.monitor.panes.savepoints import CarriedSavepoints
from streambound.monitor.windowing.coverage import Coverage
from streambound.monitor.windowing.edges import complete_until
from streambound.monitor.windowing.timeline import Timeline
from streambound.sampling.entries import BEFORE_ALL
from streambound.state.counts import KeyedCounts
from streambound.state.latest import LatestBySubscriber, SubscriberCounts, among
from streambound.state.subscriber_values import no_value
from streambound.windows import parse_duration

_CELLS_CACHED = 1_000_000


class CarryForward:
    """Counts the subscribers who are current, from every pane up to the end of a window.

    This base class is for a metric with no windows, whose one pane is counted as it stands.
    """

    def __init__(self, panes: Panes, span: int = 1) -> None:
        self._panes = panes
        self._span = span
        self._states = LatestStates(panes)
        # Counts are cached by their end: the first pane that they do not rest on.
        self._counts: dict[int, tuple[object, SubscriberCounts]] = {}
        self._last_counted = ALWAYS
        self._cells = 0
        panes.on_change = self._note_change

    def prepare(self, windows: list[int], *, members: bool) -> bool:
        """Do a little of the work of reading these windows, and return whether the rest is quick.

        `members` says that their subscribers will be read, and not only their counts.
        """
        wanted = [
            window
            for window in windows
            if members or self.is_running(window) or window + self._span not in self._counts
        ]
        return self._states.prepare([end for w in wanted for end in self._ends_needed(w)])

    def counts(self, window: int) -> KeyedCounts:
        """Count each key's subscribers by their value, or for churn by whether they left."""
        metric = self._panes.metric
        end = window + self._span
        version = self._version(window)
        if (cached := self._counts.get(end)) and cached[0] == version:
            return cached[1]
        (keys, members), ceiling = self.members(window)
        levels = len(metric.key) if metric.rollup else 0
        counts = SubscriberCounts(keys, members, self._panes.factory.support, ceiling, levels)
        if cached:
            self._cells -= self._cells_of(cached[1])
        if self._cells > _CELLS_CACHED:
            self._counts, self._cells = {}, 0
        self._counts[end] = version, counts
        self._cells += self._cells_of(counts)
        self._last_counted = max(self._last_counted, end)
        return counts

    def members(self, window: int) -> tuple[LatestBySubscriber, NDArray[np.uint64]]:
        """Return the sampled subscribers who count in a window, and the sample's ceiling."""
        metric = self._panes.metric
        end = window + self._span
        lapse = parse_duration(metric.lapse) if metric.lapse else 0
        moment = self.as_of(window) if lapse else 0
        ended = no_value(self._panes.factory.support)
        # The state at the start comes first, since that at the end is then one step on.
        first = self._states.before(window) if is_churn(metric) else None
        last = self._states.before(end)
        sampled, ceiling = np.split(last.entries.hashes, [self._states.sample_size - 1])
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

    def _ends_needed(self, window: int) -> list[int]:
        """Return the ends of the states that a window's counts rest on."""
        end = window + self._span
        return [window, end] if is_churn(self._panes.metric) else [end]

    def _version(self, window: int) -> object:
        """Return what a window's counts depend on, besides its panes."""
        lapse = self._panes.metric.lapse
        return lapse, self.as_of(window) if lapse else 0

    def _note_change(self, pane: int) -> None:
        self._states.note_change(pane)
        if pane < self._last_counted:
            self._counts = {end: known for end, known in self._counts.items() if end <= pane}
            self._cells = sum(self._cells_of(counts) for _, counts in self._counts.values())
            self._last_counted = pane

    def _cells_of(self, counts: SubscriberCounts) -> int:
        return counts.size() + 20 * self._panes.categories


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
        self.savepoints = CarriedSavepoints(self._states, timeline)

    def is_running(self, window: int) -> bool:
        end = window + self._span
        if self._timeline.live:
            return end > self._timeline.open_from()
        is_last = end >= self._end_of_all()
        return is_last and not self._coverage.is_declared(window)

    def as_of(self, window: int) -> int:
        # Nobody has lapsed in time that is yet to come, so a running window stops at the events.
        timeline = self._timeline
        end = self._start_of(window + self._span)
        if not self.is_running(window):
            return end
        times = self._states.before(self._end_of_all()).entries.orders
        newest = int(times.max(initial=self._start_of(window)))
        if timeline.live:
            return min(max(newest, timeline.progress.watermark.reached or newest), end)
        return min(complete_until(newest, self._panes.metric.timezone), end)

    def delete(self, panes: Collection[int]) -> list[int]:
        gone = set(panes) - {self._origin}
        if gone:
            retry_on_damage(lambda: self._fold(gone))
            self._states.note_folded(gone, self._origin)
            self.savepoints.note_folded(gone, self._origin)
        return super().delete(gone)

    def _fold(self, gone: Collection[int]) -> None:
        """Rewrite the origin pane with each subscriber's latest event in it or in these panes."""
        panes = self._panes
        latest = LatestBySubscriber.nobody()
        for pane in [self._origin, *sorted(gone)]:
            if pane in panes.readable:
                latest = latest.after([panes.pane(pane)], self._states.sample_size)
        by_key = latest.entries.pick(np.argsort(latest.entries.keys, kind="stable"))
        panes.rewrite(self._origin, latest.keys, by_key)

    def _start_of(self, window: int) -> int:
        return self._timeline.grid.start(window)

    def _ends_needed(self, window: int) -> list[int]:
        ends = super()._ends_needed(window)
        return [*ends, self._end_of_all()] if self.is_running(window) else ends

    def _end_of_all(self) -> int:
        """Return the pane after the last one that has events."""
        panes = self._states.panes()
        return panes[-1] + 1 if panes else 1

    def _note_change(self, pane: int) -> None:
        super()._note_change(pane)
        self.savepoints.note_change(pane)
