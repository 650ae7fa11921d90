"""The parameters and answers of the HTTP API, from which its OpenAPI schema is made."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from streambound.bounds import METHODS
from streambound.readers import FORMATS

Target = Literal["process", "stream"]
Verdict = Literal["above", "below", "undecided"]
Share = Annotated[float, Field(gt=0, lt=1)]
Text = Annotated[str, Field(max_length=256)]

_KEY = "A key's text, or for several key columns a JSON array. Empty is the blank key."


class Parameters(BaseModel):
    # A misspelt parameter must not silently give another guarantee.
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class ReadParameters(Parameters):
    format: Text | None = Field(None, json_schema_extra={"enum": list(FORMATS)})
    encoding: Text | None = None
    delimiter: Text | None = None
    skip_rows: int = Field(0, ge=0, le=100_000)
    header: bool = True
    sheet: Text | None = None


class BoundsParameters(Parameters):
    method: Text | None = Field(None, json_schema_extra={"enum": list(METHODS)})
    delta: Share | None = None
    confidence: Share | None = None
    side: Literal["both", "upper", "lower"] | None = None
    target: Target | None = None
    clusters: int | None = Field(None, ge=1)
    failures: int | None = Field(None, ge=0)
    simultaneous: bool | None = None

    window: Text = Field("all", description="`all`, `latest`, or a window's start.")
    last: int | None = Field(None, ge=1, description="Only the newest so many windows.")
    key: list[str] = Field([], max_length=100, description=_KEY)
    search: Text = Field("", description="Only keys that contain this, in any letter case.")
    threshold: float | None = Field(None, description="Gives each row a `verdict` against it.")
    verdict: Verdict | None = None

    sort: str = Field("key", pattern="^-?(key|seen|n|mean|low|high|width)$")
    limit: int | None = Field(None, ge=1, description="Rows per page; 1,000 by default.")
    cursor: Text | None = Field(None, description="The `next` of the page before.")


class CountsParameters(Parameters):
    key: str = Field("", description=_KEY)
    window: Text = Field("latest", description="`latest`, or a window's start.")
    target: Target | None = None


class Error(BaseModel):
    error: str
    message: str
    position: int | None = None
    field: str | None = None
    allowed: str | None = None


class Counted(BaseModel):
    """What became of a batch. A private metric gives only `late` and `future`."""

    events: int | None = None
    missing: int | None = None
    invalid: int | None = None
    capped: int | None = None
    late: int
    future: int
    replayed: bool
    notes: list[str]


class Row(BaseModel):
    key: dict[str, str | None]
    window_start: str | None = None
    window_end: str | None = None
    seen: int
    n: int
    mean: float | None
    low: float
    high: float
    method: str
    delta: float
    target: Target
    epsilon: float | None = None
    verdict: Verdict | None = None


class Page(BaseModel):
    rows: list[Row]
    next: str | None
    total: int
    guarantee: str
    notes: list[str] = Field(description="What sampling costs these rows, and other advice.")
    verdicts: dict[Verdict, int] | None = None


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


class Status(BaseModel):
    metric: dict[str, Any]
    tally: dict[str, int]
    windows: list[WindowStatus]
    categories: list[Category]
    methods: list[MethodStatus] = Field(description="Those that this metric can answer.")
    simulation: Simulation | None
    kafka: KafkaStatus | None = Field(description="Null if it has no topic, or is private.")


class MetricList(BaseModel):
    metrics: dict[str, dict[str, Any]]


class Health(BaseModel):
    status: Literal["ok"]
    writable: bool
    version: str
