"""How long closed windows are kept, and which panes have been deleted."""

from __future__ import annotations

from collections.abc import Callable, Collection

from streambound.metric import Metric
from streambound.monitor.defaults import WINDOWS_KEPT, Defaults
from streambound.monitor.digest import Digest
from streambound.monitor.windowing.ranges import union
from streambound.text.formatting import counted
from streambound.windows import EARLIEST, LATEST, Grid, parse_duration


class Retention:
    """Decides which closed panes are kept, and remembers which were deleted.

    Attributes
    ----------
    possible
        The panes that an event can fall in.
    before_all
        A pane number below every window's. The marks of a timeline start here.
    origin
        The first possible pane. For `current` and `churn`, deleted panes are folded into it.
    panes_kept
        How many closed panes are kept, besides those that an open window still needs.
    kept_from
        The first pane that is kept.
    dropped
        The panes whose events were deleted, here or in a shard that was merged in.
    """

    # Whether a new declaration with a longer retention lets older events in again.
    can_lengthen = False

    def __init__(self, grid: Grid, defaults: Defaults) -> None:
        self._grid = grid
        self._defaults = defaults
        self.possible = range(grid.pane(EARLIEST), grid.pane(LATEST) + 1)
        self.before_all = self.possible.start - grid.span
        self.origin = self.possible.start
        self.panes_kept = WINDOWS_KEPT * grid.step
        self.kept_from = self.before_all
        self.dropped: list[range] = []

    def declare(self, metric: Metric) -> None:
        """Take the metric's `retention`, or else the default."""
        grid = self._grid
        if metric.retention:
            self.panes_kept = -(-parse_duration(metric.retention) // grid.pane_length)
            return
        within_time = -(-self._defaults.time_kept // (grid.step * grid.pane_length))
        windows = min(self._defaults.windows_kept, within_time)
        self.panes_kept = max(WINDOWS_KEPT, windows) * grid.step

    def first_kept(self, first_open: int) -> int:
        """Return the first pane that is kept while this one is the first that is open."""
        return first_open - self.panes_kept - self._grid.span + 1

    def deletable_before(self, steady_first_open: int) -> int:
        """Return the first pane that must not be deleted yet.

        The argument is the first open pane by the jump-tolerant clock.
        """
        return self.kept_from

    def first_accepted(self, digest: Digest, first_open_after: Callable[[], int | None]) -> int:
        """Return the first pane that takes this batch's events, as far as retention goes."""
        return self.before_all

    def with_warning(self, digest: Digest, first_open_by_clock: int) -> Digest:
        """Return the digest, with a note if its events will not be kept long."""
        return digest

    def refuses_merged(self, pane: int) -> bool:
        """Return whether a pane of another state is too old to be merged in."""
        return False

    def note_deleted(self, panes: Collection[int]) -> None:
        """Record that these panes, and all between them and earlier deleted ones, are gone."""
        if panes:
            spans = [range(min(panes), max(panes) + 1), *self.dropped]
            behind = [span for span in spans if span.start < self.kept_from]
            whole = range(min(span.start for span in behind), max(span.stop for span in behind))
            self.dropped = union([whole, *spans])

    def note_lost(self, panes: range) -> None:
        """Record that the events of these panes are gone for another reason than their age."""
        self.dropped = union([*self.dropped, panes])

    def is_dropped(self, pane: int) -> bool:
        return any(pane in gone for gone in self.dropped)

    def is_intact(self, window: int) -> bool:
        """Return whether nothing of this window has been deleted."""
        reaches = (gone.start - self._grid.span < window < gone.stop for gone in self.dropped)
        return window >= self.kept_from and not any(reaches)

    def merge(self, other: Retention) -> None:
        self.kept_from = min(self.kept_from, other.kept_from)
        self.dropped = union(self.dropped + other.dropped)


class HistoryRetention(Retention):
    """The retention of a service, whose closed windows must not be lost by accident."""

    can_lengthen = True

    def deletable_before(self, steady_first_open: int) -> int:
        # What a wrong clock has hidden comes back once the clock is put right.
        return min(self.kept_from, self.first_kept(steady_first_open))

    def first_accepted(self, digest: Digest, first_open_after: Callable[[], int | None]) -> int:
        # A batch must not be counted into panes that its own newer events would have deleted.
        panes = [part.pane for part in digest.parts]
        if not panes or self.first_kept(max(panes)) <= min(panes):
            return self.before_all
        first_open = first_open_after()
        return self.before_all if first_open is None else self.first_kept(first_open)

    def with_warning(self, digest: Digest, first_open_by_clock: int) -> Digest:
        # A replay keeps old events only until the stream's time has caught up with the clock.
        kept = self.first_kept(first_open_by_clock)
        if not (old := sum(part.events for part in digest.parts if part.pane < kept)):
            return digest
        return digest.noting(
            f"By the clock, the retention has already passed for {counted(old, 'event')} counted "
            "here. Their windows are deleted as newer events come; to keep them, declare a longer "
            "retention first."
        )

    def refuses_merged(self, pane: int) -> bool:
        return pane < self.kept_from

    def merge(self, other: Retention) -> None:
        self.dropped = union(self.dropped + other.dropped)


def retention_for(grid: Grid, defaults: Defaults) -> Retention:
    return (HistoryRetention if defaults.keeps_history else Retention)(grid, defaults)
