import datetime as dt
import doctest
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest
from scipy.stats import binomtest

import streambound as sb
from streambound.integrations import spark
from tests.integrations.spark.helpers import (
    AMOUNTS,
    FIGURES,
    METRICS,
    VISITS,
    by_group,
    metric_of,
    random_events,
    single_process,
)

pytestmark = pytest.mark.system

EVENTS = random_events()
MOVING = {"unit": "user", "ends": "stars=1", "time": "at", "window": "1d"}


@pytest.fixture(scope="module")
def df(session):
    return session.createDataFrame(EVENTS).repartition(2).cache()


def test_the_cluster_has_two_executors(session):
    # The driver is listed too.
    assert len(session.sparkContext._jsc.sc().statusTracker().getExecutorInfos()) == 3


@pytest.mark.parametrize(
    "metric",
    [*METRICS.values(), METRICS["sliding"].replace(simultaneous=True)],
    ids=[*METRICS, "simultaneous"],
)
def test_result_equals_a_single_process(df, metric):
    result = spark.bounds(df, metric).toArrow()
    windows = ["window_start", "window_end"] if metric.window else []
    marks = ["partial"] if metric.window and metric.aggregate == "sum" else []
    assert result.column_names == [*metric.key, *windows, *FIGURES, *marks]
    assert by_group(result, metric) == by_group(single_process(EVENTS, metric).table(), metric)


@pytest.mark.parametrize("target", ["process", "stream"])
def test_reservoirs_count_exactly_and_cover(session, target):
    keys, each, rng = 1000, 200, np.random.default_rng(0)
    wins = rng.random((keys, each)) < 0.3
    events = pa.table({"plan": np.repeat(np.arange(keys), each), "stars": wins.ravel() * 1})
    # Sorted by value, the partitions are as unlike each other as they can be.
    df = session.createDataFrame(events.sort_by("stars"))
    metric = metric_of(values=[0, 1], size=64, delta=0.2, target=target, seed=0)
    result = spark.bounds(df, metric).toPandas().sort_values("plan")
    assert result["seen"].tolist() == [each] * keys
    assert result["n"].between(40, 64).all()
    truth = 0.3 if target == "process" else wins.mean(axis=1)
    misses = int(((truth < result["low"]) | (truth > result["high"])).sum())
    assert binomtest(misses, keys, 0.2, alternative="greater").pvalue > 1e-6
    assert (result["high"] - result["low"]).max() < 0.25


def test_unseeded_partitions_hash_alike_and_actions_agree(df):
    metric = metric_of(**VISITS)
    counted = by_group(spark.bounds(df, metric).toArrow(), metric)
    assert counted == by_group(single_process(EVENTS, metric).table(), metric)
    first, second = (spark.bounds(df, metric.replace(size=32)) for _ in range(2))
    assert set(first.collect()) == set(first.collect()) != set(second.collect())


def test_a_retried_task_counts_nothing_twice(df, tmp_path):
    def fail_once(batches):
        from pyspark import TaskContext

        yield from batches
        task = TaskContext.get()
        if task.partitionId() == 1 and task.attemptNumber() == 0:
            (tmp_path / "failed").touch()
            raise RuntimeError("the machine is gone")

    metric = METRICS["exact"]
    result = spark.bounds(df.mapInArrow(fail_once, df.schema), metric).toArrow()
    assert (tmp_path / "failed").exists()
    assert by_group(result, metric) == by_group(single_process(EVENTS, metric).table(), metric)


def test_keys_keep_their_names_and_types(session):
    moment = dt.datetime(2024, 3, 1, 12, 30, tzinfo=dt.UTC)
    keys = {
        "a.b `c`": 2**60 + 1,
        "bucket": True,
        "key0": 0.1,
        "price": Decimal("9.90"),
        "day": moment.date(),
        "moment": moment,
        "wall clock": moment.replace(tzinfo=None),
    }
    rows = [{**keys, "user": {"plan": "pro"}, "stars": 5}, {"stars": 4}]
    df = session.createDataFrame(pa.Table.from_pylist(rows))
    df = df.withColumn("wall clock", df["wall clock"].cast("timestamp_ntz"))
    result = spark.bounds(df, metric_of(key=[*keys, "user.plan"])).toArrow().sort_by("mean")
    assert result.select(list(keys))[::-1].equals(df.toArrow().select(list(keys)))
    assert result["user.plan"].to_pylist() == [None, "pro"]


def test_no_rows_give_no_rows(df):
    assert spark.bounds(df.limit(0), METRICS["sliding"]).collect() == []
    assert set(spark.tally(df.limit(0), METRICS["exact"]).values()) == {0}


def test_a_bad_value_is_named(df):
    from pyspark.errors import PythonException

    with pytest.raises(PythonException, match="column 'stars': the value 5 is not allowed"):
        spark.bounds(df, metric_of(values="1..4")).collect()


def test_tally_counts_what_was_skipped_and_capped(session, df):
    stars = ["1", "9", "9", None, None, None, "many", "2"]
    dirty = session.createDataFrame(pa.table({"plan": ["pro"] * 8, "stars": stars}))
    counts = spark.tally(dirty, metric_of(cap=True, on_invalid="skip"))
    assert counts == {"events": 4, "missing": 3, "invalid": 1, "capped": 2}

    metric = METRICS["sliding sums"]
    counts = spark.tally(df, metric)
    assert counts["capped"] > 0
    assert counts.items() <= single_process(EVENTS, metric).tally().items()


def test_mistakes_are_refused_before_any_job(df):
    nested = df.selectExpr("array(plan) AS plan", "stars")
    for frame, metric, options, message in [
        (df, metric_of(value="star"), {}, r"named 'star', among \['plan'"),
        (nested, metric_of(), {}, "not 'array<string>'"),
        (EVENTS, metric_of(), {}, "expected a Spark DataFrame"),
        (df, metric_of(), {"buckets": 0}, "buckets must be a whole number"),
        (df, metric_of(), {"output_mode": "update"}, "is for streams"),
    ]:
        with pytest.raises(sb.InputError, match=message):
            spark.bounds(frame, metric, **options)


def test_the_examples_in_the_docstrings_run(session):
    failed, attempted = doctest.testmod(spark)
    assert (failed, attempted) == (0, 11)


@pytest.mark.parametrize(
    "fields",
    [
        {"key": ["plan", "region"], "rollup": True, "stat": "median,at_least:4"},
        {"unit": "user", "aggregate": "current", "ends": "stars=1", "time": "at", "window": "1d"},
        {**MOVING, "aggregate": "current", "size": 64, "seed": 1, "lapse": "1d"},
        {**MOVING, "aggregate": "current", "lapse": "9h", "rollup": True, "target": "stream"},
        {**MOVING, "aggregate": "current", "window": "2d", "slide": "1d"},
        {**MOVING, **AMOUNTS, "aggregate": "current", "rollup": True},
        {**MOVING, "aggregate": "churn", "lapse": "1d", "value": None, "values": None},
    ],
)
@pytest.mark.filterwarnings("ignore:Any event after an ending")
def test_rows_with_more_columns_equal_a_single_process(df, fields):
    metric = metric_of(**{"size": "exact", "simultaneous": True, **fields})
    found = spark.bounds(df, metric).toArrow()
    expected = single_process(EVENTS, metric).table()
    names = found.column_names[len(metric.key) :]
    assert len(names) > 7
    rows = [
        sorted(zip(*t.select(names).to_pydict().values(), strict=True)) for t in (found, expected)
    ]
    assert [row[-3:] for row in rows[0]] == [pytest.approx(row[-3:]) for row in rows[1]]


def test_current_subscribers_are_counted_in_many_tasks_and_compared_as_in_one(df):
    metric = metric_of(**MOVING, aggregate="current", size="exact")
    found = spark.diff(df, metric, "pro", buckets=5).toArrow()
    expected = single_process(EVENTS, metric).diff("pro")
    assert sorted(zip(*found.select(["n", "low"]).to_pydict().values(), strict=True)) == sorted(
        (row["n"], row["low"]) for row in expected
    )
    assert spark.tally(df, metric)["events"] == len(EVENTS)


def test_a_dotted_name_reaches_any_field(session):
    df = session.sql(
        "SELECT named_struct('app.name', 'ios') AS context, map('a.b', 4) AS tags, "
        "array(named_struct('Plan', 'pro')) AS items"
    )
    metric = metric_of(key=["context.app.name", "items.0.plan", "items.1.plan"], value="tags.a.b")
    assert tuple(spark.bounds(df, metric).first())[:6] == ("ios", "pro", None, 1, 1, 4.0)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("interval 1 day", "4"),
        ("interval 1 month", "4"),
        ("parse_json('1')", "4"),
        ("'a'", "date'2024-03-01'"),
        ("'a'", "interval 1 day"),
    ],
)
def test_a_type_that_cannot_work_is_refused_at_the_call(session, key, value):
    with pytest.raises(sb.InputError, match="cast it first"):
        spark.bounds(session.sql(f"SELECT {key} AS plan, {value} AS stars"), metric_of())


def test_every_type_that_is_let_through_works(session):
    keys = ["X'61'", "true", "1Y", "1.5F", "1.50BD", "timestamp_ntz'2024-03-01 22:30'", "NULL"]
    keys += ["timestamp'2024-03-01 22:30'", "date'2024-03-01'"]
    named = ", ".join(f"{key} AS k{at}" for at, key in enumerate(keys))
    df = session.sql(f"SELECT {named}, 4.0BD AS stars")
    found = spark.bounds(df, metric_of(key=df.columns[:-1])).first()
    assert tuple(found)[: len(keys)] == tuple(df.first())[:-1]
