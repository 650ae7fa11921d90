"""Bounds for Spark DataFrames, batch or streaming. docs/reference/spark.md is the manual."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal

from streambound.errors import InputError, import_extra, show, whole_number
from streambound.integrations.spark import batch, differences, starts, stream
from streambound.integrations.spark.checks import check_metric, check_names
from streambound.integrations.spark.frames import named_results, select_events
from streambound.metric import Metric, is_carried
from streambound.metric.start_checks import check_streamable, needs_whole_input
from streambound.monitor.diff import NOT_GIVEN, Baseline
from streambound.subscribers import Inputs

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

__all__ = ["bounds", "diff", "tally"]

# A streaming checkpoint is tied to this number, so the default can never change.
_BUCKETS = 64


def bounds(
    df: DataFrame,
    metric: Metric | Mapping[str, Metric],
    *,
    output_mode: Literal["append", "update"] | None = None,
    buckets: int = _BUCKETS,
    assignments: DataFrame | None = None,
    assigned_unit: str | None = None,
    assigned_at: str | None = None,
    as_of: Any = None,
) -> DataFrame:
    """Bound each key's mean, with the guarantee of a `Monitor` that saw every row once.

    Only counts or hashed ids are shuffled, and nothing is gathered on the driver.

    Parameters
    ----------
    df
        One event per row, batch or streaming.
    metric
        What to measure. Several, by name, share one query, and the result gains ``metric``.
    output_mode
        For a stream, the mode that `writeStream` will use. ``"append"``, the default with
        windows, gives each window once it closes. ``"update"`` gives keys as they change.
    buckets
        Keys are merged in this many groups, each by one task. A stream must keep the number
        that its checkpoint began with.
    assignments, assigned_unit, assigned_at, as_of
        As in `summarize`, for one metric and a batch. With subscribers' own starts or
        subscriptions, the jobs run during this call.

    Returns
    -------
    The key columns, ``window_start`` and ``window_end`` if there are windows, then ``seen``,
    ``n``, ``mean``, ``low`` and ``high``.

    Raises
    ------
    InputError
        If a column is missing, or Spark cannot honour the metric. A bad value fails the job
        that meets it.

    Examples
    --------
    >>> from pyspark.sql import SparkSession
    >>> df = SparkSession.active().createDataFrame([("pro", 5), ("pro", None)], ["plan", "stars"])
    >>> metric = Metric(key="plan", value="stars", values="1..5")
    >>> [(row.plan, row.mean) for row in bounds(df, metric).collect()]
    [('pro', 5.0)]
    """
    inputs = Inputs(assignments is not None, assigned_unit, assigned_at, as_of)
    if isinstance(metric, Mapping):
        check_names(metric)
        if inputs != Inputs():
            raise InputError("assignments: they are for one metric; call bounds once for each")
    elif job := _starts_job(df, metric, assignments, inputs, buckets, compares=False):
        return job.bounds()
    metrics = metric if isinstance(metric, Mapping) else {"": metric}
    events = {name: _events(df, each) for name, each in metrics.items()}
    buckets = whole_number("buckets", buckets, 1)
    if df.isStreaming:
        rows = stream.results(events, metrics, buckets, output_mode)
    elif output_mode is not None:
        raise InputError("output_mode is for streams; with a batch DataFrame, leave it out")
    else:
        rows = batch.results_of_all(events, metrics, buckets)
    return named_results(rows, events, metrics)


def diff(
    df: DataFrame,
    metric: Metric,
    baseline: Any = NOT_GIVEN,
    *,
    previous: bool = False,
    paired: bool = False,
    ratio: bool = False,
    split: float | str | None = None,
    method: str | None = None,
    buckets: int = _BUCKETS,
    assignments: DataFrame | None = None,
    assigned_unit: str | None = None,
    assigned_at: str | None = None,
    as_of: Any = None,
) -> DataFrame:
    """The rows of `Monitor.diff`, for a batch.

    Parameters
    ----------
    df, metric, buckets, assignments, assigned_unit, assigned_at, as_of
        As in `bounds`.
    baseline, previous, paired, ratio, split, method
        As in `Monitor.diff`.

    Returns
    -------
    The key columns, the struct ``baseline``, any window's ends, then ``n``, ``baseline_n``,
    ``estimate``, ``low``, ``high``, ``verdict``, ``method`` and ``delta``. With a `split`,
    ``split_broken`` says where the arms' sizes contradict it.

    Raises
    ------
    InputError
        As in `bounds` and `Monitor.diff`, or if `df` is a stream.

    Examples
    --------
    >>> from pyspark.sql import SparkSession
    >>> df = SparkSession.active().createDataFrame([("a", 1), ("b", 0)] * 9, ["arm", "paid"])
    >>> diff(df, Metric(key="arm", value="paid", values="0,1"), "a").first().verdict
    'lower'
    """
    inputs = Inputs(assignments is not None, assigned_unit, assigned_at, as_of)
    if job := _starts_job(df, metric, assignments, inputs, buckets, compares=True, paired=paired):
        can_pair = paired and is_carried(metric)
        against = Baseline.of(
            metric, baseline, previous=previous, paired=can_pair, ratio=ratio, split=split
        )
        return job.diff(against, {"method": method})
    events = _events(df, metric)
    if df.isStreaming:
        raise InputError("diff is for a batch; for a stream, use the service's diff route")
    against = Baseline.of(
        metric, baseline, previous=previous, paired=paired, ratio=ratio, split=split
    )
    rows = differences.results(events, metric, against, method, whole_number("buckets", buckets, 1))
    return named_results(rows, {"": events}, {"": metric})


def tally(df: DataFrame, metric: Metric) -> dict[str, int]:
    """How many rows `bounds` counts, skips or caps. This runs a job.

    Parameters
    ----------
    df, metric
        As in `bounds`, for a batch.

    Returns
    -------
    As `Monitor.tally`, without ``late`` and ``future``.

    Raises
    ------
    InputError
        As in `bounds`, or if `df` is a stream.

    Examples
    --------
    >>> from pyspark.sql import SparkSession
    >>> df = SparkSession.active().createDataFrame([("pro", 5), ("pro", None)], ["plan", "stars"])
    >>> metric = Metric(key="plan", value="stars", values="1..5")
    >>> tally(df, metric)["missing"]
    1
    """
    events = _events(df, metric)
    if df.isStreaming:
        raise InputError(
            "a stream reports its tally as it runs; "
            f"read observedMetrics[{stream.OBSERVATION!r}] in the query's progress"
        )
    return batch.tally(events, metric, _BUCKETS)


def _starts_job(
    df: DataFrame,
    metric: Metric,
    assignments: DataFrame | None,
    inputs: Inputs,
    buckets: int,
    *,
    compares: bool,
    paired: bool = False,
) -> starts.StartsJob | None:
    """Return the job for a batch with subscribers' own starts or subscriptions, or else None."""
    import_extra("pyspark", "spark")
    is_metric = isinstance(metric, Metric)
    metric = starts.with_starts(metric, assignments) if is_metric else metric
    needs_stage = is_metric and needs_whole_input(metric)
    inputs.check(needs_whole_input=needs_stage)
    if not needs_stage:
        return None
    check_metric(metric)
    for frame in filter(lambda frame: frame is not None, (df, assignments)):
        if not hasattr(frame, "mapInArrow"):
            raise InputError(f"expected a Spark DataFrame, not {show(type(frame))}")
        if getattr(frame, "isStreaming", False):
            check_streamable(metric)
    buckets = whole_number("buckets", buckets, 1)
    return starts.StartsJob(
        df, assignments, metric, inputs, buckets, compares=compares, paired=paired
    )


def _events(df: DataFrame, metric: Metric) -> DataFrame:
    """Check that Spark can compute the metric, and select the columns that it reads."""
    import_extra("pyspark", "spark")
    check_metric(metric)
    check_streamable(metric)
    return select_events(df, metric)
