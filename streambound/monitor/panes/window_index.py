"""Which windows have rows. A window has the number of its first pane."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Collection, Sequence
from datetime import datetime
from typing import Literal, TypeAlias

from streambound.errors import InputError, show
from streambound.monitor.panes.samples import Panes
from streambound.monitor.windowing import ranges
from streambound.monitor.windowing.timeline import Timeline
from streambound.windows import Window, to_micros

# The windows that a read asks for. None is all of them.
WindowChoice: TypeAlias = Window | datetime | Sequence[Window] | Literal["latest"] | None


class WindowIndex:
    """Lists the windows that have rows. This base class is for a metric with no windows."""

    def __init__(self, panes: Panes) -> None:
        self._panes = panes

    def all(self) -> list[int]:
        """Return the windows that have rows, oldest first."""
        return list(self._panes.readable)

    def chosen(self, choice: WindowChoice) -> list[int]:
        """Return the windows that a read asks for."""
        if choice is None or (isinstance(choice, str) and choice == "latest"):
            return self.all()
        raise InputError("this metric has no windows; leave window out")

    def previous(self, window: int) -> int | None:
        """Return the window before this one, whether or not it has rows."""
        return None

    def windows_before(self, window: int) -> int:
        """Return how many windows there have been before this one, deleted ones included."""
        return 0

    def empty_windows(self, windows: list[int], panes: Collection[int], most: int) -> list[int]:
        """Return up to `most` windows with no event that get rows, beside `windows` of `panes`."""
        return []

    def without_rows(self, chosen: list[int]) -> int:
        """Return how many windows between these have no event, and were past the limit for rows."""
        return 0

    def picked_by_events(self) -> set[int]:
        """Return the windows that would have no rows if they had no events."""
        return set()


class TimeIndex(WindowIndex):
    """Lists the windows with events or releases, and with a roster the empty ones between them."""

    def __init__(self, panes: Panes, timeline: Timeline) -> None:
        super().__init__(panes)
        self._timeline = timeline
        self._retention = timeline.retention
        self._grid = timeline.grid
        # The result of `all`, with the state that it was worked out for.
        self._cached: tuple[object, list[int]] = None, []

    def all(self) -> list[int]:
        timeline, retention = self._timeline, self._retention
        marks = retention.kept_from, retention.dropped, timeline.periods
        state = self._panes.generation, timeline.present(), marks, timeline.progress.enrolled_at
        if state != self._cached[0]:
            self._cached = state, self._list_windows()
        return self._cached[1]

    def chosen(self, choice: WindowChoice) -> list[int]:
        if choice is None:
            return self.all()
        if isinstance(choice, list | tuple):
            return sorted({window for each in choice for window in self.chosen(each)})
        if isinstance(choice, str) and choice == "latest":
            # The window that ends with the present, or the last before it that has rows.
            windows = self.all()
            after = bisect_right(windows, self._newest(self._panes.readable)) if windows else 0
            return windows[max(after - 1, 0) :][:1]
        start = choice.start if isinstance(choice, Window) else choice
        if not isinstance(start, datetime) or start.utcoffset() is None:
            raise InputError(
                "window must be a Window, its start with a time zone, or 'latest', "
                f"not {show(choice)}"
            )
        window = self._grid.pane(to_micros(start))
        if self._grid.start(window) != to_micros(start) or window % self._grid.step:
            raise InputError(f"no window starts at {start.isoformat()}; windows() lists them")
        if len(self._panes.roster) and window not in self._panes.readable:
            return [window] if self._has_rows(window) else []
        return [window] if self._retention.is_intact(window) else []

    def previous(self, window: int) -> int:
        before = window - self._grid.step
        return before if self._has_length(before) else self.previous(before)

    def windows_before(self, window: int) -> int:
        starts = [*self.all()[:1], *(gone.start for gone in self._retention.dropped)]
        return max(window - min(starts, default=0), 0) // self._grid.step

    def empty_windows(self, windows: list[int], panes: Collection[int], most: int) -> list[int]:
        present = self._timeline.present()
        newest = present and self._ending_with(present)
        return list(
            filter(self._has_length, ranges.filled(self._gaps(windows, panes), most, newest))
        )

    def without_rows(self, chosen: list[int]) -> int:
        if not chosen:
            return 0
        gaps = self._gaps(self.all(), self._panes.readable)
        return sum(len(gap) for gap in gaps if chosen[0] < gap[0] < chosen[-1])

    def picked_by_events(self) -> set[int]:
        timeline, grid = self._timeline, self._grid
        fixed = list(timeline.periods)
        present = timeline.present()
        enrolled_at = timeline.progress.enrolled_at
        if not fixed and present is not None and enrolled_at is not None:
            fixed.append(range(enrolled_at, present + 1))
        return {
            window
            for window in ranges.edges(self.all(), grid.step, -(-grid.span // grid.step))
            if not any(span.start - grid.span < window < span.stop for span in fixed if span)
        }

    def _list_windows(self) -> list[int]:
        panes = self._panes
        windows = self._windows_over(panes.readable)
        if not (len(panes.roster) and panes.shows_roster):
            return windows
        most = ranges.most_empty_windows(len(panes.roster))
        return sorted(windows + self.empty_windows(windows, panes.readable, most))

    def _has_rows(self, window: int) -> bool:
        windows = self.all()
        return bisect_left(windows, window) < bisect_right(windows, window)

    def _has_length(self, window: int) -> bool:
        """Return False for a window that a change of the local clocks skips altogether."""
        return self._grid.start(window) < self._grid.start(window + self._grid.span)

    def _windows_over(self, panes: Collection[int]) -> list[int]:
        """Return the intact windows that hold any of these panes."""
        retention = self._retention
        windows: list[int] = []
        for pane in sorted(panes):
            start = windows[-1] + 1 if windows else retention.kept_from
            over = self._grid.windows_over(pane)
            windows += over[max(0, -(-(start - over.start) // over.step)) :]
        if self._timeline.live and windows:
            # A sliding window is not shown until its last pane has begun.
            newest = max(self._ending_with(pane), self._newest(panes))
            windows = windows[: bisect_right(windows, newest)]
        return list(filter(retention.is_intact, windows)) if retention.dropped else windows

    def _gaps(self, windows: list[int], panes: Collection[int]) -> list[range]:
        """Return the ranges of windows that should have rows, and are not among `windows`."""
        timeline, retention, grid = self._timeline, self._retention, self._grid
        present = timeline.present()
        found: list[range] = []
        for span in timeline.periods or self._span_of_input(panes, present):
            low = self._ending_with(max(span.start, self._panes.roster.first_pane))
            low = max(low, retention.kept_from)
            high = grid.windows_over(span.stop - 1)[-1]
            if present is not None:
                newest = self._ending_with(present)
                high = min(high, newest) if timeline.periods else newest
            for gone in [*retention.dropped, range(high + grid.span, high + grid.span)]:
                stop = min(gone.start - grid.span, high) + 1
                found += ranges.gaps_in(range(low + -low % grid.step, stop, grid.step), windows)
                low = max(low, gone.stop)
        return found

    def _span_of_input(self, panes: Collection[int], present: int | None) -> list[range]:
        """Return the panes from the first event or enrolment to the last event, if any came."""
        starts = [min(panes)] if panes else []
        if present is not None:
            enrolled_at = self._timeline.progress.enrolled_at
            starts += [gone.start for gone in self._retention.dropped[:1]]
            starts.append(present if enrolled_at is None else enrolled_at)
        return [range(min(starts), max(panes, default=0) + 1)] if starts else []

    def _newest(self, panes: Collection[int]) -> int:
        """Return the window that ends with the present, or else with the last of these panes."""
        present = self._timeline.present()
        last = self._timeline.possible.stop
        return self._ending_with(max(panes, default=last) if present is None else present)

    def _ending_with(self, pane: int) -> int:
        """Return the oldest window that holds this pane."""
        return self._grid.windows_over(pane).start


class CarriedIndex(TimeIndex):
    """Lists the windows of `current` and `churn`: from the first event to the last, or to now."""

    def chosen(self, choice: WindowChoice) -> list[int]:
        return list(filter(self._has_rows, super().chosen(choice)))

    def _list_windows(self) -> list[int]:
        retention, grid, readable = self._retention, self._grid, self._panes.readable
        panes = sorted(pane for pane in readable if pane != retention.origin)
        # What was folded into the origin may include events of any earlier window.
        first = max([retention.kept_from, *(gone.stop for gone in retention.dropped)])
        if retention.origin not in readable:
            first = max(first, self._ending_with(min(panes, default=0)))
        last = self._newest(panes)
        if panes:
            last = max(last, self._ending_with(panes[-1]))
        wanted = range(first + -first % grid.step, last + 1, grid.step)
        windows = [window for window in self._windows_over(panes) if window in wanted]
        if panes or (readable and self._timeline.present() is not None):
            windows += ranges.filled(ranges.gaps_in(wanted, windows), ranges.MOST_WINDOWS, last)
        return sorted(windows)
