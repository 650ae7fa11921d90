"""Streams the events past the starts, and folds each into its subscriber's figures."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np

from streambound.arrow_columns import Column, as_list, as_text
from streambound.conditions import COMPARISONS, parse_condition
from streambound.monitor.ingest.faults import events_in
from streambound.monitor.ingest.fields import IdRule, read_counts, read_values
from streambound.monitor.ingest.filters import taken
from streambound.monitor.ingest.findings import currencies_of
from streambound.state.subscriber_values import no_value, subscriber_values_of
from streambound.subscribers.account import Account
from streambound.subscribers.figures import Events, Figures, Ints, Mask
from streambound.subscribers.ids import IdIndex, id_codes, other_spellings, row_codes
from streambound.subscribers.plan import Plan, columns_of
from streambound.subscribers.reading import BatchReader, is_blank, read_ahead
from streambound.subscribers.starts import NOT_CHOSEN, TWO_KEYS_AT_ONCE, StartFinder, Starts
from streambound.subscribers.survey import UNITS, Survey
from streambound.subscribers.tables import Rows, Table
from streambound.support.observed import Matcher
from streambound.text.normalize import ID_RULE
from streambound.timestamps import TimeParser
from streambound.windows import DAY

# Of each batch, so many ids that match nobody are tried in other spellings.
_IDS_TRIED = 50


class _Prepared(NamedTuple):
    """One batch: its events in each span, and what was learnt from it."""

    by_span: list[Events]
    survey: Survey
    account: Account
    parser: TimeParser


class EventCounter:
    """Makes one pass over the events. With `by_day`, each start is cut to its date.

    Attributes
    ----------
    starts
        The starts that spans are counted from.
    figures
        Those of each of the plan's spans, and last those of its `look_back`, if it has one.
    survey
        What the times of the rows so far have shown.
    """

    def __init__(self, plan: Plan, starts: Starts, finder: StartFinder, *, by_day: bool) -> None:
        metric = plan.metric
        self._plan = plan
        self._filled = finder.survey.filled
        self._keys = finder.keys
        self._id_widths = set(map(len, finder.account.started_ids))
        self._index = IdIndex(starts.ids)
        self._parser = TimeParser(metric.time_format, metric.timezone)
        self._matcher = Matcher(metric.support, metric.decimal)
        # A table with no ids has one row for each subscriber, which is then their latest.
        self.values = subscriber_values_of(metric.aggregate or "last", self._matcher)
        self.starts = starts = starts.on_their_dates(metric.timezone) if by_day else starts
        self._is_left_out = (starts.keys == NOT_CHOSEN) | (starts.doubts & TWO_KEYS_AT_ONCE > 0)
        self._has_left_out = bool(self._is_left_out.any())
        spans = [*plan.spans, plan.look_back] if plan.look_back else plan.spans
        rest = starts.times, metric.timezone, self.values.aggregate, no_value(metric.support)
        self.figures = [Figures(span, *rest) for span in spans]
        self.survey = Survey()
        self.account = Account()

    def read(self, table: Table) -> Iterator[None]:
        """Count the table's events, and yield after each batch."""
        plan, metric = self._plan, self._plan.metric
        shared, unshared = plan.conditions_in(table, self._filled)
        conditions = [*plan.time_conditions, *plan.event_conditions, *shared, *unshared]
        conditions += plan.start_conditions if plan.may_count_starting_rows else ()
        names = [metric.unit, metric.time, metric.value, metric.count, *columns_of(conditions)]

        prepare = partial(self._prepare, unshared=unshared, shared=shared)
        for prepared in read_ahead(table, names, prepare, lambda: self._parser):
            for figures, events in zip(self.figures, prepared.by_span, strict=False):
                figures.add(events)
            self.survey += prepared.survey
            self.account.add(prepared.account)
            self._parser = prepared.parser
            yield

    def _prepare(self, first: int, rows: Rows, unshared: list[str], shared: list[str]) -> _Prepared:
        """Read one batch. Of the conditions that could choose subscribers, those `shared` do."""
        plan, metric = self._plan, self._plan.metric
        reader = BatchReader(rows.columns, metric, self._parser)
        times, kept, survey = reader.survey_events(plan)
        # With no times, events come in the order of their rows, and all after the start.
        times = first + reader.positions if times is None else times
        kept &= reader.meets(unshared)
        # A condition that chooses subscribers need not be met by any event.
        account = Account(unmet_events=dict(reader.unmet))
        account.counts["shared_columns"] = len(shared)
        meets_shared = reader.meets(shared, or_blank=True)
        inherits, starting = np.zeros((2, len(kept)), np.bool_)
        for condition in map(parse_condition, shared):
            blank = kept & is_blank(reader.columns[condition.column])
            if condition.sign in COMPARISONS:
                account.counts["blank_compared"] += int(np.count_nonzero(blank))
            elif condition.sign == "=" and None not in condition.texts:
                inherits |= blank
        kept &= meets_shared
        if plan.may_count_starting_rows:
            starting = BatchReader(rows.columns, metric, self._parser).meets(plan.start_conditions)
            if metric.value:  # A starting row with no value is no event that was lost.
                kept &= ~(starting & is_blank(reader.columns[metric.value]))
        reader.keep(kept)
        by_span = []
        if kept.any():
            marks = {"starting_rows": starting[kept], "blank_inherited": inherits[kept]}
            by_span = self._by_span(reader, first, times[kept], marks, account)
        account.counts.update(reader.tally)
        account.note([*reader.notes, *self._matcher.doubts])
        return _Prepared(by_span, survey, account, reader.parser)

    def _by_span(
        self, reader: BatchReader, first: int, times: Ints, marks: dict[str, Mask], account: Account
    ) -> list[Events]:
        """Return the events in each span, and account for all. `marks` are kinds to count there."""
        metric, columns, counts = self._plan.metric, reader.columns, account.counts
        ids = reader.ids(metric.unit) if metric.unit else row_codes(first + reader.positions)
        terms, capped = np.broadcast_to(1.0, len(ids)), None
        if metric.value:
            terms, capped = read_values(
                metric.value, columns[metric.value], self._matcher, self.values, reader.faults
            )
        weights = None
        if metric.count:
            weights = read_counts(
                metric.count, columns[metric.count], metric.decimal, reader.faults
            )
            reader.faults = [
                fault._replace(codes=fault.codes * (weights > 0)) for fault in reader.faults
            ]
        usable = reader.usable(weights)
        if weights is not None:
            usable &= weights > 0

        def leave_out(cause: str, which: Mask) -> None:
            counts[cause] = events_in(usable & which, weights)
            usable[which] = False

        people = self._index.find(ids)
        if metric.unit and len(unmatched := np.flatnonzero(usable & (people < 0))):
            self._try_spellings(taken(columns[metric.unit], unmatched[:_IDS_TRIED]), account)
        leave_out("not_started", people < 0)
        counts["matched"] = int(np.count_nonzero(usable))
        if not counts["matched"]:
            return []
        if self._has_left_out:
            usable &= ~self._is_left_out.take(people)
        if self._plan.as_of is not None:
            leave_out("after_end", times >= self._plan.as_of)
        ages = times - self.starts.times.take(people)
        counts["before_start"] = events_in(usable & (ages < 0), weights)
        just_before = -ages[usable & (ages < 0) & (ages > -DAY)]
        for unit in UNITS.values():
            counts[f"just_before:{unit}"] = int(np.count_nonzero(just_before < unit))

        each = np.broadcast_to(np.int64(1), len(ids)) if weights is None else weights
        events = Events(people, ages, terms, each)
        inside = [figures.holds(events) & usable for figures in self.figures]
        is_counted = np.logical_or.reduce(inside[: len(self._plan.spans)])
        counts["on_first_day"] = events_in(is_counted & (ages < DAY), weights)
        for cause, marked in marks.items():
            counts[cause] = events_in(is_counted & marked, weights)
        if capped is not None:
            counts["capped"] = events_in(is_counted & capped, weights)
        if metric.value and self._matcher.currencies:
            (at,) = np.nonzero(is_counted)
            codes, amounts = self.starts.keys[people[at]], columns[metric.value]
            account.currencies.update(currencies_of(self._keys, codes, amounts, at))
        picks = map(np.flatnonzero, inside)
        return [Events._make(column[rows] for column in events) for rows in picks]

    def _try_spellings(self, unmatched: Column, account: Account) -> None:
        """Record some ids that match nobody, and those that would in another spelling."""
        account.unmatched_ids = list(dict.fromkeys(as_list(as_text(unmatched))))
        pairs = [
            (text, other)
            for text in account.unmatched_ids
            for other in other_spellings(text, self._id_widths)
        ]
        if pairs:
            codes = id_codes("", [other for _, other in pairs], [], IdRule(ID_RULE))
            account.respelled = dict(compress(pairs, self._index.find(codes) >= 0))
