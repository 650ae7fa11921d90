"""Cutting a column of timestamps into slots, each of which lies within one pane.

Spark groups by slot, and Python then finds each group's pane from one of its times. Slots are cut
wherever a pane could begin under any of the zone's offsets, so the result does not rest on Java
and Python having the same rules for summer time.
"""

from __future__ import annotations

import math
from datetime import timedelta
from functools import lru_cache
from typing import TYPE_CHECKING

from streambound.metric import Metric, grid_of
from streambound.text.normalize import time_zone
from streambound.windows import DAY, SECOND, Grid, to_datetime

if TYPE_CHECKING:
    from pyspark.sql import Column

_MINUTE = 60 * SECOND
# Offsets are looked up from 1970 to about 2100. Any other time is a slot of its own.
_END = 47_500 * DAY


def has_slots(family: str, metric: Metric) -> bool:
    """Return whether timestamps of this Spark type can be cut into slots for the metric."""
    # In a zone with summer time, a later time on the wall clock can be an earlier moment.
    if family == "timestamp_ntz" and metric.timezone != "UTC":
        return False
    grid = grid_of(metric)
    return grid is None or grid.pane_length % _MINUTE == 0


def slots_of(times: Column, family: str, metric: Metric | None) -> list[Column]:
    """Return the columns that name each time's slot. With no metric, there are no panes to mind."""
    from pyspark.sql import functions

    is_usual = (times >= _literal(0, family)) & (times < _literal(_END, family))
    unusual = functions.when(~is_usual, times)
    if metric is None or (grid := grid_of(metric)) is None:
        return [is_usual, unusual]
    period, cuts = cuts_of(grid, metric.timezone)
    # Adding a period keeps the dividend positive, as `div` rounds towards zero.
    micros = _micros(times, family) + period
    passed = [functions.call_function("div", micros - cut, functions.lit(period)) for cut in cuts]
    return [functions.when(is_usual, sum(passed[1:], passed[0])), unusual]


def sides_of(times: Column, family: str, moment: int) -> list[Column]:
    """Return the columns that say whether each time is before, at or after a moment."""
    return [times < _literal(moment, family), times > _literal(moment, family)]


def cuts_of(grid: Grid, zone: str) -> tuple[int, list[int]]:
    """Return a period, and the times within each period since the epoch at which a pane may begin.

    >>> from streambound.windows import HOUR, FixedGrid
    >>> period, cuts = cuts_of(FixedGrid(DAY, DAY, "Europe/Paris"), "Europe/Paris")
    >>> period // HOUR, [cut // HOUR for cut in cuts]
    (24, [0, 22, 23])
    """
    period = math.gcd(grid.pane_length, DAY)
    offsets = _offsets(zone) if zone != "UTC" else ()
    # The cut at 0 is for short panes, which are aligned in UTC whatever the zone.
    return period, sorted({0, *(-offset % period for offset in offsets)})


@lru_cache(maxsize=16)
def _offsets(zone: str) -> frozenset[int]:
    rules = time_zone(zone)
    days = range(-DAY, _END + 2 * DAY, DAY)
    found = {to_datetime(day).astimezone(rules).utcoffset() for day in days}
    return frozenset(offset // timedelta(microseconds=1) for offset in found if offset is not None)


def _micros(times: Column, family: str) -> Column:
    """Return epoch microseconds. A wall clock's are as if in UTC, and only to the minute."""
    from pyspark.sql import functions

    if family == "timestamp":
        return functions.unix_micros(times)
    # A cast to `timestamp` would go through the session's zone.
    days = functions.unix_date(times.cast("date")).cast("long")
    return ((days * 24 + functions.hour(times)) * 60 + functions.minute(times)) * _MINUTE


def _literal(micros: int, family: str) -> Column:
    from pyspark.sql import functions

    if family == "timestamp":
        return functions.timestamp_micros(functions.lit(micros))
    return functions.lit(to_datetime(micros).replace(tzinfo=None).isoformat()).cast(family)
