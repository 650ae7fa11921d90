"""Which events of a batch a metric's `where` keeps, and which of those its `ends` marks."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from streambound.columns import Column, as_list, as_text, factorize, item
from streambound.conditions import COMPARISONS, Condition
from streambound.errors import show
from streambound.metric import Metric, conditions_of
from streambound.monitor.ingest.fields import Faults, read_numbers, read_times
from streambound.support.observed import MISSING
from streambound.timestamps import TimeParser

Mask = NDArray[np.bool_]
# For each condition, or each text that one lists, that no event met: some of the values seen.
Unmet = dict[Condition, set[str]]

SEEN_KEPT = 12
# A code such as 007, or a long id, is not a number.
_NUMBER = re.compile(r"-?(?:0|[1-9][0-9]{0,8})(?:\.[0-9]{1,6})?")


class Selection(NamedTuple):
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


def select(columns: dict[str, Column], metric: Metric, parser: TimeParser) -> Selection:
    """An event that cannot be compared is a fault only if the other conditions keep it."""
    (where, ends), unmet, faults, notes = conditions_of(metric), Unmet(), [], list[str]()

    def test(condition: Condition) -> _Outcome:
        column = columns[condition.column]
        if condition.sign in COMPARISONS:
            outcome = _compared(condition, column, metric, parser)
            unmet.update({} if outcome.holds.any() else {condition: _some_of(column)})
            return outcome
        return _listed(condition, column, metric, unmet, notes)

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
    return Selection(rows, ended[rows], [_of_rows(fault, rows) for fault in faults], unmet, notes)


def taken(column: Column, rows: NDArray[np.int64], blank: Mask | None = None) -> Column:
    if not isinstance(column, list):
        return column.take(pa.array(rows, mask=blank))
    items = [column[row] for row in rows.tolist()]
    return items if blank is None else [None if b else i for i, b in zip(items, blank, strict=True)]


def _listed(
    condition: Condition, column: Column, metric: Metric, unmet: Unmet, notes: list[str]
) -> _Outcome:
    written, codes = factorize(as_text(column) if isinstance(column, list) else column)
    texts = np.array(as_list(as_text(written)), object)
    used, listed, numbers = np.bincount(codes, minlength=len(texts)) > 0, texts != texts, None
    for text in condition.texts:
        same = texts == text
        if _NUMBER.fullmatch(text or ""):
            numbers = numbers or read_numbers(written, metric.decimal)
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
    return _Outcome((listed != (condition.sign == "!="))[codes], blank[codes])


def _compared(condition: Condition, column: Column, metric: Metric, parser: TimeParser) -> _Outcome:
    name, bound, found = condition.column, condition.number, list[Faults]()
    figures: NDArray[np.float64] | NDArray[np.int64]
    if bound is None or name == metric.time:
        time_format = metric.time_format if name == metric.time else None
        own = parser if name == metric.time else TimeParser(None, metric.timezone)
        figures, bound = (
            read_times(name, column, own, found, clip=True),
            condition.moment(metric.timezone, time_format),
        )
        _, codes, explain = found[0]
    else:
        figures, codes = read_numbers(column, metric.decimal)

        def explain(row: int) -> str:
            return f"{show(item(column, row))} is not surely a number, as {condition} needs"

    holds = COMPARISONS[condition.sign](figures, bound) & (codes == 0)
    return _Outcome(holds, codes == MISSING, Faults(name, codes * (codes != MISSING), explain))


def _of_rows(fault: Faults, rows: NDArray[np.int64]) -> Faults:
    return Faults(fault.field, fault.codes[rows], lambda row: fault.explain(rows.item(row)))


def _some_of(column: Column) -> set[str]:
    written = factorize(as_text(column[:10_000])).distinct
    return set(filter(None, as_list(written)[:SEEN_KEPT]))
