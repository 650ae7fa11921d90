"""Decides from a column's counts and name what kind of thing it holds."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from streambound.cli.flags import FlagValues
from streambound.cli.profile import vocabulary
from streambound.cli.profile.tally import Extent, Tally, time_parser
from streambound.errors import InputError
from streambound.readers.arrays import column_of
from streambound.readers.listing import ListedColumn
from streambound.support.declared import Support
from streambound.support.numerals import PLAIN
from streambound.support.observed import Matcher
from streambound.support.ranges import round_range

MOST_CATEGORIES = 30
_LONGEST_SCALE = 10
# A column keeps its kind if no more than this share of its cells are of another.
_STRAY_SHARE = 0.02
# In microseconds, the years 1990 to 2100, outside which a number is not taken for a time.
_LIKELY_TIMES = (631_152_000e6, 4_102_444_800e6)
_NINES = re.compile(r"-?99+(\.0+)?")
_ID_TEXT = re.compile(r"[\w:.@+-]*[\d@][\w:.@+-]*")


class Kind(StrEnum):
    """What a column holds, in the words that are printed."""

    true_or_false = "true or false"
    scale = "scale"
    number = "number"
    time = "time"
    id = "id"
    code = "code"
    category = "category"
    text = "text"
    empty = "empty"
    unread = "not read"


@dataclass(frozen=True, eq=False)
class ColumnProfile:
    """One column, and what it holds.

    Attributes
    ----------
    name
        What people call it. No other column of the input has the same.
    selector
        What selects it in a flag: its name, or else its position.
    position
        Its position from 1, as text, or nothing if that does not select it.
    stray
        How many cells are neither blank nor of the column's kind.
    problem
        What keeps the column out of commands, with the remedy if there is one.
    """

    name: str
    selector: str
    position: str
    kind: Kind
    tally: Tally
    stray: int = 0
    problem: str = ""

    @property
    def distinct(self) -> int:
        return len(self.tally.values)

    @property
    def is_measure(self) -> bool:
        """Whether it holds numbers whose mean says something."""
        return self.kind in (Kind.scale, Kind.number)

    @property
    def may_repeat(self) -> bool:
        return self.tally.has_repeats or not (self.tally.is_complete or self.tally.is_unique)

    @property
    def missing_codes(self) -> list[str]:
        """Its numbers that look like codes for no answer: all nines, and far from the rest."""
        codes = self.values_like(_NINES) if self.is_measure else []
        if not codes:
            return []
        texts = self.tally.values.keys() - set(codes)
        others = [float(text) for text in texts if re.fullmatch(PLAIN, text)]
        largest = max(map(abs, others), default=math.inf)
        lowest = min(others, default=0)
        return [code for code in codes if not 5 * min(lowest, 0) <= float(code) <= 5 * largest]

    def values_like(self, pattern: re.Pattern[str]) -> list[str]:
        return sorted(filter(pattern.fullmatch, self.tally.values))

    def declaration(self, *, as_range: bool = False) -> FlagValues:
        """Return flags that allow every value in a column of numbers, or of true and false."""
        least, most = self.tally.numbers.least, self.tally.numbers.most
        ends = "0..1" if self.kind is Kind.true_or_false else f"{least:z.0f}..{most:z.0f}"
        if self.kind is Kind.number:
            flags = {"range": round_range(least, most)}
        elif as_range:
            flags = {"range": ends}
        else:
            flags = {"values": "0,1" if self.kind is Kind.true_or_false else ends}
        return flags | ({"on_invalid": "skip"} if self.stray else {})


def profile_of(listed: ListedColumn, tally: Tally, flags: FlagValues) -> ColumnProfile:
    """Return the profile of a column that has been counted to its end."""
    name, selector, position = listed.name, listed.selector or "", listed.position

    def of_kind(kind: Kind, fitting: int = tally.filled, problem: str = "") -> ColumnProfile:
        return ColumnProfile(name, selector, position, kind, tally, tally.filled - fitting, problem)

    def is_nearly_all(count: int) -> bool:
        return count >= tally.filled * (1 - _STRAY_SHARE)

    if not selector:
        return of_kind(Kind.unread, problem=listed.problem)
    if not tally.filled:
        return of_kind(Kind.empty)
    if is_nearly_all(truths := _truths(tally, flags)):
        return of_kind(Kind.true_or_false, truths)
    if tally.time_problem:
        return of_kind(Kind.time, problem=tally.time_problem)
    if is_nearly_all(tally.times.count):
        return of_kind(Kind.time, tally.times.count)
    if _is_named_id(name, tally):
        return of_kind(Kind.id)
    if is_nearly_all(numeric := tally.numbers.count + tally.ambiguous):
        if times := _numbers_as_times(name, tally, flags):
            tally.times = times
            return of_kind(Kind.time, numeric)
        if (kind := _kind_of_numbers(name, tally)) in (Kind.id, Kind.code):
            return of_kind(kind)
        return of_kind(kind, numeric, _problem_of_numbers(tally))
    if len(tally.values) <= MOST_CATEGORIES and tally.has_repeats:
        return of_kind(Kind.category)
    return of_kind(Kind.id if all(map(_ID_TEXT.fullmatch, tally.values)) else Kind.text)


def _truths(tally: Tally, flags: FlagValues) -> int:
    """Return how many cells say true or false, or 0 if the column is not of that kind."""
    if len(tally.values) > MOST_CATEGORIES:
        return 0
    texts, counts = list(tally.values), np.array(list(tally.values.values()))
    truths = Matcher(Support.of([0, 1]), flags.get("decimal")).categories(texts).categories
    has_both = {0, 1} <= set(truths.tolist())
    words = [
        text for text, truth in zip(texts, truths, strict=True) if truth >= 0 and text.isalpha()
    ]
    if not words:  # A count that is mostly 0 or 1 is still a count.
        return tally.filled if has_both and truths.min() >= 0 else 0
    # A lone F may be a sex, and a lone Yes among blanks is a box that was ticked.
    is_clear = has_both or (not tally.blank and min(map(len, words)) > 1)
    return int(counts[truths >= 0].sum()) if is_clear else 0


def _is_named_id(name: str, tally: Tally) -> bool:
    if tally.numbers.count == tally.filled and not tally.is_whole:
        return False
    is_varied = len(tally.values) > MOST_CATEGORIES or not tally.has_repeats
    says_id = vocabulary.IDS.end(name)
    owner = vocabulary.owner_of(name)
    if says_id:
        return is_varied or vocabulary.names_a_person(name) or owner in vocabulary.SUBSCRIPTIONS
    if not (vocabulary.names_a_person(name) or vocabulary.words_of(name) == ["subscription"]):
        return False
    # A column `customer` may also hold "new" and "returning".
    is_named = owner in vocabulary.CUSTOMERS and len(tally.values) > 5
    return is_varied or is_named or all(map(_ID_TEXT.fullmatch, tally.values))


def _numbers_as_times(name: str, tally: Tally, flags: FlagValues) -> Extent | None:
    """Return the extent of numbers such as 20240131, or of epoch times under a fitting name."""
    least, most = tally.numbers.least, tally.numbers.most
    are_dates = tally.is_whole and least >= 1900_01_01 and most <= 2100_01_01
    signs = (vocabulary.TIMES, vocabulary.STARTS, vocabulary.ENDS)
    is_named = any(w.occur_in(name) for w in signs) and not vocabulary.ADDITIVE.occur_in(name)
    if not tally.numbers.count or not (are_dates or is_named):
        return None
    try:
        micros, missing, invalid = time_parser(flags).parse(
            column_of([least, most, *tally.matcher.numbers(list(tally.values)).numbers.tolist()])
        )
    except InputError:
        return None
    times = Extent()
    times.add(micros[~missing], np.array([tally.numbers.count]))
    is_likely = _LIKELY_TIMES[0] <= times.least and times.most <= _LIKELY_TIMES[1]
    # Numbers of eight digits that are no dates are read as seconds in 1970 and 1971.
    is_likely |= are_dates and times.least < 0
    return times if is_likely and not invalid.any() else None


def _kind_of_numbers(name: str, tally: Tally) -> Kind:
    least, most, distinct = tally.numbers.least, tally.numbers.most, len(tally.values)
    is_measured = vocabulary.MEASURES.occur_in(name) or vocabulary.RATES.occur_in(name)
    if vocabulary.DATES.end(name) and not name.lower().replace("_", " ").endswith("to date"):
        return Kind.code  # Such as a spreadsheet's count of days, which needs --time-format.
    if vocabulary.IDS.end(name) or (vocabulary.CODES.end(name) and not is_measured):
        return Kind.code
    if not tally.is_whole or tally.ambiguous:
        return Kind.number
    if not is_measured:
        is_long = least >= 10_000 and len(f"{least:.0f}") == len(f"{most:.0f}")
        counts_rows = most - least + 1 == tally.filled > _LONGEST_SCALE
        if (counts_rows or not name.strip()) and not tally.has_repeats:
            return Kind.id
        if is_long and (least >= 1e8 or not tally.has_repeats) and distinct > MOST_CATEGORIES:
            return Kind.id
        if _are_codes(name, tally):
            return Kind.code
    is_amount = vocabulary.ADDITIVE.occur_in(name) or vocabulary.PRICES.occur_in(name)
    is_short = 1 < most - least <= _LONGEST_SCALE and least in (0, 1) and not is_amount
    return Kind.scale if is_short else Kind.number


def _are_codes(name: str, tally: Tally) -> bool:
    """Return whether whole numbers look like years, times of day, or codes such as 007."""
    least, most = tally.numbers.least, tally.numbers.most
    digits = [text for text in tally.values if text.isascii() and text.isdecimal()]
    are_clock_times = (
        vocabulary.TIMES.end(name)
        and 1000 <= most <= 2400
        and len(digits) > MOST_CATEGORIES
        and all(int(text[-2:]) < 60 for text in digits)
    )
    has_zeros = any(text.startswith("0") and len(text) > 1 for text in digits)
    return are_clock_times or has_zeros or (least >= 1900 and most <= 2100) or least >= 1e9


def _problem_of_numbers(tally: Tally) -> str:
    if tally.ambiguous or tally.matcher.doubts:
        return "its decimal mark is unclear; name it with --decimal . or --decimal ,"
    if len(currencies := sorted(tally.matcher.currencies)) > 1:
        return f"it mixes {' and '.join(currencies)}; convert the amounts to one currency"
    return ""
