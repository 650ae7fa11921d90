"""The streaming query: digests are shuffled to groups, whose state is in Spark's checkpoint."""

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
from streambound.integrations.spark.state import GroupProcessor, GroupState, RoutedRow, StepResult
from streambound.metric import Metric
from streambound.monitor import lateness_of, needs_whole_window

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

OBSERVATION = "streambound"

# How `withWatermark` marks its column.
_WATERMARK = "spark.watermarkDelayMs"
_ROUTED = dict(zip(RoutedRow._fields, ("long", "long", "binary", "long"), strict=True))
_STORED = dict(zip(GroupState._fields, ("int", "long", "binary"), strict=True))
_ARROW = {"long": pa.int64(), "double": pa.float64(), "string": pa.string(), "binary": pa.binary()}


def results(
    events: Mapping[str, DataFrame],
    metrics: Mapping[str, Metric],
    buckets: int,
    output_mode: str | None,
) -> DataFrame:
    """Return the streaming result rows of all the metrics. A single unnamed one has the name "".

    Spark allows only one `applyInPandasWithState` in a query, so the metrics share it.
    """
    from pyspark.sql import functions

    metrics = dict(metrics)
    first_name, first_metric = next(iter(metrics.items()))
    # The column that says which metric a row is of. A single unnamed metric has none.
    name_columns = [] if "" in metrics else ["metric"]
    mode = output_mode or ("append" if first_metric.window else "update")
    output: dict[str, str] = {}
    check_together(metrics)
    for metric in metrics.values():
        check_stream(metric, mode)
        if needs_whole_window(metric):
            logging.getLogger("streambound").warning(
                "streambound: this figure needs its whole window, and a stream's rows cannot say "
                "which windows are partial. Leave out the first window, and any that is still open."
            )
        output |= row_types(metric, stream=True) | dict.fromkeys(tallies(metric), "long")
    output |= dict.fromkeys(name_columns, "string")

    def advance(group: Any, frames: Iterable[Any], state: Any) -> Iterator[Any]:
        bucket, first_pane = group[:2]
        name = group[2] if len(group) > 2 else ""
        if name not in metrics:
            raise MergeError(
                f"cannot resume: the checkpoint has open windows of the metric {show(name)}; "
                "keep it among the metrics, or start a new checkpoint"
            )
        stored = GroupState(*state.get) if state.exists else None
        packed = (digest for frame in frames for digest in frame["digest"].dropna())
        # Spark gives 0 until it has a watermark.
        watermark = (state.getCurrentWatermarkMs() * 1000 or None) if first_metric.window else None
        processor = GroupProcessor(_seeded(metrics[name]), buckets, mode)
        step = processor.step(int(bucket), int(first_pane), stored, packed, watermark)
        if step.stored is None:
            state.remove()
        else:
            state.update(tuple(step.stored))
            if step.expires is not None:
                # A timeout fires once the watermark is past it, and must be positive.
                state.setTimeoutTimestamp(max(step.expires // 1000 - 1, 1))
        for frame in _output(step, _arrow_schema(output)):
            yield frame.assign(metric=name) if name_columns else frame

    routed, *more = (_routed(events[name], of, name, buckets, mode) for name, of in metrics.items())
    for other in more:
        routed = routed.union(other)
    if first_metric.window:
        lateness = max(map(lateness_of, metrics.values()))
        routed = _watermarked(routed, events[first_name], first_metric, lateness)
    timeout = "EventTimeTimeout" if first_metric.window else "NoTimeout"
    rows = routed.groupBy("bucket", "first_pane", *name_columns).applyInPandasWithState(
        advance, ddl(output), ddl(_STORED), mode, timeout
    )
    for name, metric in metrics.items():
        is_this_metric = functions.col("metric") == name if name_columns else functions.lit(True)
        sums = (
            functions.coalesce(
                functions.sum(functions.when(is_this_metric, rows[each])), functions.lit(0)
            )
            .cast("long")
            .alias(each)
            for each in tallies(metric)
        )
        rows = rows.observe(f"{OBSERVATION}.{name}" if name_columns else OBSERVATION, *sums)
    counted = {each for metric in metrics.values() for each in tallies(metric)}
    return rows.where("seen IS NOT NULL").drop(*counted)


def _routed(events: DataFrame, metric: Metric, name: str, buckets: int, mode: str) -> DataFrame:
    """Return a metric's events as `RoutedRow`s, ready to be grouped."""
    from pyspark.sql import functions

    def route(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        processor = GroupProcessor(_seeded(metric), buckets, mode)
        for digest in digests_of(batches, processor.metric, each_rule=True):
            rows = [row._asdict() for row in processor.route(digest)]
            yield pa.RecordBatch.from_pylist(rows, _arrow_schema(_ROUTED))

    routed = events.mapInArrow(route, ddl(_ROUTED))
    return routed.withColumn("metric", functions.lit(name)) if name else routed


def _watermarked(routed: DataFrame, events: DataFrame, metric: Metric, lateness: int) -> DataFrame:
    """Give the routed rows a watermark: the input's own if it has one, or else `lateness`."""
    from pyspark.sql import functions

    routed = routed.withColumn("time", functions.timestamp_micros("micros"))
    marks = events.schema[metric.columns.index(metric.time or "")].metadata
    if _WATERMARK in marks:
        # Spark allows one watermark, and removing duplicates upstream needs it there.
        return routed.withMetadata("time", {_WATERMARK: marks[_WATERMARK]})
    return routed.withWatermark("time", f"{lateness // 1000} milliseconds")


def _seeded(metric: Metric) -> Metric:
    """Return the metric with a seed, using the query's id if it has none.

    That id is random, is the same in every task, and is kept in the checkpoint.
    """
    from pyspark import TaskContext

    if metric.seed is not None:
        return metric
    task = TaskContext.get()
    query = task.getLocalProperty("sql.streaming.queryId") if task else None
    if query is None:
        raise InputError("this Spark does not tell tasks their query's id; give the metric a seed")
    return metric.replace(seed=uuid.UUID(query).int)


def _output(step: StepResult, schema: pa.Schema) -> Iterator[Any]:
    """Yield the result rows, and a separate row for the tally, which is observed and dropped."""
    if step.rows is not None and len(step.rows):
        padded = pa.concat_tables([schema.empty_table(), step.rows], promote_options="default")
        yield padded.to_pandas()
    if any(step.tally.values()):
        yield pa.Table.from_pylist([step.tally], schema).to_pandas()


def _arrow_schema(types: dict[str, str]) -> pa.Schema:
    return pa.schema({name: _ARROW[kind] for name, kind in types.items()})
