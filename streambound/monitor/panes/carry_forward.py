"""The windows of `current` and `churn`, each of which rests on every pane before its end."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Iterable

import numpy as np

from streambound.metric import aggregate_of
from streambound.monitor.panes.samples import Panes
from streambound.monitor.panes.window_index import WindowChoice, WindowIndex
from streambound.monitor.windowing import ranges
from streambound.monitor.windowing.coverage import Coverage
from streambound.monitor.windowing.timeline import Timeline
from streambound.query import slots_of
from streambound.sampling.entries import BEFORE_ALL
from streambound.sampling.subscribers import entries_kept
from streambound.state.counts import KeyedCounts
from streambound.state.latest import LatestBySubscriber, SubscriberCounts, among
from streambound.windows import parse_duration

_STANDINGS_REMEMBERED, _CELLS_REMEMBERED = 4, 1_000_000


class CarryForward:
    """Panes that are past retention are folded into the timeline's `origin`, and so not lost."""

    def __init__(self, panes: Panes, timeline: Timeline | None, coverage: Coverage | None) -> None:
        self._panes, self._timeline, self._coverage = panes, timeline, coverage
        # Each is keyed by the first pane that it does not rest on.
        self._standings: dict[int, LatestBySubscriber] = {}
        self._censuses: dict[int, tuple[object, SubscriberCounts]] = {}
        self.taken_elsewhere: dict[int, KeyedCounts] = {}
        self._keep = entries_kept(slots_of(panes.metric.size))
        panes.on_change = self._forget_after

    def census(self, window: int) -> KeyedCounts:
        if window in self.taken_elsewhere:
            return self.taken_elsewhere[window]
        panes, metric, aggregate = self._panes, self._panes.metric, aggregate_of(self._panes.metric)
        lapse, end = metric.lapse and parse_duration(metric.lapse), self._end_of(window)
        moment = self.as_of(window) if lapse else 0
        if (known := self._censuses.get(end)) and known[0] == (lapse, moment):
            return known[1]
        # The start comes first, since the end is then one step on.
        first = self._before(window) if aggregate and aggregate.is_churn else None
        last = self._before(end)
        ceiling, sampled = np.split(last.entries.hashes, [self._keep - 1])[::-1]
        stays = last.current(moment - lapse if lapse else BEFORE_ALL)[: len(sampled)]
        keys, members = last.keys, last.entries.pick(np.flatnonzero(stays))
        if first is not None and self._timeline:
            since = self._timeline.grid.start(window) - lapse if lapse else BEFORE_ALL
            cohort = first.entries.pick(first.current(since) & among(first.entries.hashes, sampled))
            left = ~among(cohort.hashes, members.hashes)
            keys, members = first.keys, cohort._replace(figures=left.astype(np.float64))
        categories = len(panes.maker.support)
        census = SubscriberCounts(
            keys, members, categories, ceiling, len(metric.key) * metric.rollup
        )
        if sum(len(c) + 20 for _, c in self._censuses.values()) * categories > _CELLS_REMEMBERED:
            self._censuses.clear()
        self._censuses[end] = (lapse, moment), census
        return census

    def is_running(self, window: int) -> bool:
        """Whether a window is open, or is a file's last and not inside a declared period."""
        if (timeline := self._timeline) and timeline.live:
            return self._end_of(window) > timeline.open_from()
        if self._coverage and self._coverage.is_declared(window):
            return False
        return self._end_of(window) > max(self._panes.visible, default=0)

    def as_of(self, window: int) -> int:
        """A window's end, or how far the events have come. Nobody has lapsed in time to come."""
        assert self._timeline
        timeline, end = self._timeline, self._timeline.grid.start(self._end_of(window))
        if not self.is_running(window):
            return end
        times = self._before(max(self._panes.visible, default=0) + 1).entries.orders
        newest = int(times.max(initial=timeline.grid.start(window)))
        if timeline.live:
            return min(max(newest, timeline.reached or newest), end)
        return min(timeline.covered_by(newest), end)

    def fold(self, gone: Iterable[int]) -> None:
        panes, origin = self._panes, self._timeline.origin if self._timeline else 0
        if gone := sorted(gone):
            standing = LatestBySubscriber.nobody()
            for pane in filter(panes.visible.__contains__, [origin, *gone]):
                standing = standing.after(panes.pane(pane), self._keep)
            by_key = standing.entries.pick(np.argsort(standing.entries.keys, kind="stable"))
            panes.rewrite(origin, standing.keys, by_key)

    def _end_of(self, window: int) -> int:
        return window + (self._timeline.grid.span if self._timeline else 1)

    def _before(self, end: int) -> LatestBySubscriber:
        start = max((known for known in self._standings if known <= end), default=BEFORE_ALL)
        standing = self._standings.get(start, LatestBySubscriber.nobody())
        if start == end:
            return standing
        origin = self._timeline.origin if self._timeline else BEFORE_ALL
        # Panes that were folded since that standing was made are in the origin alone.
        folded = self._timeline and any(start < gone.stop for gone in self._timeline.dropped)
        todo = sorted(
            p for p in self._panes.visible if start <= p < end or (folded and p == origin)
        )
        for pane in todo:
            if pane == todo[-1] != origin and pane > start:
                self._remember(pane, standing)
            standing = standing.after(self._panes.pane(pane), self._keep)
        return self._remember(end, standing)

    def _remember(self, end: int, standing: LatestBySubscriber) -> LatestBySubscriber:
        self._standings[end] = standing
        if len(self._standings) > _STANDINGS_REMEMBERED:
            del self._standings[next(iter(self._standings))]
        return standing

    def _forget_after(self, pane: int) -> None:
        self._standings = {end: known for end, known in self._standings.items() if end <= pane}
        self._censuses = {end: known for end, known in self._censuses.items() if end <= pane}


class CarriedIndex(WindowIndex):
    """Every window from the first event to the last, or to the present."""

    def all(self) -> list[int]:
        timeline, grid, panes = self._timeline, self._grid, self._panes
        marks = panes.generation, timeline.present(), timeline.kept_from, list(timeline.dropped)
        if marks != self._remembered[0]:
            held = sorted(pane for pane in panes.visible if pane != timeline.origin)
            # What was folded may include events of any earlier window.
            floor = max([timeline.kept_from, *(gone.stop for gone in timeline.dropped)])
            first = (
                floor if timeline.origin in panes.visible else self._ending(min(held, default=0))
            )
            first, last = max(first, floor), self._newest(held)
            last = max(last, self._ending(held[-1])) if held else last
            wanted = range(first + -first % grid.step, last + 1, grid.step)
            windows = [window for window in self._over(held) if window in wanted]
            if held or (panes.visible and timeline.present() is not None):
                windows += ranges.filled(ranges.gaps_in(wanted, windows), ranges.MOST_WINDOWS, last)
            self._remembered = marks, sorted(windows)
        return self._remembered[1]

    def chosen(self, choice: WindowChoice) -> list[int]:
        windows, found = self.all(), super().chosen(choice)
        return [w for w in found if bisect_left(windows, w) < bisect_right(windows, w)]
