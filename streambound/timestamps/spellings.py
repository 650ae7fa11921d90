"""Dates and times written out, as patterns whose named groups are the calendar's fields."""

from __future__ import annotations

import re
from collections.abc import Callable
from datetime import UTC, datetime

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streambound.errors import InputError, setting, show
from streambound.timestamps.readings import DAY, SECOND, Ints, Readings, values_of

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {"sept": 9} | {
    spelling: number
    for number, name in enumerate(_MONTHS.split(), 1)
    for spelling in (name, name[:3])
}

_GAP = r"[\s\x{a0}\x{202f}]"
_NAME = r"(?P<name>[a-z]{3,9})"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
_FRACTION = r"(?:[.,](?P<fraction>\d+))?"
_OFFSET = r"(?P<offset>z|utc|gmt|(?:utc|gmt)?[+-]\d\d?(?::?\d\d)?)"
_CLOCK = (
    rf"(?P<hour>\d\d?)(?::(?P<minute>\d\d)(?::(?P<second>\d\d){_FRACTION})?)?"
    rf"{_GAP}*(?:(?P<half>[ap])\.?m\.?)?{_GAP}*{_OFFSET}?"
)
_PLACE = r"(?P<place>[a-z]{2,5}|[a-z]+(?:/[a-z0-9_+-]+){1,2})"
# After an offset, the name of its zone adds nothing. Go, Java and JavaScript write both.
_TIME = rf"(?:(?:[t:]|,?{_GAP}+(?:at )?){_CLOCK}(?: {_PLACE}|(?P<zone>\[.+\]| \(.+\)))?)?"

YEAR_FIRST = rf"(?P<year>\d{{4}})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?){_TIME}"
COMPACT = (
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)"
    rf"(?:t?(?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d)?{_FRACTION}{_OFFSET}?)?"
)
# Read with the day first. Swapping "day" and "month" gives the other order.
EITHER_ORDER = rf"(?P<day>\d\d?)[-/.] ?(?P<month>\d\d?)(?:[/.] ?{_YEAR}|-(?P<long>\d{{4}})){_TIME}"
USUAL = (
    YEAR_FIRST,
    EITHER_ORDER,
    rf"{_WEEKDAY}{_DAY}[-/. ]*{_NAME}[-/., ]*{_YEAR}{_TIME}",
    rf"{_WEEKDAY}{_NAME}[-/. ]+{_DAY}[-/., ]+{_YEAR}{_TIME}",
    rf"{_WEEKDAY}{_NAME} +{_DAY} {_CLOCK} (?:{_PLACE} )?(?P<year>\d{{4}})",
    COMPACT,
    r"(?P<year>\d{4})[-/](?P<month>\d\d)",
    rf"{_NAME}[- ](?P<year>\d{{4}})",
)
_DIRECTIVES = {
    "%Y": r"(?P<year>\d{4})",
    "%y": r"(?P<year>\d\d)",
    "%m": r"(?P<month>1[0-2]|0?[1-9])",
    "%b": _NAME,
    "%B": _NAME,
    "%d": r"(?P<day>3[01]|[12]\d|0?[1-9])",
    "%H": r"(?P<hour>2[0-3]|[01]?\d)",
    "%I": r"(?P<hour>1[0-2]|0?[1-9])",
    "%p": r"(?P<half>[ap])m",
    "%M": r"(?P<minute>[0-5]?\d)",
    "%S": r"(?P<second>60|[0-5]?\d)",
    "%f": r"(?P<fraction>\d+)",
    "%z": _OFFSET,
    "%Z": _PLACE,
    "%a": "[a-z]{3}",
    "%A": "[a-z]{6,9}",
    " ": _GAP + "+",
}

Fields = dict[str, pa.Array]


def check_format(format: str) -> str:
    """Refuse a strptime format that cannot read its own output, or that has no year."""
    form = format.strip().replace("%F", "%Y-%m-%d").replace("%T", "%H:%M:%S").replace("%-", "%")
    moment = datetime(2001, 11, 23, 16, 45, tzinfo=UTC)
    try:
        again = datetime.strptime(moment.strftime(form), form)
        # This also catches %I without %p, and %M typed for %m.
        usable = again.year == 2001 and (again.hour, again.minute) in ((0, 0), (16, 0), (16, 45))
    except (ValueError, re.error):
        usable = False
    if not usable:
        raise InputError(
            f"{setting('time_format')} must be s, ms, us, ns, days, excel, "
            "or a strptime pattern with a year, such "
            f"as '%d/%m/%Y %H:%M' or '%m/%d/%y %I:%M %p', not {show(format)}"
        )
    return form


def pattern_of(format: str) -> str | None:
    """A strptime format as a pattern, or None if it has a rare directive.

    Arrow's strptime is not used, because it reads 30 February as 1 March.
    """
    parts = re.findall(r"(?s)%?.", format)
    if any(len(part) > 1 and part not in _DIRECTIVES for part in parts):
        return None
    # With nothing between the numbers, only their widths can keep 202413 from being 3 January.
    packed = re.search("%[YymdHMS]%[YymdHMS]", format)
    pattern = "".join(_DIRECTIVES.get(part) or f"\\x{{{ord(part):x}}}" for part in parts)
    if says_utc(format):
        pattern += "(?P<utc>)"
    return pattern.replace("0?", "0").replace("]?", "]") if packed else pattern


def says_utc(format: str) -> bool:
    """Whether a format ends its time of day with letters that mean UTC."""
    return bool(re.search(r"%[HMSfp][ .0]*(Z|UTC|GMT)\b(?![+-])", format)) and "%z" not in format


def extract(texts: pa.Array, pattern: str) -> tuple[pa.Array, Fields]:
    """Which texts fit a pattern, and the fields of those that do. An absent field is empty."""
    found = pc.extract_regex(texts, f"(?i)^{pattern}$")
    names = [field.name for field in found.type]
    return found.is_valid(), dict(zip(names, found.drop_null().flatten(), strict=True))


def from_fields(fields: Fields) -> Readings:
    """Join the fields into times, and check them against the calendar."""
    size = len(next(iter(fields.values())))

    def read(name: str, convert: Callable[[str], int] = int, absent: int = 0) -> Ints:
        # Fields have few distinct values, so Python can afford to read each.
        if name not in fields:
            return np.full(size, absent)
        coded = fields[name].dictionary_encode()
        known = [convert(text.lower()) if text else absent for text in coded.dictionary.to_pylist()]
        return np.array(known, np.int64).take(values_of(coded.indices, np.int32))

    year = read("year", _year) + read("long")
    month = read("name", lambda name: _MONTH_NUMBERS.get(name, 0), 1) * read("month", absent=1)
    day, hour, minute, second = read("day", absent=1), read("hour"), read("minute"), read("second")
    half, offset = read("half", "ap".find, -1), read("offset", _offset_minutes)
    local = (read("offset", len) == 0) & ("utc" not in fields)

    months = ((year - 1970) * 12 + month - 1).astype("M8[M]")
    start, end = (
        edge.astype("M8[D]").astype(np.int64) for edge in (months, months + np.timedelta64(1, "M"))
    )
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (day <= end - start)
    valid &= (minute < 60) & (second <= 60) & (np.abs(offset) < 24 * 60)
    valid &= np.where(half < 0, hour * 3600 + minute * 60 + second <= 86_400, hour <= 12)
    hour = np.where(half < 0, hour, hour % 12 + 12 * half)
    micros = (start + day - 1) * DAY + ((hour * 60 + minute - offset) * 60 + second) * SECOND
    if "fraction" in fields:
        digits = pc.utf8_slice_codeunits(pc.utf8_rpad(fields["fraction"], 6, "0"), 0, 6)
        micros += values_of(digits.cast(pa.int64()))
    return Readings(micros, valid, local)


def _year(text: str) -> int:
    """Two digits stand for 1969 to 2068, as in strptime."""
    return int(text) if len(text) == 4 else 1969 + (int(text) - 69) % 100


def _offset_minutes(text: str) -> int:
    found = re.search(r"([+-])(\d\d?):?(\d\d)?$", text)
    if found is None:
        return 0
    hours, minutes = int(found[2]), int(found[3] or 0)
    return int(found[1] + "1") * (hours * 60 + minutes) if minutes < 60 else 24 * 60
