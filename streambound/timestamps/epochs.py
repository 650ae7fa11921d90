"""Times written as numbers."""

from __future__ import annotations

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streambound.errors import InputError, setting
from streambound.timestamps.readings import DAY, Flags, Ints, Readings

Numbers = NDArray[Any]

# Nanoseconds in each unit. Days are on a wall clock: since 1970, or for "excel" the end of 1899.
UNITS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1, "days": DAY * 1000, "excel": DAY * 1000}
SMALL = 10**8  # as seconds, before March 1973
_UNIT_STEPS = np.array([1e11, 1e14, 1e17])  # from 1973 to 5138, size tells the unit
_NANOS = np.array([UNITS[unit] for unit in ("s", "ms", "us", "ns")])
_EXCEL_EPOCH = 25_569 * DAY
_MOSTLY = 0.8  # leaves room for stand-ins such as 0 and 99999999


def from_numbers(numbers: Numbers, unit: str | None) -> Readings:
    """Read int64 or float64 counts of a unit, or of the unit that each one's size suggests."""
    size = np.abs(numbers.astype(np.float64))
    nanos = _NANOS[np.searchsorted(_UNIT_STEPS, size, "right")] if unit is None else UNITS[unit]
    valid = size < 1e21 / nanos  # far past the year 9999, and short of overflow
    numbers = np.where(valid, numbers, 0)
    micros: Ints
    if numbers.dtype.kind == "i":
        micros = numbers * np.maximum(nanos // 1000, 1) // np.maximum(1000 // nanos, 1)
    elif unit in ("days", "excel"):  # a fraction of a day is only good to the millisecond
        micros = np.rint(numbers * (DAY / 1000)).astype(np.int64) * 1000
    else:
        micros = np.rint(numbers * (nanos / 1000)).astype(np.int64)
    local = np.full(len(numbers), unit in ("days", "excel"))
    return Readings(micros - _EXCEL_EPOCH * (unit == "excel"), valid, local)


def are_compact_dates(numbers: Numbers, small_seconds: bool) -> bool:
    """Whether the numbers are dates such as 20240131, with or without a time after them.

    Years and spreadsheet days are refused, since they could be seconds early in 1970. If
    `small_seconds` says that the column has held such seconds before, that is what they are.
    """

    def mostly(flags: Flags) -> bool:
        return bool(np.count_nonzero(flags) > _MOSTLY * len(numbers))

    with_time = _have_time_of_day(numbers)
    if mostly(hours := _are_hour_stamps(numbers)):
        raise InputError(
            f"times such as {numbers[hours][0]:.0f} look like dates with an hour, and as seconds "
            f"since 1970 are years ahead; pass {setting('time_format')} %Y%m%d%H, "
            f"or {setting('time_format')} s if they are seconds"
        )
    if mostly(with_time) or small_seconds:
        return mostly(with_time)
    for flags, what, form in _other_meanings(numbers):
        if mostly(flags):
            raise InputError(
                f"times such as {numbers[flags][0]:g} look like {what}, not seconds since 1970; "
                f"pass {setting('time_format')} {form}, "
                f"or {setting('time_format')} s if they are seconds"
            )
    return mostly(with_time | _are_days(numbers))


def dates_among_epochs(numbers: Numbers) -> Flags | None:
    """Which numbers are dates such as 20240131, if some are and the rest are recent epoch times.

    As seconds, those dates would be in 1970, decades before all the others.
    """
    dates = _are_days(numbers) | _have_time_of_day(numbers)
    if not dates.any() or dates.all():
        return None
    others = from_numbers(numbers[~dates], None).micros
    is_recent = _between(others, 10**15, 4 * 10**15)  # from 2001 to 2096
    return dates if is_recent.all() and not _are_hour_stamps(numbers).any() else None


def which_are_dates(numbers: Numbers) -> Flags:
    """Which numbers are dates such as 20240131, each judged without regard to the others.

    One that could be seconds or something else is refused, and the message does not quote it.
    """
    hours = _are_hour_stamps(numbers), "dates with an hour", "%Y%m%d%H"
    for flags, what, form in (hours, *_other_meanings(numbers)):
        if flags.any():
            # A private metric cuts a message at its first quote, and an apostrophe is one.
            meaning = what.replace("a spreadsheet's", "spreadsheet")
            raise InputError(
                f"some times could be {meaning} or seconds since 1970, and a private metric "
                f"does not settle that by other times; pass {setting('time_format')} {form}, "
                f"or {setting('time_format')} s if they are seconds"
            )
    return _have_time_of_day(numbers) | _are_days(numbers)


def _between(numbers: Numbers, low: int, high: int) -> Flags:
    return (numbers >= low) & (numbers < high)


def _are_days(numbers: Numbers) -> Flags:
    return _between(numbers, 1900 * 10**4, 2101 * 10**4)


def _have_time_of_day(numbers: Numbers) -> Flags:
    to_minutes = _between(numbers, 1900 * 10**8, 2101 * 10**8)
    return to_minutes | _between(numbers, 1900 * 10**10, 2101 * 10**10)


def _other_meanings(numbers: Numbers) -> Iterator[tuple[Flags, str, str]]:
    """Which small numbers could be something other than seconds, what, and in which format."""
    yield _between(numbers, 1900, 2101), "years", "%Y"
    months = _between(numbers, 190_001, 210_100) & (np.nan_to_num(numbers) % 100 <= 12)
    yield months, "years and months", "%Y%m"
    yield _between(numbers, 30_000, 60_000), "a spreadsheet's day numbers", "excel"


def doubts(numbers: Numbers) -> tuple[str, ...]:
    """Seconds that may well be something else, but that a simulation might also count in."""
    whole = np.nan_to_num(numbers).clip(0, SMALL).astype(np.int64)
    days_of_years = (whole // 1000 >= 1990) & (whole // 1000 <= 2100) & (whole % 1000 <= 366)
    return tuple(
        f"Times that look like {what} are read as seconds, and so fall in 1970; "
        f"pass {setting('time_format')} {form} if they are, or {setting('time_format')} s if not."
        for flags, what, form in (
            ((whole >= 10_000) & (whole < 30_000), "days since 1970", "days"),
            (days_of_years, "years with a day's number", "%Y%j"),
        )
        if np.count_nonzero(flags & (whole == numbers)) > _MOSTLY * len(numbers)
    )


def date_doubts(numbers: Numbers) -> tuple[str, ...]:
    """A warning if some numbers that are read as seconds look like dates such as 20240131."""
    days = numbers[_are_days(numbers)]
    month, day = days // 100 % 100, days % 100
    # Seconds that pass through this range would seldom all be dates.
    if not len(days) or not (_between(month, 1, 13) & _between(day, 1, 32) & (day % 1 == 0)).all():
        return ()
    return (
        f"Times such as {days[0]:.0f} look like dates, but beside other small numbers they are "
        f"read as seconds, and so fall in 1970; pass {setting('time_format')} %Y%m%d if they are "
        f"dates, or {setting('time_format')} s if not.",
    )


def _are_hour_stamps(numbers: Numbers) -> Flags:
    flags = (numbers > max(time.time() + 366 * 86_400, 1990 * 10**6)) & (numbers < 2101 * 10**6)
    stamps = numbers[flags].astype(np.int64)
    month, day = stamps // 10**4 % 100, stamps // 100 % 100
    flags[flags] = (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31) & (stamps % 100 < 24)
    return np.asarray(flags)
