"""Rows that Spark groups first, beside the same rows ungrouped and beside a Monitor."""

import datetime as dt
from contextlib import contextmanager

import numpy as np
import pyarrow as pa
import pytest

from streambound.integrations import spark
from streambound.integrations.spark.digests import digests_of
from streambound.integrations.spark.frames import select_events
from streambound.integrations.spark.grouping import SETTING, grouped
from streambound.integrations.spark.slots import cuts_of
from streambound.metric import grid_of
from streambound.windows import DAY, SECOND, to_micros
from tests.integrations.spark.helpers import (
    AMOUNTS,
    DAILY,
    HOUR,
    START,
    VISITS,
    by_group,
    metric_of,
    single_process,
)

system = pytest.mark.system
NOON = "2024-03-30 12:00"


def untidy_events(count=8000):
    """Events with every kind of fault, at the edges of panes around Europe's change of clocks."""
    rng = np.random.default_rng(0)

    def among(*values):
        return [values[at] for at in rng.integers(0, len(values), count)]

    micros = (START + rng.integers(0, 480, count) * HOUR // 4) * SECOND + rng.integers(-1, 2, count)
    # Paris was 9 minutes and 21 seconds ahead in 1900. No time after the year 9800 is valid.
    paris_1900 = to_micros(dt.datetime(1899, 12, 31, 23, 50, 39, tzinfo=dt.UTC))
    latest = to_micros(dt.datetime(9800, 1, 1, tzinfo=dt.UTC))
    edges = paris_1900, 0, 23 * HOUR * SECOND, latest + 1
    micros[:900] = among(*edges, *(edge - 1 for edge in edges))[:900]
    at = pa.array(micros, pa.timestamp("us", "UTC"), mask=rng.random(count) < 0.02)
    return pa.table(
        {
            "plan": among("free", " free ", "Free", None),
            "price": among(0.0, -0.0, 9.99, float("nan"), None),
            "stars": among(1, 5, 5, 9, -3, None),
            "tier": among("pro", " PRO", "free", "9,99", "n/a", "gold", None),
            "amount": among(*rng.normal(20, 15, 500), 20.0, 20.0, float("nan"), np.inf, None),
            "user": rng.integers(0, 400, count),
            "at": at,
            "wall": at.cast(pa.timestamp("us")),
            "day": at.cast(pa.date32()),
        }
    )


EVENTS = untidy_events()


def lenient(**fields):
    return metric_of(**{"size": "exact", "on_invalid": "skip", "timezone": "UTC", **fields})


@pytest.fixture(scope="module")
def df(session):
    df = session.createDataFrame(EVENTS, schema_of(EVENTS)).repartition(2).cache()
    yield df
    df.unpersist()


def schema_of(table):
    from pyspark.sql.pandas.types import from_arrow_schema

    return from_arrow_schema(table.schema, prefer_timestamp_ntz=True)


@contextmanager
def setting(session, name, value):
    session.conf.set(name, value)
    try:
        yield
    finally:
        session.conf.unset(name)


def contents(table, metric, **options):
    """What a task makes of these rows: the tally, and the events of each pane, key and value."""
    (digest,) = digests_of(table.to_batches(), metric, **options)
    cells = {
        (part.pane, part.newest, part.keys[key], *rest)
        for part in digest.parts
        for key, *rest in zip(*(column.tolist() for column in part.batch), strict=True)
    }
    return +digest.tally, cells


GROUPED = {
    "floats": lenient(key=["price"], value="price", values=[0, 9.99]),
    "labels": lenient(value="tier", values={"free": 0, "pro": 9.99}, where="plan!=Free"),
    "narrow range": lenient(values=None, range="0..5", cap=True, rollup=True),
    "compared numbers": lenient(where=["amount>20", "user<=300"]),
    "compared times": lenient(where=[f"at>{NOON}", "wall<=2024-03-31 12:00"]),
    "from a moment": lenient(**DAILY, where=f"at>={NOON}"),
    "local days": lenient(**DAILY, timezone="Europe/Paris"),
    "hours": lenient(key=[], time="at", window="1h", timezone="Asia/Kathmandu"),
    "sliding": lenient(key=[], time="at", window="270m", slide="3h", timezone="Europe/Paris"),
    "months": lenient(time="at", window="month", timezone="America/St_Johns"),
    "wall clock": lenient(key=[], time="wall", window="45m"),
    "dates": lenient(time="day", window="week", timezone="Europe/Paris"),
}


@system
@pytest.mark.parametrize("metric", GROUPED.values(), ids=GROUPED)
def test_groups_hold_what_their_rows_did(df, metric):
    groups = grouped(select_events(df, metric), metric).toArrow()
    assert len(groups) < len(EVENTS) / 3
    assert contents(groups, metric, grouped=True) == contents(EVENTS.select(metric.columns), metric)


@system
@pytest.mark.filterwarnings("ignore:The keys")
def test_rows_differences_and_tally_are_those_of_ungrouped_rows_and_of_a_monitor(session, df):
    metric = lenient(
        **DAILY, values="0..5", cap=True, timezone="Europe/Paris", where=["amount>9", "tier!=gold"]
    )

    def results():
        rows, differences = (
            spark.bounds(df, metric, buckets=2),
            spark.diff(df, metric, "free", buckets=2),
        )
        return by_group(rows.toArrow(), metric), set(differences.collect()), spark.tally(df, metric)

    rows, _, tally = found = results()
    with setting(session, SETTING, "false"):
        assert grouped(select_events(df, metric), metric) is None
        assert results() == found
    monitor = single_process(EVENTS, metric)
    assert rows == by_group(monitor.table(), metric)
    assert tally.items() <= monitor.tally().items()
    assert all(tally[name] for name in ("events", "missing", "invalid", "capped", "filtered"))


@system
@pytest.mark.parametrize(
    "fields",
    [
        {"count": "stars"},
        VISITS,
        AMOUNTS,
        {**AMOUNTS, "value": "user", "range": "0..400"},
        {"key": "caseless"},
        {"where": "user!="},
        {"where": "amount=20"},
        {"where": "text>2024-03-30"},
        {"where": "single>9.99"},
        {"where": ["user>3", "user!=9"]},
        {**DAILY, "key": "at"},
        {**DAILY, "time": "text"},
        {**DAILY, "time": "user"},
        {**DAILY, "time": "wall", "timezone": "Europe/Paris"},
        {"time": "wall", "window": "30s"},
    ],
    ids=str,
)
def test_rows_stay_ungrouped_where_grouping_could_change_them_or_gains_nothing(df, fields):
    more = "collate(plan, 'UTF8_LCASE') AS caseless", "string(at) AS text", "float(price) AS single"
    metric = lenient(**fields)
    assert grouped(select_events(df.selectExpr("*", *more), metric), metric) is None


@system
def test_a_decimal_comma_still_casts_doubt_on_a_point_in_any_other_group(session):
    rows = [(f"key {at}", text) for at in range(20) for text in ("9,99", "1.000")]
    df = session.createDataFrame(rows, ["plan", "stars"])
    for metric in metric_of(values=[1, 9.99]), metric_of(value="plan", where="stars=1"):
        # Left to itself, Spark would put so few groups in one task anyway.
        with setting(session, "spark.sql.adaptive.coalescePartitions.enabled", "false"):
            groups = grouped(select_events(df, metric), metric)
            assert len(set(groups.selectExpr("spark_partition_id()").collect())) == 1


@pytest.mark.parametrize(
    "zone", ["America/Sao_Paulo", "Australia/Lord_Howe", "Africa/Monrovia", "Pacific/Apia"]
)
@pytest.mark.parametrize("window", ["1h", "25h", "1d", "week", "quarter"])
def test_every_pane_begins_at_a_cut(zone, window):
    grid = grid_of(metric_of(time="at", window=window, timezone=zone))
    period, cuts = cuts_of(grid, zone)
    panes = np.unique(grid.panes(np.arange(100, 20_000, 97) * DAY))
    assert {grid.start(pane) % period for pane in panes.tolist()} <= set(cuts)
