"""Subscriptions give the same rows on a cluster as in one process."""

import numpy as np
import pytest

import streambound as sb
from streambound.integrations import spark
from tests.subscribers.helpers import with_notes
from tests.subscribers.subscriptions.oracle import as_exported, history

pytestmark = pytest.mark.system

ROWS = as_exported(history(np.random.default_rng(0), "log")).fillna({"price": 0.0}).fillna("")
ROWS = ROWS.astype({"customer": int})
BASE = {"unit": "customer", "subscription": "id", "time": "start", "until": "end", "key": "plan"}
BASE |= {"ends": "event=cancel", "window": "month", "timezone": "Europe/Berlin"}
REVENUE = {"aggregate": "current", "value": "price", "range": "0..80", "rollup": True}


def assert_same(found, expected, names):
    order = [name for name in ("window_start", "plan", "within") if name in expected]
    found, expected = (rows.sort_values(order) for rows in (found.toPandas(), expected))
    assert len(expected) > 5
    for name in names:
        assert found[name].tolist() == pytest.approx(expected[name].tolist(), nan_ok=True), name


@pytest.mark.parametrize(
    ("fields", "more", "buckets"),
    [
        # Most buckets have nobody, and none may judge by itself where the input ends.
        ({"aggregate": "churn", "lapse": "2d"}, ["running", "partial"], 100),
        (REVENUE, ["level", "running"], 4),
        ({"aggregate": "retained", "within": "1mo,3mo"}, ["within"], 4),
    ],
)
def test_bounds(session, fields, more, buckets):
    rows = session.createDataFrame(ROWS).repartition(2)
    found = spark.bounds(rows, sb.Metric(**BASE, **fields), buckets=buckets)
    expected, _ = with_notes(sb.summarize, ROWS, **BASE, **fields)
    assert_same(found, expected, ["n", "mean", "low", *more])


def test_a_paired_change(session):
    asked = {"previous": True, "paired": True, "as_of": "2026-06-10"}
    found = spark.diff(
        session.createDataFrame(ROWS), sb.Metric(**BASE, **REVENUE), buckets=4, **asked
    )
    expected, _ = with_notes(sb.diff, ROWS, **BASE, **REVENUE, **asked)
    assert_same(found, expected, ["n", "estimate", "low", "high", "method"])
