"""Which panes are open, closed or gone, and so which events are on time."""

from __future__ import annotations

import copy
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from datetime import time
from typing import Any

import numpy as np

from streambound.errors import require
from streambound.metric import Metric, is_carried
from streambound.monitor.digest import Digest, Part
from streambound.monitor.windowing.clock import TOLERANCE, JumpTolerantClock
from streambound.monitor.windowing.ranges import union
from streambound.monitor.windowing.watermark import RECENT_EVENTS, Watermark
from streambound.text.formatting import counted
from streambound.text.normalize import time_zone
from streambound.windows import (
    DAY,
    EARLIEST,
    LATEST,
    SECOND,
    FixedGrid,
    Grid,
    parse_duration,
    to_datetime,
)

Clock = Callable[[], float]

_DEFAULT_LATENESS = "1m"
WINDOWS_KEPT = 60
# A service keeps its closed windows on disk, and so for the shorter of these.
_SERVED_WINDOWS_KEPT, _SERVED_TIME_KEPT = 10_000, 400 * DAY
# A release cannot be taken back, so a service lets a great step of the clock stand this long first.
_TICKS_OF_DOUBT = 10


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
        live stream those from the first enrolment on, or if people are hidden from its start.
    origin
        Where subscribers are carried, the pane that holds where they stood before the dropped ones.
    released_until
        Another state has released the time before this, so its events are late.
    revisions, amended
        How often each window has been amended since it closed, and which since the last news.
    """

    def __init__(self, grid: Grid, clock: Clock, *, final: bool) -> None:
        """With `final`, a closed pane is released, and stays closed even if not live."""
        self.grid, self._clock, self._final = grid, clock, final
        self._watermark, self.steady = Watermark(self.now()), JumpTolerantClock(self.now())
        self.revisions: Counter[int] = Counter()
        self.amended: set[int] = set()
        self._doubts = 0
        self.possible = range(grid.pane(EARLIEST), grid.pane(LATEST) + 1)
        self._never = self.closed = self.announced = self.kept_from = (
            self.possible.start - grid.span
        )
        self.origin = self.possible.start
        self.dropped: list[range] = []
        self.periods: list[range] = []
        self.enrolled_at: int | None = None
        self.released_until: int | None = None
        # An enrolment started the clock, and history may still come.
        self._provisional = self._had_backlog = False

    def declare(self, metric: Metric, *, live: bool, served: bool) -> None:
        grid, watermark = self.grid, self._watermark
        self.live, self._served, self._by_arrival = live, served, metric.time is None
        self._provisional &= live
        self._carries, self._zone = is_carried(metric), metric.timezone
        self._by_clock = metric.privacy == "person"
        if self._by_clock and live and self.enrolled_at is None:
            self.enrolled_at = grid.pane(self.now())
        by_default = served and not (metric.lateness or self._final)
        self.counts_late = metric.on_late == "count" or (by_default and not metric.on_late)
        watermark.lateness = lateness_of(metric)
        watermark.reach = grid.pane_length + grid.length + watermark.lateness
        windows = min(_SERVED_WINDOWS_KEPT, -(-_SERVED_TIME_KEPT // (grid.step * grid.pane_length)))
        self.panes_kept = max(WINDOWS_KEPT, windows * served) * grid.step
        if metric.retention:
            self.panes_kept = -(-parse_duration(metric.retention) // grid.pane_length)
        if served or self.counts_late:
            # A longer retention lets older history in. What was deleted stays `dropped`.
            self.kept_from = min(self.kept_from, max(self._kept_at(self.closed), self._never))

    def set_clock(self, clock: Clock) -> None:
        self._clock = clock
        self._watermark.wait_from(self.now())

    def open_from(self) -> int:
        """The first pane that still takes events."""
        if not self.live:
            return self.closed if self._final else self.kept_from
        watermark, now = self._watermark, self.now()
        if self._by_clock:
            return self._closed_by_clock(now)
        if self.steady.see(now) or (watermark.reached or 0) > now + TOLERANCE:
            self._step_back(now)
        if self._doubts_clock(now):
            now = self.steady.time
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

    def tick(self) -> None:
        """Count a call of `advance`, for as long as the clock has stood far ahead."""
        self.steady.see(now := self.now())
        self._doubts = self._doubts + 1 if now - self.steady.time > DAY else 0

    @property
    def reached(self) -> int | None:
        return self._watermark.reached

    def covered_by(self, newest: int) -> int:
        """How far input with this newest time goes. A date with no time stands for all its day."""
        if to_datetime(newest).astimezone(time_zone(self._zone)).time() != time():
            return newest
        days = FixedGrid(DAY, DAY, self._zone)
        return days.start(days.pane(newest) + 1)

    def present(self) -> int | None:
        """The pane that a live stream has come to."""
        self.open_from()
        reached = self._watermark.reached
        return self.grid.pane(reached) if self.live and reached is not None else None

    def drop_late(self, digest: Digest, watermark: int | None) -> Digest:
        """Leave out the events that are late or too far ahead, or date them on arrival."""
        grid, first = self.grid, self.open_from()
        if self._by_arrival:
            return replace(digest, parts=[part._replace(pane=first) for part in digest.parts])
        if self.counts_late and self.live:
            first = max(self.kept_from, self._kept_at(first))
        first = self._never if self._provisional else first
        if watermark is not None:
            first = max(first, grid.pane(watermark))
        if self.released_until is not None:
            first = max(first, grid.pane(self.released_until - 1) + 1)
        horizon = self.now() + grid.length + DAY
        last = grid.pane(horizon) if self.live else self.possible.stop
        digest = digest.without(lambda part: part.pane > last, "future")
        digest = replace(digest, recent=[time for time in digest.recent if time <= horizon])
        if self._served:
            first = max(first, self._kept_after(digest))

        def is_late(part: Part) -> bool:
            return part.pane < first or self.is_dropped(part.pane)

        if self._carries and self.counts_late:
            # However old, an event may be the latest of its subscriber.
            parts = [p._replace(pane=self.origin) if is_late(p) else p for p in digest.parts]
            return replace(digest, parts=parts)
        return digest.without(is_late)

    def annotated(self, admitted: Digest) -> Digest:
        """The digest with what it will amend, and with a warning if it will not be kept long."""
        closed = self._never if self._provisional else self.closed
        if self.counts_late and (
            events := sum(p.events for p in admitted.parts if p.pane < closed)
        ):
            tally = admitted.tally + Counter(amended=events)
            admitted = replace(admitted, amends=closed, tally=tally)
        return self._warning_of_retention(admitted) if self._served else admitted

    def reopen_for(self, digest: Digest) -> bool:
        """If the first events are history, open the empty panes that the clock alone closed."""
        if not self._provisional or digest.enrols or not digest.parts:
            return False
        self._provisional = False
        if all(part.pane >= self.closed for part in digest.parts):
            return False
        self.closed = self.announced = self.kept_from = self._never
        self._watermark.start(None, self.now())
        return True

    def observe(self, digest: Digest) -> None:
        grid, folded = self.grid, [p.newest for p in digest.parts if p.pane == self.origin]
        if self._carries and folded:
            gone = range(self.origin + 1, grid.pane(max(folded)) + 1)
            self.dropped = union([*self.dropped, gone])
        if digest.amends is not None:
            last = digest.amends - grid.span
            over = [grid.windows_over(part.pane) for part in digest.parts]
            if self._carries:
                first = max(min(each.start for each in over), self._kept_at(digest.amends))
                over = [range(first + -first % grid.step, last + 1, grid.step)]
            windows = {window for each in over for window in each if window <= last}
            self.revisions.update(windows)
            self.amended |= windows
        if not self.live:
            return
        now, watermark = self.now(), self._watermark
        if not digest.enrols:
            self._move(watermark, digest, now)
        elif digest.parts and self.enrolled_at is None:
            if not watermark.begun:
                watermark.start(now, now)
                self._provisional = True
            self.enrolled_at = self.grid.pane(now) if self.present() is None else self.present()

    def hold(self, sources: Iterable[str]) -> None:
        self._watermark.hold(sources, self.now())
        self._had_backlog |= self._watermark.waits

    def expire(self, closed: int) -> int:
        """Give up the windows that were past retention when `closed` was the first open pane.

        Returns the first pane that must not be deleted. For a service that goes by steady time, so
        that what a wrong clock has hidden comes back once the clock is put right.
        """
        # An amended window, like one that has just closed, is given once before it goes.
        self.kept_from = max(self.kept_from, min([self._kept_at(closed), *self.amended]))
        steady = self.grid.pane(self.steady.time - self._watermark.lateness)
        return min(self.kept_from, self._kept_at(steady)) if self._served else self.kept_from

    def forget_before(self, pane: int) -> None:
        self.revisions = Counter({w: n for w, n in self.revisions.items() if w >= pane})

    def note_dropped(self, panes: Collection[int]) -> None:
        if panes:
            spans = [range(min(panes), max(panes) + 1), *self.dropped]
            behind = [span for span in spans if span.start < self.kept_from]
            whole = range(min(span.start for span in behind), max(span.stop for span in behind))
            self.dropped = union([whole, *spans])

    def lose(self, pane: int) -> None:
        """Where subscribers are carried, every later window rests on the pane too."""
        stop = self.possible.stop if self._carries else pane + 1
        self.dropped = union([*self.dropped, range(max(pane, self.origin + self._carries), stop)])

    def is_dropped(self, pane: int) -> bool:
        return any(pane in gone for gone in self.dropped)

    def is_whole(self, window: int) -> bool:
        """Whether retention has deleted nothing of this window."""
        reaches = (gone.start - self.grid.span < window < gone.stop for gone in self.dropped)
        return window >= self.kept_from and not any(reaches)

    def merge(self, other: Timeline) -> None:
        self.kept_from = min(self.kept_from, self.kept_from if self._served else other.kept_from)
        self.revisions += other.revisions
        self.dropped = union(self.dropped + other.dropped)
        self.periods = union(self.periods + other.periods)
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
            "revisions": np.array(sorted(self.revisions.items()), np.int64),
            "amended": sorted(self.amended),
            "watermark": watermark,
        }

    def load(self, state: dict[str, Any]) -> None:
        marks = (int(state[name]) for name in ("closed", "announced", "kept"))
        self.closed, self.announced, self.kept_from = marks
        self.dropped, self.periods = (
            union(range(start, stop) for start, stop in state[name])
            for name in ("dropped", "periods")
        )
        ends = (end for period in self.periods for end in (period[0], period[-1]))
        require(all(map(self.possible.__contains__, ends)), "a period is out of range")
        self.enrolled_at = None if state["enrolled_at"] is None else int(state["enrolled_at"])
        self._provisional = bool(state["provisional"]) and self.live
        self.revisions = Counter(dict(state["revisions"].reshape(-1, 2).tolist()))
        self.amended = set(map(int, state["amended"]))
        self._watermark.load(state["watermark"])

    def _kept_at(self, closed: int) -> int:
        return closed - self.panes_kept - self.grid.span + 1

    def _move(self, watermark: Watermark, digest: Digest, now: int) -> None:
        if self._by_clock:
            return
        recent = digest.recent
        if self.counts_late and recent:
            # A backfill may come in any order, so its newest events speak for it, not its last.
            parts = sorted(digest.parts, key=lambda part: -part.pane)
            enough = np.cumsum([part.events for part in parts]) >= RECENT_EVENTS
            if enough.any():
                recent = [max(time, parts[enough.argmax()].newest) for time in recent]
        watermark.observe(digest.source, recent, [part.newest for part in digest.parts], now)

    def _kept_after(self, digest: Digest) -> int:
        """The first pane that retention will keep once this batch has moved the stream's time."""
        panes = [part.pane for part in digest.parts]
        if not panes or self._kept_at(max(panes)) <= min(panes):
            return self._never
        trial, now = copy.deepcopy(self._watermark), self.now()
        self._move(trial, digest, now)
        trial.move(now)
        reached = trial.reached
        return (
            self._never
            if reached is None
            else self._kept_at(self.grid.pane(reached - trial.lateness))
        )

    def _warning_of_retention(self, digest: Digest) -> Digest:
        """A replay keeps old events only until the stream's time has caught up with the clock."""
        kept = self._kept_at(self.grid.pane(self.now() - self._watermark.lateness))
        old = sum(part.events for part in digest.parts if part.pane < kept)
        if not old or self._final or self._carries:
            return digest
        return digest.noting(
            f"By the clock, the retention has already passed for {counted(old, 'event')} counted "
            "here. Their windows are deleted as newer events come; to keep them, declare a longer "
            "retention first."
        )

    def _closed_by_clock(self, now: int) -> int:
        """No person's events may close a window on others. History can come until the first
        window closes, or until a backlog has been read.
        """
        watermark = self._watermark
        self.steady.see(now)
        now = self.steady.time if self._doubts_clock(now) else now
        due = self.grid.pane(now - watermark.lateness)
        begun = self._by_arrival or self._had_backlog or due > (self.enrolled_at or 0)
        if begun and not watermark.waits:
            watermark.raise_to(now)
            self.closed = max(self.closed, due)
        return self.closed

    def _step_back(self, now: int) -> None:
        """Open again what a clock that was ahead had closed, but nothing that events closed."""
        watermark = self._watermark
        reached = max(now, self.steady.time) if self._by_arrival else watermark.borne_out(now)
        if watermark.reached is not None and reached < watermark.reached - TOLERANCE:
            watermark.start(reached, now)
            self.closed = min(self.closed, self.grid.pane(reached - watermark.lateness))
            self.announced = min(self.announced, self.closed)
            self.kept_from = min(self.kept_from, self._kept_at(self.closed))

    def _doubts_clock(self, now: int) -> bool:
        far = now - self.steady.time > max(DAY, self._watermark.reach)
        return far and self._final and self._served and self._doubts <= _TICKS_OF_DOUBT

    def now(self) -> int:
        return round(self._clock() * SECOND)
