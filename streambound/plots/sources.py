"""Reads the rows and the description out of any result that can be drawn."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import narwhals
import pyarrow as pa

from streambound.arrow_columns import as_column
from streambound.errors import InputError, show
from streambound.plots.ages import age_of
from streambound.results.description import Description
from streambound.results.frames import description_of
from streambound.results.rows import COLUMNS, WINDOW_COLUMNS, Row

_COMPARISON_COLUMNS = ("baseline", "baseline_n", "verdict", "among")
# Beside its key, these tell a row from the others.
_PLACE_COLUMNS = ("level", "window_start", "within", "stat")


def read_result(result: Any) -> tuple[list[Row], Description]:
    """Return the rows of a frame or of a list, with the words that are known to suit them."""
    if isinstance(result, list) and all(isinstance(row, dict) and _is_row(row) for row in result):
        plain = Description(brief=[getattr(result, "guarantee", "")])
        return result, getattr(result, "description", None) or plain
    frame = narwhals.from_native(result, pass_through=True)
    frame = frame.collect() if isinstance(frame, narwhals.LazyFrame) else frame
    if not (isinstance(frame, narwhals.DataFrame) and _has_intervals(frame.columns)):
        raise InputError(f"expected the result of summarize, diff or table, not {show(result)}")
    table, description = _as_arrow(frame), description_of(result)
    names = _key_columns(table, description.labels.key) if description.labels.subject else None
    if names is None:
        names = _unknown_columns(table)
        if description.labels.subject:
            description = Description()
        if "window_start" in table.column_names:
            zone = getattr(table["window_start"].type, "tz", None) or "UTC"
            description = replace(description, labels=replace(description.labels, timezone=zone))
    return rows_of_table(table, names), description


def rows_of_table(table: pa.Table, key_columns: Sequence[str]) -> list[Row]:
    """Return a table's rows in the form that JSON has. A key column may be a struct of parts."""
    rows: list[Row] = table.to_pylist()
    for row in rows:
        key: Row = {}
        for name in key_columns:
            cell = row.pop(name)
            key |= cell if isinstance(cell, dict) else {name: cell}
        row |= {name: row[name].isoformat() for name in WINDOW_COLUMNS if name in row}
        row["key"] = key
    return rows


def _is_row(row: Row) -> bool:
    return isinstance(row.get("key"), dict) and _has_intervals(list(row))


def _has_intervals(columns: Sequence[str]) -> bool:
    return {"low", "high"} <= {*columns} and ("mean" in columns or "baseline_n" in columns)


def _key_columns(table: pa.Table, key: Sequence[str]) -> list[str] | None:
    """Return the columns of a metric's key, or None if the table is not of that metric alone."""
    columns = table.column_names
    names = [f"key.{name}" if f"key.{name}" in columns else name for name in key]
    if not {*names} <= {*columns}:
        return None
    identifying = [table[name].to_pylist() for name in {*names, *_PLACE_COLUMNS} & {*columns}]
    distinct = len(set(zip(*identifying, strict=True))) if identifying else 1
    return names if distinct >= len(table) else None


def _unknown_columns(table: pa.Table) -> list[str]:
    """Return the columns that are no part of a result, and so must be of its key."""
    known = {*COLUMNS, *(() if "mean" in table.column_names else _COMPARISON_COLUMNS)}
    # A user's own key may be called `within` too.
    if "within" in table.column_names and not all(map(age_of, table["within"].to_pylist())):
        known.remove("within")
    return [name for name in table.column_names if name not in known]


def _as_arrow(frame: Any) -> pa.Table:
    """Convert a narwhals frame. pandas goes by columns, as it warns of Arrow's way with zones."""
    if not frame.implementation.is_pandas():
        return frame.to_arrow()
    native = frame.to_native()
    if all(name and name not in native.columns for name in native.index.names):
        native = native.reset_index()
    return pa.table({name: as_column(native[name], name) for name in native.columns})
