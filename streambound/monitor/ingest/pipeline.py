"""The steps that turn a batch of raw events into a digest. They change no samples."""

from __future__ import annotations

import copy
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streambound.arrow_columns import Column
from streambound.errors import EventError, setting
from streambound.metric import Metric, conditions_of, grid_of, roster_columns
from streambound.monitor.digest import Digest, Part
from streambound.monitor.digest.extents import Extent, extents_of
from streambound.monitor.digest.findings import NOTHING_FOUND, Findings
from streambound.monitor.ingest.faults import FaultHandler, SelectedRows, events_in
from streambound.monitor.ingest.fields import (
    IdRule,
    read_counts,
    read_keys,
    read_successes,
    read_times,
    read_values,
)
from streambound.monitor.ingest.filters import FilterResult, select, taken
from streambound.monitor.ingest.findings import findings_of
from streambound.monitor.ingest.frames import Absent, named_columns, sparse_columns
from streambound.monitor.ingest.ids import read_ids
from streambound.monitor.ingest.placement import Placement
from streambound.monitor.ingest.reduction import Fields, Reducer
from streambound.monitor.ingest.roster import roster_table
from streambound.monitor.ingest.similar_keys import SimilarKeyCheck
from streambound.monitor.privacy.policy import Policy
from streambound.monitor.windowing.watermark import RECENT_EVENTS
from streambound.query import Key
from streambound.readers.envelopes import unwrapped
from streambound.state.keyed import SampleFactory
from streambound.state.subscriber_values import no_value, subscriber_values_of
from streambound.support.observed import Matcher
from streambound.support.thousands import grouped_counts
from streambound.text.normalize import ID_RULE
from streambound.timestamps import TimeParser
from streambound.timestamps.day_order import DayOrder


def _as_ones_and_zeros(fields: Fields) -> Fields:
    """Turn each row of successes into two, of its events that are 0 and of those that are 1."""
    successes = fields.pop("successes")
    weights = np.column_stack([fields["weights"] - successes, successes]).reshape(-1)
    doubled = {name: field.repeat(2) for name, field in fields.items()}
    doubled |= {"weights": weights, "values": np.arange(len(weights)) % 2}
    return {name: field[weights > 0] for name, field in doubled.items()}


class IngestPipeline:
    """Parses, filters, checks and reduces the batches of one metric.

    Between batches it remembers the order of day and month in dates, and the keys that it has
    checked for similar spellings.

    Attributes
    ----------
    id_rule
        The version of the rule by which ids and keys are read. See `IdRule`.
    similar_keys
        The check for keys that are spelled almost alike.
    """

    def __init__(
        self, metric: Metric, factory: SampleFactory, policy: Policy, hash_key: bytes, *, live: bool
    ) -> None:
        self._metric = metric
        self._policy = policy
        self._hash_key = hash_key
        self._live = live
        # Only once its input has ended can a metric be told that nobody ever lapsed.
        self._logs_lapses = bool(metric.lapse) and not live
        self._factory = factory
        self._matcher = Matcher(factory.support, metric.decimal, isolated=policy.isolates_rows)
        self._subscriber_values = (
            subscriber_values_of(metric.aggregate, self._matcher) if metric.aggregate else None
        )
        self._ended = no_value(factory.support)
        self._fault_handler = FaultHandler(metric, policy, factory.support)
        self._reducer = Reducer(metric, self._subscriber_values)
        self._grid = grid_of(metric)
        self._parser = TimeParser(
            metric.time_format, metric.timezone, isolated=policy.isolates_times
        )
        self.id_rule = ID_RULE
        self.similar_keys = SimilarKeyCheck()

    @property
    def day_first(self) -> bool | None:
        """Whether dates have the day before the month, or None until a batch has shown it."""
        return self._parser.order and self._parser.order.day_first

    def read_times_in(self, zone: str) -> None:
        """From now on, read times that name no zone in this one."""
        self._metric = self._metric.model_copy(update={"timezone": zone})
        self._parser = TimeParser(self._metric.time_format, zone, isolated=self._parser.isolated)

    def learn(self, day_first: bool | None) -> None:
        """Adopt an order of day and month that was found elsewhere, unless one is known already."""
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
        placed: list[Placement] | None = None,
    ) -> Digest:
        """Check a batch and reduce it to a digest.

        With `enrols`, the batch is a roster of subscribers. If `rejected` is a list, invalid events
        are skipped where that is allowed, and their errors are appended to it. For `at_once`, see
        `Reducer.parts`. If `placed` is a list, the rows' placement is appended to it.
        """
        metric = self._metric
        names = roster_columns(metric) if enrols else metric.columns
        id_rule = IdRule(self.id_rule)
        isolated = self._policy.isolates_rows
        events = unwrapped(events, names, id_rule.notes.append, isolated=isolated)
        if enrols:
            columns, metric = roster_table(events, metric, isolated=isolated)
        elif metric.where or metric.ends:
            columns, absent = sparse_columns(events, names, isolated=isolated)
        else:
            columns = named_columns(events, names, isolated=isolated)
        rows = len(columns[names[0]])
        if not rows:
            return Digest([], source=source, enrols=enrols)

        # A batch that is refused must not decide the order of day and month.
        parser = copy.copy(self._parser)
        parser.doubts = ()
        tally = Counter[str]()
        batch = SelectedRows(columns, None, None, [])
        filtered = None
        findings = NOTHING_FOUND
        if enrols and metric.where:
            enrolled = select(columns, metric, parser)
            batch = self._selected_rows(columns, enrolled)
            id_rule.notes += (f"In the roster, {note}" for note in enrolled.notes)
            findings = Findings(roster_rows_filtered=rows - len(batch.columns[names[0]]))
        elif metric.where or metric.ends:
            filtered = select(columns, metric, parser)
            batch = self._selected_rows(columns, filtered)
            tally["filtered"] = rows - len(filtered.rows)
            self._check_present(absent, filtered)
        keys, fields = self._read_fields(
            batch, parser, tally, rejected, id_rule, enrols=enrols, numbered=placed is not None
        )
        if "rows" in fields:
            amounts, kinds = self._diagnostic_columns(batch)
            findings = findings_of(
                keys, fields, self._ended, amounts=amounts, kinds=kinds, lapses=self._logs_lapses
            )
        usable = fields.pop("rows", np.zeros(0, np.int64))
        parts = self._reducer.parts(keys, fields, enrols=enrols, at_once=at_once) if fields else []
        if placed is not None:
            positions = np.arange(rows) if batch.positions is None else batch.positions
            placed.append(self._placement(positions, usable, keys, fields, parts))
        recent = fields["times"][-RECENT_EVENTS:].tolist() if "times" in fields else []
        tally["respelled"] = int(id_rule.by_later_rule and self._policy.shows_events)
        digest = Digest(
            parts,
            +tally,  # The plus drops the causes whose count is 0.
            recent,
            source,
            enrols,
            maker=self._factory,
            unmet=filtered.unmet if filtered else None,
            findings=findings,
        )
        if self._policy.shows_events:
            notes = [*(filtered.notes if filtered else ()), *id_rule.notes, *parser.doubts]
            notes += [*self._matcher.doubts, *self.similar_keys.among(parts)]
            for name in filter(None, [metric.count, metric.successes]):
                if name in columns and not metric.decimal:
                    notes += grouped_counts(name, columns[name])
            digest = replace(digest, notes=tuple(notes), extents=self._extents(fields))
        return self._with_day_order(digest, parser) if recent else digest

    def _placement(
        self,
        positions: NDArray[np.int64],
        usable: NDArray[np.int64],
        keys: list[Key],
        fields: Fields,
        parts: list[Part],
    ) -> Placement:
        """Place the rows that passed the filter. `usable` are places in their `positions`."""
        grid = self._grid if "times" in fields else None
        panes = grid.panes(fields["times"]) if grid else np.zeros_like(usable)
        codes = fields.get("codes", usable)
        return Placement(np.delete(positions, usable), positions[usable], panes, codes, keys, parts)

    def _check_present(self, absent: Absent, filtered: FilterResult) -> None:
        """Raise if the events that passed the filter need a column that the batch lacks.

        Cancellations need only the id and the time. The column that marks them may always be
        absent.
        """
        if not len(filtered.rows):
            return
        metric = self._metric
        _, ends = conditions_of(metric)
        for name, error in absent.items():
            not_needed = filtered.ended.all() and name not in (metric.unit, metric.time)
            if not (not_needed or (ends and name == ends.column)):
                raise error

    def _selected_rows(self, columns: dict[str, Column], filtered: FilterResult) -> SelectedRows:
        """Return the rows that passed the filter. A cancellation's key and value are made blank."""
        metric = self._metric
        unread = {*metric.key, metric.value} - {metric.unit, metric.time} if metric.ends else ()
        kept = {
            name: taken(column, filtered.rows, filtered.ended if name in unread else None)
            for name, column in columns.items()
        }
        return SelectedRows(
            kept, filtered.rows, filtered.ended if metric.ends else None, filtered.faults
        )

    def _diagnostic_columns(self, batch: SelectedRows) -> tuple[Column | None, Column | None]:
        """Return the column of amounts and that of kinds of event, where diagnostics need them."""
        metric = self._metric
        _, ends = conditions_of(metric)
        if not self._policy.shows_events:
            return None, None
        amounts = batch.columns[metric.value] if metric.value and self._matcher.currencies else None
        return amounts, batch.columns[ends.column] if ends else None

    def _extents(self, fields: Fields) -> tuple[Extent, ...]:
        """Return the times that the events cover in the panes at the edges of the batch.

        Only a metric of subscribers in windows needs them, to tell which windows are partial.
        """
        if not (self._grid and self._metric.unit and "times" in fields):
            return ()
        times = fields["times"]
        if self._subscriber_values and self._subscriber_values.aggregate.adds:
            return extents_of(times, self._grid, fields.get("weights"))
        if self._metric.ends:
            ended = fields["values"] == self._ended
            endings = (e._replace(of_endings=True) for e in extents_of(times[ended], self._grid))
            return (*extents_of(times[~ended], self._grid), *endings)
        return extents_of(times, self._grid)

    def _read_fields(
        self,
        batch: SelectedRows,
        parser: TimeParser,
        tally: Counter[str],
        rejected: list[EventError] | None,
        id_rule: IdRule,
        *,
        enrols: bool,
        numbered: bool,
    ) -> tuple[list[Key], Fields]:
        """Parse each field, and return the batch's keys and the fields of its usable events.

        If no event is usable, the fields are an empty dict. If they are `numbered`, or diagnostics
        need it, the field "rows" gives each event's row.
        """
        metric = self._metric
        columns, _, ended, faults = batch
        rows = len(next(iter(columns.values())))
        if not rows:
            return [], {}
        keys, codes = read_keys(columns, metric.key, rows, faults, id_rule)
        fields: Fields = {"codes": codes}
        if metric.unit:
            fields["hashes"] = read_ids(
                metric.unit, columns[metric.unit], self._hash_key, faults, id_rule
            )
        if metric.value and not enrols:
            fields["values"], fields["capped"] = read_values(
                metric.value, columns[metric.value], self._matcher, self._subscriber_values, faults
            )
        if ended is not None:
            fields["values"] = np.where(ended, self._ended, fields.get("values", 1.0))
            if metric.value:
                # The last faults are those of the value, which a cancellation does not need.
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
        if metric.successes and weights is not None:
            fields["successes"] = read_successes(metric, columns, weights, faults)
        has_findings = any(column is not None for column in self._diagnostic_columns(batch))
        if not enrols and (has_findings or self._logs_lapses or numbered):
            fields["rows"] = np.arange(rows)
        usable = self._fault_handler.usable_rows(batch, weights, tally, rejected)
        if weights is not None:
            usable = weights > 0 if usable is None else usable & (weights > 0)
        if usable is not None:
            fields = {name: field[usable] for name, field in fields.items()}
        if "successes" in fields:
            fields = _as_ones_and_zeros(fields)
        if "capped" in fields:
            tally["capped"] = events_in(fields.pop("capped"), fields.get("weights"))
        return keys, fields if len(fields["codes"]) else {}

    def _with_day_order(self, digest: Digest, parser: TimeParser) -> Digest:
        """Keep the parser of an accepted batch, and record its order of dates in the digest."""
        order = parser.order
        # A batch in another thread may have settled the order in the meantime.
        parser.order = self._parser.order or order
        self._parser = parser
        # The dates of a file have one author. Those of a stream's batch may have several.
        if order and order.needed and (self._live or not order.shown):
            witnesses = "others in this batch have" if order.shown else "earlier ones had"
            digest = digest.noting(
                f"Dates that could be read either way are read with {order.words}, as {witnesses} "
                f"it; if that is wrong, set {setting('time_format')}."
            )
        return replace(digest, day_first=order.day_first) if order and any(order[1:]) else digest
