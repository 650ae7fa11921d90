"""Counts what one column holds, a batch at a time and in bounded memory."""

from __future__ import annotations

import math
import zlib
from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streambound.arrow_columns import as_column, as_text, factorize
from streambound.bounds.arrays import Ints
from streambound.cli.flags import FlagValues
from streambound.errors import InputError
from streambound.metric import Metric
from streambound.readers.arrays import column_of
from streambound.support.observed import AMBIGUOUS, Matcher
from streambound.text.normalize import MISSING_MARKS
from streambound.timestamps import TimeParser

MOST_KEPT = 10_000
_LONGEST_KEPT = 200
# So many of a batch's values show whether the rest are worth parsing as numbers, or as times.
_TRIED = 200
_LARGEST = 1e100
_ANY_NUMBER = Metric(value="value", range=f"{-_LARGEST}..{_LARGEST}").support


class Extent:
    """How many numbers there were, and the least and the greatest of them."""

    def __init__(self) -> None:
        self.count, self.least, self.most = 0, math.inf, -math.inf

    def add(self, numbers: np.ndarray, counts: Ints) -> None:
        if len(numbers):
            self.count += int(counts.sum())
            self.least = min(self.least, numbers.min().item())
            self.most = max(self.most, numbers.max().item())


class Tally:
    """The counts of one column. Numbers and times are read by the parsers that a run uses.

    Attributes
    ----------
    values
        How often each text occurs. Once there are `MOST_KEPT`, new ones are not kept, and
        `is_complete` turns false.
    has_repeats
        Whether a value was seen twice. Unless `is_complete`, a repeat may have been missed.
    is_unique
        Whether a further reading has shown that no value repeats.
    ambiguous
        How many numbers cannot be read until the decimal mark is named.
    time_problem
        Why the column's times cannot be read as they are, if they cannot.
    """

    def __init__(self, flags: FlagValues) -> None:
        self.rows = self.blank = self.ambiguous = 0
        self.values: Counter[str] = Counter()
        self.is_complete, self.has_repeats, self.is_whole = True, False, True
        self.is_unique = False
        self.numbers, self.times = Extent(), Extent()
        self.time_problem = ""
        self.matcher = number_matcher(flags)
        self.parser = time_parser(flags)

    @property
    def filled(self) -> int:
        return self.rows - self.blank

    def add(self, column: pa.ChunkedArray) -> None:
        found, codes = factorize(as_column(column, "a column"))
        distinct = column_of(found) if isinstance(found, list) else found
        counts = np.bincount(codes, minlength=len(distinct))
        texts = as_text(distinct)
        marks = column_of(sorted(MISSING_MARKS)).cast(texts.type)
        is_blank = pc.or_(texts.is_null(), pc.is_in(pc.ascii_lower(texts), marks))
        used = np.flatnonzero(~is_blank.to_numpy(zero_copy_only=False) & (counts > 0))
        self.rows += len(codes)
        self.blank += len(codes) - int(counts[used].sum())
        if len(used):
            distinct, counts = distinct.take(used), counts[used]
            self._add_texts(texts.take(used), counts)
            if not self._add_numbers(distinct, counts):
                self._add_times(distinct, counts)

    def _add_texts(self, texts: pa.Array, counts: Ints) -> None:
        self.has_repeats |= bool(counts.max() > 1)
        if len(self.values) >= MOST_KEPT:
            kept = column_of(list(self.values)).cast(texts.type)
            known = np.flatnonzero(pc.is_in(texts, kept).to_numpy(zero_copy_only=False))
            self.is_complete &= len(known) == len(texts)
            texts, counts = texts.take(known), counts[known]
        for text, count in zip(texts.to_pylist(), counts.tolist(), strict=True):
            if len(text) > _LONGEST_KEPT:
                text = f"{text[:_LONGEST_KEPT]}{zlib.crc32(text.encode())}"
            if text in self.values:
                self.has_repeats = True
            elif len(self.values) >= MOST_KEPT:
                self.is_complete = False
                continue
            self.values[text] += count

    def _add_numbers(self, distinct: pa.Array, counts: Ints) -> bool:
        """Count the numbers among some values, and return whether most values are numbers."""
        if len(distinct) > _TRIED and not self.numbers.count:
            faults = self.matcher.numbers(distinct[:_TRIED]).faults
            if not np.isin(faults, (0, AMBIGUOUS)).any():
                return False
        numbers, faults = self.matcher.numbers(distinct)
        valid = (faults == 0) & (np.abs(numbers) < _LARGEST)
        self.numbers.add(numbers[valid], counts[valid])
        self.ambiguous += int(counts[faults == AMBIGUOUS].sum())
        self.is_whole &= bool((numbers[valid] % 1 == 0).all())
        return bool(2 * counts[valid | (faults == AMBIGUOUS)].sum() > counts.sum())

    def _add_times(self, distinct: pa.Array, counts: Ints) -> None:
        has_digits = pc.match_substring_regex(as_text(distinct[:_TRIED]), r"\d\D+\d")
        if self.time_problem or not (self.times.count or has_digits.true_count):
            return
        try:
            micros, missing, invalid = self.parser.parse(distinct)
        except InputError as error:
            self.time_problem = error.template
            return
        valid = ~(missing | invalid)
        self.times.add(micros[valid], counts[valid])


def number_matcher(flags: FlagValues) -> Matcher:
    """Return a matcher that takes any number, as the flags say that numbers are written."""
    return Matcher(_ANY_NUMBER, flags.get("decimal"))


def time_parser(flags: FlagValues) -> TimeParser:
    return TimeParser(flags.get("time_format"), flags.get("timezone", "UTC"))
