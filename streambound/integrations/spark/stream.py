"""A streaming query: digests are shuffled to groups whose state Spark keeps in its checkpoint."""

from __future__ import annotations

import logging
import uuid
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from streambound.errors import InputError, MergeError, show
from streambound.integrations.spark.checks import check_stream, check_together
from streambound.integrations.spark.digests import digests_of
from streambound.integrations.spark.rows import ddl, row_types, tallies
from streambound.integrations.spark.state import Groups, Routed, Step, Stored
from streambound.metric import Metric
from streambound.monitor import lateness_of, needs_whole_window

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

OBSERVATION = "streambound"

# How `withWatermark` marks its column.
_WATERMARK = "spark.watermarkDelayMs"
_ROUTED = dict(zip(Routed._fields, ("long", "long", "binary", "long"), strict=True))
_STORED = dict(zip(Stored._fields, ("int", "long", "binary"), strict=True))
_ARROW = {"long": pa.int64(), "double": pa.float64(), "string": pa.string(), "binary": pa.binary()}


def results(
    events: Mapping[str, DataFrame],
    metrics: Mapping[str, Metric],
    buckets: int,
    output_mode: str | None,
) -> DataFrame:
    """Spark allows a query one such state, so metrics share it. A lone one has the name ''."""
    from pyspark.sql import functions

    metrics = dict(metrics)
    (first, one), named = next(iter(metrics.items())), ["metric"] * ("" not in metrics)
    mode, output = output_mode or ("append" if one.window else "update"), dict[str, str]()
    check_together(metrics)
    for metric in metrics.values():
        check_stream(metric, mode)
        if needs_whole_window(metric):
            logging.getLogger("streambound").warning(
                "streambound: this figure needs its whole window, and a stream's rows cannot say "
                "which windows are partial. Leave out the first window, and any that is still open."
            )
        output |= row_types(metric, stream=True) | dict.fromkeys(tallies(metric), "long")
    output |= dict.fromkeys(named, "string")

    def advance(group: Any, frames: Iterable[Any], state: Any) -> Iterator[Any]:
        bucket, first_pane, name = (*group, "")[:3]
        if name not in metrics:
            raise MergeError(
                f"cannot resume: the checkpoint has open windows of the metric {show(name)}; "
                "keep it among the metrics, or start a new checkpoint"
            )
        stored = Stored(*state.get) if state.exists else None
        packed = (digest for frame in frames for digest in frame["digest"].dropna())
        # Spark gives 0 until it has a watermark.
        watermark = (state.getCurrentWatermarkMs() * 1000 or None) if one.window else None
        groups = Groups(_seeded(metrics[name]), buckets, mode)
        step = groups.step(int(bucket), int(first_pane), stored, packed, watermark)
        if step.stored is None:
            state.remove()
        else:
            state.update(tuple(step.stored))
            if step.expires is not None:
                # A timeout fires once the watermark is past it, and must be positive.
                state.setTimeoutTimestamp(max(step.expires // 1000 - 1, 1))
        for frame in _output(step, _arrow_schema(output)):
            yield frame.assign(metric=name) if named else frame

    routed, *more = (_routed(events[name], of, name, buckets, mode) for name, of in metrics.items())
    for other in more:
        routed = routed.union(other)
    if one.window:
        lateness = max(map(lateness_of, metrics.values()))
        routed = _watermarked(routed, events[first], one, lateness)
    timeout = "EventTimeTimeout" if one.window else "NoTimeout"
    rows = routed.groupBy("bucket", "first_pane", *named).applyInPandasWithState(
        advance, ddl(output), ddl(_STORED), mode, timeout
    )
    for name, metric in metrics.items():
        own = functions.col("metric") == name if named else functions.lit(True)
        sums = (
            functions.coalesce(functions.sum(functions.when(own, rows[each])), functions.lit(0))
            .cast("long")
            .alias(each)
            for each in tallies(metric)
        )
        rows = rows.observe(f"{OBSERVATION}.{name}" if named else OBSERVATION, *sums)
    counted = {each for metric in metrics.values() for each in tallies(metric)}
    return rows.where("seen IS NOT NULL").drop(*counted)


def _routed(events: DataFrame, metric: Metric, name: str, buckets: int, mode: str) -> DataFrame:
    from pyspark.sql import functions

    def route(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        groups = Groups(_seeded(metric), buckets, mode)
        for digest in digests_of(batches, groups.metric, each_rule=True):
            rows = [row._asdict() for row in groups.route(digest)]
            yield pa.RecordBatch.from_pylist(rows, _arrow_schema(_ROUTED))

    routed = events.mapInArrow(route, ddl(_ROUTED))
    return routed.withColumn("metric", functions.lit(name)) if name else routed


def _watermarked(routed: DataFrame, events: DataFrame, metric: Metric, lateness: int) -> DataFrame:
    from pyspark.sql import functions

    routed = routed.withColumn("time", functions.timestamp_micros("micros"))
    marks = events.schema[metric.columns.index(metric.time or "")].metadata
    if _WATERMARK in marks:
        # Spark allows one watermark, and removing duplicates upstream needs it there.
        return routed.withMetadata("time", {_WATERMARK: marks[_WATERMARK]})
    return routed.withWatermark("time", f"{lateness // 1000} milliseconds")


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
