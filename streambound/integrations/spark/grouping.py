"""Letting Spark count the rows that a metric cannot tell apart, so that few reach Python.

Sending a row to Python costs several times as much as counting it in Spark. Each group is sent as
one of its own rows with a count, and Python still reads, checks and filters that row. So Spark
only has to know which rows are alike, and never what they mean.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from streambound.conditions import COMPARISONS, Condition
from streambound.integrations.spark.slots import has_slots, sides_of, slots_of
from streambound.metric import Metric, conditions_of

if TYPE_CHECKING:
    from pyspark.sql import Column, DataFrame

# The setting of a Spark session that turns grouping off, for input whose rows hardly repeat.
SETTING = "spark.streambound.groupFirst"

_INTEGERS = {"byte", "short", "integer", "long"}
_TIMESTAMPS = {"timestamp", "timestamp_ntz"}
_CONTINUOUS = {"float", "double", *_TIMESTAMPS}
# Whole numbers in a wider range than this repeat too seldom within a key.
_WIDEST_RANGE = 200
# Beside a text such as 9,99, one such as 1.234 is no longer surely a decimal.
_DOUBTFUL_NUMBER = r",[0-9]|\.[0-9]{3}"


def grouped(events: DataFrame, metric: Metric) -> DataFrame | None:
    """Return one row for each group of like events, with their number as a last column.

    `events` has the columns of `select_events`. Return None where grouping could change the
    result, or is likely to cost more than it saves.
    """
    from pyspark.sql import functions

    # Rows with a count are grouped already. Subscribers make so many groups that Spark takes longer
    # to shuffle them than Python takes to sample them.
    if metric.count or metric.unit:
        return None
    if str(events.sparkSession.conf.get(SETTING, "true")).lower() == "false":
        return None
    groups, picked = [], []
    for name, field in zip(metric.columns, events.schema, strict=True):
        column = functions.col(field.name)
        if _repeats(name, field.dataType, metric):
            groups.append(column)
        elif stretches := _stretches(name, column, field.dataType.typeName(), metric):
            groups += (each.alias(f"{field.name}_{at}") for at, each in enumerate(stretches))
            picked.append(functions.max(column).alias(field.name))
        else:
            return None
    counted = events.groupBy(*groups).agg(functions.count("*").alias("events"), *picked)
    return _with_doubts_together(counted.select(*events.columns, "events"), metric)


def _repeats(name: str, kind: Any, metric: Metric) -> bool:
    """Return whether to group by a column's own values, as they are likely to be few."""
    family = kind.typeName()
    # Under a collation, Spark takes texts such as "Pro" and "pro" for one.
    if getattr(kind, "collation", "UTF8_BINARY") != "UTF8_BINARY":
        return False
    conditions = _conditions_on(name, metric)
    bounds = [each.number for each in conditions if each.sign in COMPARISONS]
    if name == metric.time or None in bounds:
        # How text and numbers are read as times depends on the other rows of their batch.
        return bool(family == "date")
    if name == metric.value:
        low, high = metric.support.extremes
        is_narrow = family in {*_INTEGERS, "boolean"} and high - low <= _WIDEST_RANGE
        return is_narrow or not metric.support.binned
    # A column that is only tested for a blank is often an id or a time.
    names_values = any(text for each in conditions for text in each.texts)
    return name in metric.key or (names_values and not bounds and family not in _CONTINUOUS)


def _stretches(name: str, column: Column, family: str, metric: Metric) -> list[Column]:
    """Return columns that cut times or numbers into stretches in which any value does as well.

    The list is empty if the metric needs the values themselves.
    """
    from pyspark.sql import functions

    conditions = _conditions_on(name, metric)
    lists_texts = any(each.sign not in COMPARISONS for each in conditions)
    if name in (*metric.key, metric.value) or lists_texts:
        return []
    is_time = name == metric.time
    bounds = [None if is_time else each.number for each in conditions]
    if family in _TIMESTAMPS and set(bounds) <= {None} and has_slots(family, metric):
        time_format = metric.time_format if is_time else None
        moments = [each.moment(metric.timezone, time_format) for each in conditions]
        sides = [side for moment in moments for side in sides_of(column, family, moment)]
        return [*slots_of(column, family, metric if is_time else None), *sides]
    if family in {*_INTEGERS, "double"} and None not in bounds:
        # The sign also keeps nulls and NaN apart.
        return [functions.signum(column.cast("double") - bound) for bound in bounds]
    return []


def _with_doubts_together(counted: DataFrame, metric: Metric) -> DataFrame:
    """Send all texts that bear on the decimal mark to one task, so that it sees any conflict."""
    from pyspark.sql import functions

    doubtful = [
        functions.col(field.name).rlike(_DOUBTFUL_NUMBER)
        for name, field in zip(metric.columns, counted.schema, strict=False)
        if field.dataType.typeName() == "string" and _may_be_read_as_number(name, metric)
    ]
    if metric.decimal or not doubtful:
        return counted
    is_doubtful = functions.array_contains(functions.array(*doubtful), True)
    spread = functions.hash(*counted.columns)
    return counted.repartition(functions.when(is_doubtful, 0).otherwise(spread))


def _may_be_read_as_number(name: str, metric: Metric) -> bool:
    listed = "".join(text or "" for each in _conditions_on(name, metric) for text in each.texts)
    return name == metric.value or any(map(str.isdigit, listed))


def _conditions_on(name: str, metric: Metric) -> list[Condition]:
    return [each for each in conditions_of(metric)[0] if each.column == name]
