"""One declaration of a metric, for the library, the command line and every other front."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import timedelta
from os import PathLike
from typing import TYPE_CHECKING, Any, NoReturn, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    create_model,
    field_validator,
    model_validator,
)

from streambound.bounds import METHODS, Rule
from streambound.bounds.statistics import as_counted_before
from streambound.conditions import COMPARISONS, Condition, parse_condition
from streambound.errors import InputError, aside, did_you_mean, naming, newer, setting, show
from streambound.fields import (
    DEFAULT_SIZE,
    EXACT_DEFAULTS,
    FIELDS,
    SUBSCRIPTION_FIELDS,
    VALUE_FIELDS,
    WHOLE_INPUT_FIELDS,
    Declaration,
)
from streambound.metric.alert_rules import (
    AlertRule,
    check_rules,
    keeping_stored_rules,
    rules_for,
    written_rules,
)
from streambound.metric.config import pick_metric, read_metric_tables
from streambound.metric.privacy_checks import check_privacy, spelled_keys
from streambound.metric.start_checks import (
    FIRST,
    check_whole_input,
    has_subscriptions,
    needs_whole_input,
)
from streambound.query import SUBSCRIBER_SAMPLE, Query, slots_of, stats_in
from streambound.sampling.aggregates import AGGREGATES, Aggregate
from streambound.spans import parse_spans, span_before
from streambound.state.subscriber_values import subscriber_values_of
from streambound.support import Support
from streambound.support.declared import dump_support, range_support
from streambound.support.observed import Matcher
from streambound.support.ranges import offered_bins
from streambound.text.normalize import fold, matches, time_zone, with_delta
from streambound.timestamps import TimeParser
from streambound.windows import Grid, WindowLength, make_grid, parse_duration, timedelta_text

_PARSERS: dict[str, Callable[[str], object]] = {
    "timezone": time_zone,
    "window": WindowLength.of,
    "slide": WindowLength.of,
    "ends": parse_condition,
    "within": parse_spans,
    "covariate": span_before,
}
# A roster is often a log of exposures, and such a column then says what kind of row each is.
_EVENT_KIND_COLUMNS = {"event", "eventname", "eventtype", "action"}

if TYPE_CHECKING:

    class _Fields(BaseModel, Declaration): ...

else:
    _CHOICES = {"method": {"enum": list(METHODS)}}
    _Fields = create_model(
        "Fields",
        **{
            name: (
                field.kind,
                Field(
                    field.default,
                    description=field.about.description,
                    json_schema_extra=_CHOICES.get(name),
                    **field.about.checks,
                ),
            )
            for name, field in FIELDS.items()
        },
    )


class Metric(_Fields):
    """What to measure: which columns, which values, which sample, and which guarantee.

    A `Monitor` holds a metric's state. Each field is also a flag of the command line, and
    `confidence` may stand in for `delta`.

    Parameters
    ----------
    {fields}

    Raises
    ------
    InputError
        If the declaration cannot work as a whole. Its `setting` names the field.

    Examples
    --------
    >>> metric = Metric(key=["channel"], value="tier", values={"free": 0, "pro": 24.99})
    >>> metric.columns
    ['channel', 'tier']
    """

    model_config = ConfigDict(frozen=True, extra="forbid", hide_input_in_errors=True)

    def __init__(self, /, **fields: Any) -> None:
        try:
            super().__init__(**fields)
        except ValidationError as error:
            first, *_ = faults = list(map(_fault, error.errors()))
            message = "; ".join(fault.template for fault in faults)
            raise InputError(message, setting=first.setting, value=first.value) from None

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """A pickle made before a field existed gets that field's default."""
        stored, fields = state["__dict__"], type(self).model_fields
        for name in stored.keys() - fields.keys():
            raise newer(f"the stored metric has the field {show(name)}")
        complete = {name: stored.get(name, field.get_default()) for name, field in fields.items()}
        super().__setstate__({**state, "__dict__": upgraded_fields(complete)})

    @classmethod
    def from_toml(cls, path: str | PathLike[str], name: str | None = None) -> Self:
        """Read a metric from a configuration file.

        Parameters
        ----------
        path
            A TOML file, with each metric under ``[metrics.NAME]``.
        name
            Which metric. It may be left out if there is only one.

        Returns
        -------
        The metric.

        Raises
        ------
        InputError
            If the file cannot be read, or the metric is absent or cannot work.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "metrics.toml")
        ...     _ = path.write_text('[metrics.ratings]\\nvalue = "stars"\\nvalues = "1..5"')
        ...     Metric.from_toml(path).value
        'stars'
        """
        tables = read_metric_tables(path)
        name = pick_metric(tables, name, path)
        with naming(f"{path}, metric {show(name)}"):
            return cls(**tables[name])

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed.

        Parameters
        ----------
        **changes
            New values, by field.

        Returns
        -------
        A new metric. This one is left as it is.

        Raises
        ------
        InputError
            If the changed declaration cannot work.

        Examples
        --------
        >>> Metric(value="stars", values="1..5").replace(confidence=0.99).delta
        0.01
        """
        # A time zone that nobody chose gives way to a Spark session's.
        unset = {"timezone"} - self.model_fields_set
        if any(changes.get(name) is not None for name in ("range", *WHOLE_INPUT_FIELDS)):
            unset |= {"size", "method"} - self.model_fields_set
        dropped = unset | ({"delta"} if "confidence" in changes else set())
        kept = {name: value for name, value in self if name not in dropped}
        with keeping_stored_rules(applies=not changes.keys() & {"alerts", "stat", *VALUE_FIELDS}):
            return type(self)(**kept | changes)

    @property
    def support(self) -> Support:
        """The possible values, the range or the bins, as a `Support`."""
        if self.range is not None:
            return range_support(self.range, cap=self.cap)
        if self.values is None and self.bins is None:  # A yes or no declares none.
            return Support([0, 1])
        if self.bins is not None:
            return Support.from_edges(self.bins, cap=self.cap)
        return Support(self.values or (), cap=self.cap)

    @property
    def columns(self) -> list[str]:
        """The fields that are read from each event."""
        where, ends = conditions_of(self)
        named = [*self.key, self.value, self.time, self.unit, self.count, self.successes]
        named += ends and ends.column, self.until, self.subscription
        named += (condition.column for condition in where)
        return [name for name in dict.fromkeys(named) if name is not None]

    @model_validator(mode="before")
    @classmethod
    def _expand_shorthands(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        fields = with_delta(given)
        for name in ("key", "where", "starts"):
            if isinstance(fields.get(name), str):
                fields[name] = [fields[name]]
        if isinstance(spans := fields.get("within"), list | tuple):
            fields["within"] = ",".join(map(str, spans))
        if fields.get("stat") is not None:
            fields["stat"] = list(stats_in(fields["stat"])) or None
        for name in ("window", "slide", "lateness", "retention", "lapse", "within"):
            if isinstance(length := fields.get(name), timedelta):
                fields[name] = timedelta_text(length, name)
        if isinstance(support := fields.get("values"), Support):
            declared = dump_support(support)
            fields |= {"values": declared.get("values"), "bins": declared.get("edges")}
            fields["range"] = declared.get("range")
            fields["cap"] = support.cap or fields.get("cap", False)
        if any(fields.get(name) is not None for name in ("range", *WHOLE_INPUT_FIELDS)):
            fields = {**EXACT_DEFAULTS, **fields}
        if fields.get("unit") and not fields.get("aggregate") and not fields.get("value"):
            fields["aggregate"] = "count"
        if fields.get("privacy") == "person" and fields.get("size", DEFAULT_SIZE) == DEFAULT_SIZE:
            fields["size"] = "exact"
        return fields

    @field_validator("values", "bins", mode="before")
    @classmethod
    def _check_support(cls, declared: Any, info: ValidationInfo) -> Any:
        if declared is None:
            return None
        binned = info.field_name == "bins"
        plain = dump_support(Support.from_edges(declared) if binned else Support(declared))
        return declared if isinstance(declared, str) else plain["edges" if binned else "values"]

    @field_validator("range", mode="before")
    @classmethod
    def _check_range(cls, declared: Any) -> Any:
        if declared is None:
            return None
        ends = range_support(declared).extremes
        return declared if isinstance(declared, str) else list(ends)

    @field_validator("size", mode="before")
    @classmethod
    def _check_size(cls, size: Any) -> Any:
        return slots_of(size) or "exact"

    @field_validator("lateness", "retention", "lapse", *_PARSERS)
    @classmethod
    def _check_text(cls, text: str | None, info: ValidationInfo) -> str | None:
        if text is not None:
            _PARSERS.get(info.field_name or "", parse_duration)(text)
        return text

    @field_validator("alerts", mode="before")
    @classmethod
    def _check_alerts(cls, given: Any) -> Any:
        return written_rules(given)

    @field_validator("public_keys", mode="before")
    @classmethod
    def _check_public_keys(cls, given: Any) -> Any:
        return spelled_keys(given.split(",") if isinstance(given, str) else given)

    @field_validator("where")
    @classmethod
    def _check_where(cls, texts: list[str] | None) -> list[str] | None:
        return texts if list(map(parse_condition, texts or ())) else None

    @field_validator("starts")
    @classmethod
    def _check_starts(cls, texts: list[str] | None) -> list[str] | None:
        for text in texts or ():
            if text != FIRST:
                parse_condition(text)
        return texts or None

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        aggregate = aggregate_of(self)
        self._check_declared_values(aggregate)
        if not all(0 < len(column) <= 1024 for column in self.key):
            _refuse("key", "a column's name must have 1 to 1,024 characters")
        if len(set(self.key)) < len(self.key):
            _refuse("key", "a column is named twice; name each once")
        for name, field in FIELDS.items():
            needed = field.about.needs
            if needed and getattr(self, name) is not None and getattr(self, needed) is None:
                _refuse(name, f"it has no effect without {needed}; set that too")
        if self.rollup and not self.key:
            _refuse("rollup", "it has no effect without key; set that too")
        check_whole_input(self)
        orders_events = needs_whole_input(self) or (aggregate and aggregate.ordered)
        if self.time and not self.window and not orders_events:
            _refuse("time", "it has no effect without window; set that too, such as 1d")
        if self.time:
            TimeParser(self.time_format, self.timezone)
        where, ends = conditions_of(self)
        for condition in filter(
            lambda each: each.sign in COMPARISONS, filter(None, [*where, ends])
        ):
            if condition.number is None or condition.column == self.time:
                with naming("ends" if condition is ends else "where"):
                    condition.moment(self.timezone, self.time_format)
        self._check_subscribers(aggregate)
        check_privacy(
            self,
            slides=self.epsilon is not None and is_sliding(self),
            carried=is_carried(self),
            selects_by_value=any(matches(each.column, [self.value or ""]) for each in where),
        )
        query = query_of(self)
        try:
            check_rules(rules_for(self.alerts, query), query)
        except InputError as error:
            _refuse("alerts", error.template)
        return self

    def _check_declared_values(self, aggregate: Aggregate | None) -> None:
        declared = [name for name in VALUE_FIELDS if getattr(self, name) is not None]
        if aggregate and aggregate.is_yes_or_no:
            if declared or self.cap:
                why = f"{self.aggregate} is 0 or 1"
                _refuse("values", f"{why}; leave out values, range, bins and cap")
        elif self.successes:
            if self.value or self.unit:
                _refuse(
                    "successes",
                    "it takes the place of value, and has no subscribers; leave out value and unit",
                )
            if declared and self.support != Support([0, 1]):
                _refuse(
                    "values",
                    "a success is 1 and a failure 0; leave out values, range, bins and cap",
                )
        elif len(declared) != 1:
            _refuse("values", "declare either the possible values, or a range, or bins")
        if self.range is None:
            return
        bins = f"in its place give {setting('bins')} {offered_bins(*self.support.extremes)}"
        if self.epsilon is not None:
            _refuse("range", f"a private metric adds noise to counts, and not to sums; {bins}")
        if self.size != "exact" and not self.unit:
            _refuse(
                "range", f"a reservoir cannot keep its sums; leave out {setting('size')}, or {bins}"
            )

    def _check_subscribers(self, aggregate: Aggregate | None) -> None:
        if self.unit and not aggregate:
            _refuse(
                "aggregate",
                "say how a subscriber's values combine: sum, max, last, mean or current",
            )
        of_status = aggregate and aggregate.of_status
        for name in ("ends", "lapse", *SUBSCRIPTION_FIELDS):
            if getattr(self, name) and not of_status:
                _refuse(
                    name, "it has no effect unless aggregate is 'current', 'churn' or 'retained'"
                )
        if self.lapse and not (self.window or has_subscriptions(self)):
            _refuse("lapse", "it has no effect without window; set that too")
        if of_status and not self.time:
            _refuse(
                "time", f"aggregate {self.aggregate!r} needs each event's time; name its column"
            )
        if aggregate and aggregate.is_churn and not self.window:
            _refuse("window", "churn is from a window's start to its end; set one, such as month")
        if (
            of_status
            and self.aggregate != "current"
            and not (self.ends or self.lapse or self.until)
        ):
            _refuse(
                "ends",
                "say when a subscriber has left: ends, lapse or both, or where each row has an "
                f"end, {setting('until')}",
            )
        if aggregate and not aggregate.reads_value:
            if self.value:
                _refuse(
                    "value",
                    f"aggregate {self.aggregate!r} reads no value; leave it out, or use 'sum'",
                )
        elif not (self.value or self.successes):
            _refuse("value", "name the column that holds each event's value")
        if self.aggregate:
            subscriber_values_of(self.aggregate, Matcher(self.support))


Metric.__doc__ = (Metric.__doc__ or "").replace(
    "{fields}",
    "\n    ".join(
        f"{name}\n{textwrap.indent(textwrap.fill(field.help, 88), ' ' * 8)}"
        for name, field in FIELDS.items()
    ),
)


def upgraded_fields(stored: dict[str, Any]) -> dict[str, Any]:
    """A stored metric's fields, as this release takes them.

    Earlier releases took a share that is cut inside a group of scores, and counted the whole group.
    """
    if not (stored.get("values") and (stored.get("stat") or stored.get("alerts"))):
        return stored
    support = Support(stored["values"])
    stats = dict.fromkeys(as_counted_before(name, support) for name in stored.get("stat") or ())
    rules = [
        rule | {"stat": as_counted_before(rule["stat"], support)} if "stat" in rule else rule
        for rule in stored.get("alerts") or ()
    ]
    return stored | {"stat": list(stats) or None, "alerts": rules or None}


def names_a_kind_of_event(column: str) -> bool:
    return fold(column) in _EVENT_KIND_COLUMNS


def names_a_status(column: str) -> bool:
    return fold(column).endswith("status")


def roster_conditions(metric: Metric) -> list[str]:
    """The conditions of `where` that can be about a subscriber, and so apply to a roster."""
    of_events = [name for name in (metric.value, metric.time, metric.count) if name]

    def is_about_events(column: str) -> bool:
        named_so = names_a_kind_of_event(column)
        return column not in metric.key and (named_so or bool(matches(column, of_events)))

    written = metric.where or ()
    return [text for text in written if not is_about_events(parse_condition(text).column)]


def roster_columns(metric: Metric) -> list[str]:
    """The fields that are read to enrol a subscriber."""
    if not metric.unit:
        raise InputError(f"only subscribers can be enrolled; set unit{aside('unit')}")
    if metric.privacy == "person":
        raise InputError(
            "privacy 'person' hides who took part, and a roster says so; send each person an "
            "event of 0 instead"
        )
    if (aggregate := aggregate_of(metric)) and (aggregate.carried or aggregate.averages):
        raise InputError(
            f"aggregate {metric.aggregate!r} has no figure for a subscriber with no event, so "
            "none can be enrolled; send each an event"
        )
    return [*metric.key, metric.unit]


def optional_roster_columns(metric: Metric) -> list[str]:
    """The further columns that are read from a roster, where it has them."""
    named = dict.fromkeys(parse_condition(text).column for text in roster_conditions(metric))
    return [name for name in named if name not in roster_columns(metric)]


def conditions_of(metric: Metric) -> tuple[list[Condition], Condition | None]:
    """Those of `where`, and that of `ends`."""
    ends = parse_condition(metric.ends) if metric.ends else None
    return list(map(parse_condition, metric.where or ())), ends


def alert_rules_of(metric: Metric) -> list[AlertRule]:
    return rules_for(metric.alerts, query_of(metric))


def is_carried(metric: Metric) -> bool:
    return bool((aggregate := aggregate_of(metric)) and aggregate.carried)


def stored_subtotals(metric: Metric) -> int:
    """Return the number of levels of subtotals that a metric's panes hold.

    A subscriber who is carried is under one key at a time, so those subtotals are summed when read.
    """
    return len(metric.key) if metric.rollup and not is_carried(metric) else 0


def is_churn(metric: Metric) -> bool:
    return bool((aggregate := aggregate_of(metric)) and aggregate.is_churn)


def aggregate_of(metric: Metric) -> Aggregate | None:
    return AGGREGATES[metric.aggregate] if metric.aggregate else None


def grid_of(metric: Metric) -> Grid | None:
    if metric.window is None:
        return None
    window, slide = WindowLength.of(metric.window), WindowLength.of(metric.slide or metric.window)
    return make_grid(window, slide, metric.timezone, metric.week_start)


def is_sliding(metric: Metric) -> bool:
    grid = grid_of(metric)
    return grid is not None and grid.span > 1


def query_of(metric: Metric) -> Query:
    replacers = {
        "a sliding window": is_sliding(metric),
        SUBSCRIBER_SAMPLE: metric.unit is not None and not metric.within,
        "a reservoir": metric.size != "exact",
    }
    replaced_by = next((name for name, present in replacers.items() if present), None)
    rule = Rule(metric.method, metric.delta, metric.side, metric.clusters, metric.failures)
    query = Query(rule, metric.target, metric.support, replaced_by, metric.epsilon is not None)
    if is_carried(metric) and metric.size != "exact":
        query = replace(query, sampled_across_keys=True)
    return query.changed({"stat": metric.stat}) if metric.stat else query


def _refuse(name: str, reason: str) -> NoReturn:
    raise InputError(f"{name}: {reason}", setting=name)


def _fault(problem: Any) -> InputError:
    name = str(problem["loc"][0]) if problem["loc"] else ""
    value = None if name in ("", "hash_key", "alerts") else problem["input"]
    if problem["type"] == "extra_forbidden":
        return InputError(f"unknown field {show(name)}{did_you_mean(name, FIELDS)}", setting=name)
    if problem["type"] != "value_error":
        given = "" if name == "hash_key" else f", not {show(value)}"
        text = f"{problem['msg'][0].lower()}{problem['msg'][1:]}{given}"
        return InputError(f"{name}: {text}", setting=name, value=value)
    cause = problem["ctx"]["error"]
    cause = cause if isinstance(cause, InputError) else InputError(cause)
    message = cause.template if cause.template.startswith(name) else f"{name}: {cause.template}"
    return InputError(message, setting=name or cause.setting, value=value if name else cause.value)
