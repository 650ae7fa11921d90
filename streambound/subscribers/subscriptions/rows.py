"""Reads a table of periods, payments or events into arrays, with one item for each row."""

from __future__ import annotations

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from streambound.arrow_columns import Column, as_list, as_text
from streambound.conditions import COMPARISONS, parse_condition
from streambound.errors import LimitError, setting
from streambound.metric import Metric, conditions_of, names_a_kind_of_event, names_a_status
from streambound.monitor.digest.findings import EventLog, Findings
from streambound.monitor.ingest.fields import Faults, read_addends, read_keys, read_values
from streambound.monitor.ingest.filters import taken
from streambound.monitor.ingest.findings import currencies_of, texts_of
from streambound.query import Key
from streambound.spans import Times
from streambound.state.subscriber_values import subscriber_values_of
from streambound.subscribers.account import Account
from streambound.subscribers.activity import Activity
from streambound.subscribers.figures import Floats, Mask
from streambound.subscribers.plan import Plan, columns_of
from streambound.subscribers.reading import BatchReader, is_blank, read_ahead
from streambound.subscribers.subscriptions.open_ends import OPEN, read_ends, without_marks
from streambound.subscribers.subscriptions.store import (
    ENDS,
    ENDS_ALL,
    HOLDS,
    LEFT_OUT,
    Bucketed,
    RowStore,
    SubscriptionRows,
)
from streambound.subscribers.survey import Reach, Rounding, Survey
from streambound.subscribers.tables import Rows, Table
from streambound.support.observed import MISSING, Matcher
from streambound.timestamps import TimeParser


class _Prepared(NamedTuple):
    """One batch: its rows with its own list of keys, and what was learnt from it."""

    rows: list[Bucketed]
    keys: list[Key]
    findings: Findings
    survey: Survey
    account: Account
    parser: TimeParser


class RowReader:
    """Reads a whole table. `filled` are the columns of `where` that choose subscribers too.

    Attributes
    ----------
    store, keys
        The usable rows, and the keys that they refer to.
    some_ids
        The first few ids, for a message.
    """

    def __init__(self, plan: Plan, table: Table, filled: frozenset[str]) -> None:
        metric = plan.metric
        self._plan = plan
        self._parser = TimeParser(metric.time_format, metric.timezone)
        self._matcher = Matcher(metric.support, metric.decimal)
        self._values = subscriber_values_of("current", self._matcher)
        self._key_names = [] if plan.has_assignments else metric.key
        self._ends = conditions_of(metric)[1]
        self._shared, unshared = plan.conditions_in(table, filled)
        self._conditions = [*plan.event_conditions, *unshared]
        self.survey = Survey()
        self.account = Account()
        self.some_ids: list[str] = []
        self.store = RowStore()
        self._read(table)
        self.keys = self.store.close()

    def _read(self, table: Table) -> None:
        metric = self._plan.metric
        names = [metric.unit, metric.subscription, metric.time, metric.until, metric.value]
        names += [*self._key_names, self._ends and self._ends.column]
        names += columns_of([*self._plan.time_conditions, *self._conditions, *self._shared])
        for found in read_ahead(table, names, self._prepare, lambda: self._parser):
            if self.store.add(found.rows, found.keys) > metric.max_keys:
                raise LimitError(
                    f"there are more than {metric.max_keys:,} keys; check {setting('key')}, or "
                    f"raise {setting('max_keys')}"
                )
            self.survey += found.survey
            self.account.add(found.account)
            self.account.endings.observe(found.findings)
            self._parser = found.parser

    def _prepare(self, first: int, batch: Rows) -> _Prepared:
        plan, metric = self._plan, self._plan.metric
        columns = dict(batch.columns)
        if metric.until:
            columns[metric.until] = without_marks(columns[metric.until])
        if not first:
            self.some_ids = as_list(as_text(columns[str(metric.unit)][:3]))
        reader = BatchReader(columns, metric, self._parser)
        in_time = reader.meets(plan.time_conditions)
        ended = reader.meets([metric.ends]) if metric.ends else np.zeros(batch.length, np.bool_)
        kept = in_time & self._meets(reader, self._conditions)
        account = Account(unmet_events=dict(reader.unmet))
        kept &= reader.meets(self._shared, or_blank=True, spares_endings=True)
        starts, is_timed = reader.times(str(metric.time))
        ends = np.full(batch.length, OPEN)
        if metric.until:
            ends, fault = read_ends(metric.until, columns[metric.until], starts, reader.parser)
            ends[fault.codes != 0] = OPEN
            reader.faults.append(fault._replace(codes=fault.codes * ~ended))
        timed, zone = in_time & is_timed, metric.timezone
        begins, own_ends = starts[timed & ~ended], ends[timed & ~ended]
        has_end = (own_ends != OPEN) & (own_ends >= begins)
        survey = Survey(
            events=Reach.of(begins, zone),
            endings=Reach.of(starts[timed & ended], zone),
            event_rounding=Rounding.of(
                starts[timed & kept] if plan.has_starts else starts[:0], zone
            ),
            activity=Activity.of(begins, own_ends, has_end, starts[timed & ended], zone),
        )
        moved = timed & ~ended & ~kept & self._meets_kinds(columns)
        left_out = self._left_out(columns, starts, moved) if moved.any() else []
        reader.keep(kept)
        bucketed = [Bucketed.of(each) for each in left_out]
        keys: list[Key] = []
        findings = Findings()
        if kept.any():
            rows, keys, usable = self._fields(
                reader, starts[kept], ends[kept], ended[kept], account
            )
            findings = self._findings(reader, rows, usable)
            if metric.value and self._matcher.currencies:
                priced = np.flatnonzero(usable & ~ended[kept])
                amounts = reader.columns[metric.value]
                account.currencies.update(currencies_of(keys, rows.keys[priced], amounts, priced))
            bucketed.append(Bucketed.of(rows if usable.all() else rows.pick(usable)))
        account.counts.update({f"rows_{cause}": n for cause, n in reader.tally.items()})
        account.note([*reader.notes, *self._matcher.doubts])
        return _Prepared(bucketed, keys, findings, survey, account, reader.parser)

    def _meets(self, reader: BatchReader, conditions: list[str]) -> Mask:
        """Return the rows that meet these conditions. A row with no end ends after any time."""
        until = self._plan.metric.until
        found = np.ones(len(reader.positions), np.bool_)
        if until:
            later = [
                t for t in conditions if parse_condition(t)[:2] in ((until, ">"), (until, ">="))
            ]
            conditions = [text for text in conditions if text not in later]
            if later:
                found = reader.meets(later) | is_blank(reader.columns[until])
        return found & reader.meets(conditions, spares_endings=True)

    def _meets_kinds(self, columns: dict[str, Column]) -> Mask | bool:
        """Return the rows that fail `where`, if at all, only by being of another segment."""
        metric = self._plan.metric
        conditions = [*self._conditions, *self._shared]
        of_kinds = [text for text in conditions if _is_about_kind(text, metric)]
        if len(of_kinds) == len(conditions) or metric.aggregate == "current":
            return False
        return BatchReader(columns, metric, self._parser).meets(of_kinds)

    def _left_out(
        self, columns: dict[str, Column], starts: Times, which: Mask
    ) -> list[SubscriptionRows]:
        """Return the ids and starts of these rows. They show who left only for another segment."""
        reader = BatchReader(columns, self._plan.metric, self._parser)
        ids = reader.ids(str(self._plan.metric.unit))[which]
        zero, roles = np.zeros(len(ids), np.int32), np.full(len(ids), LEFT_OUT, np.int8)
        return [
            SubscriptionRows(
                ids, ids, starts[which], starts[which], zero, np.zeros(len(ids)), roles
            )
        ]

    def _fields(
        self, reader: BatchReader, starts: Times, ends: Times, ended: Mask, account: Account
    ) -> tuple[SubscriptionRows, list[Key], Mask]:
        """Return the rows that were kept, their keys, and which of them have no fault."""
        metric, length = self._plan.metric, len(starts)
        ids = reader.ids(str(metric.unit))
        roles = np.where(ended, np.int8(ENDS), np.int8(HOLDS))
        subscriptions = np.broadcast_to(np.uint64(0), length)
        if metric.subscription:
            first_fault = len(reader.faults)
            subscriptions = reader.ids(metric.subscription)
            for fault in reader.faults[first_fault:]:
                unnamed = ended & (fault.codes == MISSING)
                roles[unnamed], fault.codes[unnamed] = ENDS_ALL, 0
        # An ending needs no key or value, so nothing that it has in those columns is a fault.
        columns = {
            name: reader.columns[name] for name in filter(None, [*self._key_names, metric.value])
        }
        if ended.any():
            columns = {
                name: taken(each, np.arange(length), ended) for name, each in columns.items()
            }
        keys, codes = read_keys(columns, self._key_names, length, reader.faults, reader.id_rule)
        values = np.broadcast_to(np.float64(0), length)
        if metric.value:
            values = self._read_values(metric.value, columns[metric.value], reader, account.counts)
        rows = SubscriptionRows(ids, subscriptions, starts, ends, codes, values, roles)
        return rows, keys, reader.usable()

    def _read_values(
        self, name: str, column: Any, reader: BatchReader, counts: Counter[str]
    ) -> Floats:
        """Return each row's value. Where they are added up, only the total must be allowed."""
        faults: list[Faults] = []
        if self._plan.metric.subscription:
            values = read_addends(name, column, self._matcher, faults)
        else:
            terms, capped = read_values(name, column, self._matcher, self._values, faults)
            values = self._values.numbers(np.where(faults[0].codes < 0, 0, terms))[0]
            counts["rows_capped"] += int(np.count_nonzero(capped & (faults[0].codes >= 0)))
        is_missing = faults[0].codes == MISSING
        reader.faults.append(faults[0]._replace(codes=faults[0].codes * ~is_missing))
        return np.where(is_missing, np.nan, values)

    def _findings(self, reader: BatchReader, rows: SubscriptionRows, usable: Mask) -> Findings:
        """Return each subscription's events by kind, which show the endings that were undone."""
        if not self._ends:
            return Findings()
        (at,) = np.nonzero(usable & (rows.roles != ENDS_ALL))
        names, kinds = texts_of(reader.columns[self._ends.column], at)
        codes = rows.ids[at] + rows.subscriptions[at] * np.uint64(0x9E3779B97F4A7C15)
        log = EventLog(codes, rows.starts[at], rows.roles[at] == ENDS, kinds)
        return Findings(log=log, kinds=tuple(names))


def _is_about_kind(text: str, metric: Metric) -> bool:
    """Return whether a condition seems to say which rows are real, and not whose they are."""
    condition, ends = parse_condition(text), conditions_of(metric)[1]
    is_named_so = names_a_kind_of_event(condition.column) or names_a_status(condition.column)
    return (
        is_named_so or condition.sign in COMPARISONS or condition.column == (ends and ends.column)
    )
