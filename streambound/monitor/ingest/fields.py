"""Parsing the keys, times, values and counts of a batch of events.

A row that cannot be used raises nothing here. The functions append its fault to `faults`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from streambound.arrow_columns import (
    Codes,
    Column,
    as_list,
    as_text,
    factorize,
    item,
    offsets_of,
)
from streambound.errors import InputError, show
from streambound.metric import Metric
from streambound.query import Key
from streambound.sampling.events import check_events
from streambound.sampling.reservoir import MAX_EVENTS
from streambound.state.keys import join_keys, without_repeats
from streambound.state.subscriber_values import SubscriberValues
from streambound.support import Support
from streambound.support.numerals import DecimalMark
from streambound.support.observed import AMBIGUOUS, INVALID, MISSING, Matcher, Numbers
from streambound.timestamps import TimeParser
from streambound.windows import EARLIEST, LATEST

MAX_KEY_LENGTH = 1024

_NULL = "\\N"  # As MySQL, PostgreSQL and Hive export it.
_ANY_NUMBER = Support.from_edges([0, 1])


class Faults(NamedTuple):
    """The rows of one field that cannot be used.

    Attributes
    ----------
    codes
        For each row, `MISSING`, `INVALID` or `AMBIGUOUS`, which are negative. Others are usable.
    explain
        Returns the reason for a row's fault, for a message.
    """

    field: str
    codes: NDArray[Any]
    explain: Callable[[int], str]


@dataclass
class IdRule:
    """The version of the rule by which a state reads ids and keys, and its effect on one batch.

    The later rule reads 101.0 as the id 101, for example, and rule 1 does not. A state that began
    under rule 1 keeps it, so that its ids stay comparable.

    Attributes
    ----------
    notes
        Warnings about the batch.
    by_later_rule
        Whether the later rule read something in the batch differently from rule 1.
    """

    rule: int
    notes: list[str] = field(default_factory=list)
    by_later_rule: bool = False

    def use_later_rule(self, earlier: str) -> bool:
        """Record that the two rules differ on this batch, and return whether to use the later.

        `earlier` describes what rule 1 does. Under rule 1 it becomes a warning.
        """
        if self.rule == 1:
            self.notes.append(
                f"{earlier}, as this state began under an earlier rule; a new one would mend that."
            )
        self.by_later_rule |= self.rule > 1
        return self.rule > 1


def read_keys(
    columns: dict[str, Column], names: list[str], rows: int, faults: list[Faults], id_rule: IdRule
) -> tuple[list[Key], Codes]:
    """Return the batch's distinct keys, and for each row the position of its key among them.

    Keys are text. One column gives a str, several give a tuple, and no column gives the key None.
    """
    parts = []
    for name in names:
        column = columns[name]
        written, codes = factorize(as_text(column) if isinstance(column, list) else column)
        text = as_text(written)
        keys = as_list(text)
        if np.diff(offsets_of(text)).max(initial=0) > MAX_KEY_LENGTH:
            faults.append(length_faults(name, too_long(text)[codes]))
        if _NULL in keys and id_rule.use_later_rule(f"The key {_NULL} is a key of its own"):
            keys[:] = (None if key == _NULL else key for key in keys)
        parts.append(without_repeats(keys, codes))
    if not parts:
        return [None], np.zeros(rows, np.int32)
    return parts[0] if len(parts) == 1 else join_keys(parts)


def read_times(
    name: str, column: Column, parser: TimeParser, faults: list[Faults], *, clip: bool
) -> NDArray[np.int64]:
    """Return each event's time in epoch microseconds.

    A time outside the years 200 to 9800 is invalid. With `clip` it is moved to the nearest limit
    instead, and is later counted as late or in the future.
    """
    # One event's text would turn the floats in its column into text. So that no event affects
    # how another is read, an isolated parser always reads floats as text.
    needs_text = isinstance(column, list) or (parser.isolated and pa.types.is_floating(column.type))
    array = as_text(column) if needs_text else column
    micros, missing, invalid = parser.parse(array)
    times: NDArray[np.int64] = micros.clip(EARLIEST, LATEST)
    out_of_range = np.zeros(len(times), np.bool_) if clip else times != micros
    codes = missing * np.int8(MISSING) + (invalid | out_of_range) * np.int8(INVALID)

    def explain(row: int) -> str:
        if invalid[row]:
            return parser.explain(item(array, row))
        return f"the time {show(item(array, row))} is not between the years 200 and 9800"

    faults.append(Faults(name, codes, explain))
    return times


def read_period(period: Any, metric: Metric) -> tuple[int, int]:
    """Parse a start and an end, in ISO 8601 or the metric's time format, to epoch microseconds."""
    ends = list(period) if isinstance(period, tuple | list) else []
    for time_format in dict.fromkeys([metric.time_format, None]):
        times, missing, invalid = TimeParser(time_format, metric.timezone).parse(as_text(ends))
        if len(ends) == 2 and not (missing | invalid).any():
            start, end = times.tolist()
            if EARLIEST <= start < end <= LATEST:
                return start, end
    raise InputError(
        "period: give a start and a later end, such as 2030-01-01 and 2030-04-01, "
        f"not {show(period)}"
    )


def read_values(
    name: str,
    column: Column,
    matcher: Matcher,
    subscriber_values: SubscriberValues | None,
    faults: list[Faults],
) -> tuple[NDArray[Any], NDArray[np.bool_]]:
    """Return each event's category, amount or term of a sum, and whether it was capped."""
    terms: NDArray[Any]
    allowed = None
    if subscriber_values:
        (terms, codes), capped = subscriber_values.terms(column)
        allowed = subscriber_values.allowed_terms()
    elif matcher.support.is_range:
        (terms, codes), capped = matcher.amounts(column)
    else:
        codes, capped = matcher.categories(column)
        terms = codes
    faults.append(
        Faults(name, codes, lambda row: matcher.explain(item(column, row), codes[row], allowed))
    )
    return terms, capped


def read_addends(
    name: str, column: Column, matcher: Matcher, faults: list[Faults]
) -> NDArray[np.float64]:
    """Return each row's number or declared label, whether or not it is an allowed value itself."""
    numbers, codes = matcher.numbers(column)
    codes = np.where((codes == 0) & ~np.isfinite(numbers), INVALID, codes)

    def explain(row: int) -> str:
        return matcher.explain(item(column, row), codes[row], "numbers")

    faults.append(Faults(name, codes, explain))
    return numbers


def read_numbers(column: Column, decimal: DecimalMark, *, isolated: bool = False) -> Numbers:
    """Parse a column as numbers, whatever values the metric declares."""
    return Matcher(_ANY_NUMBER, decimal, isolated=isolated).numbers(column)


def read_counts(
    name: str, column: Column, decimal: DecimalMark, faults: list[Faults], *, isolated: bool = False
) -> NDArray[np.int64]:
    """Return how many events each row stands for. A row with a faulty count is tallied as one."""
    numbers, codes = read_numbers(column, decimal, isolated=isolated)
    whole = (codes == 0) & (numbers >= 0) & (numbers <= MAX_EVENTS) & (numbers == np.rint(numbers))

    def explain(row: int) -> str:
        if codes[row] == AMBIGUOUS:
            return Matcher(_ANY_NUMBER).explain(item(column, row), AMBIGUOUS)
        return f"a count must be a whole number of at least 0, not {show(item(column, row))}"

    faults.append(Faults(name, np.where(whole, 0, np.minimum(codes, INVALID)), explain))
    counts = np.where(whole, numbers, 1.0)
    check_events(counts.sum())
    return counts.astype(np.int64)


def read_successes(
    metric: Metric, columns: dict[str, Column], counts: NDArray[np.int64], faults: list[Faults]
) -> NDArray[np.int64]:
    """Return how many of each row's events are 1. That cannot be more than its count."""
    name = str(metric.successes)
    successes = read_counts(name, columns[name], metric.decimal, faults)

    def explain(row: int) -> str:
        return f"{successes[row]:,} successes are more than the row's count of {counts[row]:,}"

    faults.append(Faults(name, (successes > counts) * INVALID, explain))
    return successes


def too_long(text: pa.Array) -> NDArray[np.bool_]:
    """Return a mask of the texts that are too long for a key or an id."""
    return np.asarray(pc.utf8_length(text).fill_null(0).to_numpy() > MAX_KEY_LENGTH)


def length_faults(name: str, rows: NDArray[np.bool_]) -> Faults:
    reason = f"a key or id may have at most {MAX_KEY_LENGTH:,} characters; check the column"
    return Faults(name, rows * INVALID, lambda _: reason)
