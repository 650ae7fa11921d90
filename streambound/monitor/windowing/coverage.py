"""Which windows the input covers only in part, for figures that need their whole window."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from typing import TypedDict

from streambound.conditions import COMPARISONS
from streambound.metric import Metric, aggregate_of, conditions_of
from streambound.monitor.digest import Digest
from streambound.monitor.digest.extents import Extent, combined
from streambound.monitor.windowing.edges import (
    Edge,
    complete_until,
    first_edge,
    is_thin,
    last_edge,
)
from streambound.monitor.windowing.ranges import union
from streambound.monitor.windowing.timeline import Timeline
from streambound.windows import DAY, EARLIEST, LATEST, parse_duration


def needs_whole_window(metric: Metric, *, enrolled: bool = False) -> bool:
    """Return whether a subscriber's figure depends on how much of its window the input covers."""
    if not (metric.window and (aggregate := aggregate_of(metric))):
        return False
    # An enrolled subscriber is 0 until an event comes, and a lapse looks back in time.
    return aggregate.accumulates or enrolled or bool(metric.lapse)


class StoredCoverage(TypedDict):
    """The coverage in a snapshot."""

    extents: list[Extent]
    declared: list[list[int]]
    partial_releases: list[int]


class Coverage:
    """Says which windows are partial. This base class is for metrics that can have none."""

    def declare(self, metric: Metric) -> None:
        pass

    def declare_period(self, start: int, end: int) -> None:
        """Take the user's word that the input covers this time."""

    def observe(self, digest: Digest) -> None:
        """Take note of a batch that was counted."""

    def is_partial(self, window: int) -> bool:
        """Return whether the input covers less of this window than its figure needs."""
        return False

    def is_declared(self, window: int) -> bool:
        """Return whether a declared period holds all of this window."""
        return False

    def dump(self) -> StoredCoverage | None:
        return None

    def load(self, stored: StoredCoverage | None, panes: Collection[int]) -> None:
        """Restore a dump. An older snapshot has none, and is judged by the `panes` it holds."""

    def merge(self, other: Coverage) -> None:
        if stored := other.dump():
            self.load(stored, ())


class PeriodCoverage(Coverage):
    """Keeps the declared periods. Its subclasses say what is covered beyond them."""

    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        self._grid = timeline.grid
        self._declared: list[range] = []

    def declare(self, metric: Metric) -> None:
        self._times_kept = _times_kept_by_where(metric)

    def declare_period(self, start: int, end: int) -> None:
        now = self._timeline.now()
        if start < now < end and not self._timeline.live:
            end = now  # No file can hold what has yet to happen.
        kept = range(max(start, self._times_kept.start), min(end, self._times_kept.stop))
        self._declared = union([*self._declared, kept])

    def is_declared(self, window: int) -> bool:
        grid = self._grid
        return _holds(self._declared, grid.start(window), grid.start(window + grid.span))

    def dump(self) -> StoredCoverage:
        declared = [[span.start, span.stop] for span in self._declared]
        return {"extents": [], "declared": declared, "partial_releases": []}

    def load(self, stored: StoredCoverage | None, panes: Collection[int]) -> None:
        if stored is not None:
            declared = (range(start, stop) for start, stop in stored["declared"])
            self._declared = union([*self._declared, *declared])
            self._add_stored(stored)
            return
        timeline = self._timeline
        start, origin = self._grid.start, timeline.retention.origin
        self._declared = [range(start(span.start), start(span.stop)) for span in timeline.periods]
        known = [pane for pane in panes if pane != origin]
        known += (max(gone.start, origin) for gone in timeline.retention.dropped)
        if known:
            self._assume_cut(min(known), max(known))

    def _add_stored(self, stored: StoredCoverage) -> None:
        """Add what a dump holds besides the periods."""
        raise NotImplementedError

    def _assume_cut(self, first: int, last: int) -> None:
        """Take the first and last pane of an older snapshot to be covered only in part."""
        raise NotImplementedError


class EventCoverage(PeriodCoverage):
    """Judges by the events where the input begins and ends.

    A live stream covers every window that has closed since it began.
    """

    def __init__(self, timeline: Timeline) -> None:
        super().__init__(timeline)
        self._extents: list[Extent] = []
        self._edges: tuple[Edge, Edge] | None = None

    def declare(self, metric: Metric) -> None:
        super().declare(metric)
        aggregate = aggregate_of(metric)
        self._lapse = parse_duration(metric.lapse) if metric.lapse else 0
        self._is_current = bool(aggregate and aggregate.carried and not aggregate.is_churn)
        self._by_arrival = metric.time is None
        self._zone = metric.timezone
        self._edges = None

    def observe(self, digest: Digest) -> None:
        if digest.enrols:
            return
        if self._by_arrival:
            now = self._timeline.now()
            self._add(Extent(part.pane, now, now, part.events) for part in digest.parts)
        else:
            self._add(digest.extents)

    def edges(self) -> tuple[Edge, Edge] | None:
        """Return where the events begin and end, if any are known."""
        if self._edges is None and (counted := self._extents_counted()):
            grid = self._grid
            extents = self._with_whole_days(counted)
            first = first_edge(extents, grid)
            # A lapse is judged as of the newest event, so no quiet time after that is covered.
            last = last_edge(extents, grid, by_neighbours=not self._lapse)
            if self._times_name_only_panes() and not self._is_current:
                # The times cannot show a cut, so too few events are taken for one.
                if is_thin(first.pane, extents, grid):
                    first = first._replace(limit=first.event + 1)
                if is_thin(last.pane, extents, grid):
                    last = last._replace(limit=grid.start(last.pane))
            self._edges = first, last
        return self._edges

    @property
    def goes_by_endings(self) -> bool:
        """Whether endings show how far the input reaches, as after one cohort's signing up.

        Otherwise they do not: an ending that was set in advance says nothing of the time before it.
        """
        return not self._lapse and sum(not each.of_endings for each in self._extents) < 2

    def is_partial(self, window: int) -> bool:
        grid, timeline = self._grid, self._timeline
        start, end = grid.start(window), grid.start(window + grid.span)
        if self._is_current:
            # It is of one moment: the window's end, or the newest event if that is earlier.
            edges = self.edges()
            start = end = max(start, min(end, edges[1].event)) if edges else end
        elif timeline.live and window + grid.span > timeline.open_from():
            return True
        start -= self._lapse
        return self._is_outside_periods(start, end) or not _holds(self._covered(), start, end)

    def dump(self) -> StoredCoverage:
        return {**super().dump(), "extents": self._extents}

    def _add_stored(self, stored: StoredCoverage) -> None:
        self._add(
            Extent(int(pane), int(oldest), int(newest), int(events), bool(of_endings))
            for pane, oldest, newest, events, of_endings in stored["extents"]
        )

    def _assume_cut(self, first: int, last: int) -> None:
        start = self._grid.start
        self._add(Extent(pane, start(pane + 1) - 1, start(pane), 0) for pane in (first, last))

    def _add(self, extents: Iterable[Extent]) -> None:
        self._extents = combined([*self._extents, *extents])
        self._edges = None

    def _is_outside_periods(self, start: int, end: int) -> bool:
        """Return whether the declared periods cover part of this time, or lie on both sides."""
        if self._timeline.live or not self._declared or _holds(self._declared, start, end):
            return False
        return self._declared[0].start < end and start < self._declared[-1].stop

    def _covered(self) -> list[range]:
        timeline = self._timeline
        spans = list(self._declared)
        if edges := self.edges():
            spans.append(range(edges[0].limit, LATEST if timeline.live else edges[1].limit))
        if timeline.live and timeline.progress.enrolled_at is not None:
            spans.append(range(self._grid.start(timeline.progress.enrolled_at + 1), LATEST))
        return union(spans)

    def _times_name_only_panes(self) -> bool:
        """Return whether all events are dated at their pane's start, as in daily exports."""
        return all(each.newest == self._grid.start(each.pane) for each in self._extents)

    def _extents_counted(self) -> list[Extent]:
        if self.goes_by_endings:
            return combined(each._replace(of_endings=False) for each in self._extents)
        return [each for each in self._extents if not each.of_endings]

    def _with_whole_days(self, extents: list[Extent]) -> list[Extent]:
        """Where every time is a date, let each pane's last event stand for all of its day."""
        zone = self._zone
        times = (time for each in extents if each.events for time in (each.oldest, each.newest))
        if self._grid.pane_length < DAY or any(complete_until(t, zone) == t for t in times):
            return extents
        return [
            each._replace(newest=complete_until(each.newest, zone)) if each.events else each
            for each in extents
        ]


def _times_kept_by_where(metric: Metric) -> range:
    """Return the times that `where` lets through. No period can cover more."""
    start, stop = EARLIEST, LATEST
    for condition in conditions_of(metric)[0]:
        if condition.column == metric.time and condition.sign in COMPARISONS:
            bound = condition.moment(metric.timezone, metric.time_format)
            if condition.sign in (">", "<="):
                bound += 1
            if condition.sign in (">", ">="):
                start = max(start, bound)
            else:
                stop = min(stop, bound)
    return range(start, stop)


def _holds(spans: list[range], start: int, end: int) -> bool:
    return any(span.start <= start and end <= span.stop for span in spans)
