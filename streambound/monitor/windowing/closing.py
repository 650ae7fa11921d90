"""The strategies for closing panes: never, by event time, by arrival time or by the wall clock."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod

import numpy as np

from streambound.monitor.digest import Digest
from streambound.monitor.windowing.clock import TOLERANCE
from streambound.monitor.windowing.progress import Progress
from streambound.monitor.windowing.watermark import RECENT_EVENTS, Watermark


class Closing(ABC):
    """Decides when panes close, by moving the marks of a `Progress`."""

    def __init__(self, progress: Progress) -> None:
        self._progress = progress

    @abstractmethod
    def advance(self) -> int:
        """Close the panes that are due, and return the first that still takes events."""

    def observe(self, digest: Digest) -> None:
        """Take note of a batch of events that was counted."""
        self._show(self._progress.watermark, digest, self._progress.now())

    def first_open_after(self, digest: Digest) -> int | None:
        """Return the pane that would be the first open one after this batch. Nothing changes."""
        trial = copy.deepcopy(self._progress.watermark)
        now = self._progress.now()
        self._show(trial, digest, now)
        trial.move(now)
        return None if trial.reached is None else self._progress.first_open_at(trial.reached)

    def _show(self, watermark: Watermark, digest: Digest, now: int) -> None:  # noqa: B027
        """Show a batch's times to a watermark, if events are to move it."""


class FiniteInput(Closing):
    """Closes nothing, since a file's events may come in any order."""

    def advance(self) -> int:
        return self._progress.retention.kept_from


class _ByWatermark(Closing):
    """Closes a pane once the watermark is past its end by the metric's lateness."""

    def advance(self) -> int:
        progress = self._progress
        watermark = progress.watermark
        now = progress.now()
        was_set_back = progress.steady.see(now)
        if was_set_back or (watermark.reached or 0) > now + TOLERANCE:
            # Open again what a clock that was ahead had closed, but nothing that events closed.
            reached = self._reached_after_setback(now)
            if watermark.reached is not None and reached < watermark.reached - TOLERANCE:
                progress.set_back(reached, now)
        self._move(progress.believed(now))
        if watermark.reached is not None:
            progress.closed = max(progress.closed, progress.first_open_at(watermark.reached))
        return progress.closed

    @abstractmethod
    def _move(self, now: int) -> None:
        """Move the watermark forward."""

    @abstractmethod
    def _reached_after_setback(self, now: int) -> int:
        """Return where the watermark belongs now that the clock has been set back."""


class EventTime(_ByWatermark):
    """Follows the events' own times, and the clock while no events come.

    With `any_order`, a batch is judged by its newest events and not by its last ones, because a
    backfill need not be sorted.
    """

    def __init__(self, progress: Progress, *, any_order: bool) -> None:
        super().__init__(progress)
        self._any_order = any_order

    def _move(self, now: int) -> None:
        self._progress.watermark.move(now)

    def _reached_after_setback(self, now: int) -> int:
        return self._progress.watermark.supported(now)

    def _show(self, watermark: Watermark, digest: Digest, now: int) -> None:
        recent = digest.recent
        if self._any_order and recent:
            parts = sorted(digest.parts, key=lambda part: -part.pane)
            enough = np.cumsum([part.events for part in parts]) >= RECENT_EVENTS
            if enough.any():
                recent = [max(time, parts[enough.argmax()].newest) for time in recent]
        watermark.observe(digest.source, recent, [part.newest for part in digest.parts], now)


class ArrivalTime(_ByWatermark):
    """Follows the clock, for events that have no time of their own and so are never late."""

    def _move(self, now: int) -> None:
        self._progress.watermark.raise_to(now)

    def _reached_after_setback(self, now: int) -> int:
        return max(now, self._progress.steady.time)


class WallClock(Closing):
    """Follows the clock alone and never reopens a pane, so no person's events close one on others.

    With `awaits_history`, nothing closes until the metric's first window does, or until a backlog
    has been read.
    """

    def __init__(self, progress: Progress, *, awaits_history: bool) -> None:
        super().__init__(progress)
        self._awaits_history = awaits_history
        if progress.enrolled_at is None:
            progress.enrolled_at = progress.grid.pane(progress.now())

    def advance(self) -> int:
        progress = self._progress
        now = progress.now()
        progress.steady.see(now)
        now = progress.believed(now)
        due = progress.first_open_at(now)
        history_is_in = progress.had_backlog or due > (progress.enrolled_at or 0)
        if (history_is_in or not self._awaits_history) and not progress.watermark.waits:
            progress.watermark.raise_to(now)
            progress.closed = max(progress.closed, due)
        return progress.closed
