"""The pydantic models of the API's answers and reading options, for the OpenAPI schema.

The names, docstrings and descriptions of these classes are published in that schema. Answers are
built as plain dicts, and are not validated against the models.
"""

from __future__ import annotations

from typing import Any, Literal

from pydantic import BaseModel, Field, create_model

from streambound.readers.options import FORMATS, QUOTES
from streambound.results.rows import COLUMNS, REVISION_COLUMNS, WINDOW_COLUMNS
from streambound.service.queries.parameters import DiffVerdict, Parameters, Target, Text, Verdict


class ReadParameters(Parameters):
    format: Text | None = Field(None, json_schema_extra={"enum": list(FORMATS)})
    encoding: Text | None = None
    delimiter: Text | None = None
    quotes: Text | None = Field(None, json_schema_extra={"enum": list(QUOTES)})
    skip_rows: int = Field(0, ge=0, le=100_000)
    header: bool = True
    sheet: Text | None = None


class Error(BaseModel):
    error: str
    code: str = Field(description="The same as `error`, for Segment SDKs.")
    message: str
    position: int | None = None
    field: str | None = None
    allowed: str | None = None


class Counted(BaseModel):
    """What became of a batch. A private metric gives only `late` and `future`, or no count."""

    events: int | None = None
    missing: int | None = None
    invalid: int | None = None
    capped: int | None = None
    late: int | None = None
    future: int | None = None
    amended: int | None = Field(None, description="Of `events`, those for closed windows.")
    filtered: int | None = Field(None, description="Rows that `where` left out.")
    replayed: bool
    notes: list[str]


class Fed(BaseModel):
    """What became of a batch in each of a feed's metrics."""

    metrics: dict[str, Counted]
    replayed: bool = Field(description="Whether every metric had counted it before.")
    notes: list[str]


class Tracked(BaseModel):
    success: Literal[True]
    duplicates: int = Field(
        description="Events whose `messageId` had come before, and that no metric counted now."
    )
    metrics: dict[str, Counted]


class AlertRule(BaseModel):
    metric: str
    alert: str
    below: float | None = None
    above: float | None = None
    silent: str | None = None
    horizon: str | None = None
    delta: float | None = None
    stat: str | None = None
    notify: list[str]
    promise: str
    keys: int = Field(description="How many keys it watches.")
    firing: int = Field(description="How many of them fire, apart from backfills.")
    weighed_until: str | None = Field(
        None, description="The end of the last window that it has weighed."
    )
    unweighed: int | None = Field(
        None, description="Counted events that it has not weighed, those of open windows included."
    )
    missed: int | None = Field(None, description="Those of them that came too late for it.")
    behind: bool | None = Field(None, description="Whether the metric's status warns of its delay.")


class AlertState(BaseModel):
    metric: str
    alert: str
    key: dict[str, str | None]
    firing: bool
    since: str | None
    backfill: bool = Field(description="It fires on history alone, and has paged nobody.")


class AlertChange(BaseModel):
    metric: str
    alert: str
    key: dict[str, str | None]
    firing: bool
    at: str
    backfill: bool
    forgotten: bool = Field(description="It ended because its key has long had no events.")
    estimate: float | None


class RefusedMessage(BaseModel):
    metric: str
    webhook: str
    alert: str
    key: dict[str, str | None]
    firing: bool
    at: str = Field(description="When its receiver refused it.")
    reason: str


class AlertList(BaseModel):
    rules: list[AlertRule]
    alerts: list[AlertState] = Field(description="Those that fire come first.")
    history: list[AlertChange] = Field(description="Oldest first.")
    undelivered: dict[str, int] = Field(description="Messages that wait, by webhook.")
    set_aside: list[RefusedMessage] = Field(description="Messages that were refused for good.")


# The fields of a row of bounds. A type alone is required, and a (type, default) pair is optional.
_ROW: dict[str, Any] = {
    "key": dict[str, str | None],
    **COLUMNS,
    "mean": float | None,
    "target": Target,
}
_ROW |= dict.fromkeys(WINDOW_COLUMNS, (str | None, None))
_ROW |= dict.fromkeys(("epsilon", "epsilon_spent"), (float | None, None))
_ROW |= {"verdict": (Verdict | None, None)}
_OPTIONAL = *REVISION_COLUMNS, "stat", "estimate", "running", "partial"
_ROW |= {name: (COLUMNS[name] | None, None) for name in _OPTIONAL}
del _ROW["level"], _ROW["within"]
Row = create_model("Row", **{n: v if isinstance(v, tuple) else (v, ...) for n, v in _ROW.items()})  # type: ignore[call-overload]


class Page(BaseModel):
    rows: list[Row]  # type: ignore[valid-type]
    next: str | None
    total: int
    guarantee: str
    notes: list[str] = Field(description="What sampling costs these rows, and other advice.")
    verdicts: dict[Verdict, int] | None = None


class DiffRow(BaseModel):
    key: dict[str, str | None]
    baseline: dict[str, str | None]
    window_start: str | None = None
    window_end: str | None = None
    stat: str | None = None
    n: int
    baseline_n: int
    estimate: float | None
    low: float
    high: float | None = Field(description="Null for a ratio with no upper end.")
    verdict: DiffVerdict
    method: str = Field(
        description="Ends in `-subtracted` where two intervals were, or in `-paired`."
    )
    among: str | None = Field(None, description="Whom a paired row is of.")
    delta: float
    value: float | None = Field(description="The key's own estimate.")
    baseline_value: float | None
    running: bool | None = Field(None, description="Given where the window is still running.")
    partial: bool | None = Field(None, description="Whether either window is partial.")
    words: str = Field(description="The answer, for people.")
    split_broken: bool | None = Field(None, description="Whether the sizes contradict `split`.")


class DiffPage(BaseModel):
    rows: list[DiffRow]
    next: str | None
    total: int
    guarantee: str
    notes: list[str]
    warnings: list[str] = Field(description="The notes that are about this comparison.")


class Category(BaseModel):
    low: float
    high: float
    labels: list[str]


class Counts(BaseModel):
    categories: list[Category]
    counts: list[int]
    noisy: bool


class WindowStatus(BaseModel):
    start: str
    end: str
    closed: bool


class MethodStatus(BaseModel):
    name: str
    summary: str
    anytime: bool


class Simulation(BaseModel):
    note: str
    true_means: dict[str, dict[str, float]] = Field(description="By window start, then by key.")


class KafkaStatus(BaseModel):
    topics: list[str]
    state: Literal["reading", "waiting", "stopped"]
    backlog: int = Field(description="About how many offsets are still to be read.")
    expired: int = Field(description="Offsets that the broker deleted before they were read.")
    unreachable: list[str] = Field(description="The partitions that do not answer.")


class Spent(BaseModel):
    windows: int = Field(description="How many have been released under this name.")
    epsilon: float = Field(
        description="For a person in every row; without `unit`, with one event in each."
    )
    delta: float
    words: str


class Status(BaseModel):
    metric: dict[str, Any]
    tally: dict[str, int]
    noisy: bool = Field(description="Whether rows are private releases, which never change.")
    spent: Spent | None = Field(description="Null unless the metric is private.")
    on_late: Literal["count", "drop"] | None = Field(description="Declared, or the default.")
    retention: str | None = Field(description="Declared, or the default.")
    limits: dict[str, float] = Field(description="The share of each limit that is used.")
    warnings: list[str] = Field(description="Limits that are near, damage, and losses.")
    windows: list[WindowStatus]
    categories: list[Category]
    methods: list[MethodStatus] = Field(description="Those that this metric can answer.")
    simulation: Simulation | None
    kafka: KafkaStatus | None = Field(description="Null if it has no topic, or is private.")


class MetricList(BaseModel):
    metrics: dict[str, dict[str, Any]]
    warnings: list[str] = Field([], description="Of the whole service, such as damaged metrics.")


class Health(BaseModel):
    status: Literal["ok"]
    writable: bool
    version: str
