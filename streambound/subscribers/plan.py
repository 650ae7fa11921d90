"""What the stage is to read, worked out from a metric and the options of one run."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from streambound.arrow_columns import as_text
from streambound.conditions import parse_condition
from streambound.errors import InputError, setting, show
from streambound.fields import WHOLE_INPUT_FIELDS
from streambound.metric import Metric, names_a_kind_of_event
from streambound.metric.start_checks import FIRST, has_subscriptions
from streambound.spans import Span, parse_spans, span_before
from streambound.subscribers.tables import Table
from streambound.text.normalize import matches
from streambound.timestamps import TimeParser
from streambound.windows import EARLIEST, LATEST


@dataclass(frozen=True)
class Inputs:
    """The options of one run, besides its metric. They have the names of their flags."""

    has_assignments: bool = False
    assigned_unit: str | None = None
    assigned_at: str | None = None
    as_of: Any = None

    def check(self, *, needs_whole_input: bool) -> None:
        for name in "assigned_unit", "assigned_at":
            if getattr(self, name) is not None and not self.has_assignments:
                raise InputError(
                    f"{setting(name)} names a column of {setting('assignments')}; give that too"
                )
        if self.as_of is not None and not needs_whole_input:
            raise InputError(
                f"{setting('as_of')} is for subscribers with a start, or subscriptions; give "
                f"{setting('assignments')}, {setting('starts')}, {setting('until')} or "
                f"{setting('subscription')}, which may name the column of {setting('unit')}. Or to "
                f"leave out later events, use {setting('where')}"
            )


def with_starts(fields: Mapping[str, Any], *, has_assignments: bool) -> dict[str, Any]:
    """Return a metric's fields with `starts`, where assignments imply that any row starts."""
    if not has_assignments or fields.get("starts"):
        return dict(fields)
    if not fields.get("unit"):
        raise InputError(
            f"{setting('assignments')} are matched by id; name its column with {setting('unit')}"
        )
    return {**fields, "starts": [FIRST]}


def columns_of(conditions: Iterable[str]) -> list[str]:
    return [parse_condition(text).column for text in conditions]


def _is_on(condition: str, columns: Iterable[str | None]) -> bool:
    return bool(matches(parse_condition(condition).column, list(filter(None, columns))))


class Plan:
    """The columns, conditions and spans of one run.

    Attributes
    ----------
    start_unit, start_time
        The id and time columns of the starting rows. With no id, each row is a subscriber.
    start_conditions
        The conditions that pick the starting rows.
    never_starting
        The condition of the rows that start nobody, if any: for `retained`, the endings.
    shared_conditions
        Those of `where` that also choose subscribers, if starting rows fill in their column.
    time_conditions, event_conditions
        The rest of `where`: those on the time, which cut the input short, and the others.
    cohort_conditions
        The time conditions that a subscriber's start must meet. For `retained`, someone whose
        starting row is left out would otherwise seem to have left.
    spans, look_back
        The spans that get rows, and the one before the start that gives the covariate, if any.
    """

    def __init__(
        self, metric: Metric, inputs: Inputs, *, compares: bool, paired: bool = False
    ) -> None:
        inputs.check(needs_whole_input=True)
        self.metric = metric
        self.compares = compares
        self.has_assignments = inputs.has_assignments
        self.is_paired = paired
        self.has_subscriptions = has_subscriptions(metric)
        # Retention counts from a subscriber's first row, unless other rows are named.
        self.has_starts = (
            bool(metric.starts) or inputs.has_assignments or metric.aggregate == "retained"
        )
        self.never_starting = [metric.ends] if metric.ends and not inputs.has_assignments else []
        self.start_unit = inputs.assigned_unit or metric.unit
        self.start_time = inputs.assigned_at or metric.time
        self.start_conditions = [text for text in metric.starts or () if text != FIRST]
        self.shared_conditions = list(filter(self._can_choose_subscribers, metric.where or ()))
        own = [text for text in metric.where or () if text not in self.shared_conditions]
        self.time_conditions = [text for text in own if _is_on(text, [metric.time])]
        self.event_conditions = [text for text in own if text not in self.time_conditions]
        starts_by_own_rows = metric.aggregate == "retained" and not inputs.has_assignments
        self.cohort_conditions = self.time_conditions if starts_by_own_rows else []
        self.spans = parse_spans(metric.within) if metric.within else [Span()]
        covariate = metric.covariate if compares else None
        self.look_back = span_before(covariate) if covariate else None
        self.covariate_column = None if self.look_back else covariate
        if (metric.within or self.look_back) and not self.has_starts:
            raise InputError(
                f"{setting('within' if metric.within else 'covariate')} counts from each "
                f"subscriber's start; give {setting('assignments')}, or {setting('starts')} with "
                "a condition or 'first'"
            )
        for name in "assigned_at", "as_of":
            if getattr(inputs, name) is not None and not metric.time:
                raise InputError(
                    f"{setting(name)} needs the events' times; name their column with "
                    f"{setting('time')}"
                )
        is_the_outcome = matches(self.covariate_column or "", [metric.value or "\0"])
        if is_the_outcome and not inputs.has_assignments:
            raise InputError(
                "covariate: it must be known before the start, so it cannot be the value itself; "
                "name another column, or a span such as 28d",
                setting="covariate",
            )
        self.as_of = None if inputs.as_of is None else self._moment(inputs.as_of)

    def metric_of_figures(self, **changes: Any) -> Metric:
        """Return the metric of the engine, in which each subscriber is one event at their start."""
        unused = ["unit", "aggregate", "hash_key", "where", "count", "successes", "ends", "lapse"]
        unused += WHOLE_INPUT_FIELDS
        time = self.metric.time if self.metric.window else None
        return self.metric.model_copy(update={**dict.fromkeys(unused), "time": time, **changes})

    @property
    def may_count_starting_rows(self) -> bool:
        """Whether one log has both kinds of row, and `where` says nothing of those that start."""
        names = columns_of(self.start_conditions)
        is_chosen = any(_is_on(text, names) for text in self.metric.where or ())
        return bool(names) and not (self.has_assignments or is_chosen)

    def choosing(self, filled: Collection[str]) -> list[str]:
        """Return the conditions of `where` that choose subscribers, given the columns filled in."""
        return [text for text in self.shared_conditions if parse_condition(text).column in filled]

    def conditions_in(self, events: Table, filled: Collection[str]) -> tuple[list[str], list[str]]:
        """Return the shared conditions that choose subscribers and events, and events alone."""
        choosing = self.choosing(filled)
        present = events.present(columns_of(choosing))
        shared = [text for text in choosing if parse_condition(text).column in present]
        return shared, [text for text in self.shared_conditions if text not in choosing]

    def _can_choose_subscribers(self, condition: str) -> bool:
        metric, column = self.metric, parse_condition(condition).column
        of_events = [metric.value, metric.time, metric.count, metric.until]
        if _is_on(condition, [*of_events, *columns_of(self.start_conditions)]):
            return False
        # A table of assignments is often a log of exposures, with its own kind of event.
        return column in metric.key or not (self.has_assignments and names_a_kind_of_event(column))

    def _moment(self, given: Any) -> int:
        for time_format in dict.fromkeys([self.metric.time_format, None]):
            parsed = TimeParser(time_format, self.metric.timezone).parse(as_text([given]))
            if not (parsed.missing | parsed.invalid).any() and EARLIEST < parsed.micros[0] < LATEST:
                return int(parsed.micros[0])
        raise InputError(
            f"{setting('as_of')}: give a time, such as 2030-07-01 for data through June, not "
            f"{show(given)}"
        )
