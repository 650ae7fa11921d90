"""Own starts and subscriptions in a batch: the stage of `subscribers` runs on each bucket of ids.

A first job surveys the whole input, so that every bucket agrees on where it ends. A second one
counts. Only each bucket's counts by key come to the driver, which reads them as one.
"""

from __future__ import annotations

import logging
import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import reduce
from operator import add
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from streambound.arrow_columns import as_column
from streambound.conditions import parse_condition
from streambound.errors import InputError, as_fields, reworded
from streambound.integrations.spark import differences
from streambound.integrations.spark.frames import column_named, named_results
from streambound.integrations.spark.rows import ddl, flat_rows, row_types
from streambound.integrations.spark.zones import session_zone
from streambound.metric import Metric, is_carried
from streambound.metric.start_checks import FIRST
from streambound.monitor.diff import Baseline
from streambound.query import Options
from streambound.subscribers import (
    OTHER_NAMES,
    Answers,
    FrameTable,
    Inputs,
    Outcome,
    Plan,
    Stage,
    Survey,
    answers_for,
    buckets_of,
    check_comparison,
    input_end,
    stage_for,
)

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

_log = logging.getLogger("streambound")


def with_starts(metric: Metric, assignments: DataFrame | None) -> Metric:
    """Return the metric with `starts`, where assignments imply that any row starts."""
    return metric if assignments is None or metric.starts else metric.replace(starts=FIRST)


class StartsJob:
    """One such run. `df` has the events, and with no `assignments` the starting rows too."""

    def __init__(
        self,
        df: DataFrame,
        assignments: DataFrame | None,
        metric: Metric,
        inputs: Inputs,
        buckets: int,
        *,
        compares: bool,
        paired: bool = False,
    ) -> None:
        if not metric.unit:
            raise InputError("covariate: Spark groups the rows by subscriber; set unit to their id")
        if "timezone" not in metric.model_fields_set:
            metric = metric.replace(timezone=session_zone(df))
        self._plan = plan = Plan(metric, inputs, compares=compares, paired=paired)
        self._buckets = buckets
        where = [parse_condition(text).column for text in metric.where or ()]
        shared = [parse_condition(text).column for text in plan.shared_conditions]
        of_starts = [plan.start_unit, plan.start_time, *metric.key, plan.covariate_column]
        of_starts += (parse_condition(text).column for text in plan.start_conditions)
        of_starts += (parse_condition(text).column for text in plan.never_starting)
        of_events = [metric.unit, metric.time, metric.value, metric.count]
        if plan.has_subscriptions:
            of_events += (
                metric.columns if assignments is None else [metric.until, metric.subscription]
            )
            of_events.append(metric.ends and parse_condition(metric.ends).column)
        self._events = _Selected(
            df, of_events + [name for name in where if name not in shared], shared
        )
        self._start_source = df if assignments is None else assignments
        try:
            # Rows by window need no starts, so none are shuffled.
            source = df.limit(0) if is_carried(metric) else self._start_source
            self._starts = _Selected(source, of_starts, shared)
        except InputError as error:
            advice = "" if assignments is None else OTHER_NAMES
            raise reworded(error, error.template + advice) from None

    def bounds(self) -> DataFrame:
        answers, metric = self._answers(), self._plan.metric
        rows = flat_rows(answers.table({}), metric)
        return self._result(rows, row_types(metric), [answers.guarantee({}), *answers.warnings])

    def diff(self, against: Baseline, options: Options) -> DataFrame:
        check_comparison(self._plan, against, options)
        answers, metric = self._answers(), self._plan.metric
        found = answers.compare(against, options)
        types = differences.row_types_of(metric, against)
        rows = differences.table_of(found.rows, metric, types)
        return self._result(rows, types, [found.guarantee, *answers.warnings, *found.notes])

    def _answers(self) -> Answers:
        plan = self._plan
        surveys = self._in_each_bucket(lambda events, starts: Stage.survey_of(plan, events, starts))
        survey = reduce(add, surveys, Survey())
        whole = Outcome(survey, input_end(plan, survey).end)
        for outcome in self._in_each_bucket(
            lambda events, starts: stage_for(plan, events, starts, survey).outcome()
        ):
            whole.add(outcome)
        return answers_for(plan, whole)

    def _in_each_bucket(self, work: Callable[[FrameTable, FrameTable], Any]) -> list[Any]:
        """Run a job that gives `work` each bucket's events and starting rows."""
        event_names, start_names = self._events.names, self._starts.names

        # Spark would try to interpret type hints on the functions that it is given.
        def run(events, starts):  # type: ignore[no-untyped-def]
            events = FrameTable(
                events.drop_columns("bucket").rename_columns(event_names), "a bucket of the events"
            )
            starts = FrameTable(
                starts.drop_columns("bucket").rename_columns(start_names), "a bucket of the starts"
            )
            return pa.table({"found": [pickle.dumps(work(events, starts))]})

        groups = (each.by_bucket(self._buckets) for each in (self._events, self._starts))
        found = next(groups).cogroup(next(groups)).applyInArrow(run, "found binary")
        return [pickle.loads(row.found) for row in found.collect()]

    def _result(self, rows: pa.Table, types: dict[str, str], notes: list[str]) -> DataFrame:
        from pyspark.sql import functions

        for note in notes:
            _log.warning("streambound: %s", as_fields(note))
        # The keys get the types that they have among the starting rows.
        keys = self._plan.metric.model_copy(update={"time": None})
        columns = [
            column_named(self._start_source, name) if name in keys.key else functions.lit(None)
            for name in keys.columns
        ]
        typed = self._start_source.select(*(c.alias(f"column{at}") for at, c in enumerate(columns)))
        found = typed.sparkSession.createDataFrame(rows, ddl(types))
        return named_results(found, {"": typed}, {"": keys})


class _Selected:
    """A frame's `needed` columns, of which the first is the id, and any `optional` ones."""

    def __init__(
        self, df: DataFrame, needed: Sequence[str | None], optional: Sequence[str]
    ) -> None:
        columns = {name: column_named(df, name) for name in needed if name}
        for name in optional:
            with suppress(InputError):
                columns[name] = column_named(df, name)
        self.names = list(columns)
        self._df = df.select(*(c.alias(f"column{at}") for at, c in enumerate(columns.values())))

    def by_bucket(self, buckets: int) -> Any:
        """Group the rows by their id as the stage reads it, so that 7 and "7.0" come together."""
        from pyspark.sql.types import LongType, StructField, StructType

        def with_bucket(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            for batch in filter(len, batches):
                found = buckets_of(as_column(batch.column(0), "the ids"), buckets)
                yield batch.append_column("bucket", pa.array(found.astype(np.int64)))

        schema = StructType([*self._df.schema.fields, StructField("bucket", LongType())])
        return self._df.mapInArrow(with_bucket, schema).groupBy("bucket")
