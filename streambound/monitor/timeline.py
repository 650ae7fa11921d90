"""Which panes are open, closed or gone, and so which events are on time."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from typing import Any

from streambound.errors import require
from streambound.metric import Metric
from streambound.monitor.digest import Digest
from streambound.monitor.gaps import joined
from streambound.monitor.watermark import Watermark
from streambound.windows import DAY, EARLIEST, LATEST, SECOND, Grid, parse_duration

Clock = Callable[[], float]

_DEFAULT_LATENESS = "1m"
_DEFAULT_WINDOWS_KEPT = 60


def lateness_of(metric: Metric) -> int:
    return parse_duration(metric.lateness or _DEFAULT_LATENESS) if metric.time else 0


class Timeline:
    """Time as a windowed metric sees it. Only a live stream closes or drops windows.

    Attributes
    ----------
    closed, announced, kept_from
        Panes before the first are closed, those before the second were announced as such, and
        those before the third are gone.
    dropped
        The panes whose events retention has deleted, here or in a shard that was merged in.
    periods, enrolled_at
        Panes whose windows have rows with or without events: those that were declared, and in a
        live stream those from the first enrolment on.
    released_until
        Another state has released the time before this, so its events are late.
    """

    def __init__(self, grid: Grid, clock: Clock, *, final: bool) -> None:
        """With `final`, a closed pane is released, and stays closed even if not live."""
        self.grid, self._clock, self._final = grid, clock, final
        self._watermark = Watermark(self._now())
        self.possible = range(grid.pane(EARLIEST), grid.pane(LATEST) + 1)
        self._never = self.closed = self.announced = self.kept_from = (
            self.possible.start - grid.span
        )
        self.dropped: list[range] = []
        self.periods: list[range] = []
        self.enrolled_at: int | None = None
        self.released_until: int | None = None
        # An enrolment started the clock, and history may still come.
        self._provisional = False

    def declare(self, metric: Metric, *, live: bool) -> None:
        grid, watermark = self.grid, self._watermark
        self.live, self._by_arrival = live, metric.time is None
        self._provisional &= live
        watermark.lateness = lateness_of(metric)
        watermark.reach = grid.pane_length + grid.length + watermark.lateness
        self._panes_kept = _DEFAULT_WINDOWS_KEPT * grid.step
        if metric.retention:
            self._panes_kept = -(-parse_duration(metric.retention) // grid.pane_length)

    def set_clock(self, clock: Clock) -> None:
        self._clock = clock
        self._watermark.wait_from(self._now())

    def open_from(self) -> int:
        """The first pane that still takes events."""
        if not self.live:
            return self.closed if self._final else self.kept_from
        watermark, now = self._watermark, self._now()
        if self._by_arrival:
            watermark.raise_to(now)
        else:
            watermark.move(now)
        if watermark.reached is not None:
            self.closed = max(self.closed, self.grid.pane(watermark.reached - watermark.lateness))
        if self._final and self.enrolled_at is not None and self.closed > self.enrolled_at:
            # A release cannot be taken back, and to wait for an event would show that none came.
            self._provisional = False
        return self.closed

    def present(self) -> int | None:
        """The pane that a live stream has come to."""
        self.open_from()
        reached = self._watermark.reached
        return self.grid.pane(reached) if self.live and reached is not None else None

    def on_time(self, digest: Digest, watermark: int | None) -> Digest:
        """Leave out the events that are late or too far ahead, or date them on arrival."""
        grid, first = self.grid, self.open_from()
        if self._by_arrival:
            return replace(digest, parts=[part._replace(pane=first) for part in digest.parts])
        first = self._never if self._provisional else first
        if watermark is not None:
            first = max(first, grid.pane(watermark))
        if self.released_until is not None:
            first = max(first, grid.pane(self.released_until - 1) + 1)
        horizon = self._now() + grid.length + DAY
        last = grid.pane(horizon) if self.live else self.possible.stop
        digest = digest.without(lambda part: part.pane < first or self.is_dropped(part.pane))
        digest = digest.without(lambda part: part.pane > last, "future")
        return replace(digest, recent=[time for time in digest.recent if time <= horizon])

    def reopen_for(self, digest: Digest) -> bool:
        """If the first events are history, open the empty panes that the clock alone closed."""
        if not self._provisional or digest.enrols or not digest.parts:
            return False
        self._provisional = False
        if all(part.pane >= self.closed for part in digest.parts):
            return False
        self.closed = self.announced = self.kept_from = self._never
        self._watermark.start(None, self._now())
        return True

    def observe(self, digest: Digest) -> None:
        if not self.live:
            return
        now, watermark = self._now(), self._watermark
        if not digest.enrols:
            newest = [part.newest for part in digest.parts]
            watermark.observe(digest.source, digest.recent, newest, now)
        elif digest.parts and self.enrolled_at is None:
            if not watermark.begun:
                watermark.start(now, now)
                self._provisional = True
            self.enrolled_at = self.grid.pane(now) if self.present() is None else self.present()

    def hold(self, sources: Iterable[str]) -> None:
        self._watermark.hold(sources, self._now())

    def expire(self, closed: int) -> bool:
        """Give up the windows that were past retention when `closed` was the first open pane."""
        before = self.kept_from
        self.kept_from = max(before, closed - self._panes_kept - self.grid.span + 1)
        return self.kept_from > before

    def note_dropped(self, panes: Collection[int]) -> None:
        if panes:
            spans = [range(min(panes), max(panes) + 1), *self.dropped]
            behind = [span for span in spans if span.start < self.kept_from]
            whole = range(min(span.start for span in behind), max(span.stop for span in behind))
            self.dropped = joined([whole, *spans])

    def is_dropped(self, pane: int) -> bool:
        return any(pane in gone for gone in self.dropped)

    def is_whole(self, window: int) -> bool:
        """Whether retention has deleted nothing of this window."""
        reaches = (gone.start - self.grid.span < window < gone.stop for gone in self.dropped)
        return window >= self.kept_from and not any(reaches)

    def merge(self, other: Timeline) -> None:
        self.kept_from = min(self.kept_from, other.kept_from)
        self.dropped = joined(self.dropped + other.dropped)
        self.periods = joined(self.periods + other.periods)
        if self._final:
            # A window that either side released, and perhaps dropped, must not open again.
            self.closed = max(self.closed, other.closed)
            self._provisional &= other.closed == other._never

    def dump(self, unreleased_from: int) -> dict[str, Any]:
        watermark, start = self._watermark.dump(), self.grid.start
        if self._final:
            begun = watermark["reached"] is not None and self.closed > self._never
            watermark = self._watermark.dump_after(
                start(max(self.closed, unreleased_from)), start(self.closed) if begun else None
            )
        return {
            "closed": self.closed,
            "announced": self.announced,
            "kept": self.kept_from,
            "dropped": [[span.start, span.stop] for span in self.dropped],
            "periods": [[span.start, span.stop] for span in self.periods],
            "enrolled_at": self.enrolled_at,
            "provisional": self._provisional,
            "watermark": watermark,
        }

    def load(self, state: dict[str, Any]) -> None:
        marks = (int(state[name]) for name in ("closed", "announced", "kept"))
        self.closed, self.announced, self.kept_from = marks
        self.dropped, self.periods = (
            joined(range(start, stop) for start, stop in state[name])
            for name in ("dropped", "periods")
        )
        ends = (end for period in self.periods for end in (period[0], period[-1]))
        require(all(map(self.possible.__contains__, ends)), "a period is out of range")
        self.enrolled_at = None if state["enrolled_at"] is None else int(state["enrolled_at"])
        self._provisional = bool(state["provisional"]) and self.live
        self._watermark.load(state["watermark"])

    def _now(self) -> int:
        return round(self._clock() * SECOND)
