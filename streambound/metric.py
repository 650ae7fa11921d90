"""One declaration of a metric, for the library, the command line and every other front."""

from __future__ import annotations

import difflib
from collections.abc import Mapping
from decimal import Decimal
from os import PathLike
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    StrictBool,
    StrictInt,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from streambound.aggregates import Aggregate
from streambound.bounds import METHODS, Rule
from streambound.config import pick_metric, read_metric_tables
from streambound.errors import InputError, SnapshotError, show
from streambound.keys import DEFAULT_MAX_KEYS
from streambound.privacy import check_private_query
from streambound.query import DEFAULT_SIZE, MAX_SIZE, Query, slots_of
from streambound.support import Support
from streambound.support.declared import dump_support
from streambound.support.observed import Matcher
from streambound.timestamps import TimeParser
from streambound.windows import Grid, parse_duration, time_zone

Name = Annotated[str, Field(min_length=1, max_length=1024)]
Duration = Annotated[str, Field(max_length=64, examples=["7d"])]
Real = Annotated[float, Field(strict=True, allow_inf_nan=False)]

_NEEDS = {
    "slide": "window",
    "lateness": "window",
    "retention": "window",
    "time_format": "time",
    "aggregate": "unit",
    "hash_key": "unit",
}


class Metric(BaseModel):
    """What to measure: which columns, which values, which sample, and which guarantee.

    Fields have the names of the command line's flags; docs/metrics.md describes each. A bad
    declaration raises `InputError`, naming the field.

    Examples
    --------
    >>> metric = Metric(key=["channel"], value="tier", values={"free": 0, "pro": 24.99})
    >>> metric.columns
    ['channel', 'tier']
    """

    model_config = ConfigDict(frozen=True, extra="forbid", hide_input_in_errors=True)

    key: Annotated[list[Name], Field(max_length=16)] = []
    value: Name | None = None
    values: str | list[float] | dict[str, float] | None = None
    bins: str | list[float] | None = None
    cap: StrictBool = False
    on_invalid: Literal["error", "skip"] = "error"
    decimal: Literal[".", ","] | None = None

    size: Annotated[int, Field(ge=1, le=MAX_SIZE)] | Literal["exact"] = DEFAULT_SIZE
    seed: StrictInt | None = None
    max_keys: Annotated[StrictInt, Field(ge=1)] = DEFAULT_MAX_KEYS

    target: Literal["process", "stream"] = "process"
    method: Annotated[str, Field(json_schema_extra={"enum": list(METHODS)})] = "nest"
    delta: Annotated[Real, Field(gt=0, lt=1)] = 0.05
    side: Literal["both", "upper", "lower"] = "both"
    clusters: StrictInt | None = None
    failures: StrictInt | None = None
    simultaneous: StrictBool = False

    time: Name | None = None
    time_format: Name | None = None
    timezone: Name = "UTC"
    window: Duration | None = None
    slide: Duration | None = None
    lateness: Duration | None = None
    retention: Duration | None = None

    unit: Name | None = None
    aggregate: Literal["count", "sum", "max", "last"] | None = None
    hash_key: Annotated[Name | None, Field(exclude=True, repr=False)] = None

    epsilon: Annotated[Real, Field(ge=0.001, le=100)] | None = None
    min_size: Annotated[StrictInt, Field(ge=1)] = 20

    def __init__(self, /, **fields: Any) -> None:
        try:
            super().__init__(**fields)
        except ValidationError as error:
            raise InputError("; ".join(map(_describe, error.errors()))) from None

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """A pickle made before a field existed gets that field's default."""
        stored, fields = state["__dict__"], type(self).model_fields
        check_known_fields(stored)
        complete = {name: stored.get(name, field.get_default()) for name, field in fields.items()}
        super().__setstate__({**state, "__dict__": complete})

    @classmethod
    def from_toml(cls, path: str | PathLike[str], name: str | None = None) -> Self:
        """Read ``[metrics.NAME]`` from a file. With one metric there, `name` may be left out."""
        tables = read_metric_tables(path)
        name = pick_metric(tables, name, path)
        try:
            return cls(**tables[name])
        except InputError as error:
            raise InputError(f"{path}, metric {show(name)}: {error}") from None

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed, checked like a new one."""
        kept = {
            name: value for name, value in self if name != "delta" or "confidence" not in changes
        }
        return type(self)(**kept | changes)

    @property
    def support(self) -> Support:
        if self.bins is not None:
            return Support.from_edges(self.bins, cap=self.cap)
        return Support(self.values or (), cap=self.cap)

    @property
    def columns(self) -> list[str]:
        """The fields that are read from each event."""
        named = [*self.key, self.value, self.time, self.unit]
        return [name for name in dict.fromkeys(named) if name is not None]

    @model_validator(mode="before")
    @classmethod
    def _expand_shorthands(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        fields = dict(given)
        if isinstance(fields.get("key"), str):
            fields["key"] = [fields["key"]]
        if isinstance(support := fields.get("values"), Support):
            declared = dump_support(support)
            fields |= {"values": declared.get("values"), "bins": declared.get("edges")}
            fields["cap"] = support.cap or fields.get("cap", False)
        if "confidence" in fields:
            if "delta" in fields:
                raise InputError("confidence: give it or delta, not both")
            fields["delta"] = delta_for(fields.pop("confidence"))
        if fields.get("unit") and not fields.get("aggregate") and not fields.get("value"):
            fields["aggregate"] = "count"
        return fields

    @field_validator("values", "bins", mode="before")
    @classmethod
    def _check_support(cls, declared: Any, info: ValidationInfo) -> Any:
        if declared is None:
            return None
        binned = info.field_name == "bins"
        plain = dump_support(Support.from_edges(declared) if binned else Support(declared))
        return declared if isinstance(declared, str) else plain["edges" if binned else "values"]

    @field_validator("size", mode="before")
    @classmethod
    def _check_size(cls, size: Any) -> Any:
        return slots_of(size) or "exact"

    @field_validator("window", "slide", "lateness", "retention", "timezone")
    @classmethod
    def _check_time(cls, text: str | None, info: ValidationInfo) -> str | None:
        if text is not None:
            (time_zone if info.field_name == "timezone" else parse_duration)(text)
        return text

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if (self.values is None) == (self.bins is None):
            raise InputError("values: declare either the possible values or bins")
        if len(set(self.key)) < len(self.key):
            raise InputError("key: a column is named twice; name each once")
        for field, needed in _NEEDS.items():
            if getattr(self, field) is not None and getattr(self, needed) is None:
                raise InputError(f"{field}: it has no effect without {needed}; set that too")
        if self.time and not self.window and self.aggregate != "last":
            raise InputError("time: it has no effect without window; set that too, such as 1d")
        if self.time:
            TimeParser(self.time_format, self.timezone)
        self._check_subscribers()
        self._check_privacy()
        query_of(self)
        return self

    def _check_subscribers(self) -> None:
        if self.unit and not self.aggregate:
            raise InputError("aggregate: say how a subscriber's values combine: sum, max or last")
        if self.aggregate == "count" and self.value:
            raise InputError("value: aggregate 'count' reads no value; leave it out, or use 'sum'")
        if self.aggregate != "count" and not self.value:
            raise InputError("value: name the column that holds each event's value")
        if self.aggregate:
            Aggregate(self.aggregate, Matcher(self.support))

    def _check_privacy(self) -> None:
        if self.epsilon is None:
            return
        if is_sliding(self):
            raise InputError(
                "slide: overlapping windows would release an event many times; "
                "with epsilon, use tumbling windows"
            )
        if self.seed is not None:
            raise InputError("seed: a private sample must be secret; with epsilon, leave it out")
        if self.on_invalid == "skip":
            raise InputError(
                "on_invalid: skipping would show in a key's count whether a value was allowed; "
                "with epsilon, use cap or declare every value"
            )


def check_known_fields(stored: Mapping[str, object]) -> None:
    """To drop a field that a later release stored would silently change what is measured."""
    if unknown := stored.keys() - Metric.model_fields.keys():
        raise SnapshotError(
            f"the stored metric has the field {show(min(unknown))}, so it is from a newer "
            "release; upgrade streambound"
        )


def delta_for(confidence: object) -> float:
    if not isinstance(confidence, float) or not 0 < confidence < 1:
        raise InputError(
            f"confidence must be above 0 and below 1, such as 0.95, not {show(confidence)}"
        )
    # In binary, 1 - 0.95 is 0.050000000000000044.
    return float(1 - Decimal(str(confidence)))


def roster_columns(metric: Metric) -> list[str]:
    """The fields that are read to enrol a subscriber."""
    return [*metric.key, metric.unit or ""]


def grid_of(metric: Metric) -> Grid | None:
    if metric.window is None:
        return None
    window, slide = parse_duration(metric.window), parse_duration(metric.slide or metric.window)
    return Grid(window, slide, metric.timezone)


def is_sliding(metric: Metric) -> bool:
    grid = grid_of(metric)
    return grid is not None and grid.span > 1


def query_of(metric: Metric) -> Query:
    replacers = {
        "a sliding window": is_sliding(metric),
        "a subscriber sample": metric.unit is not None,
        "a reservoir": metric.size != "exact",
    }
    replaces = next((name for name, present in replacers.items() if present), None)
    rule = Rule(metric.method, metric.delta, metric.side, metric.clusters, metric.failures)
    if metric.epsilon is not None:
        check_private_query(rule.method, metric.target)
    return Query(rule, metric.target, metric.support, replaces)


def _describe(problem: Any) -> str:
    field = str(problem["loc"][0]) if problem["loc"] else ""
    if problem["type"] == "extra_forbidden":
        near = difflib.get_close_matches(field[:80].replace("-", "_"), Metric.model_fields, 1)
        return f"unknown field {show(field)}" + (f" (did you mean {near[0]!r}?)" if near else "")
    if problem["type"] == "value_error":
        message = str(problem["ctx"]["error"])
        return message if message.startswith(field) else f"{field}: {message}"
    given = "" if field == "hash_key" else f", not {show(problem['input'])}"
    return f"{field}: {problem['msg'][0].lower()}{problem['msg'][1:]}{given}"
