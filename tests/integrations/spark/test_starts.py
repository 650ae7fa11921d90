"""Subscribers' own starts give the same rows on a cluster as in one process."""

import numpy as np
import pytest

import streambound as sb
from streambound.integrations import spark
from tests.subscribers.helpers import DECLARED, tables, with_notes

pytestmark = pytest.mark.system

ORDERS, ASSIGNED = tables(np.random.default_rng(0))
ASSIGNED["country"] = np.where(ASSIGNED["user"] % 3, "de", "fr")
# Ids are numbers in one table and text in the other, and times are text so that they have no zone.
ORDERS, ASSIGNED = ORDERS.astype({"user": float, "at": str}), ASSIGNED.astype(str)
BASE = {"key": "arm", "unit": "user", "time": "at", "timezone": "Europe/Berlin"}
SPEND = {"aggregate": "sum", **DECLARED["sum"]}


def assert_same(found, expected, names):
    order = [name for name in ("window_start", "arm", "within") if name in expected]
    found, expected = (rows.sort_values(order) for rows in (found.toPandas(), expected))
    assert len(expected) > 0
    for name in names:
        assert found[name].tolist() == pytest.approx(expected[name].tolist()), name


@pytest.mark.parametrize(
    ("fields", "buckets"),
    [
        ({**SPEND, "within": "7d,1mo", "window": "month", "where": "country=de"}, 4),
        # Most buckets have nobody, and none may judge by itself where the input ends.
        ({"aggregate": "any", "within": "40d"}, 200),
    ],
)
def test_bounds(session, fields, buckets):
    events, assigned = (session.createDataFrame(rows).repartition(2) for rows in (ORDERS, ASSIGNED))
    metric = sb.Metric(**BASE, **fields)
    found = spark.bounds(
        events, metric, assignments=assigned, assigned_at="exposed", buckets=buckets
    )
    asked = {"assignments": ASSIGNED, "assigned_at": "exposed", **BASE, **fields}
    assert_same(found, with_notes(sb.summarize, ORDERS, **asked)[0], ["within", "n", "mean", "low"])


def test_a_difference_with_a_covariate(session):
    events, assigned = map(session.createDataFrame, (ORDERS, ASSIGNED))
    fields = {**BASE, **SPEND, "within": "7d", "covariate": "14d"}
    asked = {"baseline": "a", "split": 0.2, "assigned_at": "exposed", "as_of": "2026-03-01"}
    found = spark.diff(events, sb.Metric(**fields), assignments=assigned, buckets=4, **asked)
    expected, _ = with_notes(sb.diff, ORDERS, assignments=ASSIGNED, **asked, **fields)
    assert_same(found, expected, ["n", "baseline_n", "estimate", "low", "high"])
    assert found.first().split_broken


def test_one_log_and_a_stream(session):
    metric = sb.Metric(unit="user", time="at", aggregate="any", starts="first", within="1s..9d")
    found = spark.bounds(session.createDataFrame(ORDERS), metric.replace(timezone="UTC"), buckets=4)
    expected, _ = with_notes(sb.summarize, ORDERS, **metric.model_dump(exclude_unset=True))
    assert_same(found, expected, ["n", "mean", "high"])
    stream = session.readStream.format("rate").load().toDF("at", "user")
    with pytest.raises(sb.InputError, match="needs the whole input"):
        spark.bounds(stream, metric)
