"""Windows of time, and the panes that they are built from. Times are epoch microseconds."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from fractions import Fraction
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from streambound.errors import InputError, LimitError, bad, show
from streambound.text.normalize import time_zone

SECOND = 1_000_000
HOUR = 3600 * SECOND
DAY = 24 * HOUR
MAX_PANES_PER_WINDOW = 10_080

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_UNITS = {"ms": 1000, "s": SECOND, "m": 60 * SECOND, "h": HOUR, "d": DAY, "w": 7 * DAY}
_TERM = r"([0-9]{1,15}(?:\.[0-9]{1,9})?) ?(ms|s|m|h|d|w)(?:(?<=m)in)? ?"
_LONGEST = 36_600 * DAY
_MONTH = 30 * DAY
_NAMED_SPANS = {"hour": "1h", "day": "1d", "month": "1mo", "quarter": "3mo", "year": "12mo"}
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


def to_micros(moment: datetime) -> int:
    return (moment - _EPOCH) // timedelta(microseconds=1)


def to_datetime(micros: int) -> datetime:
    return _EPOCH + timedelta(microseconds=micros)


def rfc3339(moment: datetime) -> str:
    return moment.isoformat().replace("+00:00", "Z")


def moment_text(micros: int) -> str:
    """Write a time for a message, to the second."""
    return rfc3339(to_datetime(micros).replace(microsecond=0))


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


def duration_text(micros: int) -> str:
    """Write a length of time in the largest unit that divides it.

    >>> duration_text(400 * DAY), duration_text(90 * SECOND)
    ('400d', '90s')
    """
    unit = next(unit for unit in ("d", "h", "m", "s", "ms") if micros % _UNITS[unit] == 0)
    return f"{min(micros, _LONGEST) // _UNITS[unit]}{unit}"


def timedelta_text(length: timedelta, name: str) -> str:
    micros = length // timedelta(microseconds=1)
    if not 0 <= micros <= _LONGEST or micros % 1000:
        raise bad(name, length, "whole milliseconds, from 0 to 100 years")
    return duration_text(micros)


@dataclass(frozen=True)
class Window:
    """A stretch of time that a `Monitor` has rows for. Any read takes one as its `window`.

    Attributes
    ----------
    start, end
        In UTC. It holds its start, and not its end.
    closed
        Whether it takes no more events.

    Examples
    --------
    >>> from streambound import Metric, Monitor
    >>> monitor = Monitor(Metric(value="v", values="0,1", time="at", window="1d"))
    >>> monitor.add({"v": 1, "at": "2026-03-02 09:00"})
    >>> (window,) = monitor.windows()
    >>> window.start.isoformat(), window.closed
    ('2026-03-02T00:00:00+00:00', False)
    """

    start: datetime
    end: datetime
    closed: bool


class Grid(Protocol):
    """Cuts time into numbered panes. A window has the number of its first pane.

    Attributes
    ----------
    span, step
        How many panes make a window, and how many lie from one window's start to the next.
    length, pane_length
        The usual lengths of a window and of a pane.
    """

    span: int
    step: int
    length: int
    pane_length: int

    @property
    def shortest_pane(self) -> float:
        """The length that alerts assume when they count the panes in a horizon."""
        return self.pane_length

    def start(self, pane: int) -> int: ...

    def panes(self, times: NDArray[np.int64]) -> NDArray[np.int64]: ...

    def pane(self, time: int) -> int:
        return int(self.panes(np.array([min(max(time, EARLIEST), LATEST)]))[0])

    def windows_over(self, pane: int) -> range:
        earliest = pane - self.span + 1
        return range(earliest + -earliest % self.step, pane + 1, self.step)

    def window(self, number: int, *, closed: bool = False) -> Window:
        start, end = self.start(number), self.start(number + self.span)
        return Window(to_datetime(start), to_datetime(end), closed)


class FixedGrid(Grid):
    """Panes of one length, counted from the epoch.

    Panes longer than an hour follow the zone's wall clock, so that a day may have 23 or 25
    hours. Shorter ones keep their length, and are aligned in UTC.
    """

    def __init__(self, window: int, slide: int, timezone: str, offset: int = 0) -> None:
        """The panes are counted from `offset` after the epoch."""
        self._offset = offset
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
        wall_clock = self._wall_clock(pane)
        if self._zone is None:
            return wall_clock
        return to_micros(to_datetime(wall_clock).replace(tzinfo=self._zone))

    def panes(self, times: NDArray[np.int64]) -> NDArray[np.int64]:
        in_utc = self._in_utc(times)
        if self._zone is None:
            return in_utc
        # No zone is a day away from UTC.
        reach = DAY // self.pane_length + 1
        nearby = np.unique(np.unique(in_utc)[:, None] + np.arange(-reach, reach + 1))
        starts = np.array([self.start(pane) for pane in nearby.tolist()], np.int64)
        # A skipped hour can put a pane's start after the next one's, which leaves it empty.
        starts = np.minimum.accumulate(starts[::-1])[::-1]
        return nearby[np.searchsorted(starts, times, side="right") - 1]

    def _wall_clock(self, pane: int) -> int:
        return pane * self.pane_length + self._offset

    def _in_utc(self, times: NDArray[np.int64]) -> NDArray[np.int64]:
        return (times - self._offset if self._offset else times) // self.pane_length


class MonthGrid(FixedGrid):
    """Panes of whole months, counted from January 1970. As a length, a month is 30 days."""

    @property
    def shortest_pane(self) -> float:
        return self.pane_length * (28 / 30)

    def _wall_clock(self, pane: int) -> int:
        month = np.datetime64(int(pane) * (self.pane_length // _MONTH), "M")
        return int(month.astype("datetime64[us]").astype(np.int64))

    def _in_utc(self, times: NDArray[np.int64]) -> NDArray[np.int64]:
        months = times.astype("datetime64[us]").astype("datetime64[M]").astype(np.int64)
        return months // (self.pane_length // _MONTH)


class WindowLength(NamedTuple):
    """The length of a window or a slide, and the `unit` of the calendar that it follows, if any."""

    length: int
    unit: str = ""

    @classmethod
    def of(cls, text: str) -> WindowLength:
        """Read a duration, or a unit of the calendar.

        >>> WindowLength.of("quarter") == WindowLength.of("3mo")
        True
        """
        name = _NAMED_SPANS.get(text.strip().lower(), text.strip().lower())
        if found := re.fullmatch(r"([0-9]{1,4}) ?(?:mo|months?)", name):
            if int(found[1]) > 1200:
                raise InputError(f"{show(text)} must be at most 100 years")
            return cls(int(found[1]) * _MONTH, "month")
        if name == "week":
            return cls(7 * DAY, "week")
        try:
            return cls(parse_duration(_NAMED_SPANS.get(text.strip().lower(), text)))
        except InputError as error:
            advice = "; or by the calendar, week, month, quarter, year or 6mo"
            if re.match(_TERM + "$", text):
                advice = ""
            raise InputError(error.template + advice) from None

    def __str__(self) -> str:
        """Spell the length in one way. States merge only where these texts are equal."""
        return (
            f"{self.length // _MONTH}mo" if self.unit == "month" else f"{self.length / 1e6:.15g}s"
        )


def make_grid(
    window: WindowLength, slide: WindowLength, timezone: str, week_start: str | None
) -> FixedGrid:
    """Choose the kind of grid for a window and its slide."""
    units = {window.unit, slide.unit}
    if "month" in units and len(units) > 1:
        raise InputError(
            "slide: months differ in length, so a window and its slide must both be in months, "
            "as 3mo and month are, or neither, as 30d and 1d",
            setting="slide",
        )
    weekly = slide.unit == "week"
    if weekly and window.length % slide.length:
        raise InputError("slide: to slide by the week, give a window of whole weeks, such as 4w")
    if week_start and not weekly:
        raise InputError("week_start: it has no effect unless the window or slide is 'week'")
    if (day := (week_start or WEEKDAYS[0]).lower()) not in WEEKDAYS:
        raise bad("week_start", week_start, "a day's name, such as monday or sunday")
    # The epoch was a Thursday.
    offset = (WEEKDAYS.index(day) - 3) % 7 * DAY if weekly else 0
    kind = MonthGrid if "month" in units else FixedGrid
    return kind(window.length, slide.length, timezone, offset)
