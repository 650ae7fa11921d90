"""Times that name no zone. Unless the metric has one, they are in the session's, as for Spark."""

from __future__ import annotations

import re
import warnings
from typing import TYPE_CHECKING, NamedTuple

from streambound.errors import StreamboundWarning, show
from streambound.metric import Metric

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

_UTC = ("UTC", "Etc/UTC", "GMT", "Etc/GMT", "UT", "Z")


class Zones(NamedTuple):
    """Text is read in the zone `of_text`. Dates and NTZ times are cut into windows on the wall
    clock, and those windows' ends are then placed in the zone `of_windows`."""

    of_text: str | None = None
    of_windows: str | None = None

    @classmethod
    def of(cls, events: DataFrame, metric: Metric) -> Zones:
        if not metric.time or "timezone" in metric.model_fields_set:
            return cls()
        kind = events.schema[metric.columns.index(metric.time)].dataType.typeName()
        if kind not in ("string", "date", "timestamp_ntz"):
            return cls()
        # Spark spells out what the setting may abbreviate, as PST or GMT+8.
        zone = events.sparkSession.sql("SELECT current_timezone()").collect()[0][0]
        if (zone := re.sub(r"^(UTC|GMT|UT)(?=[+-])", "", zone)) in _UTC:
            return cls()
        if events.isStreaming:
            # No task can tell a new query from one whose windows were begun in UTC.
            warnings.warn(
                f"a stream reads the times of {show(metric.time)} that name no zone as UTC, and "
                f"this session's zone is {zone}. For a new query, give the metric that timezone; "
                "for one that has a checkpoint, give it timezone='UTC'",
                StreamboundWarning,
                stacklevel=4,
            )
            return cls()
        return cls(of_text=zone) if kind == "string" else cls(of_windows=zone)
