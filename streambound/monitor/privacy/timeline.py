"""The timeline of a private metric, on which a pane that has closed stays closed."""

from __future__ import annotations

from collections.abc import Collection, Iterable

from streambound.metric import Metric
from streambound.monitor.defaults import Defaults
from streambound.monitor.digest import Digest
from streambound.monitor.windowing.clock import Clock
from streambound.monitor.windowing.closing import Closing, WallClock
from streambound.monitor.windowing.coverage import PeriodCoverage, StoredCoverage
from streambound.monitor.windowing.timeline import StoredTimeline, Timeline
from streambound.windows import Grid, Window

# A release cannot be taken back, so a service lets a great jump of the clock stand this long first.
_TICKS_OF_DOUBT = 10


class PrivateTimeline(Timeline):
    """Treats closing as final: a closed pane is released, and a release cannot be amended."""

    def __init__(self, grid: Grid, clock: Clock, defaults: Defaults) -> None:
        super().__init__(grid, clock, defaults)
        if defaults.keeps_history:
            self.progress.ticks_of_doubt = _TICKS_OF_DOUBT

    def open_from(self) -> int:
        if not self.live:
            return self.closed
        first_open = super().open_from()
        enrolled_at = self.progress.enrolled_at
        if enrolled_at is not None and first_open > enrolled_at:
            # To go on waiting for a first event would show that none came.
            self.progress.provisional = False
        return first_open

    def windows(self, numbers: Iterable[int]) -> list[Window]:
        return [self.grid.window(number, closed=True) for number in numbers]

    def annotated(self, admitted: Digest) -> Digest:
        return admitted  # Nothing is amended, and a warning would count events.

    def merge(self, other: Timeline) -> None:
        super().merge(other)
        # A window that either side released, and perhaps dropped, must not open again.
        self.progress.closed = max(self.closed, other.closed)
        self.progress.provisional &= other.closed == other.retention.before_all

    def dump(self, unreleased_from: int) -> StoredTimeline:
        """Dump the timeline with no trace of the events in released panes."""
        watermark, start = self.progress.watermark, self.grid.start
        has_closed = watermark.reached is not None and self.closed > self.retention.before_all
        stored = watermark.dump_after(
            start(max(self.closed, unreleased_from)), start(self.closed) if has_closed else None
        )
        return {**super().dump(unreleased_from), "watermark": stored}

    def _counts_late(self, metric: Metric) -> bool:
        return False


class PersonTimeline(PrivateTimeline):
    """The timeline of a metric that hides people, which no event may move."""

    def _closing_for(self, metric: Metric) -> Closing:
        return WallClock(self.progress, awaits_history=metric.time is not None)


class ReleaseCoverage(PeriodCoverage):
    """Judges a private metric's windows as they are released, from public facts alone."""

    def __init__(self, timeline: Timeline) -> None:
        super().__init__(timeline)
        self._partial: set[int] = set()

    def is_partial(self, window: int) -> bool:
        return window in self._partial

    def mark(self, panes: Collection[int], *, known_whole: range) -> None:
        """Note which of these panes are partial.

        A pane is whole if a period holds it, or if it is `known_whole` and no period ends in it.
        """
        for pane in panes:
            inside = range(self._grid.start(pane) + 1, self._grid.start(pane + 1))
            is_cut = any(span.start in inside or span.stop in inside for span in self._declared)
            if is_cut or not (pane in known_whole or self.is_declared(pane)):
                self._partial.add(pane)

    def unmark(self, panes: Collection[int]) -> None:
        """Forget the marks of a release that could not be stored."""
        self._partial.difference_update(panes)

    def dump(self) -> StoredCoverage:
        return {**super().dump(), "partial_releases": sorted(self._partial)}

    def _add_stored(self, stored: StoredCoverage) -> None:
        self._partial |= set(map(int, stored["partial_releases"]))

    def _assume_cut(self, first: int, last: int) -> None:
        end = last + 1 if self._timeline.live else last
        self.mark({first, last}, known_whole=range(first + 1, end))
