"""Turning observations into categories, one at a time or a column at once."""

from __future__ import annotations

import math
import re
import unicodedata
import warnings
from bisect import bisect_left, bisect_right
from collections import defaultdict
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from streambound.arrow_columns import Column, Factors, as_decimals, as_list, as_text, factorize
from streambound.errors import InputError, StreamboundWarning, setting, show
from streambound.support.declared import Support, label_text, scores_of
from streambound.support.numerals import (
    PLAIN,
    THOUSANDS_OR_DECIMALS,
    TO_ASCII,
    AmbiguousNumeralError,
    DecimalMark,
    currency_of,
    parse_numeral,
)
from streambound.support.spec import label_ranges
from streambound.support.thousands import ThousandsCheck
from streambound.text.normalize import MISSING_MARKS

# What stands in place of a category when there is none.
MISSING, INVALID, AMBIGUOUS = -1, -2, -3

_MANY_SPELLINGS, _MANY_ROWS = 200, 50_000
_ROWS_TRIED = 2000
_TRUTHS = dict.fromkeys(("true", "t", "yes", "y"), 1.0) | dict.fromkeys(
    ("false", "f", "no", "n"), 0.0
)
_DECIMAL_COMMA = re.compile(r",(?:[0-9]{1,2}|[0-9]{4,})[^0-9.,]*$")
_THOUSANDS_POINT = THOUSANDS_OR_DECIMALS % r"\."


class Numbers(NamedTuple):
    """A column as numbers. ``faults`` is 0, or says why a row has no number."""

    numbers: NDArray[np.float64]
    faults: NDArray[np.int32]


class Categories(NamedTuple):
    """A column as categories, negative where there is none, and which rows were capped."""

    categories: NDArray[np.int32]
    capped: NDArray[np.bool_]


class Matcher:
    """Matches observations to a support.

    A label matches as written, else regardless of case and spacing. A number matches a
    declared value to within float rounding, and is never moved further unless capped.

    Where values are `isolated`, none has a say in how another is read. A decimal comma must
    then be declared, since it would cast doubt on every 1.234 beside it.

    Attributes
    ----------
    currencies
        The currency symbols that numbers have come with. A matcher that `warns` does so at the
        second.
    doubts
        What the user should be told of how values were read. A matcher that `warns` has said it.
    """

    # river's statistics pickle a matcher, and those of earlier releases lack these.
    _isolated = _warns = False
    _outside_ranges: frozenset[float] = frozenset()
    currencies: frozenset[str] = frozenset()
    doubts: tuple[str, ...] = ()
    _thousands: ThousandsCheck | None = None

    def __init__(
        self,
        support: Support,
        decimal: DecimalMark = None,
        *,
        isolated: bool = False,
        warns: bool = False,
    ) -> None:
        self.support = support
        self._decimal, self._isolated, self._warns = decimal, isolated, warns
        self._lower: list[float] = support.lower.tolist()
        self._top = float(support.upper[-1])
        self._rounding = 1e-14 * max(abs(self._lower[0]), abs(self._top))
        if len(support) > 1:
            self._rounding = min(self._rounding, 1e-3 * float(np.diff(support.lower).min()))
        folded: defaultdict[str, set[float]] = defaultdict(set)
        for label, value in support.labels.items():
            folded[_fold(label)].add(value)
        self._folded = {label: min(alike) for label, alike in folded.items() if len(alike) == 1}
        # Where labels are themselves numbers, 2 must mean the label and never the value.
        self._numeric_labels = scores_of(support)
        self._labels_only = bool(self._numeric_labels)
        if self._labels_only and (ranges := label_ranges(support.labels)):
            values = (v for v in self._lower if not any(a <= v <= b for a, b in ranges))
            self._outside_ranges = frozenset(values).difference(self._numeric_labels)
        self._two_valued = not support.binned and set(self._lower) <= {0.0, 1.0}
        self._two_valued |= support.is_range and support.extremes == (0, 1)
        if support.is_range and decimal is None:
            self._thousands = ThousandsCheck()

    def category(self, value: object) -> int:
        """The category of one observation, or an error that says what was expected."""
        number, fault = self._number(value)
        category = fault or self._locate_one(number)
        if category < 0:
            raise InputError(self.explain(value, category), value=value)
        return category

    def categories(self, column: Column) -> Categories:
        column = self._plain_as_floats(column) if self.support.binned else column
        if self._is_float(column):
            return self._place(self.numbers(column))
        distinct, codes = _few_integers(column) or factorize(column)
        categories, capped = self._place(self._distinct_numbers(distinct))
        capped = capped.take(codes) if capped.any() else np.zeros(len(codes), np.bool_)
        return Categories(categories.take(codes), capped)

    def numbers(self, column: Column) -> Numbers:
        """Each observation's number, whether or not it is in the support."""
        column = self._plain_as_floats(column)
        if self._is_float(column):
            return self._distinct_numbers(column)
        distinct, codes = factorize(column)
        numbers, faults = self._distinct_numbers(distinct)
        if self._thousands and (texts := _texts_among(distinct)) is not None:
            faults = np.where(self._thousands.ambiguous(texts, faults == 0), AMBIGUOUS, faults)
            self.doubts = (self._thousands.doubt,) if self._thousands.doubt else ()
        return Numbers(numbers.take(codes), faults.take(codes))

    def amounts(self, column: Column) -> tuple[Numbers, NDArray[np.bool_]]:
        """Each observation's number, within the support's ends, and which rows were capped."""
        numbers, faults = self.numbers(column)
        low, high = self._lower[0], self._top
        inside = np.clip(numbers, low, high)
        beyond = (numbers < low - self._rounding) | (numbers > high + self._rounding)
        if not self.support.cap and beyond.any():
            faults = np.where(beyond & (faults == 0), np.int32(INVALID), faults)
        return Numbers(inside, faults), beyond & self.support.cap

    def locate(self, numbers: NDArray[np.float64]) -> Categories:
        support, rounding = self.support, self._rounding
        inside = np.clip(numbers, self._lower[0], self._top)
        beyond = (numbers < inside - rounding) | (numbers > inside + rounding)
        if support.binned:
            categories = np.searchsorted(support.lower, inside, side="right") - 1
        else:
            categories = np.searchsorted(support.lower, inside - rounding).clip(0, len(support) - 1)
            categories[~(support.lower[categories] <= inside + rounding)] = INVALID
        if not support.cap:
            categories[beyond] = INVALID
        return Categories(categories.astype(np.int32), beyond & support.cap)

    def explain(self, value: object, fault: int, allowed: str | None = None) -> str:
        if fault == AMBIGUOUS:
            return (
                f"{show(value)} could have a thousands separator or a decimal mark; "
                f"name the decimal mark with {setting('decimal')} . or {setting('decimal')} ,"
            )
        problem = "is missing" if fault == MISSING else "is not allowed"
        return f"the value {show(value)} {problem}; allowed values: {allowed or self.support}"

    def _locate_one(self, number: float) -> int:
        inside = min(max(number, self._lower[0]), self._top)
        if (
            not self.support.cap
            and not inside - self._rounding <= number <= inside + self._rounding
        ):
            return INVALID
        if self.support.binned:
            return bisect_right(self._lower, inside) - 1
        category = bisect_left(self._lower, inside - self._rounding)
        return category if self._lower[category] <= inside + self._rounding else INVALID

    def _place(self, read: Numbers) -> Categories:
        categories, capped = self.locate(read.numbers)
        return Categories(np.where(read.faults, read.faults, categories), capped)

    def _plain_as_floats(self, column: Column) -> Column:
        """Parse a long column of text at once if it has only plain numbers and blanks."""
        if isinstance(column, list) or column.type != pa.string() or len(column) < _MANY_ROWS:
            return column
        if self.support.labels or self._decimal == "," or self._isolated:
            return column
        if self._thousands and not self._thousands.is_clear(column[:_ROWS_TRIED]):
            return column
        lengths = pc.binary_length(column)
        text = column if pc.min(lengths).as_py() else pc.if_else(pc.equal(lengths, 0), None, column)
        try:
            floats = text.cast(pa.float64())
        except pa.ArrowInvalid:
            return column
        # Arrow also reads words such as "inf" and "nan".
        return floats if pc.all(pc.is_finite(floats)).as_py() else column

    def _is_float(self, column: Column) -> bool:
        return (
            not isinstance(column, list) and column.type == pa.float64() and not self.support.labels
        )

    def _distinct_numbers(self, distinct: Column) -> Numbers:
        if isinstance(distinct, list):
            return self._one_by_one(distinct)
        if pa.types.is_floating(distinct.type):
            distinct = as_decimals(distinct)
        if self.support.labels:
            return self._one_by_one(as_list(distinct))
        if pa.types.is_integer(distinct.type) or pa.types.is_floating(distinct.type):
            numbers = distinct.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
            return Numbers(numbers, np.isnan(numbers) * np.int32(MISSING))
        is_text = distinct.type in (pa.string(), pa.large_string())
        if is_text and len(distinct) > _MANY_SPELLINGS and self._decimal != ",":
            return self._mostly_plain(distinct)
        return self._one_by_one(as_list(distinct))

    def _mostly_plain(self, text: pa.Array) -> Numbers:
        plain = pc.match_substring_regex(text, f"^{PLAIN}$").fill_null(False)
        others = text.filter(pc.invert(plain)).to_pylist()
        if any(map(_has_decimal_comma, others)):
            return self._one_by_one(as_list(text))
        mask = plain.to_numpy(zero_copy_only=False)
        numbers, faults = np.empty(len(text)), np.zeros(len(text), np.int32)
        numbers[mask] = text.filter(plain).cast(pa.float64()).to_numpy()
        numbers[~mask], faults[~mask] = self._one_by_one(others)
        return Numbers(numbers, faults)

    def _one_by_one(self, values: list[Any]) -> Numbers:
        read = np.array([self._number(value) for value in values]).reshape(-1, 2)
        numbers, faults = read[:, 0], read[:, 1].astype(np.int32)
        if self._decimal is None and self._isolated:
            for position, value in enumerate(values):
                if _has_decimal_comma(value) and not faults[position] and not self._is_label(value):
                    numbers[position], faults[position] = math.nan, AMBIGUOUS
        elif self._decimal is None and any(map(_has_decimal_comma, values)):
            # Beside 9,99 the point in 1.234 is no longer surely a decimal mark.
            for position, value in enumerate(values):
                if isinstance(value, str) and re.fullmatch(_THOUSANDS_POINT, value.strip()):
                    numbers[position], faults[position] = math.nan, AMBIGUOUS
        return Numbers(numbers, faults)

    def _is_label(self, value: object) -> bool:
        text = label_text(value)
        return text in self.support.labels or _fold(text) in self._folded

    def _number(self, value: object) -> tuple[float, int]:
        if self.support.labels:
            text = label_text(value)
            labelled = self.support.labels.get(text, self._folded.get(_fold(text)))
            if labelled is not None:
                return labelled, 0
        number, fault = self._unlabelled_number(value)
        if number in self._outside_ranges:
            self._doubt_ranges(number)
        elif self._labels_only and not fault:
            number = self._numeric_labels.get(number, math.nan)
            fault = INVALID if math.isnan(number) else 0
        return number, fault

    def _doubt_ranges(self, number: float) -> None:
        if not self.doubts:
            self.doubts = (
                f"{number:.15g} is read as a declared value, as it is in no label's range. Numbers "
                "inside a range are read as scores, even where they are declared values too. If "
                "the column holds values and no scores, declare those alone, without labels.",
            )
            self._warn(self.doubts[0])

    def _note_currency(self, text: str) -> None:
        if (symbol := currency_of(text)) and symbol not in self.currencies:
            self.currencies |= {symbol}
            if len(self.currencies) > 1:
                self._warn(
                    f"Values in {' and '.join(sorted(self.currencies))} are read as plain numbers. "
                    "Unless each key has one currency, convert them to one first."
                )

    def _warn(self, text: str) -> None:
        if self._warns:
            warnings.warn(text, StreamboundWarning, stacklevel=2)

    def _unlabelled_number(self, value: object) -> tuple[float, int]:
        if isinstance(value, bool | np.bool_ | np.float32):
            value = str(value)
        if isinstance(value, float | int | Real | Decimal):
            try:
                number = float(value)
            except OverflowError:
                return math.nan, INVALID
            return number, MISSING if math.isnan(number) else 0
        if not isinstance(value, str):
            return math.nan, MISSING if value is None else INVALID
        word = value.strip().lower()
        if word in MISSING_MARKS:
            return math.nan, MISSING
        if self._two_valued and word in _TRUTHS:
            return _TRUTHS[word], 0
        try:
            parsed = parse_numeral(value, self._decimal)
        except AmbiguousNumeralError:
            return math.nan, AMBIGUOUS
        if parsed is None:
            return math.nan, INVALID
        if "$" in value or not value.isascii():
            self._note_currency(value)
        return parsed, 0


def _few_integers(column: Column) -> Factors | None:
    """Integers that lie close together are their own codes."""
    if isinstance(column, list) or column.type != pa.int64() or column.null_count:
        return None
    if len(numbers := column.to_numpy()) < _MANY_ROWS:
        return None
    least, most = int(numbers.min()), int(numbers.max())
    if most - least > _MANY_SPELLINGS:
        return None
    return Factors(pa.array(range(least, most + 1), pa.int64()), numbers - least)


def _texts_among(column: Column) -> pa.Array | None:
    """Return a column with null for all that is not text, or None if it has no text."""
    if not isinstance(column, list):
        return column if column.type in (pa.string(), pa.large_string()) else None
    texts = [value if isinstance(value, str) else None for value in column]
    return as_text(texts) if any(texts) else None


def _fold(label: str) -> str:
    return " ".join(unicodedata.normalize("NFC", label).translate(TO_ASCII).casefold().split())


def _has_decimal_comma(value: object) -> bool:
    return isinstance(value, str) and _DECIMAL_COMMA.search(value) is not None
