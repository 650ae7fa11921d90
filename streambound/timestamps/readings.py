"""Times as read from a column, and the step from wall clocks to UTC."""

from __future__ import annotations

from datetime import UTC, datetime, timedelta, tzinfo
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

SECOND = 1_000_000
DAY = 86_400 * SECOND
FIRST, LAST = -719_162 * DAY, 2_932_897 * DAY - 1  # the years 1 to 9999
_EPOCH = datetime(1970, 1, 1)
_MICROSECOND = timedelta(microseconds=1)


class Readings(NamedTuple):
    """Microseconds since 1970, which mean nothing where `valid` is False."""

    micros: Ints
    valid: Flags
    local: Flags  # True where it is a wall clock's time, with no offset

    @classmethod
    def none(cls, size: int) -> Readings:
        return cls(np.zeros(size, np.int64), np.zeros(size, bool), np.zeros(size, bool))

    def put(self, where: Flags, part: Readings) -> None:
        for mine, theirs in zip(self, part, strict=True):
            mine[where] = theirs

    def in_utc(self, zone: tzinfo) -> tuple[Ints, Flags]:
        """The instants, and which are valid."""
        micros = self.micros.copy()
        valid = self.valid & (micros >= FIRST) & (micros <= LAST)
        if zone is not UTC:
            local = valid & self.local
            micros[local] -= offsets_in(micros[local], zone)
            valid &= (micros >= FIRST) & (micros <= LAST)
        return micros * valid, valid


def micros_of(moment: datetime) -> int:
    """A time with an offset as its instant, and one without as if it were in UTC."""
    wall = moment.replace(tzinfo=None) - _EPOCH
    return (wall - (moment.utcoffset() or timedelta())) // _MICROSECOND


def values_of(array: pa.Array, dtype: Any = np.int64) -> NDArray[Any]:
    """An array's data, arbitrary at nulls. to_numpy would import pandas where it is installed."""
    if not len(array):
        return np.zeros(0, dtype)
    return np.frombuffer(array.buffers()[1], dtype, array.offset + len(array))[array.offset :]


def flags_of(array: pa.Array) -> Flags:
    return values_of(array.cast(pa.uint8()), bool)


def subset(array: pa.Array, where: Flags) -> pa.Array:
    bits = pa.py_buffer(np.packbits(where, bitorder="little"))
    return array.filter(pa.Array.from_buffers(pa.bool_(), len(where), [None, bits]))


def offsets_in(wall: Ints, zone: tzinfo) -> Ints:
    """The zone's offset at each wall time; around a change of clocks, the one before it.

    Arrow's assume_timezone is not used, because it knows no summer time after 2037.
    """

    def look_up(times: Ints) -> Ints:
        moments = [_EPOCH + timedelta(microseconds=time) for time in times.tolist()]
        offsets = [(zone.utcoffset(moment) or timedelta()) // _MICROSECOND for moment in moments]
        return np.array(offsets, np.int64)

    days, codes = distinct_numbers(wall // DAY)
    morning, night = look_up(days * DAY), look_up(days * DAY + DAY - 1)
    offsets, changing = morning[codes], (morning != night)[codes]
    seconds, codes = np.unique(wall[changing] // SECOND, return_inverse=True)
    offsets[changing] = look_up(seconds * SECOND)[codes]
    return offsets


def distinct_numbers(numbers: Ints) -> tuple[Ints, Ints]:
    """As ``np.unique`` with the inverse, but with no sort where the numbers lie close together."""
    if not len(numbers) or numbers.max() - (least := numbers.min()) > 8 * len(numbers):
        return np.unique(numbers, return_inverse=True)
    present = np.zeros(numbers.max() - least + 1, np.bool_)
    present[offsets := numbers - least] = True
    return np.flatnonzero(present) + least, offsets if present.all() else (present.cumsum() - 1)[
        offsets
    ]
