"""The user's columns: picked from the input, and put back on the result."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from streambound.errors import InputError, show
from streambound.integrations.spark.rows import key_columns
from streambound.metric import Metric
from streambound.state.rows import WINDOW_COLUMNS

if TYPE_CHECKING:
    from pyspark.sql import DataFrame


def select_events(df: DataFrame, metric: Metric) -> DataFrame:
    """Only the columns that the metric reads, so that no other is sent to Python.

    They are named by position, as `mapInArrow` cannot take a name with a dot in it.
    """
    from pyspark.errors import AnalysisException
    from pyspark.sql import functions, types

    if not hasattr(df, "mapInArrow"):
        raise InputError(
            f"expected a Spark DataFrame, not {show(type(df))}; for a table in memory, use Monitor"
        )
    columns = []
    for position, name in enumerate(metric.columns):
        path = [name] if name in df.columns else name.split(".")
        column = functions.col(".".join(f"`{part.replace('`', '``')}`" for part in path))
        try:
            kind = df.select(column).schema[0].dataType
        except AnalysisException:
            raise InputError(
                f"expected one column named {show(name)}, among {show(df.columns, 400)}"
            ) from None
        if isinstance(kind, types.StructType | types.ArrayType | types.MapType):
            raise InputError(
                f"the column {show(name)} must hold text, numbers or times, not "
                f"{show(kind.simpleString())}; name one of its fields, or explode it"
            )
        columns.append(column.alias(f"column{position}"))
    return df.select(*columns)


def named_results(rows: DataFrame, events: DataFrame, metric: Metric) -> DataFrame:
    """Give each key its own name and type again, so that the result joins with the input."""
    from pyspark.sql import functions

    kinds = {
        name: field.dataType for name, field in zip(metric.columns, events.schema, strict=True)
    }

    def named(positions: list[str]) -> list[Any]:
        pairs = zip(positions, metric.key, strict=True)
        return [functions.col(position).cast(kinds[name]).alias(name) for position, name in pairs]

    keys, baselines = key_columns(metric), key_columns(metric, "baseline")
    columns = named(keys)
    if baselines and baselines[0] in rows.columns:
        columns.append(functions.struct(*named(baselines)).alias("baseline"))
    for name in rows.columns:
        convert = functions.timestamp_micros if name in WINDOW_COLUMNS else functions.col
        columns += [] if name in keys + baselines else [convert(name).alias(name)]
    return rows.select(*columns)
