"""The rows that executors hand back to Spark, before their columns get the user's names."""

from __future__ import annotations

import pyarrow as pa

from streambound.metric import Metric, is_carried
from streambound.monitor import needs_whole_window
from streambound.results.rows import COLUMNS, ESTIMATE_COLUMNS, WINDOW_COLUMNS

_TYPES = {float: "double", str: "string", bool: "boolean"}


def tallies(metric: Metric) -> list[str]:
    return ["events", "missing", "invalid", "capped", "late", *["filtered"] * bool(metric.where)]


def key_columns(metric: Metric, prefix: str = "key") -> list[str]:
    """Keys travel by position, as the user's names might clash with ours."""
    return [f"{prefix}{position}" for position in range(len(metric.key))]


def result_columns(metric: Metric, *, stream: bool = False) -> dict[str, str]:
    """Spark's type for each column after the keys. Times are epoch microseconds."""
    used = {*ESTIMATE_COLUMNS, *(WINDOW_COLUMNS if metric.window else ())}
    used |= {"level"} if metric.rollup else set()
    used |= {"stat", "estimate"} if metric.stat else set()
    used |= {"running"} if metric.window and is_carried(metric) else set()
    # A stream's task sees one window, and cannot know when the events began.
    used |= {"partial"} if needs_whole_window(metric) and not stream else set()
    return {name: _TYPES.get(kind, "long") for name, kind in COLUMNS.items() if name in used}


def row_types(metric: Metric, *, stream: bool = False) -> dict[str, str]:
    return dict.fromkeys(key_columns(metric), "string") | result_columns(metric, stream=stream)


def ddl(types: dict[str, str]) -> str:
    return ", ".join(f"{name} {kind}" for name, kind in types.items())


def flat_rows(table: pa.Table, metric: Metric, *, stream: bool = False) -> pa.Table:
    """A `Monitor.table` with the columns of `row_types`."""
    columns = dict(zip(key_columns(metric), table["key"].flatten(), strict=True))
    for name in result_columns(metric, stream=stream):
        columns[name] = table[name].cast(pa.int64()) if name in WINDOW_COLUMNS else table[name]
    return pa.table(columns)
