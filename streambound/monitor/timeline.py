"""Which panes are open, and which windows are closed, kept or gone."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from typing import Any

from streambound.errors import require
from streambound.metric import Metric
from streambound.monitor import gaps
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
        self.closed = self.announced = self.kept_from = self._never = (
            self.possible.start - grid.span
        )
        # The panes whose events retention has deleted, here or in a shard that was merged in.
        self.dropped: list[range] = []
        # Panes whose windows have rows with or without events: those declared, and in a live
        # stream those from the first enrolment on.
        self.periods: list[range] = []
        self._enrolled_at: int | None = None
        # An enrolment started the clock, and history may still come.
        self._provisional = False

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
        if self._private and self._enrolled_at is not None and self.closed > self._enrolled_at:
            # A release cannot be taken back, and to wait for an event would show that none came.
            self._provisional = False
        return self.closed

    def admit(self, digest: Digest) -> Digest:
        """Count out the events that are late or too far ahead, or stamp them on arrival."""
        first, horizon = self.open_from(), self._now() + self.grid.length + DAY
        if self._by_arrival:
            return replace(digest, parts=[part._replace(pane=first) for part in digest.parts])
        first = self._never if self._provisional else first
        last = self.grid.pane(horizon) if self._live else self.possible.stop
        tally, parts = Counter(digest.tally), []
        for part in digest.parts:
            if part.pane < first or any(part.pane in gone for gone in self.dropped):
                tally["late"] += part.events
            elif part.pane > last:
                tally["future"] += part.events
            else:
                parts.append(part)
        recent = [time for time in digest.recent if time <= horizon]
        return replace(digest, parts=parts, tally=tally, recent=recent)

    def reopen_for(self, digest: Digest) -> bool:
        """If the first events are history, open the empty panes that the clock alone closed."""
        if not (self._provisional and digest.parts):
            return False
        self._provisional = False
        if all(part.pane >= self.closed for part in digest.parts):
            return False
        self.closed = self.announced = self.kept_from = self._never
        self._watermark.forget(self._now())
        return True

    def observe(self, digest: Digest) -> None:
        if not self._live:
            return
        now, watermark = self._now(), self._watermark
        if not digest.enrols:
            newest = [part.newest for part in digest.parts]
            watermark.observe(digest.source, digest.recent, newest, now)
        elif digest.parts and self._enrolled_at is None:
            if not watermark.begun:
                watermark.start(now)
                self._provisional = True
            self._enrolled_at = self.grid.pane(now) if self.present() is None else self.present()

    def hold(self, sources: Iterable[str]) -> None:
        self._watermark.hold(sources, self._now())

    def announce(self, firsts: Callable[[], list[int]], open_from: int) -> list[int]:
        """The windows closed since the last call."""
        before, span = self.announced, self.grid.span
        self.announced = max(before, open_from)
        if open_from <= before:
            return []
        return [first for first in firsts() if before < first + span <= open_from]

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
            self.dropped = gaps.joined([whole, *spans])

    def is_whole(self, first: int) -> bool:
        """Whether retention has deleted nothing of this window."""
        span = self.grid.span
        return first >= self.kept_from and not any(
            gone.start - span < first < gone.stop for gone in self.dropped
        )

    def windows(self, panes: Iterable[int]) -> list[int]:
        """The first panes of the whole windows that hold any of these panes."""
        firsts: list[int] = []
        for pane in sorted(panes):
            start = firsts[-1] + 1 if firsts else self.kept_from
            over = self.grid.windows_over(pane)
            firsts += over[max(0, -(-(start - over.start) // over.step)) :]
        if self._live and firsts:
            # A sliding window is not shown until its last stretch has begun.
            newest = self._window_ending(max(pane, self._current_pane(pane)))
            firsts = [first for first in firsts if first <= newest]
        return list(filter(self.is_whole, firsts)) if self.dropped else firsts

    def empty_windows(self, firsts: list[int], panes: Collection[int], start: int) -> list[range]:
        """The stretches of windows that `firsts` lacks, from pane `start` on.

        They lie in the declared periods, or else reach from the first of `panes` to the last.
        """
        grid, present = self.grid, self.present()
        ends = [min(panes), max(panes)] if panes else []
        if present is not None:
            begun = [gone.start for gone in self.dropped[:1]] + ends[:1]
            ends = [min([*begun, present if self._enrolled_at is None else self._enrolled_at])] * 2
        spans = self.periods or [range(ends[0], ends[1] + 1) for _ in ends[:1]]
        found: list[range] = []
        for span in spans:
            low = max(self._window_ending(max(span.start, start)), self.kept_from)
            high = grid.windows_over(span.stop - 1)[-1]
            if present is not None:
                newest = self._window_ending(present)
                high = min(high, newest) if self.periods else newest
            for gone in [*self.dropped, range(high + grid.span, high + grid.span)]:
                stop = min(gone.start - grid.span, high) + 1
                found += gaps.gaps_in(range(low + -low % grid.step, stop, grid.step), firsts)
                low = max(low, gone.stop)
        return found

    def fill(self, stretches: list[range], most: int) -> list[int]:
        """The empty windows that get rows. The clocks can skip a whole window."""
        grid, present = self.grid, self.present()
        firsts = gaps.filled(stretches, most, present and self._window_ending(present))
        return [first for first in firsts if grid.start(first) < grid.start(first + grid.span)]

    def chosen_by_events(self, firsts: list[int]) -> set[int]:
        """The windows that would have no rows, had they no events."""
        grid, fixed, present = self.grid, list(self.periods), self.present()
        if not fixed and present is not None and self._enrolled_at is not None:
            fixed.append(range(self._enrolled_at, present + 1))
        return {
            first
            for first in gaps.edges(firsts, grid.step, -(-grid.span // grid.step))
            if not any(span.start - grid.span < first < span.stop for span in fixed if span)
        }

    def latest(self, firsts: list[int], panes: Collection[int]) -> int | None:
        """The window that ends with the present, or the last before it that has rows."""
        if not firsts:
            return None
        present = self._window_ending(self._current_pane(max(panes, default=firsts[-1])))
        return max((first for first in firsts if first <= present), default=firsts[0])

    def present(self) -> int | None:
        """The pane that a live stream has come to."""
        self.open_from()
        reached = self._watermark.reached
        return self.grid.pane(reached) if self._live and reached is not None else None

    def describe(self, first: int, open_from: int, *, released: bool) -> Window:
        closed = released or (self._live and first + self.grid.span <= open_from)
        return self.grid.window(first, closed=closed)

    def merge(self, other: Timeline) -> None:
        self.kept_from = min(self.kept_from, other.kept_from)
        self.dropped = gaps.joined(self.dropped + other.dropped)
        self.periods = gaps.joined(self.periods + other.periods)
        if self._private:
            # A window that either side released, and perhaps dropped, must not open again.
            self.closed = max(self.closed, other.closed)
            self._provisional &= other.closed == other._never

    def dump(self, released_until: int) -> dict[str, Any]:
        watermark = self._watermark.dump()
        if self._private:
            start, begun = self.grid.start, watermark["reached"] is not None
            watermark = self._watermark.dump_after(
                start(max(self.closed, released_until)),
                start(self.closed) if begun and self.closed > self._never else None,
            )
        return {
            "closed": self.closed,
            "announced": self.announced,
            "kept": self.kept_from,
            "dropped": [[span.start, span.stop] for span in self.dropped],
            "periods": [[span.start, span.stop] for span in self.periods],
            "enrolled_at": self._enrolled_at,
            "provisional": self._provisional,
            "watermark": watermark,
        }

    def load(self, state: dict[str, Any]) -> None:
        marks = (int(state[name]) for name in ("closed", "announced", "kept"))
        self.closed, self.announced, self.kept_from = marks
        self.dropped, self.periods = (
            gaps.joined(range(start, stop) for start, stop in state[name])
            for name in ("dropped", "periods")
        )
        require(
            all(p[0] in self.possible and p[-1] in self.possible for p in self.periods),
            "bad period",
        )
        self._enrolled_at = None if state["enrolled_at"] is None else int(state["enrolled_at"])
        self._provisional = bool(state["provisional"]) and self._live
        self._watermark.load(state["watermark"])

    def _current_pane(self, newest: int) -> int:
        return newest if (present := self.present()) is None else present

    def _window_ending(self, pane: int) -> int:
        """The oldest window that holds this pane."""
        return self.grid.windows_over(pane).start

    def _now(self) -> int:
        return round(self._clock() * SECOND)
