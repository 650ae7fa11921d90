"""Finds who is current so long after their own start, for the aggregate `retained`."""

from __future__ import annotations

from collections import Counter

import numpy as np

from streambound.sampling.entries import run_starts
from streambound.state.subscriber_values import no_value, subscriber_values_of
from streambound.subscribers.figures import Events, Figures, Ints, count_of
from streambound.subscribers.ids import IdIndex
from streambound.subscribers.input_end import input_end
from streambound.subscribers.plan import Plan
from streambound.subscribers.starts import NOT_CHOSEN, Starts
from streambound.subscribers.subscriptions.checks import check_periods, count_gaps, short_gaps
from streambound.subscribers.subscriptions.periods import Periods, for_each_part, grace_of
from streambound.subscribers.subscriptions.rows import RowReader
from streambound.subscribers.survey import Survey
from streambound.subscribers.tables import Table
from streambound.support.observed import Matcher
from streambound.windows import DAY


class RetentionCounter:
    """Reads the subscriptions of those who start. Its attributes are those of an `EventCounter`.

    `of_starts` is the survey of the starting rows, and `known` that of the whole input, if these
    tables hold only part of it.
    """

    def __init__(
        self, plan: Plan, table: Table, starts: Starts, of_starts: Survey, known: Survey | None
    ) -> None:
        metric = plan.metric
        self._plan = plan
        reader = RowReader(plan, table, of_starts.filled)
        self.survey, self.account = reader.survey, reader.account
        survey = known or of_starts + reader.survey
        self.starts = starts = (
            starts.on_their_dates(metric.timezone) if survey.goes_by_day else starts
        )
        self.values = subscriber_values_of("retained", Matcher(metric.support))
        rest = starts.times, metric.timezone, self.values.aggregate, no_value(metric.support)
        self.figures = [Figures(span, *rest) for span in plan.spans]
        self._index = IdIndex(starts.ids)
        self._end = input_end(plan, survey).end
        self.account.unmatched_ids = reader.some_ids
        counts = self.account.counts
        if not plan.has_assignments and survey.starts.rows:
            months = (starts.times[starts.keys != NOT_CHOSEN] - survey.starts.oldest[0]) // (
                31 * DAY
            )
            counts.update({f"began_in_month:{n}": count_of(months == n) for n in range(3)})
        lacks_rows = (starts.keys != NOT_CHOSEN) & (starts.times < self._end)
        parts = for_each_part(reader.store, metric, self._end, self._retained, counts)
        for with_rows, *by_span in parts:
            lacks_rows[with_rows] = False
            for figures, people in zip(self.figures, by_span, strict=True):
                figures.add(Events(people, people, np.ones(len(people)), people))
        if metric.where and not plan.has_assignments:
            counts["no_row_left"] += count_of(lacks_rows)

    def _retained(self, periods: Periods, counts: Counter[str]) -> list[Ints]:
        """Return who has a row, and then who is current at each span's end, as positions."""
        metric, grace = self._plan.metric, grace_of(self._plan.metric)
        starters = self._index.find(periods.ids)
        counts["not_started"] += count_of(starters < 0)
        counts["matched"] += count_of(starters >= 0)
        if len(self.starts.ids):
            starters[self.starts.keys[starters] == NOT_CHOSEN] = -1
        periods, starters = periods.pick(starters >= 0), starters[starters >= 0]
        if not len(starters):
            return [starters] * (1 + len(self.figures))
        check_periods(periods, metric, self._end, counts)
        firsts = run_starts(starters)
        people, last_stops = starters[firsts], np.maximum.reduceat(periods.stops, firsts)
        gaps = short_gaps(periods, metric)
        in_gaps = starters[periods.people.searchsorted(gaps.people)]
        found = [people]
        for figures in self.figures:
            span = figures.span.text
            moments = figures.ends(self.starts.times, starters)
            holds = (periods.starts <= moments) & (moments < periods.stops)
            is_retained = np.logical_or.reduceat(holds, firsts)
            found.append(people[is_retained])
            missed = figures.ends(self.starts.times, in_gaps)
            count_gaps(gaps, (gaps.stops <= missed) & (missed < gaps.starts), counts, span)
            if metric.until and grace:
                is_paid = np.logical_or.reduceat(
                    (moments < periods.ends) & (moments < periods.stops), firsts
                )
                counts[f"by_grace:{span}"] += count_of(
                    is_retained & ~is_paid & (last_stops < self._end)
                )
        return found
