"""Selecting the user's columns from the input, and giving their names back to the result."""

from __future__ import annotations

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from streambound.errors import InputError, show
from streambound.integrations.spark.rows import key_columns
from streambound.integrations.spark.zones import Zones
from streambound.metric import Metric
from streambound.results.rows import WINDOW_COLUMNS

if TYPE_CHECKING:
    from pyspark.sql import Column, DataFrame

_TIMES = {"date", "timestamp", "timestamp_ntz"}
_NUMBERS = {"byte", "short", "integer", "long", "float", "double", "decimal"}
_ANY = {"string", "char", "varchar", "binary", "boolean", "void"} | _NUMBERS | _TIMES


def select_events(df: DataFrame, metric: Metric) -> DataFrame:
    """Select only the columns that the metric reads, so that no other is sent to Python.

    They are renamed by position, because `mapInArrow` cannot take a name with a dot in it.
    """
    if not hasattr(df, "mapInArrow"):
        raise InputError(
            f"expected a Spark DataFrame, not {show(type(df))}; for a table in memory, use Monitor"
        )
    columns = [
        column_named(df, name).alias(f"column{at}") for at, name in enumerate(metric.columns)
    ]
    events = df.select(*columns)
    for name, field in zip(metric.columns, events.schema, strict=True):
        _check_type(name, field.dataType, metric)
    return events


def column_named(df: DataFrame, name: str) -> Column:
    """Return the column or nested field that a name means, or raise `InputError`."""
    from pyspark.errors import AnalysisException
    from pyspark.sql import functions

    if path := _path(name, df.schema):
        column = functions.col(f"`{path[0].replace('`', '``')}`")
        for step in path[1:]:
            column = functions.get(column, step) if isinstance(step, int) else column[step]
        # Two columns may have one name.
        with suppress(AnalysisException):
            if df.select(column).schema:
                return column
    raise InputError(f"expected one column named {show(name)}, among {show(df.columns, 400)}")


def _path(name: str, kind: Any) -> list[Any]:
    """Return the steps into structs, maps and arrays that a dotted name means, or [] if none.

    A single step may itself contain a dot.
    """
    if kind.typeName() == "map" and kind.keyType.typeName() == "string":
        first, _, rest = name.partition(".")
        inner = _path(rest, kind.valueType) if rest else []
        return [first, *inner] if inner else [name]
    if kind.typeName() == "array":
        first, _, rest = name.partition(".")
        inner = _path(rest, kind.elementType) if rest else []
        return [int(first), *inner] if first.isdecimal() and (inner or not rest) else []
    fields = kind.fields if kind.typeName() == "struct" else []
    # Try longer names first. Match exactly if possible, and otherwise ignore case, as Spark does.
    for normalize in (str, str.lower):
        for field in sorted(fields, key=lambda field: -len(field.name)):
            if normalize(name) == normalize(field.name):
                return [field.name]
            outer, rest = name[: len(field.name) + 1], name[len(field.name) + 1 :]
            if normalize(outer) == normalize(f"{field.name}."):
                inner = _path(rest, field.dataType)
                if inner:
                    return [field.name, *inner]
    return []


def _check_type(name: str, kind: Any, metric: Metric) -> None:
    """Raise `InputError` if a column's Spark type does not suit its use in the metric."""
    family = kind.typeName()
    if family in ("struct", "array", "map"):
        raise InputError(
            f"the column {show(name)} must hold text, numbers or times, not "
            f"{show(kind.simpleString())}; name one of its fields, or explode it"
        )
    allowed, expected = _ANY, "text, numbers or times"
    if name in (metric.value, metric.count):
        allowed, expected = _ANY - _TIMES, "numbers or labels"
    elif name == metric.time:
        allowed, expected = _ANY - {"boolean"}, "times, as timestamps, dates, text or numbers"
    if family not in allowed:
        raise InputError(
            f"the column {show(name)} must hold {expected}, not {show(kind.simpleString())}; "
            "cast it first"
        )


def named_results(
    rows: DataFrame, events: Mapping[str, DataFrame], metrics: Mapping[str, Metric]
) -> DataFrame:
    """Give each key its own name and type again, so that the result joins with the input."""
    from pyspark.sql import functions

    def named(prefix: str) -> list[Column]:
        sources: dict[str, list[Column]] = {}
        for metric_name, metric in metrics.items():
            for position, name in zip(key_columns(metric, prefix), metric.key, strict=True):
                kind = events[metric_name].schema[metric.columns.index(name)].dataType
                column = functions.col(position)
                column = (
                    functions.when(rows["metric"] == metric_name, column) if metric_name else column
                )
                # Nothing can be cast to the type of a column of nulls.
                typed = column if kind.typeName() == "void" else column.cast(kind)
                sources.setdefault(name, []).append(typed)
        return [functions.coalesce(*each).alias(name) for name, each in sources.items()]

    columns = [] if "" in metrics else [rows["metric"]]
    columns += named("key")
    if "baseline0" in rows.columns:
        columns.append(functions.struct(*named("baseline")).alias("baseline"))
    zones = {
        metric_name: Zones.of(events[metric_name], metric).of_windows
        for metric_name, metric in metrics.items()
    }
    for name in rows.columns:
        column = functions.col(name)
        if name in WINDOW_COLUMNS:
            column = in_utc = functions.timestamp_micros(column)
            for metric_name, zone in (
                (metric_name, zone) for metric_name, zone in zones.items() if zone
            ):
                placed = functions.to_utc_timestamp(in_utc, zone)
                is_this_metric = (
                    rows["metric"] == metric_name if metric_name else functions.lit(True)
                )
                column = functions.when(is_this_metric, placed).otherwise(column)
        if not re.fullmatch(r"metric|(key|baseline)\d+", name):
            columns.append(column.alias(name))
    return rows.select(*columns)
