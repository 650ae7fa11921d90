"""From a batch of raw events to a digest. Nothing here changes a monitor's samples."""

from __future__ import annotations

import copy
from collections import Counter
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streambound.arrow_columns import Column, item
from streambound.errors import EventError, setting
from streambound.metric import Metric, conditions_of, grid_of, roster_columns
from streambound.monitor.digest import Digest
from streambound.monitor.digest.extents import Extent, extents_of
from streambound.monitor.digest.findings import NOTHING_FOUND, Findings
from streambound.monitor.ingest.fields import (
    Faults,
    IdRule,
    read_counts,
    read_keys,
    read_times,
    read_values,
)
from streambound.monitor.ingest.filters import FilterResult, select, taken
from streambound.monitor.ingest.findings import findings_of
from streambound.monitor.ingest.frames import Absent, named_columns, sparse_columns
from streambound.monitor.ingest.ids import read_ids
from streambound.monitor.ingest.reduction import Fields, Reducer
from streambound.monitor.ingest.roster import roster_table
from streambound.monitor.ingest.similar_keys import SimilarKeyCheck
from streambound.monitor.privacy.policy import Policy
from streambound.monitor.windowing.watermark import RECENT_EVENTS
from streambound.query import Key
from streambound.readers.envelopes import unwrapped
from streambound.state.keyed import SampleFactory
from streambound.state.latest import ENDED
from streambound.state.subscriber_values import SubscriberValues
from streambound.support.observed import AMBIGUOUS, INVALID, MISSING, Matcher
from streambound.text.normalize import ID_RULE
from streambound.timestamps import TimeParser
from streambound.timestamps.day_order import DayOrder


class _Rows(NamedTuple):
    """The events to be read, with their `positions` in the batch if they are not all of it."""

    columns: dict[str, Column]
    positions: NDArray[np.int64] | None
    ended: NDArray[np.bool_] | None
    faults: list[Faults]


class IngestPipeline:
    def __init__(
        self, metric: Metric, maker: SampleFactory, policy: Policy, hash_key: bytes, *, live: bool
    ) -> None:
        self._metric, self._policy, self._hash_key, self._live = metric, policy, hash_key, live
        self._maker = maker
        self._matcher = Matcher(maker.support, metric.decimal, isolated=policy.isolates_rows)
        self._figures = (
            SubscriberValues(metric.aggregate, self._matcher) if metric.aggregate else None
        )
        self._reducer, self._grid = Reducer(metric, self._figures), grid_of(metric)
        self._parser = TimeParser(
            metric.time_format, metric.timezone, isolated=policy.isolates_times
        )
        self.id_rule, self.twins = ID_RULE, SimilarKeyCheck()

    @property
    def day_first(self) -> bool | None:
        """The order of day and month, once a batch has shown it."""
        return self._parser.order and self._parser.order.day_first

    def read_times_in(self, zone: str) -> None:
        self._metric = self._metric.model_copy(update={"timezone": zone})
        self._parser = TimeParser(self._metric.time_format, zone, isolated=self._parser.isolated)

    def learn(self, day_first: bool | None) -> None:
        if day_first is not None and self._parser.order is None:
            self._parser.order = DayOrder(day_first)

    def digest(
        self,
        events: Any,
        source: str,
        *,
        enrols: bool,
        rejected: list[EventError] | None,
        at_once: bool = False,
    ) -> Digest:
        metric = self._metric
        names = roster_columns(metric) if enrols else metric.columns
        spelled = IdRule(self.id_rule)
        isolated = self._policy.isolates_rows
        events = unwrapped(events, names, spelled.notes.append, isolated=isolated)
        if enrols:
            columns, metric = roster_table(events, metric, isolated=isolated)
        elif metric.where or metric.ends:
            columns, absent = sparse_columns(events, names, isolated=isolated)
        else:
            columns = named_columns(events, names, isolated=isolated)
        if not (rows := len(columns[names[0]])):
            return Digest([], source=source, enrols=enrols)

        # A batch that is refused must not decide the order of day and month.
        parser, tally = copy.copy(self._parser), Counter[str]()
        parser.doubts = ()
        batch, chosen, findings = _Rows(columns, None, None, []), None, NOTHING_FOUND
        if enrols and metric.where:
            batch = self._kept(columns, enrolled := select(columns, metric, parser))
            spelled.notes += (f"In the roster, {note}" for note in enrolled.notes)
            findings = Findings(roster_rows_filtered=rows - len(batch.columns[names[0]]))
        elif metric.where or metric.ends:
            chosen = select(columns, metric, parser)
            batch, tally["filtered"] = self._kept(columns, chosen), rows - len(chosen.rows)
            self._check_present(absent, chosen)
        keys, fields = self._read(batch, parser, tally, rejected, spelled, enrols=enrols)
        if "rows" in fields:
            amounts, kinds = self._diagnosed(batch)
            findings = findings_of(keys, fields, amounts=amounts, kinds=kinds)
            del fields["rows"]
        parts = self._reducer.parts(keys, fields, enrols=enrols, at_once=at_once) if fields else []
        recent = fields["times"][-RECENT_EVENTS:].tolist() if "times" in fields else []
        tally["respelled"] = int(spelled.by_later_rule and self._policy.shows_events)
        unstored: dict[str, Any] = {"unmet": chosen and chosen.unmet, "findings": findings}
        digest = Digest(parts, +tally, recent, source, enrols, maker=self._maker, **unstored)
        if self._policy.shows_events:
            notes = [*(chosen.notes if chosen else ()), *spelled.notes, *parser.doubts]
            notes += [*self._matcher.doubts, *self.twins.among(parts)]
            digest = replace(digest, notes=tuple(notes), extents=self._extents(fields))
        return self._with_day_order(digest, parser) if recent else digest

    def _check_present(self, absent: Absent, chosen: FilterResult) -> None:
        """Other kinds of event may lack fields, but one that counts must not."""
        metric, (_, ends) = self._metric, conditions_of(self._metric)
        for name, error in absent.items() if len(chosen.rows) else ():
            spare = chosen.ended.all() and name not in (metric.unit, metric.time)
            if not (spare or (ends and name == ends.column)):
                raise error

    def _kept(self, columns: dict[str, Column], chosen: FilterResult) -> _Rows:
        """An ending needs no key or value, so whatever it has there is passed over."""
        metric = self._metric
        unread = {*metric.key, metric.value} - {metric.unit, metric.time} if metric.ends else ()
        kept = {
            name: taken(column, chosen.rows, chosen.ended if name in unread else None)
            for name, column in columns.items()
        }
        return _Rows(kept, chosen.rows, chosen.ended if metric.ends else None, chosen.faults)

    def _diagnosed(self, batch: _Rows) -> tuple[Column | None, Column | None]:
        """The columns that the diagnostics look at: that of amounts, and that of kinds of event."""
        metric, (_, ends) = self._metric, conditions_of(self._metric)
        if not self._policy.shows_events:
            return None, None
        amounts = batch.columns[metric.value] if metric.value and self._matcher.currencies else None
        return amounts, batch.columns[ends.column] if ends else None

    def _extents(self, fields: Fields) -> tuple[Extent, ...]:
        if not (self._grid and self._metric.unit and "times" in fields):
            return ()
        times = fields["times"]
        if self._figures and self._figures.aggregate.adds:
            return extents_of(times, self._grid, fields.get("weights"))
        if self._metric.ends:
            ended = fields["values"] == ENDED
            endings = (e._replace(of_endings=True) for e in extents_of(times[ended], self._grid))
            return (*extents_of(times[~ended], self._grid), *endings)
        return extents_of(times, self._grid)

    def _read(
        self,
        batch: _Rows,
        parser: TimeParser,
        tally: Counter[str],
        rejected: list[EventError] | None,
        spelled: IdRule,
        *,
        enrols: bool,
    ) -> tuple[list[Key], Fields]:
        """The batch's keys, and the fields of its usable events. With none, there are no fields."""
        metric, (columns, _, ended, faults) = self._metric, batch
        if not (rows := len(next(iter(columns.values())))):
            return [], {}
        keys, codes = read_keys(columns, metric.key, rows, faults, spelled)
        fields: Fields = {"codes": codes}
        if metric.unit:
            fields["hashes"] = read_ids(
                metric.unit, columns[metric.unit], self._hash_key, faults, spelled
            )
        if metric.value and not enrols:
            fields["values"], fields["capped"] = read_values(
                metric.value, columns[metric.value], self._matcher, self._figures, faults
            )
        if ended is not None:
            fields["values"] = np.where(ended, ENDED, fields.get("values", 1.0))
            if metric.value:
                faults[-1] = faults[-1]._replace(codes=faults[-1].codes * ~ended)
        if metric.time and not enrols:
            fields["times"] = read_times(
                metric.time, columns[metric.time], parser, faults, clip=self._live
            )
        weights = None
        if metric.count and not enrols:
            weights = read_counts(
                metric.count,
                columns[metric.count],
                metric.decimal,
                faults,
                isolated=self._policy.isolates_rows,
            )
            # A row that stands for no event has nothing that could be wrong.
            faults[:] = [fault._replace(codes=fault.codes * (weights > 0)) for fault in faults]
            fields["weights"] = weights
        if not enrols and any(column is not None for column in self._diagnosed(batch)):
            fields["rows"] = np.arange(rows)
        usable = self._usable_rows(batch, weights, tally, rejected)
        if weights is not None:
            usable = (weights > 0) & (True if usable is None else usable)
        if usable is not None:
            fields = {name: field[usable] for name, field in fields.items()}
        if "capped" in fields:
            tally["capped"] = _events_in(fields.pop("capped"), fields.get("weights"))
        return keys, fields if len(fields["codes"]) else {}

    def _with_day_order(self, digest: Digest, parser: TimeParser) -> Digest:
        # Another batch, prepared beside this one, may have shown the order meanwhile.
        order, parser.order = parser.order, self._parser.order or parser.order
        self._parser = parser
        if order and order.needed and not order.shown:
            digest = digest.noting(
                f"Dates that could be read either way are read with {order.words}, as earlier ones "
                f"had it; if that is wrong, set {setting('time_format')}."
            )
        return replace(digest, day_first=order.day_first) if order and any(order[1:]) else digest

    def _usable_rows(
        self,
        batch: _Rows,
        weights: NDArray[np.int64] | None,
        tally: Counter[str],
        rejected: list[EventError] | None,
    ) -> NDArray[np.bool_] | None:
        faults = [fault for fault in batch.faults if fault.codes.min() < 0]
        if not faults:
            return None
        skips = self._metric.on_invalid == "skip" or rejected is not None
        # To skip an ambiguous number would drop only the large ones, and bias the mean. To skip
        # a private value would show it in the count.
        fatal = [
            fault.codes <= (AMBIGUOUS if skips and self._policy.may_skip(fault.field) else INVALID)
            for fault in faults
        ]
        stops = [(int(rows.argmax()), index) for index, rows in enumerate(fatal) if rows.any()]
        if stops:
            row, index = min(stops)
            raise self._error(batch, faults[index], row)
        worst = np.minimum.reduce([fault.codes for fault in faults])
        if rejected is not None:
            for row in np.flatnonzero(worst == INVALID).tolist():
                rejected.append(
                    self._error(batch, next(f for f in faults if f.codes[row] == INVALID), row)
                )
        tally["missing"] = _events_in(worst == MISSING, weights)
        tally["invalid"] = _events_in(worst == INVALID, weights)
        return np.asarray(worst >= 0)

    def _error(self, batch: _Rows, fault: Faults, row: int) -> EventError:
        position = row if batch.positions is None else batch.positions.item(row)
        secret = self._policy.is_secret(fault.field)
        undeclared = fault.field == self._metric.value and (secret or fault.codes[row] == INVALID)
        facts: dict[str, Any] = {"setting": "values"} if undeclared else {}
        if secret and fault.field != self._metric.value:
            remedy = f" without {setting('decimal')}" if fault.codes[row] == AMBIGUOUS else ""
            return EventError(f"it cannot be read{remedy}", position, fault.field)
        if secret and fault.codes[row] == AMBIGUOUS:
            reason = f"the value cannot be read without {setting('decimal')}"
            return EventError(reason, position, fault.field)
        if secret:
            reason = f"the value is not allowed; allowed values: {self._matcher.support}"
            return EventError(reason, position, fault.field, **facts)
        facts["value"] = item(batch.columns[fault.field], row)
        return EventError(fault.explain(row), position, fault.field, **facts)


def _events_in(rows: NDArray[np.bool_], weights: NDArray[np.int64] | None) -> int:
    return int(np.count_nonzero(rows) if weights is None else weights[rows].sum())
