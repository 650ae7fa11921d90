"""Windows of time, and the panes that they are built from. Times are epoch microseconds."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from fractions import Fraction
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from streambound.errors import InputError, LimitError, show

SECOND = 1_000_000
HOUR = 3600 * SECOND
DAY = 24 * HOUR
MAX_PANES_PER_WINDOW = 10_080

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_UNITS = {"ms": 1000, "s": SECOND, "m": 60 * SECOND, "h": HOUR, "d": DAY, "w": 7 * DAY}
_TERM = r"([0-9]{1,15}(?:\.[0-9]{1,9})?) ?(ms|s|m|h|d|w)(?:(?<=m)in)? ?"
_LONGEST = 36_600 * DAY


def to_micros(moment: datetime) -> int:
    return (moment - _EPOCH) // timedelta(microseconds=1)


def to_datetime(micros: int) -> datetime:
    return _EPOCH + timedelta(microseconds=micros)


# The longest window around any such time still has dates that Python can hold.
EARLIEST = to_micros(datetime(200, 1, 1, tzinfo=UTC))
LATEST = to_micros(datetime(9800, 1, 1, tzinfo=UTC))


def parse_duration(text: str) -> int:
    """Read a length of time such as `90s`, `1h30m` or `7d`.

    >>> parse_duration("1h30m") // SECOND
    5400
    """
    if not re.fullmatch(f"(?:{_TERM})+", text.strip()):
        raise InputError(
            f"{show(text)} is not a duration; write a number and one of ms, s, m, h, d, w, "
            "such as 15m or 7d"
        )
    micros = sum(Fraction(number) * _UNITS[unit] for number, unit in re.findall(_TERM, text))
    if micros > _LONGEST or micros % 1000:
        raise InputError(f"{show(text)} must be whole milliseconds, and at most 100 years")
    return int(micros)


def time_zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"unknown time zone {show(name)}; give an IANA name such as Europe/Paris"
        ) from None


@dataclass(frozen=True)
class Window:
    """The time from `start` up to `end`, in UTC. A closed window takes no more events."""

    start: datetime
    end: datetime
    closed: bool


class Grid:
    """Cuts time into numbered panes. A window is known by its first pane.

    Panes longer than an hour follow the zone's wall clock, so that a day may have 23 or 25
    hours. Shorter ones keep their length, and are aligned in UTC.
    """

    def __init__(self, window: int, slide: int, timezone: str) -> None:
        if not 0 < slide <= window:
            raise InputError("a window must be longer than 0, and its slide no longer than itself")
        self.length = window
        self.pane_length = math.gcd(window, slide)
        self.span, self.step = window // self.pane_length, slide // self.pane_length
        if self.span > MAX_PANES_PER_WINDOW:
            raise LimitError(
                f"this window would be built from {self.span:,} panes, and the limit is "
                f"{MAX_PANES_PER_WINDOW:,}; use a longer slide that divides the window"
            )
        local = timezone != "UTC" and self.pane_length > HOUR
        self._zone = time_zone(timezone) if local else None

    def start(self, pane: int) -> int:
        wall_clock = pane * self.pane_length
        if self._zone is None:
            return wall_clock
        return to_micros(to_datetime(wall_clock).replace(tzinfo=self._zone))

    def panes(self, times: NDArray[np.int64]) -> NDArray[np.int64]:
        in_utc = times // self.pane_length
        if self._zone is None:
            return in_utc
        # No zone is a day away from UTC.
        reach = DAY // self.pane_length + 1
        nearby = np.unique(np.unique(in_utc)[:, None] + np.arange(-reach, reach + 1))
        starts = np.array([self.start(pane) for pane in nearby.tolist()], np.int64)
        # A skipped hour can put a pane's start after the next one's, which leaves it empty.
        starts = np.minimum.accumulate(starts[::-1])[::-1]
        return nearby[np.searchsorted(starts, times, side="right") - 1]

    def pane(self, time: int) -> int:
        return int(self.panes(np.array([min(max(time, EARLIEST), LATEST)]))[0])

    def windows_over(self, pane: int) -> range:
        earliest = pane - self.span + 1
        return range(earliest + -earliest % self.step, pane + 1, self.step)

    def window(self, first: int, *, closed: bool) -> Window:
        start, end = self.start(first), self.start(first + self.span)
        return Window(to_datetime(start), to_datetime(end), closed)
