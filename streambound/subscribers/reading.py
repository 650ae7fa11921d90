"""Reads conditions, ids and times from a batch of either table, by the engine's own rules."""

from __future__ import annotations

import copy
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from streambound.arrow_columns import Column, as_text, factorize
from streambound.conditions import parse_condition
from streambound.metric import Metric
from streambound.monitor.ingest.faults import FaultHandler, SelectedRows
from streambound.monitor.ingest.fields import Faults, IdRule, read_times
from streambound.monitor.ingest.filters import Unmet, of_rows, select, taken
from streambound.monitor.privacy.policy import policy_of
from streambound.readers.prefetch import in_order
from streambound.spans import Times
from streambound.subscribers.ids import Codes, id_codes
from streambound.subscribers.plan import Plan
from streambound.subscribers.survey import Reach, Rounding, Survey
from streambound.subscribers.tables import Rows, Table
from streambound.text.normalize import ID_RULE
from streambound.timestamps import TimeParser

Mask = NDArray[np.bool_]
Result = TypeVar("Result")

_LARGE_ROWS = 20_000


def is_blank(column: Column) -> Mask:
    distinct, codes = factorize(as_text(column) if isinstance(column, list) else column)
    return np.asarray(as_text(distinct).is_null().to_numpy(zero_copy_only=False)[codes])


def read_ahead(
    table: Table,
    names: Iterable[str | None],
    prepare: Callable[[int, Rows], Result],
    parser: Callable[[], TimeParser],
) -> Iterator[Result]:
    """Yield what `prepare` makes of each batch and the number of its first row, in order.

    Large batches are prepared in threads. `parser` gives the one that the batches so far have left.
    """

    def numbered() -> Iterator[tuple[int, Rows]]:
        first = 0
        for rows in table.read(list(dict.fromkeys(filter(None, names)))):
            yield first, rows
            first += rows.length

    def work(batch: tuple[int, Rows]) -> Result:
        with batch[1].locating_errors():
            return prepare(*batch)

    def is_large(batch: tuple[int, Rows]) -> bool:
        # Once dates have shown an order of day and month, each batch rests on those before.
        return batch[0] > 0 and batch[1].length >= _LARGE_ROWS and not parser().order

    return (result for _, result in in_order(work, numbered(), is_large))


class BatchReader:
    """Reads one batch. Its rows can be narrowed, and an error still gives a row's first position.

    Attributes
    ----------
    columns, positions
        The rows that remain, and where each was in the batch.
    faults
        The faults of the fields that were read since the last `usable`.
    tally, unmet, notes
        What was skipped, the conditions that no row met, and warnings.
    """

    def __init__(self, columns: dict[str, Column], metric: Metric, parser: TimeParser) -> None:
        self.columns = columns
        self.positions = np.arange(len(next(iter(columns.values()))))
        self.faults: list[Faults] = []
        self.tally = Counter[str]()
        self.unmet: Unmet = {}
        self.id_rule = IdRule(ID_RULE)
        self.parser = copy.copy(parser)
        self._metric = metric

    @property
    def notes(self) -> list[str]:
        return [*self.id_rule.notes, *self.parser.doubts]

    def meets(
        self, conditions: Sequence[str], *, or_blank: bool = False, spares_endings: bool = False
    ) -> Mask:
        """Return which rows meet all conditions. With `or_blank`, a blank meets any "=" too.

        With `spares_endings`, a row that meets `ends` is exempt as it is from an engine's `where`.
        """
        ends = self._metric.ends if spares_endings else None
        found = np.ones(len(self.positions), np.bool_)
        faults: list[Faults] = []
        for text in conditions:
            metric = self._metric.model_copy(update={"where": [text], "ends": ends})
            result = select(self.columns, metric, self.parser)
            # To rule out blanks where there are none is no slip.
            self.unmet |= {c: seen for c, seen in result.unmet.items() if c.texts != (None,)}
            self.id_rule.notes += result.notes
            holds = np.zeros(len(found), np.bool_)
            holds[result.rows] = True
            condition = parse_condition(text)
            if or_blank and condition.sign == "=":
                holds |= is_blank(self.columns[condition.column])
            found &= holds
            faults += (_in_all_rows(fault, result.rows, len(found)) for fault in result.faults)
        # A field that cannot be compared is a fault only in a row that the other conditions keep.
        self.faults += (fault._replace(codes=fault.codes * found) for fault in faults)
        return found

    def survey_events(self, plan: Plan) -> tuple[Times | None, Mask, Survey]:
        """Return the times, the rows that meet the conditions on events alone, and a survey."""
        in_time = self.meets(plan.time_conditions)
        kept = in_time & self.meets(plan.event_conditions)
        if not (name := self._metric.time):
            return None, kept, Survey()
        times, is_valid = self.times(name)

        def among(rows: Mask) -> tuple[Times, str]:
            rows = rows & is_valid
            return times if rows.all() else times[rows], self._metric.timezone

        survey = Survey(events=Reach.of(*among(in_time)), event_rounding=Rounding.of(*among(kept)))
        return times, kept, survey

    def keep(self, kept: Mask) -> None:
        """Go on with these rows alone."""
        if kept.all():
            return
        (rows,) = np.nonzero(kept)
        self.columns = {name: taken(column, rows) for name, column in self.columns.items()}
        self.positions = self.positions[rows]
        self.faults = [of_rows(fault, rows) for fault in self.faults]

    def ids(self, name: str) -> Codes:
        return id_codes(name, self.columns[name], self.faults, self.id_rule)

    def times(self, name: str) -> tuple[Times, Mask]:
        """Return each row's time, and whether it has a valid one."""
        times = read_times(name, self.columns[name], self.parser, self.faults, clip=False)
        return times, self.faults[-1].codes == 0

    def usable(self, weights: NDArray[np.int64] | None = None) -> Mask:
        """Return the rows with no fault. Tally the rest, or raise `EventError` for the first."""
        handler = FaultHandler(self._metric, policy_of(self._metric), self._metric.support)
        rows = SelectedRows(self.columns, self.positions, None, self.faults)
        found = handler.usable_rows(rows, weights, self.tally, None)
        self.faults = []
        return np.ones(len(self.positions), np.bool_) if found is None else found


def _in_all_rows(fault: Faults, rows: NDArray[np.int64], length: int) -> Faults:
    """Renumber the faults of some `rows` as those of the whole batch."""
    codes = np.zeros(length, np.int32)
    codes[rows] = fault.codes
    return Faults(fault.field, codes, lambda row: fault.explain(int(rows.searchsorted(row))))
