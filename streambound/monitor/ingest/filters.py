"""Which events of a batch a metric's `where` keeps, and which of those its `ends` marks."""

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
from streambound.support.observed import AMBIGUOUS, MISSING
from streambound.timestamps import TimeParser

Mask = NDArray[np.bool_]
# For each condition, or each text that one lists, that no event met: some of the values seen.
Unmet = dict[Condition, set[str]]

SEEN_KEPT = 12
# A code such as 007, or a long id, is not a number.
_NUMBER = re.compile(r"-?(?:0|[1-9][0-9]{0,8})(?:\.[0-9]{1,6})?")


class FilterResult(NamedTuple):
    """`ended` and `faults` are of the `rows` that were kept."""

    rows: NDArray[np.int64]
    ended: Mask
    faults: list[Faults]
    unmet: Unmet
    notes: list[str]


class _Outcome(NamedTuple):
    holds: Mask
    blank: Mask
    fault: Faults | None = None


def select(columns: dict[str, Column], metric: Metric, parser: TimeParser) -> FilterResult:
    """An event that cannot be compared is a fault only if the other conditions keep it.

    If the `parser` is isolated, so is the reading of every column that a condition names.
    """
    (where, ends), unmet, faults, notes = conditions_of(metric), Unmet(), [], list[str]()

    def test(condition: Condition) -> _Outcome:
        column = columns[condition.column]
        if condition.sign in COMPARISONS:
            outcome = _compared(condition, column, metric, parser)
            unmet.update({} if outcome.holds.any() else {condition: _some_of(column)})
            return outcome
        return _listed(condition, column, metric, unmet, notes, isolated=parser.isolated)

    kept = np.ones(len(next(iter(columns.values()))), np.bool_)
    ended = ~kept
    if ends:
        ended, _, fault = test(ends)
        faults += [fault] if fault else []
    for condition in where:
        holds, blank, fault = test(condition)
        # An ending is another kind of event, so only its own other fields can rule it out.
        spared = ended & (blank | bool(ends and ends.column == condition.column))
        kept &= holds | spared | (fault.codes < 0 if fault else False)
        faults += [fault] if fault else []
    rows = np.flatnonzero(kept)
    return FilterResult(
        rows, ended[rows], [_of_rows(fault, rows) for fault in faults], unmet, notes
    )


def taken(column: Column, rows: NDArray[np.int64], blank: Mask | None = None) -> Column:
    if not isinstance(column, list):
        return column.take(pa.array(rows, mask=blank))
    items = [column[row] for row in rows.tolist()]
    return items if blank is None else [None if b else i for i, b in zip(items, blank, strict=True)]


def _listed(
    condition: Condition,
    column: Column,
    metric: Metric,
    unmet: Unmet,
    notes: list[str],
    *,
    isolated: bool,
) -> _Outcome:
    written, codes = factorize(as_text(column) if isinstance(column, list) else column)
    texts = np.array(as_list(as_text(written)), object)
    used, listed, numbers = np.bincount(codes, minlength=len(texts)) > 0, texts != texts, None
    for text in condition.texts:
        same = texts == text
        if _NUMBER.fullmatch(text or ""):
            numbers = numbers or read_numbers(written, metric.decimal, isolated=isolated)
            same |= (numbers.numbers == float(text or 0)) & (numbers.faults == 0)
        if not (same & used).any():
            unmet[Condition(condition.column, "=", (text,))] = _some_of(column)
        listed |= same
    folded = {text.casefold() for text in condition.texts if text}
    if alike := [text for text in texts[used & ~listed] if text and text.casefold() in folded]:
        notes.append(
            f"{show(alike[0])} differs only in letter case from a text in {show(str(condition))}, "
            "and is taken as another; list it too if it is the same."
        )
    blank = np.array([text is None for text in texts])
    holds, fault = (listed != (condition.sign == "!="))[codes], None
    if isolated and numbers:
        # Such as 9,99, which would otherwise fail to be 9.99 without a word.
        unclear = (numbers.faults == AMBIGUOUS) & ~listed
        reason = f"a number in it needs its decimal mark named with {setting('decimal')}"
        fault = Faults(condition.column, np.where(unclear, AMBIGUOUS, 0)[codes], lambda _: reason)
    return _Outcome(holds, blank[codes], fault)


def _compared(condition: Condition, column: Column, metric: Metric, parser: TimeParser) -> _Outcome:
    name, bound, found = condition.column, condition.number, list[Faults]()
    figures: NDArray[np.float64] | NDArray[np.int64]
    if bound is None or name == metric.time:
        if name == metric.time:
            figures = read_times(name, column, parser, found, clip=True)
            bound = condition.moment(metric.timezone, metric.time_format)
        else:
            figures = _other_times(name, column, metric, found, isolated=parser.isolated)
            bound = condition.moment(metric.timezone)
        _, codes, explain = found[0]
    else:
        figures, codes = read_numbers(column, metric.decimal, isolated=parser.isolated)

        def explain(row: int) -> str:
            return f"{show(item(column, row))} is not surely a number, as {condition} needs"

    holds = COMPARISONS[condition.sign](figures, bound) & (codes == 0)
    return _Outcome(holds, codes == MISSING, Faults(name, codes * (codes != MISSING), explain))


def _other_times(
    name: str, column: Column, metric: Metric, faults: list[Faults], *, isolated: bool
) -> NDArray[np.int64]:
    """The times of a column other than the metric's own, to which no format applies."""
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


def _of_rows(fault: Faults, rows: NDArray[np.int64]) -> Faults:
    return Faults(fault.field, fault.codes[rows], lambda row: fault.explain(rows.item(row)))


def _some_of(column: Column) -> set[str]:
    written = factorize(as_text(column[:10_000])).distinct
    return set(filter(None, as_list(written)[:SEEN_KEPT]))
