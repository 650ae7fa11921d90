"""The schema of the rows that executors return, before the keys get the user's column names."""

from __future__ import annotations

import pyarrow as pa

from streambound.metric import Metric, is_carried
from streambound.metric.start_checks import has_own_starts, has_subscriptions
from streambound.monitor import needs_whole_window
from streambound.results.rows import COLUMNS, ESTIMATE_COLUMNS, WINDOW_COLUMNS

_TYPES = {float: "double", str: "string", bool: "boolean"}


def tallies(metric: Metric) -> list[str]:
    """Return the names of the counts that are reported for this metric."""
    names = ["events", "missing", "invalid", "capped", "late"]
    if metric.where:
        names.append("filtered")
    return names


def key_columns(metric: Metric, prefix: str = "key") -> list[str]:
    """Return names for the key columns by position, since the user's might clash with ours."""
    return [f"{prefix}{position}" for position in range(len(metric.key))]


def marks_partial(metric: Metric) -> bool:
    """Return whether a batch's rows of one window say if it is partial."""
    if has_own_starts(metric):
        return False
    return bool(metric.window) if has_subscriptions(metric) else needs_whole_window(metric)


def result_columns(metric: Metric, *, stream: bool = False) -> dict[str, str]:
    """Return Spark's type for each column after the keys. Times are epoch microseconds."""
    used = set(ESTIMATE_COLUMNS)
    if metric.window:
        used.update(WINDOW_COLUMNS)
    if metric.within:
        used.add("within")
    if metric.rollup:
        used.add("level")
    if metric.stat:
        used.update(["stat", "estimate"])
    if metric.window and is_carried(metric):
        used.add("running")
    # A stream's task sees one window, and cannot know when the events began.
    if marks_partial(metric) and not stream:
        used.add("partial")
    return {name: _TYPES.get(kind, "long") for name, kind in COLUMNS.items() if name in used}


def row_types(metric: Metric, *, stream: bool = False) -> dict[str, str]:
    return dict.fromkeys(key_columns(metric), "string") | result_columns(metric, stream=stream)


def ddl(types: dict[str, str]) -> str:
    """Return a schema as Spark's DDL text, such as "n long, mean double"."""
    return ", ".join(f"{name} {kind}" for name, kind in types.items())


def flat_rows(table: pa.Table, metric: Metric, *, stream: bool = False) -> pa.Table:
    """Convert a `Monitor.table` to the columns of `row_types`."""
    columns = dict(zip(key_columns(metric), table["key"].flatten(), strict=True))
    for name in result_columns(metric, stream=stream):
        columns[name] = table[name].cast(pa.int64()) if name in WINDOW_COLUMNS else table[name]
    return pa.table(columns)
