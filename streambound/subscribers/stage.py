"""Runs the two passes, and reduces the subscribers' figures to digests for the engine."""

from __future__ import annotations

import numpy as np

from streambound.metric import Metric, is_carried
from streambound.monitor.digest import Digest
from streambound.monitor.ingest.reduction import Reducer
from streambound.query import Key
from streambound.subscribers.events import EventCounter
from streambound.subscribers.figures import Figures, Floats, Mask, count_of
from streambound.subscribers.input_end import covered_until, input_end
from streambound.subscribers.outcome import ADJUSTED, ASSIGNED, COVARIATE, FIGURE, PARTIAL, Outcome
from streambound.subscribers.plan import Plan, columns_of
from streambound.subscribers.reading import BatchReader
from streambound.subscribers.starts import (
    NOT_CHOSEN,
    OTHER_ROWS,
    TWO_KEYS,
    TWO_KEYS_AT_ONCE,
    StartFinder,
    Starts,
)
from streambound.subscribers.subscriptions.retention import RetentionCounter
from streambound.subscribers.subscriptions.rows import RowReader
from streambound.subscribers.survey import Survey
from streambound.subscribers.tables import Table
from streambound.timestamps import TimeParser

_PEOPLE_AT_ONCE = 1 << 20


def metric_of(kind: str, plan: Plan) -> Metric:
    """Return the metric of the engine that takes this kind of digest."""
    if kind == FIGURE:
        return plan.metric_of_figures()
    low, high = plan.metric.support.extremes
    slope = plan.metric.slope
    ends = {
        ADJUSTED: [low - slope * high, high - slope * low],
        COVARIATE: [low, high],
        ASSIGNED: [0, 1],
        PARTIAL: [0, 1],
    }
    is_share = plan.metric.support.values.tolist() == [0, 1] and not plan.metric.support.binned
    display = plan.metric.display or ("percent" if is_share else None)
    unused = dict.fromkeys(("values", "bins", "stat"))
    return plan.metric_of_figures(**unused, range=ends[kind], cap=False, display=display)


class Stage:
    """Reads the tables. `known` is the survey of the whole input, where these hold only part of it.

    Attributes
    ----------
    survey
        What these tables have shown.
    """

    def __init__(
        self, plan: Plan, events: Table, assignments: Table | None, known: Survey | None = None
    ) -> None:
        self._plan = plan
        self._known = known
        finder = StartFinder(plan, known.filled if known else frozenset())
        starts = finder.read(assignments or events)
        if finder.is_stale:
            finder = StartFinder(plan, finder.survey.filled)
            starts = finder.read(assignments or events)
        self._keys: list[Key] = finder.keys
        self._counter: EventCounter | RetentionCounter
        if plan.has_subscriptions:
            self._counter = RetentionCounter(plan, events, starts, finder.survey, known)
        else:
            self._counter = self._count_events(events, starts, finder)
        self.survey = finder.survey + self._counter.survey
        self._account = finder.account
        self._account.add(self._counter.account)

    def _count_events(self, events: Table, starts: Starts, finder: StartFinder) -> EventCounter:
        # The first batch of events nearly always shows whether they have only dates.
        by_day = bool(self._known and self._known.goes_by_day)
        for is_settled in bool(self._known), False, True:
            counter = EventCounter(self._plan, starts, finder, by_day=by_day)
            for _ in counter.read(events):
                if not is_settled and (finder.survey + counter.survey).goes_by_day != by_day:
                    by_day = not by_day
                    break
            else:
                break
        return counter

    @staticmethod
    def survey_of(plan: Plan, events: Table, assignments: Table) -> Survey:
        """Survey tables that hold only part of the input, without counting anything."""
        finder = StartFinder(plan, frozenset())
        if not is_carried(plan.metric):
            finder.read(assignments)
        survey, metric = finder.survey, plan.metric
        if plan.has_subscriptions:
            return survey + RowReader(plan, events, survey.filled).survey
        parser = TimeParser(metric.time_format, metric.timezone)
        if metric.time:
            names = dict.fromkeys(
                [metric.time, *columns_of(plan.time_conditions + plan.event_conditions)]
            )
            for rows in events.read(list(names)):
                survey += BatchReader(rows.columns, metric, parser).survey_events(plan)[2]
        return survey

    def outcome(self) -> Outcome:
        """Count each subscriber whose span has passed as one event, under their key."""
        plan, survey = self._plan, self._known or self.survey
        outcome = Outcome(survey, input_end(plan, survey).end, self._account, set(self._keys))
        for first in range(0, len(self._counter.starts.ids), _PEOPLE_AT_ONCE):
            self._count(slice(first, first + _PEOPLE_AT_ONCE), outcome)
        return outcome

    def amounts(self) -> Floats:
        """Return the figures of the last span of all who have started, to suggest a range from."""
        counter = self._counter
        figures, has_figure = counter.figures[len(self._plan.spans) - 1].of(slice(None))
        return counter.values.numbers(figures[has_figure & (counter.starts.keys != NOT_CHOSEN)])[0]

    def _count(self, people: slice, outcome: Outcome) -> None:
        plan, starts, counts = self._plan, self._counter.starts, outcome.account.counts
        times, doubts = starts.times[people], starts.doubts[people]
        takes_part = starts.keys[people] != NOT_CHOSEN
        counts["started"] += count_of(takes_part)
        counts["not_chosen"] += count_of(~takes_part)
        started_later = (
            times >= plan.as_of if plan.as_of is not None else np.zeros(len(times), np.bool_)
        )
        for cause, which in (
            ("started_later", started_later),
            ("in_two_keys", doubts & TWO_KEYS_AT_ONCE > 0),
        ):
            counts[cause] += count_of(takes_part & which)
            takes_part &= ~which
        counts["kept_first_key"] += count_of(takes_part & (doubts & TWO_KEYS > 0))
        counts["other_rows"] += count_of(takes_part & (doubts & OTHER_ROWS > 0))

        def emit(kind: str, span: str, values: np.ndarray, which: Mask) -> None:
            if which.any():
                fields = {
                    "codes": starts.keys[people][which],
                    "values": values[which],
                    "times": times[which],
                }
                parts = Reducer(metric_of(kind, plan), None).parts(self._keys, fields, enrols=False)
                outcome.digests[kind, span].append(Digest(parts))

        covariates = self._covariates(people, takes_part, outcome)
        if plan.compares:
            emit(ASSIGNED, "", np.zeros(len(times)), takes_part)
        if covariates is not None:
            emit(COVARIATE, "", covariates, takes_part)
        uncovered = np.zeros((2, len(times)), np.bool_)
        for figures in self._counter.figures[: len(plan.spans)]:
            span = figures.span.text
            stored, counted = self._counted(figures, people, takes_part, outcome)
            values = self._counter.values
            numbers = values.numbers(stored)[0]
            emit(
                FIGURE,
                span,
                numbers if plan.metric.range else values.place(stored).categories,
                counted,
            )
            if covariates is not None:
                adjusted = numbers - plan.metric.slope * covariates
                emit(
                    ADJUSTED,
                    span,
                    adjusted.clip(*metric_of(ADJUSTED, plan).support.extremes),
                    counted,
                )
            outside = counted & self._outside_events(figures, people, outcome)
            uncovered |= outside
            if plan.compares and plan.metric.window:
                emit(PARTIAL, span, np.zeros(len(times)), outside[0] | outside[1])
        counts["before_events"] += count_of(uncovered[0])
        counts["beyond_events"] += count_of(uncovered[1])

    def _outside_events(self, figures: Figures, people: slice, outcome: Outcome) -> Mask:
        """Return two rows: whose span begins long before the events, and whose runs past them."""
        plan, starts = self._plan, self._counter.starts.times
        if plan.has_subscriptions:
            # Someone with no row at their start is simply not subscribed then.
            runs_past = ~figures.has_passed(starts, people, covered_until(plan, outcome.survey))
            return np.stack([np.zeros_like(runs_past), runs_past])
        first, last, quiet = outcome.survey.events.of_most(plan.metric.timezone)
        too_early = figures.has_begun(starts, people, first - quiet)
        ends_early = plan.as_of is None and outcome.end > last + quiet
        return np.stack([too_early, ends_early & ~figures.has_passed(starts, people, last)])

    def _counted(
        self, figures: Figures, people: slice, takes_part: Mask, outcome: Outcome
    ) -> tuple[Floats, Mask]:
        """Return the stored figures in one span and who counts in it, and account for the rest."""
        values, metric = self._counter.values, self._plan.metric

        def tally(cause: str, which: Mask) -> None:
            outcome.account.counts[f"{cause}:{figures.span.text}"] += count_of(which)

        # Who has passed depends on the starts alone. To add recent starters whose outcome is
        # already known would favour the outcomes that come soon.
        counted = takes_part & figures.has_passed(self._counter.starts.times, people, outcome.end)
        tally("too_recent", takes_part & ~counted)
        stored, has_figure = figures.of(people)
        tally("active", counted & has_figure)
        if values.aggregate.reads_value and not values.totals:
            if metric.unit and not values.aggregate.averages and metric.support.lower[0] == 0:
                tally("taken_as_zero", counted & ~has_figure)
            else:
                tally("no_figure", counted & ~has_figure)
                counted &= has_figure
        if values.totals:
            tally("capped", counted & values.place(stored).capped)
        tally("counted", counted)
        return stored, counted

    def _covariates(self, people: slice, takes_part: Mask, outcome: Outcome) -> Floats | None:
        """Return the covariates, within the values' range. All missing ones are the same."""
        counter, counts = self._counter, outcome.account.counts
        low, high = self._plan.metric.support.extremes
        if self._plan.look_back:
            stored, has_figure = counter.figures[-1].of(people)
            numbers = counter.values.numbers(stored)[0]
            covariates = np.where(
                has_figure | (not counter.values.aggregate.reads_value), numbers, np.nan
            )
        elif self._plan.covariate_column:
            covariates = counter.starts.covariates[people]
        else:
            return None
        counts["no_covariate"] += count_of(takes_part & np.isnan(covariates))
        counts["covariate_moved"] += count_of(
            takes_part & ((covariates < low) | (covariates > high))
        )
        usual = 0.0 if low <= 0 <= high else (low + high) / 2
        return np.where(np.isnan(covariates), usual, covariates.clip(low, high))
