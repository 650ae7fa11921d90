"""Which panes are open, and which windows are closed, kept or gone."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from streambound.metric import Metric
from streambound.monitor.digest import Digest
from streambound.watermark import Watermark
from streambound.windows import DAY, EARLIEST, LATEST, SECOND, Grid, Window, parse_duration

DEFAULT_LATENESS = "1m"
DEFAULT_WINDOWS_KEPT = 60


class Timeline:
    """Time as a windowed metric sees it. Only a live stream closes or drops windows."""

    def __init__(self, metric: Metric, grid: Grid, clock: Callable[[], float], live: bool) -> None:
        self.grid, self._clock, self._live = grid, clock, live
        self._by_arrival, self._private = metric.time is None, metric.epsilon is not None
        lateness = 0 if self._by_arrival else parse_duration(metric.lateness or DEFAULT_LATENESS)
        self._watermark = Watermark(
            lateness, grid.pane_length + grid.length + lateness, self._now()
        )
        self._panes_kept = DEFAULT_WINDOWS_KEPT * grid.step
        if metric.retention:
            self._panes_kept = -(-parse_duration(metric.retention) // grid.pane_length)
        self.possible = range(grid.pane(EARLIEST), grid.pane(LATEST) + 1)
        # Panes before the first are closed, those before the second were announced as such,
        # and those before the third are gone.
        self.closed = self.announced = self.kept_from = self.possible.start - grid.span

    def open_from(self) -> int:
        """The first pane that still takes events."""
        if not self._live:
            return self.closed if self._private else self.kept_from
        watermark, now = self._watermark, self._now()
        if self._by_arrival:
            watermark.raise_to(now)
        else:
            watermark.move(now)
        if watermark.reached is not None:
            self.closed = max(self.closed, self.grid.pane(watermark.reached - watermark.lateness))
        return self.closed

    def admit(self, digest: Digest) -> Digest:
        """Count out the events that are late or too far ahead, or stamp them on arrival."""
        first, horizon = self.open_from(), self._now() + self.grid.length + DAY
        if self._by_arrival:
            return replace(digest, parts=[part._replace(pane=first) for part in digest.parts])
        last = self.grid.pane(horizon) if self._live else self.possible.stop
        tally = Counter(digest.tally)
        tally["late"] += sum(part.events for part in digest.parts if part.pane < first)
        tally["future"] += sum(part.events for part in digest.parts if part.pane > last)
        parts = [part for part in digest.parts if first <= part.pane <= last]
        recent = [time for time in digest.recent if time <= horizon]
        return replace(digest, parts=parts, tally=tally, recent=recent)

    def observe(self, digest: Digest) -> None:
        if self._live:
            newest = [part.newest for part in digest.parts]
            self._watermark.observe(digest.source, digest.recent, newest, self._now())

    def hold(self, sources: Iterable[str]) -> None:
        self._watermark.hold(sources, self._now())

    def announce(self, panes: Iterable[int], open_from: int) -> list[int]:
        """The windows closed since the last call."""
        before, span = self.announced, self.grid.span
        self.announced = max(before, open_from)
        if open_from <= before:
            return []
        return [first for first in self.windows(panes) if before < first + span <= open_from]

    def expire(self, closed: int) -> bool:
        """Give up the windows that were past retention when `closed` was the first open pane."""
        before = self.kept_from
        self.kept_from = max(before, closed - self._panes_kept - self.grid.span + 1)
        return self.kept_from > before

    def windows(self, panes: Iterable[int]) -> list[int]:
        """The first panes of the windows that hold any of these panes."""
        firsts: list[int] = []
        for pane in sorted(panes):
            start = firsts[-1] + 1 if firsts else self.kept_from
            over = self.grid.windows_over(pane)
            firsts += over[max(0, -(-(start - over.start) // over.step)) :]
        if self._live and firsts:
            # A sliding window is not shown until its last stretch has begun.
            newest = self.grid.windows_over(max(pane, self._current_pane(pane))).start
            return [first for first in firsts if first <= newest]
        return firsts

    def latest(self, panes: Iterable[int]) -> int | None:
        """The window that ends with the present, or the last before it that has events."""
        panes = list(panes)
        firsts = self.windows(panes)
        if not firsts:
            return None
        present = self.grid.windows_over(self._current_pane(max(panes))).start
        return max((first for first in firsts if first <= present), default=firsts[0])

    def describe(self, first: int, open_from: int, *, released: bool) -> Window:
        closed = released or (self._live and first + self.grid.span <= open_from)
        return self.grid.window(first, closed=closed)

    def merge(self, other: Timeline, *, empty: bool) -> None:
        self.kept_from = (max if empty else min)(self.kept_from, other.kept_from)
        if self._private:
            # A window that either side released, and perhaps dropped, must not open again.
            self.closed = max(self.closed, other.closed)

    def dump(self) -> dict[str, Any]:
        marks = {"closed": self.closed, "announced": self.announced, "kept": self.kept_from}
        return {**marks, "watermark": self._watermark.dump()}

    def load(self, state: dict[str, Any]) -> None:
        marks = (int(state[name]) for name in ("closed", "announced", "kept"))
        self.closed, self.announced, self.kept_from = marks
        self._watermark.load(state["watermark"])

    def _current_pane(self, newest: int) -> int:
        self.open_from()
        reached = self._watermark.reached
        return self.grid.pane(reached) if self._live and reached is not None else newest

    def _now(self) -> int:
        return round(self._clock() * SECOND)
