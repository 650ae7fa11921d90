"""Times that name their zone: as America/New_York, or by letters that the metric's zone uses."""

from __future__ import annotations

from datetime import UTC, datetime, timedelta, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow.compute as pc

from streambound.timestamps.readings import (
    DAY,
    FIRST,
    LAST,
    SECOND,
    Ints,
    Readings,
    offsets_in,
    values_of,
)
from streambound.timestamps.spellings import Fields

_UNKNOWN = np.iinfo(np.int64).min


def placed(readings: Readings, fields: Fields, usual: tzinfo) -> Readings:
    """Those whose zone is named are instants now, or invalid if the name settles nothing."""
    micros, valid, local = readings
    for group in fields.keys() & {"place", "zone"}:
        coded = pc.dictionary_encode(fields[group])
        codes = values_of(coded.indices, np.int32)
        for code, name in enumerate(coded.dictionary.to_pylist()):
            if name and (rows := valid & local & (codes == code)).any():
                offsets = _offsets(
                    micros[rows].clip(FIRST + DAY, LAST - DAY), name.strip("[]"), usual
                )
                valid[rows], local[rows] = offsets != _UNKNOWN, False
                micros[rows] -= offsets * (offsets != _UNKNOWN)
    return readings


def _offsets(wall: Ints, name: str, usual: tzinfo) -> Ints:
    if name.upper() in ("UTC", "GMT", "UT"):
        return offsets_in(wall, UTC)
    if "/" in name:
        try:
            return offsets_in(wall, ZoneInfo(name))
        except (KeyError, ValueError, OSError):
            return np.full(len(wall), _UNKNOWN)
    days, codes = np.unique(wall // DAY, return_inverse=True)
    return np.array([_lettered(day, name.upper(), usual) for day in days.tolist()], np.int64)[codes]


def _lettered(day: int, letters: str, zone: tzinfo) -> int:
    """What the letters mean in this zone on this day, or failing that in its winter or summer."""
    morning = datetime(1970, 1, 1) + timedelta(days=day)
    seasons = (morning.replace(month=month, day=15) for month in (1, 7))
    for moment in (morning + timedelta(hours=12), morning, *seasons):
        if zone.tzname(moment) == letters:
            return round((zone.utcoffset(moment) or timedelta()).total_seconds()) * SECOND
    return _UNKNOWN
