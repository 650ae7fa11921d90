"""Which panes of a windowed metric are open, closed or deleted, and so which events are late."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import Any, NamedTuple, TypedDict

import numpy as np
from numpy.typing import NDArray

from streambound.errors import require
from streambound.metric import Metric, is_carried
from streambound.monitor.defaults import Defaults
from streambound.monitor.digest import Digest, Part
from streambound.monitor.windowing.clock import Clock, JumpTolerantClock
from streambound.monitor.windowing.closing import ArrivalTime, Closing, EventTime, FiniteInput
from streambound.monitor.windowing.progress import Progress
from streambound.monitor.windowing.ranges import union
from streambound.monitor.windowing.retention import retention_for
from streambound.monitor.windowing.watermark import StoredWatermark
from streambound.windows import (
    DAY,
    Grid,
    Window,
    duration_text,
    parse_duration,
    rfc3339,
    to_datetime,
)

_DEFAULT_LATENESS = "1m"


def lateness_of(metric: Metric) -> int:
    """Return how many microseconds a window waits for late events."""
    return parse_duration(metric.lateness or _DEFAULT_LATENESS) if metric.time else 0


class StoredTimeline(TypedDict):
    """A timeline in a snapshot."""

    closed: int
    announced: int
    kept: int
    dropped: list[list[int]]
    periods: list[list[int]]
    enrolled_at: int | None
    provisional: bool
    revisions: NDArray[np.int64]
    amended: list[int]
    watermark: StoredWatermark


class Announcement(NamedTuple):
    """The windows to report as closed: those that end within `ends`, and those in `amended`."""

    ends: range
    amended: set[int]


class Timeline:
    """Keeps the marks in time of a windowed metric. Only a live stream closes or deletes windows.

    Attributes
    ----------
    progress, retention
        Which panes are open, and which are kept.
    periods
        The panes of the declared periods. Their windows have rows with or without events.
    released_until
        Another state has released the time before this, so its events are late here.
    revisions
        How often each window has been amended since it closed.
    counts_late
        Whether a late event amends its window, and is not dropped.
    """

    def __init__(self, grid: Grid, clock: Clock, defaults: Defaults) -> None:
        self.grid = grid
        self.span = grid.span
        self.retention = retention_for(grid, defaults)
        self.progress = Progress(grid, clock, self.retention)
        self.possible = self.retention.possible
        self.periods: list[range] = []
        self.released_until: int | None = None
        self.revisions: Counter[int] = Counter()
        self._defaults = defaults
        # The windows that were amended since the last announcement.
        self._amended: set[int] = set()

    def declare(self, metric: Metric, *, live: bool) -> None:
        """Take the metric's lateness and retention, and choose how its panes close."""
        self.live = live
        self.counts_late = self._counts_late(metric)
        self._by_arrival = metric.time is None
        self._carries = is_carried(metric)
        self.progress.provisional &= live
        watermark = self.progress.watermark
        watermark.lateness = lateness_of(metric)
        watermark.reach = self.grid.pane_length + self.grid.length + watermark.lateness
        self._closing = self._closing_for(metric) if live else FiniteInput(self.progress)
        retention = self.retention
        retention.declare(metric)
        if retention.can_lengthen or self.counts_late:
            oldest = max(retention.first_kept(self.closed), retention.before_all)
            retention.kept_from = min(retention.kept_from, oldest)

    def set_clock(self, clock: Clock) -> None:
        self.progress.clock = clock
        self.progress.watermark.wait_from(self.now())

    def now(self) -> int:
        """Return the wall clock's time, in microseconds since the epoch."""
        return self.progress.now()

    @property
    def closed(self) -> int:
        """The first pane that was open when the timeline last moved."""
        return self.progress.closed

    def open_from(self) -> int:
        """Close the panes that are due, and return the first that still takes events."""
        return self._closing.advance()

    def closed_panes(self, unreleased_from: int) -> range:
        """Return the panes that are kept, and take no more events or enrolments."""
        return range(self.retention.kept_from, self.open_from())

    def present(self) -> int | None:
        """Return the pane that a live stream has come to."""
        self.open_from()
        reached = self.progress.watermark.reached
        return self.grid.pane(reached) if self.live and reached is not None else None

    def first_pane_in_use(self) -> int:
        """Return the first pane of the oldest window that is still open."""
        return self.closed - self.span + 1

    def window(self, number: int) -> Window:
        return self.grid.window(number)

    def windows(self, numbers: Iterable[int]) -> list[Window]:
        """Return these windows, each marked as closed or open."""
        if not self.live:
            return list(map(self.grid.window, numbers))
        open_from = self.open_from()
        return [self.grid.window(n, closed=n + self.span <= open_from) for n in numbers]

    def retention_text(self) -> str | None:
        """Return how long closed windows are kept, as a duration."""
        return duration_text(self.retention.panes_kept * self.grid.pane_length)

    def drop_late(self, digest: Digest, watermark: int | None) -> Digest:
        """Leave out the events that are late or too far ahead, or date events on their arrival.

        `watermark` is that of another engine, such as Spark's.
        """
        first_open = self.open_from()
        if self._by_arrival:
            return replace(digest, parts=[part._replace(pane=first_open) for part in digest.parts])
        horizon = self.now() + self.grid.length + DAY
        last = self.grid.pane(horizon) if self.live else self.possible.stop
        digest = digest.without(lambda part: part.pane > last, "future")
        digest = replace(digest, recent=[time for time in digest.recent if time <= horizon])
        first = self._first_accepted(digest, first_open, watermark)

        def is_late(part: Part) -> bool:
            return part.pane < first or self.retention.is_dropped(part.pane)

        if self._carries and self.counts_late:
            # However old, an event may be the latest of its subscriber.
            origin = self.retention.origin
            parts = [p._replace(pane=origin) if is_late(p) else p for p in digest.parts]
            return replace(digest, parts=parts)
        return digest.without(is_late)

    def annotated(self, admitted: Digest) -> Digest:
        """Return the digest with what it will amend, and a warning if it will not be kept long."""
        closed = self.retention.before_all if self.progress.provisional else self.closed
        amending = sum(part.events for part in admitted.parts if part.pane < closed)
        if self.counts_late and amending:
            tally = admitted.tally + Counter(amended=amending)
            admitted = replace(admitted, amends=closed, tally=tally)
        if self._carries:
            return admitted  # Old events are folded into the origin, and never lost.
        return self.retention.with_warning(admitted, self.progress.first_open_at(self.now()))

    def reopen_for(self, digest: Digest) -> bool:
        """If the first events are history, open the empty panes that the clock alone closed.

        Returns whether that was done.
        """
        if not self.progress.provisional or digest.enrols or not digest.parts:
            return False
        self.progress.provisional = False
        if all(part.pane >= self.closed for part in digest.parts):
            return False
        self.progress.start_over()
        return True

    def observe(self, digest: Digest) -> None:
        """Take note of a batch that was counted: of its times, and of the windows it amended."""
        origin = self.retention.origin
        folded = [part.newest for part in digest.parts if part.pane == origin]
        if self._carries and folded:
            self.retention.note_lost(range(origin + 1, self.grid.pane(max(folded)) + 1))
        if digest.amends is not None:
            windows = self._windows_amended(digest, digest.amends)
            self.revisions.update(windows)
            self._amended |= windows
        if not digest.enrols:
            self._closing.observe(digest)
        elif self.live and digest.parts and self.progress.enrolled_at is None:
            self._note_first_enrolment()

    def hold(self, sources: Iterable[str]) -> None:
        """Name the sources with a backlog. No pane closes until they have passed it."""
        self.progress.watermark.hold(sources, self.now())
        self.progress.had_backlog |= self.progress.watermark.waits

    def announce(self, first_open: int) -> Announcement:
        """Return what has closed or been amended since the last call."""
        before = self.progress.announced
        self.progress.announced = max(before, first_open)
        amended, self._amended = self._amended, set()
        return Announcement(range(before + 1, first_open + 1), amended)

    def expire(self, first_open: int) -> int:
        """Give up the windows that were past retention when this pane was the first open one.

        Returns the first pane that must not be deleted.
        """
        retention = self.retention
        # An amended window, like one that has just closed, is announced once before it goes.
        due = min([retention.first_kept(first_open), *self._amended])
        retention.kept_from = max(retention.kept_from, due)
        return retention.deletable_before(self.progress.first_open_at(self.progress.steady.time))

    def note_deleted(self, panes: Collection[int], before: int) -> None:
        """Record that all panes `before` this one are deleted, of which these held events."""
        self.retention.note_deleted(panes)
        self.revisions = Counter({w: n for w, n in self.revisions.items() if w >= before})

    def lose(self, pane: int) -> None:
        """Record that a stored pane is damaged, so that no window passes for whole without it."""
        origin = self.retention.origin
        if self._carries:
            # Every later window rests on the pane too.
            self.retention.note_lost(range(max(pane, origin + 1), self.possible.stop))
        else:
            self.retention.note_lost(range(max(pane, origin), pane + 1))

    def lost_panes(self, damaged: Collection[int]) -> list[Window]:
        """Return the times of those damaged panes that some window within retention rests on."""
        first = self.retention.origin if self._carries else self.retention.kept_from
        start = self.grid.start
        return [
            Window(to_datetime(start(pane)), to_datetime(start(pane + 1)), closed=True)
            for pane in sorted(damaged)
            if pane >= first
        ]

    def is_dropped(self, pane: int) -> bool:
        return self.retention.is_dropped(pane)

    def merge_warnings(self, other: Any, ours: set[int], theirs: set[int]) -> list[str]:
        """Say which of the two states' panes a merge would drop, and why."""
        incomplete = [p for p in ours | theirs if self.is_dropped(p) or other.is_dropped(p)]
        rest = theirs - {*incomplete, self.retention.origin}
        causes = {
            "one side's retention had already deleted its part of them, and the rest would pass "
            "for the whole. Merge sooner, or raise retention": incomplete,
            "they are past this metric's retention; to keep such windows, raise it first": list(
                filter(self.retention.refuses_merged, rest)
            ),
        }
        return [
            f"windows from {rfc3339(self.window(min(panes)).start)} to "
            f"{rfc3339(self.window(max(panes) + 1).start)} are dropped from the merge: {why}"
            for why, panes in causes.items()
            if panes
        ]

    def merge(self, other: Any) -> None:
        self.retention.merge(other.retention)
        self.revisions += other.revisions
        self.periods = union(self.periods + other.periods)

    def dump(self, unreleased_from: int) -> StoredTimeline:
        progress = self.progress
        return {
            "closed": progress.closed,
            "announced": progress.announced,
            "kept": self.retention.kept_from,
            "dropped": [[span.start, span.stop] for span in self.retention.dropped],
            "periods": [[span.start, span.stop] for span in self.periods],
            "enrolled_at": progress.enrolled_at,
            "provisional": progress.provisional,
            "revisions": np.array(sorted(self.revisions.items()), np.int64),
            "amended": sorted(self._amended),
            "watermark": progress.watermark.dump(),
        }

    def load(self, state: StoredTimeline) -> None:
        progress = self.progress
        progress.closed = int(state["closed"])
        progress.announced = int(state["announced"])
        self.retention.kept_from = int(state["kept"])
        self.retention.dropped = union(range(start, stop) for start, stop in state["dropped"])
        self.periods = union(range(start, stop) for start, stop in state["periods"])
        ends = (end for period in self.periods for end in (period[0], period[-1]))
        require(all(end in self.possible for end in ends), "a period is out of range")
        progress.enrolled_at = None if state["enrolled_at"] is None else int(state["enrolled_at"])
        progress.provisional = bool(state["provisional"]) and self.live
        windows, revisions = state["revisions"].reshape(-1, 2).T.tolist()
        self.revisions = Counter(dict(zip(windows, revisions, strict=True)))
        self._amended = set(map(int, state["amended"]))
        progress.watermark.load(state["watermark"])

    def dump_steady_time(self) -> int | None:
        """Return the jump-tolerant clock's time, which only a service's checkpoint keeps."""
        return self.progress.steady.time

    def load_steady_time(self, time: int) -> None:
        self.progress.steady = JumpTolerantClock(time)

    def _counts_late(self, metric: Metric) -> bool:
        if metric.on_late:
            return metric.on_late == "count"
        return self._defaults.counts_late_events and not metric.lateness

    def _closing_for(self, metric: Metric) -> Closing:
        """Choose the strategy of a live stream."""
        if metric.time is None:
            return ArrivalTime(self.progress)
        return EventTime(self.progress, any_order=self.counts_late)

    def _first_accepted(self, digest: Digest, first_open: int, watermark: int | None) -> int:
        """Return the first pane whose events are not late."""
        retention = self.retention
        if self.progress.provisional:
            limits = [retention.before_all]
        elif self.counts_late and self.live:
            limits = [retention.kept_from, retention.first_kept(first_open)]
        else:
            limits = [first_open]
        if watermark is not None:
            limits.append(self.grid.pane(watermark))
        if self.released_until is not None:
            limits.append(self.grid.pane(self.released_until - 1) + 1)
        kept = retention.first_accepted(digest, lambda: self._closing.first_open_after(digest))
        return max([*limits, kept])

    def _windows_amended(self, digest: Digest, first_open: int) -> set[int]:
        grid = self.grid
        last = first_open - grid.span
        over = [grid.windows_over(part.pane) for part in digest.parts]
        if self._carries:
            # Every later window rests on the pane too.
            first = max(min(each.start for each in over), self.retention.first_kept(first_open))
            over = [range(first + -first % grid.step, last + 1, grid.step)]
        return {window for each in over for window in each if window <= last}

    def _note_first_enrolment(self) -> None:
        """Start the stream's time if no event has, so that quiet windows close and get rows."""
        progress = self.progress
        now = self.now()
        if not progress.watermark.begun:
            progress.watermark.start(now, now)
            progress.provisional = True
        present = self.present()
        progress.enrolled_at = self.grid.pane(now) if present is None else present
