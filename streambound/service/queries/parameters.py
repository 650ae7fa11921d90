"""The query parameters of the read routes, and the parsing of their windows and keys.

The descriptions of the fields are published in the OpenAPI schema.
"""

from __future__ import annotations

import re
from datetime import datetime
from typing import Annotated, Literal, cast

import msgspec
from pydantic import BaseModel, ConfigDict, Field

from streambound.bounds import METHODS
from streambound.errors import InputError, show
from streambound.metric import Metric
from streambound.monitor import WindowChoice
from streambound.query import Key, Options
from streambound.results.ranking import SORTS
from streambound.results.rows import stored_key
from streambound.text.normalize import with_delta

# Printable ASCII with no space at either end. Such a key needs no trimming or normalization.
_PLAIN_KEY = re.compile("[!-~]([ -~]*[!-~])?")

Target = Literal["process", "stream"]
Verdict = Literal["above", "below", "undecided"]
DiffVerdict = Literal["higher", "lower", "undecided"]
Probability = Annotated[float, Field(gt=0, lt=1)]
Text = Annotated[str, Field(max_length=256)]

_KEY = "A key's text, or for several key columns a JSON array. Empty is the blank key."


class Parameters(BaseModel):
    # A misspelt parameter must not silently give another guarantee.
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class BoundsParameters(Parameters):
    method: Text | None = Field(None, json_schema_extra={"enum": list(METHODS)})
    delta: Probability | None = None
    confidence: Probability | None = None
    side: Literal["both", "upper", "lower"] | None = None
    target: Target | None = None
    clusters: int | None = Field(None, ge=1)
    failures: int | None = Field(None, ge=0)
    stat: Text | None = Field(None, description="Such as `median`, or `p95,at_least:4`.")
    simultaneous: bool | None = None

    window: Text = Field("all", description="`all`, `latest`, or a window's start.")
    last: int | None = Field(None, ge=1, description="Only the newest so many windows.")
    key: list[str] = Field([], max_length=100, description=_KEY)
    search: Text = Field("", description="Only keys that contain this, in any letter case.")
    threshold: float | None = Field(None, description="Gives each row a `verdict` against it.")
    verdict: Verdict | None = None

    sort: str = Field("key", pattern=f"^-?(key|{'|'.join(SORTS[1:])})$")
    limit: int | None = Field(None, ge=1, description="Rows per page; 1,000 by default.")
    cursor: Text | None = Field(None, description="The `next` of the page before.")

    def options(self) -> Options:
        """Return the statistical options that were given, with `confidence` as a delta."""
        given = ((name, getattr(self, name)) for name in Options.__annotations__)
        return cast(Options, with_delta({name: v for name, v in given if v is not None}))


class DiffParameters(BoundsParameters):
    baseline: Text | None = Field(
        None, description="A key as in `key`, or some of its columns, as in `variant=control`."
    )
    previous: bool = Field(False, description="Compare each window with the one before.")
    paired: bool = Field(
        False, description="With `previous`: the change of the subscribers in both windows."
    )
    ratio: bool = False
    split: Text | None = Field(None, description="An arm's planned size over the baseline's.")
    threshold: float | None = Field(None, description="What the `verdict` is against: 0, or 1.")
    verdict: DiffVerdict | None = None  # type: ignore[assignment]


class AlertParameters(Parameters):
    metric: Text | None = Field(None, description="Only this metric's.")
    firing: bool = Field(False, description="List only the keys that fire.")
    limit: int = Field(1000, ge=1, le=100_000, description="The most keys listed for each rule.")


class CountsParameters(Parameters):
    key: str = Field("", description=_KEY)
    window: Text = Field("latest", description="`latest`, or a window's start.")
    target: Target | None = None


def parse_window(text: str) -> WindowChoice:
    """Parse the `window` parameter. None means all windows."""
    if text == "all":
        return None
    if text == "latest":
        return "latest"
    try:
        start = datetime.fromisoformat(text)
    except ValueError:
        start = None
    if start is None or start.utcoffset() is None:
        raise InputError(
            f"window must be all, latest, or a start such as 2030-01-31T00:00:00Z, not {show(text)}"
        )
    return start


def parse_key(text: str, metric: Metric) -> Key:
    """Parse the `key` parameter into the form in which the metric stores its keys.

    It is plain text for one key column, and JSON for several. In a rollup, ``{}`` is the total.
    """
    names = metric.key
    if metric.rollup and text == "{}":
        return ()
    if len(names) == 1 and _PLAIN_KEY.fullmatch(text):
        return text
    if len(names) < 2:
        return stored_key(text if text or names else None, names)
    try:
        parts = msgspec.json.decode(text, type=list[str | None] | dict[str, str | None])
    except (msgspec.DecodeError, UnicodeError):
        raise InputError(
            f"key must be a JSON array of text for the columns {show(names)}, not {show(text)}"
        ) from None
    return stored_key(parts, names, rollup=metric.rollup)
