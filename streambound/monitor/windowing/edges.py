"""How far an input's events reach, judged from its first and last few panes.

No event falls exactly on the edge of an export, so some quiet time at either end is normal. It is
compared with the quiet time at the same end of the neighbouring panes:

    week 1            week 2            week 3
    |.######......|   |.######......|   |.######......|     whole: every week ends on Friday
    |.######......|   |.######......|   |.##..........|     cut short
"""

from __future__ import annotations

from collections.abc import Sequence
from datetime import time
from statistics import median_low
from typing import NamedTuple

from streambound.monitor.digest.extents import PANES_KEPT, Extent
from streambound.text.normalize import time_zone
from streambound.windows import DAY, FixedGrid, Grid, to_datetime

# How many neighbouring panes say what is usual.
_NEIGHBOURS = 8
# Chance can add this many average gaps between events, up to this share of a window.
_GAPS_BY_CHANCE, _MOST_BY_CHANCE = 10, 0.05
# A single neighbour may be unusual itself, so it vouches for no more than a long weekend.
_MOST_BY_ONE_NEIGHBOUR = 3 * DAY
# Outer panes are outliers if they hold this share of the events of each of the next two panes,
# or the larger share of both together and lie far from them.
_OUTLIER_SHARE, _DISTANT_OUTLIER_SHARE = 0.02, 0.05
# A pane is thin with less than this share of the events that are usual.
_THIN_SHARE = 0.9


class Edge(NamedTuple):
    """One end of an input.

    Attributes
    ----------
    pane, event
        The pane and the time of the outermost event, apart from outliers.
    limit
        The time up to which the input is taken to be complete.
    distant
        The outliers beyond that event, if they lie far from it.
    """

    pane: int
    event: int
    limit: int
    distant: Sequence[Extent] = ()


def complete_until(newest: int, zone: str) -> int:
    """Return the time up to which input with this newest event is complete.

    Local midnight is taken as a date, so input that ends at 2030-01-05 is complete until
    2030-01-06 00:00.
    """
    if to_datetime(newest).astimezone(time_zone(zone)).time() != time():
        return newest
    days = FixedGrid(DAY, DAY, zone)
    return days.start(days.pane(newest) + 1)


def first_edge(extents: Sequence[Extent], grid: Grid) -> Edge:
    """Where the input begins. `extents` are as `combined` gives them."""
    distant, inner = _without_outliers(extents[:PANES_KEPT], grid)
    quiet = [each.oldest - grid.start(each.pane) for each in inner[1:] if each.events]
    first, goes_on = inner[0].oldest, len(distant) + len(inner) < len(extents[:PANES_KEPT])
    return Edge(
        inner[0].pane, first, first - _allowance(quiet, inner, grid, goes_on=goes_on), distant
    )


def last_edge(extents: Sequence[Extent], grid: Grid, *, by_neighbours: bool) -> Edge:
    """Where the input ends. Unless `by_neighbours`, only chance can excuse any quiet time."""
    distant, inner = _without_outliers(extents[-PANES_KEPT:][::-1], grid)
    quiet = [grid.start(each.pane + 1) - each.newest for each in inner[1:] if each.events]
    last, goes_on = inner[0].newest, len(distant) + len(inner) < len(extents[-PANES_KEPT:])
    allowance = _allowance(quiet if by_neighbours else [], inner, grid, goes_on=goes_on)
    return Edge(inner[0].pane, last, last + allowance, distant)


def is_thin(pane: int, extents: Sequence[Extent], grid: Grid) -> bool:
    """Whether the pane at an edge has notably fewer events than is usual beside it."""
    own, *others = sorted(extents, key=lambda each: abs(each.pane - pane))
    others = [each for each in others if each.events > own.events * _OUTLIER_SHARE]
    # The farthest pane is the other edge, and may be cut too.
    others = (others[:-1] or others)[:_NEIGHBOURS]
    if grid.pane_length == DAY:
        others = [each for each in others if abs(each.pane - pane) == 7] or others
    return bool(others) and own.events < _THIN_SHARE * median_low(each.events for each in others)


def _allowance(
    quiet_times: list[int], extents: Sequence[Extent], grid: Grid, *, goes_on: bool
) -> int:
    """How long the edge of a complete input can be quiet, given how long its neighbours were.

    Where the input `goes_on` with a few events just beyond the edge, they vouch for it too.
    """
    if not extents[0].events:
        return 0
    quiet_times = quiet_times[:_NEIGHBOURS] or [0]
    usual = median_low(quiet_times)
    spread = median_low(abs(each - usual) for each in quiet_times)
    if len(quiet_times) == 1 and not goes_on:
        usual = min(usual, _MOST_BY_ONE_NEIGHBOUR)
    gap = grid.pane_length / max(each.events for each in extents[:2])
    return usual + int(min(_GAPS_BY_CHANCE * max(gap, spread), _MOST_BY_CHANCE * grid.length))


def _without_outliers(
    extents: Sequence[Extent], grid: Grid
) -> tuple[Sequence[Extent], Sequence[Extent]]:
    """Split panes, given from the outside in, into distant outliers and the input proper.

    A few wrong timestamps must not make the input seem to cover all the time up to them.
    """
    outliers = distant = events = 0
    for count, outer in enumerate(extents[:-1], 1):
        if not outer.events:
            break
        events += outer.events
        sizes = [each.events for each in extents[count : count + 2]]
        empty_panes = abs(outer.pane - extents[count].pane) - 1
        if empty_panes >= 2 * grid.span and events <= _DISTANT_OUTLIER_SHARE * sum(sizes):
            outliers = distant = count
        elif len(sizes) == 2 and events <= _OUTLIER_SHARE * min(sizes):
            outliers = count
    return extents[:distant], extents[outliers:]
