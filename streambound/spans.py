"""Lengths of time that are counted from each subscriber's own start, as `within` gives them."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from streambound.errors import InputError, show
from streambound.timestamps.readings import distinct_numbers
from streambound.windows import DAY, WindowLength, duration_text, parse_duration

Times = NDArray[np.int64]

MOST_SPANS = 36
_MONTH = 30 * DAY


class Offset(NamedTuple):
    """So many months of the calendar, and then so many microseconds."""

    months: int = 0
    micros: int = 0

    @classmethod
    def of(cls, text: str) -> Offset:
        """Read a length such as 12h, 7d, 3mo or 1mo5d."""
        if text.strip() == "0":
            return cls()
        if both := re.fullmatch(r"([0-9]+ ?mo) ?([0-9].*)", text.strip()):
            return cls(cls.of(both[1]).months, parse_duration(both[2]))
        length = WindowLength.of(text)
        return (
            cls(months=length.length // _MONTH) if length.unit == "month" else cls(0, length.length)
        )

    @property
    def usual_length(self) -> int:
        return self.months * _MONTH + self.micros

    def plus(self, micros: int) -> str:
        """Write the length that is so much longer.

        >>> Offset.of("3mo").plus(2 * DAY), Offset.of("30d").plus(DAY)
        ('3mo2d', '31d')
        """
        return (f"{self.months}mo" if self.months else "") + duration_text(self.micros + micros)

    def is_fixed(self, zone: str) -> bool:
        """Return whether it is equally long from any start. Whole days follow the zone's clocks."""
        follows_clocks = zone != "UTC" and self.micros != 0 and self.micros % DAY == 0
        return not (self.months or follows_clocks)

    def after(self, starts: Times, zone: str) -> Times:
        """Return the time so long after each start. A month from 31 January is the end of February.

        >>> start = np.array(["2026-01-31T09:00"], "datetime64[us]").astype(np.int64)
        >>> str(Offset.of("1mo").after(start, "UTC").astype("datetime64[us]")[0])
        '2026-02-28T09:00:00.000000'
        """
        if self.is_fixed(zone):
            return starts + self.micros
        days, clock = np.divmod(wall_clock(starts, zone), DAY)
        if self.months:
            distinct, codes = distinct_numbers(days)
            dates = distinct.astype("datetime64[D]")
            months = dates.astype("datetime64[M]")
            first, next_first = ((months + self.months + n).astype("datetime64[D]") for n in (0, 1))
            days = np.minimum(first + (dates - months), next_first - 1).astype(np.int64)[codes]
        return from_wall_clock(days * DAY + clock + self.micros, zone)


class Span(NamedTuple):
    """The time from `start` to `end` after a subscriber's own start. `text` is how it was written.

    A span with no `end` goes on to the end of the input.
    """

    text: str = ""
    start: Offset = Offset()
    end: Offset | None = None


def parse_spans(text: str) -> list[Span]:
    """Read `within`.

    >>> [(span.start.micros // DAY, span.end.months) for span in parse_spans("1mo, 7d..3mo")]
    [(0, 1), (7, 3)]
    """
    spans = []
    for written in dict.fromkeys(part.strip() for part in text.split(",")):
        first, _, last = written.rpartition("..")
        start, end = Offset.of(first or "0"), Offset.of(last)
        if start.usual_length >= end.usual_length:
            raise InputError(f"{show(written)} holds no time; write it as in 7d, or 30d..60d")
        spans.append(Span(written, start, end))
    if len(spans) > MOST_SPANS:
        raise InputError(f"give at most {MOST_SPANS} spans")
    return spans


def span_before(text: str) -> Span | None:
    """Return the span that ends at the start, if a covariate is a length of time and no column."""
    if not re.fullmatch(r"([0-9.]+ ?(ms|s|m|h|d|w|mo) ?)+", text.strip()):
        return None
    length = Offset.of(text)
    return Span(text, Offset(-length.months, -length.micros), Offset())


def wall_clock(times: Times, zone: str) -> Times:
    """Return what the zone's clocks show at these times, as if that were UTC."""
    if zone == "UTC":
        return times
    local = pc.local_timestamp(pa.array(times, pa.timestamp("us", zone)))
    return np.asarray(local.cast(pa.int64()).to_numpy())


def from_wall_clock(shown: Times, zone: str) -> Times:
    """Undo `wall_clock`. A repeated hour is its first pass, and a skipped one the hour after."""
    if zone == "UTC":
        return shown
    local = pa.array(shown, pa.timestamp("us"))
    placed = pc.assume_timezone(local, zone, ambiguous="earliest", nonexistent="latest")
    return np.asarray(placed.cast(pa.int64()).to_numpy())
