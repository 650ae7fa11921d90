"""The operator's settings for reading topics, from flags or from a ``[kafka.NAME]`` table."""

from __future__ import annotations

import difflib
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, Literal, Self

from streambound.errors import InputError, setting, show
from streambound.metric import Metric
from streambound.metric.config import read_kafka_tables, read_metric_tables
from streambound.monitor import Use, policy_of
from streambound.readers.arrays import column_of
from streambound.timestamps import TimeParser

_TOPIC = r"[A-Za-z0-9._-]{1,249}"
_NUMBER = r"(0|[1-9][0-9]{0,18})"
_GUID = r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}"
_SKIP = f"{_TOPIC}:{_NUMBER}:{_NUMBER}|schema:({_NUMBER}|{_GUID})"
_TYPES = {"topics": list, "skip": list, "from_end": bool}
_TYPE_NAMES = {list: "a list of texts", bool: "true or false", str: "text"}


@dataclass(frozen=True)
class Subscription:
    """Which topics to read, from which brokers, and where to start. See docs/reference/kafka.md."""

    brokers: str | None = None
    topics: list[str] = field(default_factory=list)
    client_config: Path | None = None
    from_end: bool = False
    dead_letter_topic: str | None = None
    skip: list[str] = field(default_factory=list)
    from_time: str | None = None
    group: str | None = None
    schema_registry: str | None = None

    @classmethod
    def all_in(cls, config: Path) -> dict[str, Self]:
        """Return the subscriptions of a configuration file, by the name of their metric or feed."""
        sources = {}
        for name, table in read_kafka_tables(config).items():
            _check_table(table, f"{config}, [kafka.{name}]")
            if "client_config" in table:
                table["client_config"] = config.parent / table["client_config"]
            sources[name] = cls(**table)
        return sources

    def check(self, metric: Metric, output_topic: str | None = None) -> None:
        """Raise `InputError` if a setting is malformed, or the metric's privacy forbids it."""
        if not self.topics:
            raise InputError("name a topic to read")
        written = [name for name in (self.dead_letter_topic, output_topic) if name is not None]
        named = [*self.topics, *written]
        for name in named:
            if not re.fullmatch(_TOPIC, name):
                raise InputError(
                    f"{show(name)} cannot name a topic; use letters, digits, '.', '_' and '-'"
                )
            if named.count(name) > 1:
                raise InputError(
                    f"topic {show(name)} is named twice; give events, results and dead letters "
                    "topics of their own, and name each once"
                )
        for place in self.skip:
            if not re.fullmatch(_SKIP, place):
                raise InputError(
                    f"skip takes TOPIC:PARTITION:OFFSET or schema:ID, not {show(place)}"
                )
        if self.dead_letter_topic:
            policy_of(metric).permit(Use.DEAD_LETTERS)
        if self.group:
            policy_of(metric).permit(Use.GROUP_OFFSETS)
        self.start(metric.timezone)

    def start(self, timezone: str) -> Literal["earliest", "latest"] | int:
        """Return where a new state starts: "earliest", "latest", or epoch milliseconds."""
        if self.from_time is None:
            return "latest" if self.from_end else "earliest"
        if self.from_end:
            raise InputError(f"give {setting('from_end')} or {setting('from_time')}, not both")
        times = TimeParser(None, timezone).parse(column_of([self.from_time]))
        if times.missing[0] or times.invalid[0] or times.micros[0] < 0:
            raise InputError(
                f"{setting('from_time')} must be a time since 1970, like 2024-01-31T09:30:00Z, "
                f"not {show(self.from_time)}"
            )
        # Round up to a whole millisecond.
        return -(-int(times.micros[0]) // 1000)


def stops_at_invalid(config: Path, name: str) -> bool:
    """Return whether the file itself sets on_invalid to "error". A topic's default is to skip."""
    return read_metric_tables(config)[name].get("on_invalid") == "error"


def _check_table(table: Mapping[str, Any], place: str) -> None:
    """Raise `InputError` if a table has an unknown field, or a value of the wrong type."""
    known = [entry.name for entry in fields(Subscription)]
    for name, value in table.items():
        if name not in known:
            near = difflib.get_close_matches(name[:80], known, 1)
            advice = f"did you mean {near[0]!r}?" if near else "client settings go in client_config"
            raise InputError(f"{place}: unknown field {show(name)}; {advice}")
        kind = _TYPES.get(name, str)
        if type(value) is not kind or (
            kind is list and any(type(v) is not str for v in table[name])
        ):
            raise InputError(f"{place}: {name} must be {_TYPE_NAMES[kind]}")
