"""How far a windowed metric has come in time."""

from __future__ import annotations

from streambound.monitor.windowing.clock import Clock, JumpTolerantClock
from streambound.monitor.windowing.retention import Retention
from streambound.monitor.windowing.watermark import Watermark
from streambound.windows import DAY, SECOND, Grid


class Progress:
    """The marks that a `Closing` strategy moves. They outlive it when the metric is declared again.

    Attributes
    ----------
    closed
        The first pane that is open.
    announced
        The windows that end by this pane have been reported as closed.
    enrolled_at
        In a live stream, the pane from which windows have rows even without events. That is the
        pane of the first enrolment, or where people are hidden the one in which the metric began.
    provisional
        Whether an enrolment started the clock before any event came. History may then still come,
        and reopens the panes that the clock alone has closed.
    had_backlog
        Whether a source has ever been waited for.
    ticks_of_doubt
        For how many ticks a jump of the clock by more than a day is not believed, if it is doubted.
    """

    def __init__(self, grid: Grid, clock: Clock, retention: Retention) -> None:
        self.grid = grid
        self.clock = clock
        self.retention = retention
        self.watermark = Watermark(self.now())
        self.steady = JumpTolerantClock(self.now())
        self.closed = retention.before_all
        self.announced = retention.before_all
        self.enrolled_at: int | None = None
        self.provisional = False
        self.had_backlog = False
        self.ticks_of_doubt: int | None = None
        self._ticks_ahead = 0

    def now(self) -> int:
        """Return the wall clock's time, in microseconds since the epoch."""
        return round(self.clock() * SECOND)

    def tick(self) -> None:
        """Count one tick, for as long as the clock has stood more than a day ahead."""
        now = self.now()
        self.steady.see(now)
        self._ticks_ahead = self._ticks_ahead + 1 if now - self.steady.time > DAY else 0

    def believed(self, now: int) -> int:
        """Return the time to close windows by: `now`, unless that is a jump still in doubt."""
        if self.ticks_of_doubt is None or self._ticks_ahead > self.ticks_of_doubt:
            return now
        has_jumped = now - self.steady.time > max(DAY, self.watermark.reach)
        return self.steady.time if has_jumped else now

    def first_open_at(self, time: int) -> int:
        """Return the first pane that is open when the watermark is at this time."""
        return self.grid.pane(time - self.watermark.lateness)

    def set_back(self, reached: int, now: int) -> None:
        """Move the watermark back, and open the panes that it had closed since then."""
        self.watermark.start(reached, now)
        self.closed = min(self.closed, self.first_open_at(reached))
        self.announced = min(self.announced, self.closed)
        retention = self.retention
        retention.kept_from = min(retention.kept_from, retention.first_kept(self.closed))

    def start_over(self) -> None:
        """Open every pane, and wait for events to move the watermark."""
        self.closed = self.announced = self.retention.kept_from = self.retention.before_all
        self.watermark.start(None, self.now())
