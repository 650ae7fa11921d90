"""Read a column of event times, one batch after another."""

from __future__ import annotations

import copy
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streambound.errors import InputError, setting, show
from streambound.text.normalize import MISSING_TIME_MARKS, time_zone
from streambound.timestamps import epochs, spellings, zones
from streambound.timestamps.day_order import DayOrder, in_one_order, in_own_orders
from streambound.timestamps.readings import (
    DAY,
    FIRST,
    LAST,
    Flags,
    Ints,
    Readings,
    distinct_numbers,
    flags_of,
    micros_of,
    subset,
    values_of,
)

_MISSING = f"(?i)^({'|'.join(map(re.escape, sorted(MISSING_TIME_MARKS)))})$"
_LONG_INTEGER = r"^-?[1-8]?\d{16,18}$"  # too long for a float
# A spreadsheet's 1.70511E+09 has lost its last hours, and is not taken for a time. Java and
# BigQuery write no plus sign, and drop only zeros.
_REAL = r"^-?(\d{1,15}([.,]\d+)?|\d\.\d{7,}[eE]\+?\d\d?|\d\.\d+E(9|1\d))$"
_INTEGER, _INTEGER_LIMIT = r"^-?[1-8]?\d{1,18}$", 9 * 10**18
# Arrow's quick cast reads these as the patterns do. It also takes spellings that they refuse.
_PLAINEST = r"^(\d{1,18}|\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d{1,6})?)?(Z|[+-]\d\d:\d\d)?)?)$"


class ParsedTimes(NamedTuple):
    """Microseconds since the epoch in UTC. They are 0 where a time is missing or invalid."""

    micros: Ints
    missing: Flags
    invalid: Flags


class TimeParser:
    """Reads one column of times, and never reads two of its batches in different ways.

    The parser remembers whether day or month comes first. A call that raises leaves that as it
    was; to undo a call that returned, parse with a `copy.copy` and keep or drop the copy.

    Parameters
    ----------
    format
        A strptime pattern, or s, ms, us, ns, days or excel. None detects the spelling.
    timezone
        The zone of times that have no offset. An hour that the clocks repeat is read as its
        first pass, and one that they skip as the hour after.
    isolated
        Read each time without regard to the others, and refuse one that is unclear by itself.
        Such a refusal quotes no time.

    Examples
    --------
    >>> times = TimeParser().parse(pa.array(["1970-01-01T01:01+01:00", "60", "", "soon"]))
    >>> times.micros.tolist(), times.missing.tolist(), times.invalid.tolist()
    ([60000000, 60000000, 0, 0], [False, False, True, False], [False, False, False, True])
    """

    def __init__(
        self, format: str | None = None, timezone: str = "UTC", *, isolated: bool = False
    ) -> None:
        self.isolated = isolated
        self._unit = format if format in epochs.UNITS else None
        self._format = None if format is None or self._unit else spellings.check_format(format)
        self._zone = time_zone(timezone)
        self.order: DayOrder | None = None
        self._small_seconds = False
        self.doubts: tuple[str, ...] = ()

    def parse(self, column: pa.Array | pa.ChunkedArray) -> ParsedTimes:
        """Read a batch. Raises InputError if its spelling can be read in two ways."""
        if isinstance(column, pa.ChunkedArray):
            column = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
        if pa.types.is_dictionary(column.type) and len(column) and not column.null_count:
            # Entries that no row uses must have no say in the order of day and month.
            used, codes = distinct_numbers(values_of(column.indices.cast(pa.int64())))
            where = np.zeros(len(column.dictionary), bool)
            where[used] = True
            found = self.parse(subset(_plain(column.dictionary), where))
            return ParsedTimes._make(
                part[codes] if part.any() else np.zeros(len(codes), part.dtype) for part in found
            )
        trial = copy.copy(self)
        trial.order = self.order and DayOrder(self.order.day_first)
        readings, missing = trial._column(_plain(column))  # noqa: SLF001
        vars(self).update(vars(trial))
        micros, valid = readings.in_utc(self._zone)
        return ParsedTimes(micros, missing, ~valid & ~missing)

    def explain(self, value: object) -> str:
        """Why a value is invalid, and what to do about it."""
        if self._format or self._unit:
            return (
                f"{show(value)} is not a time in the years 1 to 9999 that fits "
                f"{setting('time_format')} {show(self._format or self._unit)}"
            )
        if re.search(r"\d:\d\d.* (?![AP]M|UTC|GMT)[A-Z]{2,5}\b", str(value)):
            return (
                f"{show(value)} names its zone by letters, which can mean several; write an offset "
                f"such as -05:00, or pass the {setting('timezone')} that uses these letters"
            )
        return (
            f"{show(value)} is not a real date in the years 1 to 9999, or not in a known spelling; "
            "write it like 2024-01-31T09:30:00Z or as epoch seconds, "
            f"or pass {setting('time_format')}"
        )

    def _column(self, column: pa.Array) -> tuple[Readings, Flags]:
        """The readings, and where the column has no value."""
        if pa.types.is_date32(column.type):
            return _dates(column), flags_of(column.is_null())
        if len(column) and not (
            column.null_count
            or pa.types.is_dictionary(column.type)
            or pa.types.is_floating(column.type)
        ):
            return self._values(column)
        result, missing = Readings.none(len(column)), flags_of(column.is_null(nan_is_null=True))
        present, missing = ~missing, missing.copy()
        column = subset(column, present) if missing.any() else column
        if pa.types.is_dictionary(column.type):
            used = column.indices.dictionary_encode()
            distinct, blank = self._column(_plain(column.dictionary).take(used.dictionary))
            codes = values_of(used.indices, np.int32)
            result.put(present, Readings._make(part[codes] for part in distinct))
            missing[present] = blank[codes]
        elif len(column):
            readings, missing[present] = self._values(column)
            result.put(present, readings)
        return result, missing

    def _values(self, column: pa.Array) -> tuple[Readings, Flags]:
        kind, none = column.type, np.zeros(len(column), bool)
        if pa.types.is_date(kind):
            return self._values(column.cast(pa.timestamp("ms")))
        if pa.types.is_timestamp(kind):
            if kind.unit == "us":
                return Readings(
                    values_of(column), ~none, np.full(len(column), kind.tz is None)
                ), none
            readings = epochs.from_numbers(values_of(column), kind.unit)
            return readings._replace(local=np.full(len(column), kind.tz is None)), none
        if kind == pa.uint16() and self._format is self._unit is None:
            raise InputError(
                "times of 16 bits look like days since 1970, as ClickHouse writes dates; "
                f"pass {setting('time_format')} days, "
                f"or {setting('time_format')} s if they are seconds"
            )
        if self._format is None and pa.types.is_signed_integer(kind):
            return self._numbers(column.cast(pa.int64())), none
        if self._format is None and pa.types.is_floating(kind):
            return self._numbers(column.cast(pa.float64())), none
        is_text = kind in (pa.string(), pa.large_string())
        if is_text and (uniform := self._uniform(column)) is not None:
            return self._values(uniform)
        try:
            texts = pc.utf8_trim_whitespace(column.cast(pa.large_string()))
        except pa.ArrowException:
            if self.isolated:  # One item can spoil the cast, and must not void the others.
                raise InputError("the times cannot be read as text; give them as UTF-8") from None
            return Readings.none(len(column)), none
        if (uniform := self._uniform(texts)) is not None:
            return self._values(uniform)
        missing = flags_of(pc.match_substring_regex(texts, _MISSING))
        if not missing.any():
            return self._texts(texts), missing
        result = Readings.none(len(texts))
        result.put(~missing, self._column(subset(texts, ~missing))[0])
        return result, missing

    def _uniform(self, texts: pa.Array) -> pa.Array | None:
        """The texts as one type, if Arrow can read them all at once."""
        if self._format is not None:
            return None
        if self.isolated and not pc.all(pc.match_substring_regex(texts, _PLAINEST)).as_py():
            return None
        return _cast_whole(texts)

    def _compact(self, column: pa.Array) -> Readings:
        digits = column.cast(pa.int64(), safe=False).cast(pa.string())
        return self._spelled(digits, [spellings.COMPACT])

    def _numbers(self, column: pa.Array) -> Readings:
        numbers = values_of(column, np.int64 if column.type == pa.int64() else np.float64)
        if self.isolated:
            result = epochs.from_numbers(numbers, self._unit)
            if self._unit is None and (dates := epochs.which_are_dates(numbers)).any():
                result.put(dates, self._compact(subset(column, dates)))
            # Larger ones are no times as text, which is what they would be beside any text.
            return result._replace(valid=result.valid & (abs(numbers) < _INTEGER_LIMIT))
        detects = self._unit is None and not self._small_seconds
        if detects and (mixed := epochs.dates_among_epochs(numbers)) is not None:
            result = epochs.from_numbers(numbers, None)
            result.put(mixed, self._compact(subset(column, mixed)))
            return result
        if self._unit is None and epochs.are_compact_dates(numbers, self._small_seconds):
            return self._compact(column)
        if detects:
            self.doubts += epochs.doubts(numbers)
        if self._unit is None:
            self.doubts += epochs.date_doubts(numbers)
        self._small_seconds |= bool(np.any(np.abs(numbers) < epochs.SMALL))
        return epochs.from_numbers(numbers, self._unit)

    def _texts(self, texts: pa.Array) -> Readings:
        if self._format is not None:
            return self._formatted(texts, self._format)
        result, numeric = Readings.none(len(texts)), np.zeros(len(texts), bool)
        # An integer must be rounded in the same way here as in a column of nothing else.
        whole = _INTEGER if self.isolated else _LONG_INTEGER
        for pattern, kind in ((whole, pa.int64()), (_REAL, pa.float64())):
            fits = flags_of(pc.match_substring_regex(texts, pattern)) & ~numeric
            if fits.any():
                numerals = pc.replace_substring(subset(texts, fits), ",", ".")
                result.put(fits, self._numbers(numerals.cast(kind)))
                numeric |= fits
        result.put(~numeric, self._spelled(subset(texts, ~numeric), spellings.USUAL))
        return result

    def _formatted(self, texts: pa.Array, format: str) -> Readings:
        if (pattern := spellings.pattern_of(format)) is not None:
            # A sheet's real dates arrive as ISO 8601, even between dates that were typed as text.
            iso = [] if format.startswith(("%Y", "%y")) else [spellings.YEAR_FIRST]
            return self._spelled(texts, [pattern, *iso])
        result = Readings.none(len(texts))
        for row, text in enumerate(texts.to_pylist()):
            in_utc = spellings.says_utc(format) or (
                "%Z" in format and re.search("(?i)utc|gmt", text)
            )
            with suppress(ValueError):
                moment = datetime.strptime(text, format)
                result.micros[row], result.valid[row] = micros_of(moment), True
                result.local[row] = moment.tzinfo is None and not in_utc
        return result

    def _spelled(self, texts: pa.Array, patterns: Sequence[str]) -> Readings:
        """Read each text by the first pattern that it fits."""
        result, left = Readings.none(len(texts)), np.ones(len(texts), bool)
        for pattern in patterns:
            if not left.any():
                break
            rest = subset(texts, left)
            fits, fields = spellings.extract(rest, pattern)
            where = left.copy()
            where[left] = flags_of(fits)
            if pattern is spellings.EITHER_ORDER and self.isolated:
                readings = in_own_orders(fields)
            elif pattern is spellings.EITHER_ORDER:
                readings, self.order = in_one_order(rest.filter(fits), fields, self.order)
            else:
                readings = spellings.from_fields(fields)
            result.put(where, zones.placed(readings, fields, self._zone))
            left &= ~where
        return result


def _dates(column: pa.Array) -> Readings:
    """Read days since 1970. One beyond the calendar stays beyond it, but cannot overflow."""
    days = values_of(column, np.int32).clip(FIRST // DAY - 1, LAST // DAY + 1).astype(np.int64)
    return Readings(days * DAY, flags_of(column.is_valid()), np.ones(len(days), bool))


def _plain(column: pa.Array) -> pa.Array:
    """Few of Arrow's functions take the string views that polars hands over."""
    return column.cast(pa.large_string()) if pa.types.is_string_view(column.type) else column


def _cast_whole(texts: pa.Array) -> pa.Array | None:
    """Arrow reads a column that is all ISO 8601 of one kind, or all integers, far faster."""
    for kind in (pa.timestamp("us", "UTC"), pa.timestamp("us"), pa.int64()):
        with suppress(pa.ArrowInvalid):
            texts[:1].cast(kind)  # a cast that fails on every row is slow
            # Arrow would read 0x10 as 16.
            if kind != pa.int64() or pc.all(pc.ascii_is_decimal(texts)).as_py():
                return texts.cast(kind)
    return None
