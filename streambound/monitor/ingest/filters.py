"""Testing a batch against a metric: `where` keeps events, and `ends` marks cancellations."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from streambound.arrow_columns import Column, as_list, as_text, factorize, item
from streambound.conditions import COMPARISONS, Condition
from streambound.errors import InputError, setting, show
from streambound.metric import Metric, conditions_of
from streambound.monitor.ingest.fields import Faults, read_numbers, read_times
from streambound.monitor.ingest.spelling import spelled_alike
from streambound.support.observed import AMBIGUOUS, MISSING
from streambound.timestamps import TimeParser

Mask = NDArray[np.bool_]
# For each condition, or each text that one lists, that no event met: some of the values seen.
Unmet = dict[Condition, set[str]]

SEEN_KEPT = 12
# A column with more texts than this holds ids, and not kinds of event.
_TEXTS_COMPARED = 300
# A code such as 007, or a long id, is not a number.
_NUMBER = re.compile(r"-?(?:0|[1-9][0-9]{0,8})(?:\.[0-9]{1,6})?")


class FilterResult(NamedTuple):
    """The rows of a batch that passed the filter. `ended` and `faults` cover only those `rows`."""

    rows: NDArray[np.int64]
    ended: Mask
    faults: list[Faults]
    unmet: Unmet
    notes: list[str]


class _ConditionResult(NamedTuple):
    """For each row, whether one condition holds, and whether the column that it tests is blank."""

    holds: Mask
    blank: Mask
    fault: Faults | None = None


def select(columns: dict[str, Column], metric: Metric, parser: TimeParser) -> FilterResult:
    """Test the metric's `where` and `ends` on a batch.

    An event whose field cannot be compared is a fault only if the other conditions keep it. If the
    `parser` is isolated, no event affects how another's fields are read, in any column that a
    condition names.
    """
    where, ends = conditions_of(metric)
    unmet: Unmet = {}
    faults: list[Faults] = []
    notes: list[str] = []

    def test(condition: Condition) -> _ConditionResult:
        column = columns[condition.column]
        if condition.sign in COMPARISONS:
            outcome = _test_comparison(condition, column, metric, parser)
            if not outcome.holds.any():
                unmet[condition] = _example_values(column)
            return outcome
        return _test_membership(condition, column, metric, unmet, notes, isolated=parser.isolated)

    kept = np.ones(len(next(iter(columns.values()))), np.bool_)
    ended = ~kept
    if ends:
        ended, _, fault = test(ends)
        if fault:
            faults.append(fault)
    for condition in where:
        holds, blank, fault = test(condition)
        # A cancellation is another kind of event. It is exempt from a condition on the column
        # that marks it, and from a condition on a field that it leaves blank.
        exempt = ended if ends and ends.column == condition.column else ended & blank
        passes = holds | exempt
        if fault:
            passes |= fault.codes < 0
            faults.append(fault)
        kept &= passes
    rows = np.flatnonzero(kept)
    return FilterResult(rows, ended[rows], [of_rows(fault, rows) for fault in faults], unmet, notes)


def taken(column: Column, rows: NDArray[np.int64], blank: Mask | None = None) -> Column:
    """Return these rows of a column, with nulls where `blank` is true."""
    if not isinstance(column, list):
        return column.take(pa.array(rows, mask=blank))
    items = [column[row] for row in rows.tolist()]
    return items if blank is None else [None if b else i for i, b in zip(items, blank, strict=True)]


def _test_membership(
    condition: Condition,
    column: Column,
    metric: Metric,
    unmet: Unmet,
    notes: list[str],
    *,
    isolated: bool,
) -> _ConditionResult:
    """Test an = or != condition. A listed number also matches other spellings of that number.

    Listed texts that no event has are added to `unmet`, and warnings to `notes`.
    """
    written, codes = factorize(column)
    texts = np.array(as_list(as_text(written)), object)
    used = np.bincount(codes, minlength=len(texts)) > 0
    listed = np.zeros(len(texts), np.bool_)
    numbers = None
    for text in condition.texts:
        same = texts == text
        if _NUMBER.fullmatch(text or ""):
            numbers = numbers or read_numbers(written, metric.decimal, isolated=isolated)
            same |= (numbers.numbers == float(text or 0)) & (numbers.faults == 0)
        if not (same & used).any():
            near = spelled_alike(text, filter(None, texts[used][:_TEXTS_COMPARED]))[:SEEN_KEPT]
            unmet[Condition(condition.column, "=", (text,))] = _example_values(column).union(near)
        listed |= same
    folded = {text.casefold() for text in condition.texts if text}
    alike = [text for text in texts[used & ~listed] if text and text.casefold() in folded]
    if alike:
        notes.append(
            f"{show(alike[0])} differs only in letter case from a text in {show(str(condition))}, "
            "and is taken as another; list it too if it is the same."
        )
    blank = np.array([text is None for text in texts])
    holds = ~listed[codes] if condition.sign == "!=" else listed[codes]
    fault = None
    if isolated and numbers:
        # Otherwise a number such as 9,99 would silently fail to match 9.99.
        unclear = (numbers.faults == AMBIGUOUS) & ~listed
        reason = f"a number in it needs its decimal mark named with {setting('decimal')}"
        fault = Faults(condition.column, np.where(unclear, AMBIGUOUS, 0)[codes], lambda _: reason)
    return _ConditionResult(holds, blank[codes], fault)


def _test_comparison(
    condition: Condition, column: Column, metric: Metric, parser: TimeParser
) -> _ConditionResult:
    """Test a condition such as < or >=, on a column of numbers or of times."""
    name = condition.column
    bound = condition.number
    time_faults: list[Faults] = []
    operands: NDArray[np.float64] | NDArray[np.int64]
    if bound is None or name == metric.time:
        if name == metric.time:
            operands = read_times(name, column, parser, time_faults, clip=True)
            bound = condition.moment(metric.timezone, metric.time_format)
        else:
            operands = _other_times(name, column, metric, time_faults, isolated=parser.isolated)
            bound = condition.moment(metric.timezone)
        _, codes, explain = time_faults[0]
    else:
        operands, codes = read_numbers(column, metric.decimal, isolated=parser.isolated)

        def explain(row: int) -> str:
            return f"{show(item(column, row))} is not surely a number, as {condition} needs"

    holds = COMPARISONS[condition.sign](operands, bound) & (codes == 0)
    return _ConditionResult(
        holds, codes == MISSING, Faults(name, codes * (codes != MISSING), explain)
    )


def _other_times(
    name: str, column: Column, metric: Metric, faults: list[Faults], *, isolated: bool
) -> NDArray[np.int64]:
    """Parse a column of times other than the metric's own. `time_format` does not apply to it."""
    parser = TimeParser(None, metric.timezone, isolated=isolated)
    try:
        return read_times(name, column, parser, faults, clip=True)
    except InputError:
        if not isolated:
            raise
        raise InputError(
            f"a time that {setting('where')} compares can be read in two ways, and a private "
            "metric does not settle that by other times; write that column like 2024-01-31"
        ) from None


def of_rows(fault: Faults, rows: NDArray[np.int64]) -> Faults:
    """Return the faults of only these rows, numbered from 0."""
    return Faults(fault.field, fault.codes[rows], lambda row: fault.explain(rows.item(row)))


def _example_values(column: Column) -> set[str]:
    """Return a few distinct values from the start of a column, for a warning."""
    written = factorize(as_text(column[:10_000])).distinct
    return set(filter(None, as_list(written)[:SEEN_KEPT]))
