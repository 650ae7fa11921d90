"""Choosing the time zone for times that name none.

It is the metric's `timezone` if that is set. Otherwise a batch uses the session's zone, as Spark
itself does, and a stream uses UTC.
"""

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
    """Where the session's zone must be applied, if anywhere.

    Attributes
    ----------
    of_text
        The zone in which to parse a column of text.
    of_windows
        For a column of dates or of timestamps without a zone (NTZ): windows are cut by wall-clock
        time, and their ends are then placed in this zone.
    """

    of_text: str | None = None
    of_windows: str | None = None

    @classmethod
    def of(cls, events: DataFrame, metric: Metric) -> Zones:
        if not metric.time or "timezone" in metric.model_fields_set:
            return cls()
        kind = events.schema[metric.columns.index(metric.time)].dataType.typeName()
        if kind not in ("string", "date", "timestamp_ntz"):
            return cls()
        if (zone := session_zone(events)) == "UTC":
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


def session_zone(df: DataFrame) -> str:
    zone = _normalized_zone(str(df.sparkSession.conf.get("spark.sql.session.timeZone")))
    return "UTC" if zone in _UTC else zone


def _normalized_zone(zone: str) -> str:
    """Return a zone that Spark accepts, as an offset or a name of the time zone database.

    >>> _normalized_zone("GMT+8"), _normalized_zone("-0330"), _normalized_zone("JST")
    ('+08:00', '-03:30', 'Asia/Tokyo')
    """
    if offset := re.fullmatch(r"(?:UTC|GMT|UT)?([+-])(\d\d?)(?::?(\d\d?))?(?::?00)?", zone):
        return f"{offset[1]}{int(offset[2]):02}:{int(offset[3] or 0):02}"
    return _SHORT.get(zone, zone)
