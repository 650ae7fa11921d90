"""A streaming query: digests are shuffled to groups whose state Spark keeps in its checkpoint."""

from __future__ import annotations

import uuid
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from streambound.errors import InputError
from streambound.integrations.spark.checks import check_stream
from streambound.integrations.spark.digests import digests_of
from streambound.integrations.spark.rows import ddl, row_types, tallies
from streambound.integrations.spark.state import Groups, Routed, Step, Stored
from streambound.metric import Metric
from streambound.monitor.timeline import lateness_of

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

OBSERVATION = "streambound"

# How `withWatermark` marks its column.
_WATERMARK = "spark.watermarkDelayMs"
_ROUTED = dict(zip(Routed._fields, ("long", "long", "binary", "long"), strict=True))
_STORED = dict(zip(Stored._fields, ("int", "long", "binary"), strict=True))
_ARROW = {"long": pa.int64(), "double": pa.float64(), "string": pa.string(), "binary": pa.binary()}


def results(
    events: DataFrame, metric: Metric, buckets: int, output_mode: str | None, name: str
) -> DataFrame:
    from pyspark.sql import functions

    mode = output_mode or ("append" if metric.window else "update")
    check_stream(metric, mode)
    output = row_types(metric) | dict.fromkeys(tallies(metric), "long")

    def route(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        groups = Groups(_seeded(metric), buckets, mode)
        for digest in digests_of(batches, groups.metric, each_rule=True):
            rows = [row._asdict() for row in groups.route(digest)]
            yield pa.RecordBatch.from_pylist(rows, _arrow_schema(_ROUTED))

    def advance(group: Any, frames: Iterable[Any], state: Any) -> Iterator[Any]:
        stored = Stored(*state.get) if state.exists else None
        packed = (digest for frame in frames for digest in frame["digest"].dropna())
        # Spark gives 0 until it has a watermark.
        watermark = (state.getCurrentWatermarkMs() * 1000 or None) if metric.window else None
        bucket, first_pane = map(int, group)
        groups = Groups(_seeded(metric), buckets, mode)
        step = groups.step(bucket, first_pane, stored, packed, watermark)
        if step.stored is None:
            state.remove()
        else:
            state.update(tuple(step.stored))
            if step.expires is not None:
                # A timeout fires once the watermark is past it, and must be positive.
                state.setTimeoutTimestamp(max(step.expires // 1000 - 1, 1))
        yield from _output(step, _arrow_schema(output))

    routed = events.mapInArrow(route, ddl(_ROUTED))
    if metric.window:
        routed = _watermarked(routed, events, metric)
    timeout = "EventTimeTimeout" if metric.window else "NoTimeout"
    rows = routed.groupBy("bucket", "first_pane").applyInPandasWithState(
        advance, ddl(output), ddl(_STORED), mode, timeout
    )
    sums = (functions.expr(f"coalesce(sum({each}), 0) AS {each}") for each in tallies(metric))
    return rows.observe(name, *sums).where("seen IS NOT NULL").drop(*tallies(metric))


def _watermarked(routed: DataFrame, events: DataFrame, metric: Metric) -> DataFrame:
    from pyspark.sql import functions

    routed = routed.withColumn("time", functions.timestamp_micros("micros"))
    marks = events.schema[metric.columns.index(metric.time or "")].metadata
    if _WATERMARK in marks:
        # Spark allows one watermark, and removing duplicates upstream needs it there.
        return routed.withMetadata("time", {_WATERMARK: marks[_WATERMARK]})
    lateness = lateness_of(metric) // 1000
    return routed.withWatermark("time", f"{lateness} milliseconds")


def _seeded(metric: Metric) -> Metric:
    """Seed by the query's id: it is random, the same in every task, and kept in the checkpoint."""
    from pyspark import TaskContext

    if metric.seed is not None:
        return metric
    task = TaskContext.get()
    query = task.getLocalProperty("sql.streaming.queryId") if task else None
    if query is None:
        raise InputError("this Spark does not tell tasks their query's id; give the metric a seed")
    return metric.replace(seed=uuid.UUID(query).int)


def _output(step: Step, schema: pa.Schema) -> Iterator[Any]:
    """The result rows, and the tally in a row of its own that is observed and then dropped."""
    if step.rows is not None and len(step.rows):
        padded = pa.concat_tables([schema.empty_table(), step.rows], promote_options="default")
        yield padded.to_pandas()
    if any(step.tally.values()):
        yield pa.Table.from_pylist([step.tally], schema).to_pandas()


def _arrow_schema(types: dict[str, str]) -> pa.Schema:
    return pa.schema({name: _ARROW[kind] for name, kind in types.items()})
