"""Checks that refuse, before any job starts, the metrics that Spark cannot compute."""

from __future__ import annotations

import logging
from collections.abc import Collection, Mapping

from streambound.errors import InputError, show
from streambound.integrations.spark.rows import result_columns
from streambound.metric import Metric, aggregate_of, is_carried
from streambound.monitor import Use, policy_of


def check_metric(metric: Metric) -> None:
    """Raise `InputError` if Spark cannot compute the metric, either in a batch or in a stream."""
    if not isinstance(metric, Metric):
        raise InputError(f"expected a Metric, not {show(metric)}")
    policy_of(metric).permit(Use.RECOMPUTING)
    if metric.alerts:
        raise InputError(
            "alerts: they need one place that sees each window close, and Spark has none; use the "
            "service or a Kafka consumer, or here metric.replace(alerts=None)",
            setting="alerts",
        )
    if metric.window and not metric.time:
        raise InputError("window: Spark has no time of arrival; set time to a column of times")
    if (aggregate := aggregate_of(metric)) and aggregate.ordered and not metric.time:
        raise InputError(
            f"aggregate: {metric.aggregate!r} needs an order, and Spark keeps none; "
            "set time to a column of times"
        )
    check_key_names(metric, result_columns(metric))
    if metric.bins is not None:
        # The driver never sees a row, so it cannot say what the bins did cost.
        logging.getLogger("streambound").warning(
            "streambound: with bins, a mean takes each bin's midpoint, and no interval is narrower "
            "than its bins. range=%r has neither cost.",
            list(metric.support.extremes),
        )


def check_key_names(metric: Metric, columns: Collection[str]) -> None:
    """Raise `InputError` if a key has the name of one of the result's own columns."""
    for name in metric.key:
        # Spark matches column names regardless of case.
        if name.lower() in columns:
            raise InputError(
                f"key: the result has its own column {name.lower()!r}; rename {show(name)} first"
            )


def check_stream(metric: Metric, output_mode: str) -> None:
    """Raise `InputError` if a streaming query in this output mode cannot compute the metric."""
    if output_mode not in ("append", "update"):
        raise InputError(f"output_mode must be 'append' or 'update', not {show(output_mode)}")
    if output_mode == "append" and not metric.window:
        raise InputError(
            "output_mode 'append' gives a window when it closes; set window, or use 'update'"
        )
    if is_carried(metric):
        raise InputError(
            f"aggregate: {metric.aggregate!r} rests on every earlier window, and a Spark stream "
            "keeps only open ones; use a batch DataFrame, the service or a Kafka consumer"
        )
    if metric.on_late == "count":
        raise InputError(
            "on_late: Spark removes a window's state when it closes, so it cannot be amended; "
            "leave on_late out, and set lateness to as long as events can be late"
        )
    if metric.simultaneous:
        raise InputError(
            "simultaneous: a stream's number of rows is not known; "
            "divide delta by the most rows that you will read together"
        )


def check_names(metrics: Mapping[str, Metric]) -> None:
    """Check several named metrics, and that none has a key named like another's result column."""
    if not (metrics and all(isinstance(name, str) and name for name in metrics)):
        raise InputError("give a Metric, or a dict of one or more whose names are text")
    for metric in metrics.values():
        check_metric(metric)
    columns = {name for metric in metrics.values() for name in result_columns(metric)}
    for metric in metrics.values():
        check_key_names(metric, {"metric", *columns})


def check_together(metrics: Mapping[str, Metric]) -> None:
    """Raise `InputError` unless the metrics can share the one watermark of a streaming query."""
    if len({metric.window and metric.time for metric in metrics.values()}) > 1:
        raise InputError(
            "the metrics of one query share its watermark; give them all windows over the same "
            "time column, or none"
        )
