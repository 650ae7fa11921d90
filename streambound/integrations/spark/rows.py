"""The rows that executors hand back to Spark, before their columns get the user's names."""

from __future__ import annotations

import pyarrow as pa

from streambound.metric import Metric
from streambound.state.rows import ESTIMATE_COLUMNS, WINDOW_COLUMNS

TALLIES = ("events", "missing", "invalid", "capped", "late")


def key_columns(metric: Metric) -> list[str]:
    """Keys travel by position, as the user's names might clash with ours."""
    return [f"key{position}" for position in range(len(metric.key))]


def result_columns(metric: Metric) -> dict[str, str]:
    """Spark's type for each column after the keys. Times are epoch microseconds."""
    columns = (WINDOW_COLUMNS if metric.window else {}) | ESTIMATE_COLUMNS
    return {name: "double" if kind is float else "long" for name, kind in columns.items()}


def row_types(metric: Metric) -> dict[str, str]:
    return dict.fromkeys(key_columns(metric), "string") | result_columns(metric)


def ddl(types: dict[str, str]) -> str:
    return ", ".join(f"{name} {kind}" for name, kind in types.items())


def flat_rows(table: pa.Table, metric: Metric) -> pa.Table:
    """A `Monitor.table` with the columns of `row_types`."""
    columns = dict(zip(key_columns(metric), table["key"].flatten(), strict=True))
    for name in result_columns(metric):
        columns[name] = table[name].cast(pa.int64()) if name in WINDOW_COLUMNS else table[name]
    return pa.table(columns)
