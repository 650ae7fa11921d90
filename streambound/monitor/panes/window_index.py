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

WindowChoice: TypeAlias = Window | datetime | Sequence[Window] | Literal["latest"] | None


class WindowIndex:
    """Those with events or releases, and once subscribers are enrolled those in between."""

    def __init__(self, timeline: Timeline, panes: Panes) -> None:
        self._timeline, self._panes, self._grid = timeline, panes, timeline.grid
        self._remembered: tuple[object, list[int]] = None, []

    def all(self) -> list[int]:
        timeline, panes = self._timeline, self._panes
        marks = timeline.kept_from, timeline.dropped, timeline.periods, timeline.enrolled_at
        if (state := (panes.generation, timeline.present(), marks)) != self._remembered[0]:
            windows = self._over(panes.visible)
            if len(panes.roster) and not panes.noisy:
                empty = self.fill(windows, panes.visible, ranges.allowance(len(panes.roster)))
                windows = sorted(windows + empty)
            self._remembered = state, windows
        return self._remembered[1]

    def chosen(self, choice: WindowChoice) -> list[int]:
        if choice is None:
            return self.all()
        if isinstance(choice, list | tuple):
            return sorted({window for each in choice for window in self.chosen(each)})
        if isinstance(choice, str) and choice == "latest":
            # The window that ends with the present, or the last before it that has rows.
            windows = self.all()
            after = bisect_right(windows, self._newest(self._panes.visible)) if windows else 0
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
        if len(self._panes.roster) and window not in self._panes.visible:
            windows = self.all()
            return windows[bisect_left(windows, window) : bisect_right(windows, window)]
        return [window] if self._timeline.is_whole(window) else []

    def fill(self, windows: list[int], panes: Collection[int], most: int) -> list[int]:
        """The windows with no event that get rows. The clocks can skip a whole window."""
        grid, present = self._grid, self._timeline.present()
        empty = ranges.filled(self._gaps(windows, panes), most, present and self._ending(present))
        return [window for window in empty if grid.start(window) < grid.start(window + grid.span)]

    def without_rows(self, chosen: list[int]) -> int:
        """How many windows between these have no event, and were past the limit for rows."""
        found = self._gaps(self.all(), self._panes.visible) if chosen else []
        return sum(len(gap) for gap in found if chosen[0] < gap[0] < chosen[-1])

    def picked_by_events(self) -> set[int]:
        """The windows that would have no rows, had they no events."""
        timeline, grid = self._timeline, self._grid
        fixed, present = list(timeline.periods), timeline.present()
        if not fixed and present is not None and timeline.enrolled_at is not None:
            fixed.append(range(timeline.enrolled_at, present + 1))
        return {
            window
            for window in ranges.edges(self.all(), grid.step, -(-grid.span // grid.step))
            if not any(span.start - grid.span < window < span.stop for span in fixed if span)
        }

    def _over(self, panes: Collection[int]) -> list[int]:
        """The whole windows that hold any of these panes."""
        timeline = self._timeline
        windows: list[int] = []
        for pane in sorted(panes):
            start = windows[-1] + 1 if windows else timeline.kept_from
            over = self._grid.windows_over(pane)
            windows += over[max(0, -(-(start - over.start) // over.step)) :]
        if timeline.live and windows:
            # A sliding window is not shown until its last stretch has begun.
            newest = max(self._ending(pane), self._newest(panes))
            windows = windows[: bisect_right(windows, newest)]
        return list(filter(timeline.is_whole, windows)) if timeline.dropped else windows

    def _gaps(self, windows: list[int], panes: Collection[int]) -> list[range]:
        """What `windows` lacks of the declared periods, or else from the first pane to the last."""
        timeline, grid, present = self._timeline, self._grid, self._timeline.present()
        starts = [min(panes)] if panes else []
        if present is not None:
            starts += [gone.start for gone in timeline.dropped[:1]]
            starts.append(present if timeline.enrolled_at is None else timeline.enrolled_at)
        found: list[range] = []
        for span in timeline.periods or [
            range(min(starts), max(panes, default=0) + 1) for _ in starts[:1]
        ]:
            low = self._ending(max(span.start, self._panes.roster.first_pane))
            low, high = max(low, timeline.kept_from), grid.windows_over(span.stop - 1)[-1]
            if present is not None:
                high = (
                    min(high, self._ending(present)) if timeline.periods else self._ending(present)
                )
            for gone in [*timeline.dropped, range(high + grid.span, high + grid.span)]:
                stop = min(gone.start - grid.span, high) + 1
                found += ranges.gaps_in(range(low + -low % grid.step, stop, grid.step), windows)
                low = max(low, gone.stop)
        return found

    def _newest(self, panes: Collection[int]) -> int:
        """The window that ends with the present, or failing that with the last of these panes."""
        present = self._timeline.present()
        last = self._timeline.possible.stop
        return self._ending(max(panes, default=last) if present is None else present)

    def _ending(self, pane: int) -> int:
        """The oldest window that holds this pane."""
        return self._grid.windows_over(pane).start
