"""Which windows the input covers only in part, for figures that need their whole window."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from typing import Any

from streambound.conditions import COMPARISONS
from streambound.metric import Metric, aggregate_of, conditions_of
from streambound.monitor.digest import Digest
from streambound.monitor.digest.extents import (
    Edge,
    Extent,
    combined,
    first_edge,
    is_thin,
    last_edge,
)
from streambound.monitor.windowing.ranges import union
from streambound.monitor.windowing.timeline import Timeline
from streambound.windows import DAY, EARLIEST, LATEST, parse_duration


def needs_whole_window(metric: Metric, *, enrolled: bool = False) -> bool:
    """Whether a subscriber's figure depends on how much of its window the input covers."""
    if not (metric.window and (aggregate := aggregate_of(metric))):
        return False
    # An enrolled subscriber is 0 until an event comes, and a lapse looks back in time.
    return aggregate.accumulates or enrolled or bool(metric.lapse)


class Coverage:
    """The time that the input of a subscriber metric covers.

    A declared period is taken at its word. Beyond that, the events show where the input begins
    and ends, and a live stream covers every window that has closed. A private metric's events
    must show nothing, so its windows are judged as they are released.

    Attributes
    ----------
    partial_releases
        The panes of a private metric that were released without being known to be whole.
    """

    def __init__(self, timeline: Timeline, *, private: bool) -> None:
        self._timeline, self._grid, self._private = timeline, timeline.grid, private
        self._extents: list[Extent] = []
        self._declared: list[range] = []
        self._edges: tuple[Edge, Edge] | None = None
        self.partial_releases: set[int] = set()

    def declare(self, metric: Metric) -> None:
        aggregate = aggregate_of(metric)
        self._lapse = parse_duration(metric.lapse) if metric.lapse else 0
        self._is_current = bool(aggregate and aggregate.carried and not aggregate.is_churn)
        self._by_arrival, self._edges = metric.time is None, None
        self._kept = self._times_kept(metric)

    def declare_period(self, start: int, end: int) -> None:
        now = self._timeline.now()
        if start < now < end and not self._timeline.live:
            end = now  # No file can hold what has yet to happen.
        kept = range(max(start, self._kept.start), min(end, self._kept.stop))
        self._declared = union([*self._declared, kept])

    def observe(self, digest: Digest) -> None:
        if self._private or digest.enrols:
            return
        extents: Iterable[Extent] = digest.extents
        if self._by_arrival:
            now = self._timeline.now()
            extents = (Extent(part.pane, now, now, part.events) for part in digest.parts)
        self._add(extents)

    def edges(self) -> tuple[Edge, Edge] | None:
        """Where the events begin and end, if any are known."""
        if self._edges is None and (counted := self._extents_counted()):
            extents, grid = self._with_whole_days(counted), self._grid
            # A lapse is judged as of the newest event, so no quiet time after that is covered.
            first = first_edge(extents, grid)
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
        if self._private:
            return window in self.partial_releases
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

    def is_declared(self, window: int) -> bool:
        """Whether a declared period holds all of this window."""
        grid = self._grid
        return _holds(self._declared, grid.start(window), grid.start(window + grid.span))

    def mark_releases(self, panes: Collection[int], *, known_whole: range) -> None:
        """Note which of these private panes are partial. No period says so of `known_whole`."""
        for pane in panes:
            inside = range(self._grid.start(pane) + 1, self._grid.start(pane + 1))
            cut = any(span.start in inside or span.stop in inside for span in self._declared)
            if cut or not (pane in known_whole or self.is_declared(pane)):
                self.partial_releases.add(pane)

    def merge(self, other: Coverage) -> None:
        self._take_in(other.dump())

    def dump(self) -> dict[str, Any]:
        return {
            "extents": self._extents,
            "declared": [[span.start, span.stop] for span in self._declared],
            "partial_releases": sorted(self.partial_releases),
        }

    def load(self, stored: dict[str, Any] | None, held: Collection[int]) -> None:
        """Open what `dump` gave, or with None make do with the panes of an older snapshot."""
        if stored is None:
            self._assume_cut_at_both_ends(held)
        else:
            self._take_in(stored)

    def _take_in(self, stored: dict[str, Any]) -> None:
        self._add(
            Extent(int(pane), int(oldest), int(newest), int(events), bool(of_endings))
            for pane, oldest, newest, events, of_endings in stored["extents"]
        )
        declared = (range(start, stop) for start, stop in stored["declared"])
        self._declared = union([*self._declared, *declared])
        self.partial_releases |= set(map(int, stored["partial_releases"]))

    def _assume_cut_at_both_ends(self, held: Collection[int]) -> None:
        timeline, start = self._timeline, self._grid.start
        self._declared = [range(start(p.start), start(p.stop)) for p in timeline.periods]
        panes = [pane for pane in held if pane != timeline.origin]
        panes += (max(gone.start, timeline.origin) for gone in timeline.dropped)
        if not panes:
            return
        first, last = min(panes), max(panes)
        if self._private:
            whole = range(first + 1, last + 1 if timeline.live else last)
            self.mark_releases({first, last}, known_whole=whole)
        else:
            self._add(Extent(pane, start(pane + 1) - 1, start(pane), 0) for pane in (first, last))

    def _add(self, extents: Iterable[Extent]) -> None:
        self._extents, self._edges = combined([*self._extents, *extents]), None

    def _times_kept(self, metric: Metric) -> range:
        """The times that `where` lets through. No period can cover more."""
        start, stop = EARLIEST, LATEST
        for condition in conditions_of(metric)[0]:
            if condition.column == metric.time and condition.sign in COMPARISONS:
                bound = condition.moment(metric.timezone, metric.time_format)
                if condition.sign in (">", ">="):
                    start = max(start, bound + (condition.sign == ">"))
                else:
                    stop = min(stop, bound + (condition.sign == "<="))
        return range(start, stop)

    def _is_outside_periods(self, start: int, end: int) -> bool:
        """Whether the declared periods cover part of this time, or lie on both sides of it."""
        if self._timeline.live or not self._declared or _holds(self._declared, start, end):
            return False
        return self._declared[0].start < end and start < self._declared[-1].stop

    def _covered(self) -> list[range]:
        timeline, spans = self._timeline, list(self._declared)
        if edges := self.edges():
            spans.append(range(edges[0].limit, LATEST if timeline.live else edges[1].limit))
        if timeline.live and timeline.enrolled_at is not None:
            spans.append(range(self._grid.start(timeline.enrolled_at + 1), LATEST))
        return union(spans)

    def _times_name_only_panes(self) -> bool:
        """Whether every event is dated at its pane's start, as dates are in daily windows."""
        return all(each.newest == self._grid.start(each.pane) for each in self._extents)

    def _extents_counted(self) -> list[Extent]:
        if self.goes_by_endings:
            return combined(each._replace(of_endings=False) for each in self._extents)
        return [each for each in self._extents if not each.of_endings]

    def _with_whole_days(self, extents: list[Extent]) -> list[Extent]:
        """Where every time is a date, each pane's last event stands for all of its day."""
        end_of, known = self._timeline.covered_by, [e for e in extents if e.events]
        times = (time for extent in known for time in (extent.oldest, extent.newest))
        if self._grid.pane_length < DAY or any(end_of(time) == time for time in times):
            return extents
        return [e._replace(newest=end_of(e.newest)) if e.events else e for e in extents]


def _holds(spans: list[range], start: int, end: int) -> bool:
    return any(span.start <= start and end <= span.stop for span in spans)
