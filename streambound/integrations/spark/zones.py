"""Times that name no zone. Unless the metric has one, they are in the session's, as for Spark."""

from __future__ import annotations

import re
import warnings
from typing import TYPE_CHECKING, NamedTuple

from streambound.errors import StreamboundWarning, show
from streambound.metric import Metric

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

_UTC = ("UTC", "Etc/UTC", "GMT", "Etc/GMT", "UT", "Z", "+00:00", "-00:00")
# Java's ZoneId.SHORT_IDS, which Spark takes, less those that the time zone database has too.
# fmt: off
_SHORT = {
    "ACT": "Australia/Darwin", "AET": "Australia/Sydney", "AGT": "America/Argentina/Buenos_Aires",
    "ART": "Africa/Cairo", "AST": "America/Anchorage", "BET": "America/Sao_Paulo",
    "BST": "Asia/Dhaka", "CAT": "Africa/Harare", "CNT": "America/St_Johns",
    "CST": "America/Chicago", "CTT": "Asia/Shanghai", "EAT": "Africa/Addis_Ababa",
    "ECT": "Europe/Paris", "IET": "America/Indiana/Indianapolis", "IST": "Asia/Kolkata",
    "JST": "Asia/Tokyo", "MIT": "Pacific/Apia", "NET": "Asia/Yerevan", "NST": "Pacific/Auckland",
    "PLT": "Asia/Karachi", "PNT": "America/Phoenix", "PRT": "America/Puerto_Rico",
    "PST": "America/Los_Angeles", "SST": "Pacific/Guadalcanal", "VST": "Asia/Ho_Chi_Minh",
}
# fmt: on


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
        zone = str(events.sparkSession.conf.get("spark.sql.session.timeZone"))
        if (zone := _spelled(zone)) in _UTC:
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


def _spelled(zone: str) -> str:
    """
    >>> _spelled("GMT+8"), _spelled("-0330"), _spelled("JST")
    ('+08:00', '-03:30', 'Asia/Tokyo')
    """
    if offset := re.fullmatch(r"(?:UTC|GMT|UT)?([+-])(\d\d?)(?::?(\d\d?))?(?::?00)?", zone):
        return f"{offset[1]}{int(offset[2]):02}:{int(offset[3] or 0):02}"
    return _SHORT.get(zone, zone)
