"""Finds each subscriber's key and start, from the starting rows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streambound.arrow_columns import as_list, as_text, item
from streambound.monitor.ingest.fields import Faults, read_keys, read_numbers
from streambound.query import Key
from streambound.sampling.entries import order_by_key, run_starts
from streambound.spans import Times, from_wall_clock, wall_clock
from streambound.subscribers.account import Account
from streambound.subscribers.ids import Codes, row_codes
from streambound.subscribers.plan import Plan, columns_of
from streambound.subscribers.reading import BatchReader, is_blank
from streambound.subscribers.survey import Reach, Rounding, Survey
from streambound.subscribers.tables import Rows, Table
from streambound.support.observed import MISSING, Matcher
from streambound.timestamps import TimeParser
from streambound.windows import DAY, LATEST

# The key of someone whose starting rows all fail `where`. Any other row comes before such a one.
NOT_CHOSEN = -1
# The bits of `doubts`: a subscriber has rows under two keys, has such rows at their very start,
# has a starting row that fails `where`, and starts at a time that `where` leaves out.
TWO_KEYS, TWO_KEYS_AT_ONCE, OTHER_ROWS, _OTHER_TIME = 1, 2, 4, 8

_LEAST_BUFFER = 1 << 20


class Starts(NamedTuple):
    """Subscribers' starting rows. Once reduced, there is one for each id, in order of its code.

    `keys` are positions in a list of keys. `covariates` is empty unless they come from a column.
    """

    ids: Codes
    times: Times
    keys: NDArray[np.int32]
    doubts: NDArray[np.uint8]
    covariates: NDArray[np.float64]

    def on_their_dates(self, zone: str) -> Starts:
        """Return the starts moved back to the midnight before."""
        return self._replace(times=from_wall_clock(wall_clock(self.times, zone) // DAY * DAY, zone))


class StartFinder:
    """Reads the starting rows a batch at a time, and keeps each subscriber's earliest.

    `filled` are the columns of `where` that are known to choose subscribers. More may be found.

    Attributes
    ----------
    is_stale
        Whether such a column was found only after some rows had been read without it.
    """

    def __init__(self, plan: Plan, filled: frozenset[str]) -> None:
        self._plan = plan
        self._parser = TimeParser(plan.metric.time_format, plan.metric.timezone)
        self._matcher = Matcher(plan.metric.support, plan.metric.decimal)
        self._key_codes: dict[Key, int] = {}
        self._parts: list[Starts] = []
        self._rows_read = 0
        self.survey = Survey(filled)
        self.account = Account()
        self.is_stale = False

    @property
    def keys(self) -> list[Key]:
        return list(self._key_codes)

    def read(self, table: Table) -> Starts:
        plan = self._plan
        optional = table.present(columns_of(plan.shared_conditions))
        names = [
            plan.start_unit,
            plan.start_time,
            *plan.metric.key,
            plan.covariate_column,
            *optional,
        ]
        names += columns_of([*plan.start_conditions, *plan.never_starting])
        for rows in table.read(list(dict.fromkeys(filter(None, names)))):
            with rows.locating_errors():
                self._add(rows, optional)
            self._rows_read += rows.length
            sizes = [len(part.ids) for part in self._parts]
            if sum(sizes[1:]) > max(_LEAST_BUFFER, 4 * sum(sizes[:1])):
                self._parts = [_earliest(self._parts)]
        starts = _earliest(self._parts)
        # Only now: to drop such a row at once would make a renewal pass for a start.
        starts.keys[starts.doubts & _OTHER_TIME > 0] = NOT_CHOSEN
        return starts

    def _add(self, rows: Rows, optional: list[str]) -> None:
        plan, metric = self._plan, self._plan.metric
        reader = BatchReader(
            rows.columns, metric.model_copy(update={"time": plan.start_time}), self._parser
        )
        reader.keep(reader.meets(plan.start_conditions))
        self.account.add(Account(unmet_starts=dict(reader.unmet)))
        if plan.never_starting and len(reader.positions):
            reader.keep(~reader.meets(plan.never_starting))
        if not (length := len(reader.positions)):
            return
        columns = reader.columns
        found = {
            name for name in set(optional) - self.survey.filled if not is_blank(columns[name]).all()
        }
        self.is_stale |= bool(found and self._parts)
        filled = self.survey.filled | found
        chosen = reader.meets(plan.choosing(filled.intersection(optional)))
        ids = (
            reader.ids(plan.start_unit)
            if plan.start_unit
            else row_codes(self._rows_read + reader.positions)
        )
        times = reader.times(plan.start_time)[0] if plan.start_time else np.zeros(length, np.int64)
        keys, codes = read_keys(columns, metric.key, length, reader.faults, reader.id_rule)
        covariates = self._covariates(reader)
        usable = reader.usable()
        in_time = BatchReader(columns, metric, reader.parser).meets(plan.cohort_conditions)
        doubts = ~chosen * np.uint8(OTHER_ROWS) | ~in_time * np.uint8(_OTHER_TIME)

        used = np.bincount(codes[chosen & usable], minlength=len(keys)) > 0
        own = [
            self._key_codes.setdefault(key, len(self._key_codes)) if is_used else 0
            for key, is_used in zip(keys, used.tolist(), strict=True)
        ]
        key_codes = np.where(chosen, np.array(own, np.int32)[codes], np.int32(NOT_CHOSEN))
        self._parts.append(
            Starts(
                ids[usable],
                np.where(chosen, times, LATEST + 1)[usable],
                key_codes[usable],
                doubts[usable],
                covariates[usable] if len(covariates) else covariates,
            )
        )
        self._parser = reader.parser
        timed = times[usable & in_time] if plan.start_time else times[:0], metric.timezone
        self.survey += Survey(filled, Reach.of(*timed), start_rounding=Rounding.of(*timed))
        self.account.note(reader.notes)
        self.account.counts.update({f"starts_{name}": n for name, n in reader.tally.items()})
        if plan.start_unit and not self.account.started_ids:
            self.account.started_ids = list(
                filter(None, as_list(as_text(columns[plan.start_unit][:3])))
            )

    def _covariates(self, reader: BatchReader) -> NDArray[np.float64]:
        """Return each row's covariate, which is a number or a declared label. A blank is NaN."""
        if not (name := self._plan.covariate_column):
            return np.zeros(0)
        column = reader.columns[name]
        numbers, faults = self._matcher.numbers(column)
        if (faults < MISSING).any():
            plain, plain_faults = read_numbers(column, self._plan.metric.decimal)
            numbers = np.where(faults < MISSING, plain, numbers)
            faults = np.where(faults < MISSING, plain_faults, faults)

        def explain(row: int) -> str:
            return self._matcher.explain(item(column, row), faults[row], "numbers")

        reader.faults.append(Faults(name, faults * (faults != MISSING), explain))
        return np.where(faults == 0, numbers, np.nan)


def _earliest(parts: list[Starts]) -> Starts:
    """Reduce the parts to each subscriber's earliest row. It empties the list, to save memory."""
    if not sum(len(part.ids) for part in parts):
        return Starts._make(
            np.zeros(0, kind) for kind in (np.uint64, np.int64, np.int32, np.uint8, float)
        )
    columns = list(map(np.concatenate, zip(*parts, strict=True)))
    parts.clear()
    order = order_by_key(np.broadcast_to(np.int64(0), len(columns[0])), columns[0])
    for at, column in enumerate(columns):
        columns[at] = column[order] if len(column) else column
    del order
    rows = Starts._make(columns)
    firsts = run_starts(rows.ids)
    if len(firsts) == len(rows.ids):
        return rows
    times = np.minimum.reduceat(rows.times, firsts)
    is_first = rows.times == times.repeat(np.diff(firsts, append=len(rows.ids)))

    def key_range(among: NDArray[np.bool_]) -> tuple[NDArray[np.int32], NDArray[np.bool_]]:
        """Return each subscriber's greatest key among these rows, and whether they have another."""
        most = np.maximum.reduceat(np.where(among, rows.keys, NOT_CHOSEN), firsts)
        least = np.minimum.reduceat(np.where(among, rows.keys, np.iinfo(np.int32).max), firsts)
        return most, least < most

    keys, at_once = key_range(is_first)
    lasting = rows.doubts & (TWO_KEYS | OTHER_ROWS)
    doubts = np.bitwise_or.reduceat(np.where(is_first, rows.doubts, lasting), firsts)
    doubts[key_range(rows.keys != NOT_CHOSEN)[1]] |= TWO_KEYS
    doubts[at_once] |= TWO_KEYS_AT_ONCE
    covariates = rows.covariates
    if len(covariates):
        covariates = np.fmax.reduceat(np.where(is_first, covariates, np.nan), firsts)
    return Starts(rows.ids[firsts], times, keys, doubts, covariates)
