import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import streambound as sb
from streambound.monitor import Digest

METRIC = sb.Metric(key="plan", value="stars", values="1..5")
COLUMNS = {"plan": ["a", "b", "a", None], "stars": [5, 1, 4, 2]}
RECORDS = pa.table(COLUMNS).to_pylist()


def monitored(events, **changes):
    monitor = sb.Monitor(METRIC.replace(**changes))
    monitor.add(events)
    return monitor


def seen(monitor):
    return {tuple(row["key"].values()): row["seen"] for row in monitor.rows()}


@pytest.mark.parametrize(
    "events",
    [
        COLUMNS,
        RECORDS,
        pa.table(COLUMNS),
        pa.record_batch(COLUMNS),
        pd.DataFrame(COLUMNS),
        pl.DataFrame(COLUMNS),
    ],
)
def test_any_kind_of_batch(events):
    monitor = monitored(events)
    assert seen(monitor) == {("a",): 2, ("b",): 1, (None,): 1}
    assert monitor.counts("a").tolist() == [0, 0, 0, 1, 1]


@pytest.mark.parametrize("wrap", [lambda records: records[0], list, pa.Table.from_pylist])
def test_nested_fields_by_dotted_name(wrap):
    monitor = monitored(wrap([{"user": {"plan": "a"}, "stars": 3}]), key="user.plan")
    assert monitor.rows()[0]["key"] == {"user.plan": "a"}


def test_a_monitor_and_a_bounder_of_one_seed_agree():
    random = np.random.default_rng(1)
    events = {"plan": random.choice(["a", "b"], 900), "stars": random.integers(1, 6, 900)}
    bounder = sb.Bounder("1..5", size=50, seed=3)
    bounder.update_many(*events.values())
    assert monitored(events, size=50, seed=3).get("a") == bounder.get("a")


def test_keys_are_text():
    keys = ["007", 7, "7", 7.0, " 7 ", "NA", "caf\u00e9", "cafe\u0301", "", "  ", None, True, 1]
    monitor = monitored({"plan": keys, "stars": [1] * len(keys)})
    expected = {"007": 1, "7": 4, "NA": 1, "caf\u00e9": 2, None: 3, "true": 1, "1": 1}
    assert seen(monitor) == {(key,): count for key, count in expected.items()}
    assert monitor.get(7).seen == monitor.get({"plan": "7"}).seen == 4


def test_a_float32_key_is_the_decimal_that_it_prints_as():
    assert seen(monitored({"plan": np.float32([9.99]), "stars": [1]})) == {("9.99",): 1}


def test_no_key_and_several_keys():
    assert [(row["key"], row["n"]) for row in monitored(COLUMNS, key=[]).rows()] == [({}, 4)]
    assert monitored(COLUMNS, key=[]).get().n == 4
    both = monitored(COLUMNS, key=["plan", "stars"])
    assert seen(both) == {("a", "5"): 1, ("b", "1"): 1, ("a", "4"): 1, (None, "2"): 1}
    assert [row["mean"] for row in both.rows(keys=[(None, 2), ("x", 1)])] == [2]
    with pytest.raises(sb.InputError, match="one part for each"):
        both.get("a")


def test_picking_keys_does_not_narrow_simultaneous_intervals():
    (row,) = monitored(COLUMNS, simultaneous=True, delta=0.03).rows(keys=["a"])
    assert row["delta"] == 0.01


def test_what_is_left_out_is_counted_and_makes_no_key():
    events = {"plan": ["a", "b", "c", "a", "k" * 2000], "stars": ["9", "NA", "x", "3", "3"]}
    monitor = monitored(events, cap=True, on_invalid="skip")
    assert seen(monitor) == {("a",): 2}
    counted = {"events": 2, "missing": 1, "invalid": 2, "capped": 1, "late": 0, "future": 0}
    assert monitor.tally() == pickle.loads(pickle.dumps(monitor)).tally() == counted
    assert "capped to 1..5" in monitor.guarantee()


@pytest.mark.parametrize(
    ("events", "changes", "message"),
    [
        ({"plan": ["x", "y"], "stars": [1, 9]}, {}, "position 1, field 'stars'.*9.*1, 2, 3, 4, 5"),
        ({"plan": ["x"], "stars": ["1,000"]}, {"on_invalid": "skip"}, "--decimal"),
        ({"plan": ["k" * 1025], "stars": [1]}, {}, "1,024 characters"),
        ({"plan": ["x"], "rating": [1]}, {}, "'stars'.*'rating'"),
        ([{"plan": "x"}], {}, "'stars'"),
        ({"plan": ["x", "y"], "stars": [1]}, {}, "one length"),
        ({"plan": [["x"]], "stars": [1]}, {}, "text or numbers"),
        ([1, 2], {}, "must be a dict"),
        ("events.csv", {}, "data frame"),
        ({"plan": ["x", "y"], "stars": [1, 1]}, {"max_keys": 4}, "max_keys is 4"),
    ],
)
def test_a_bad_batch_changes_nothing(events, changes, message):
    monitor = monitored(COLUMNS, **changes)
    saved = monitor.to_bytes()
    with pytest.raises(sb.InputError, match=message):
        monitor.add(events)
    assert monitor.to_bytes() == saved


@pytest.mark.parametrize("changes", [{}, {"unit": "user", "aggregate": "last"}])
def test_a_logged_digest_replays_to_the_same_state(changes):
    monitor = sb.Monitor(METRIC.replace(**changes))
    replica = sb.Monitor.from_bytes(monitor.to_bytes())
    digest = monitor.admit(monitor.prepare({**COLUMNS, "user": ["ann", "bob", "ann", "cy"]}))
    monitor.apply(digest)
    replica.apply(Digest.from_bytes(digest.to_bytes()))
    assert replica.to_bytes() == monitor.to_bytes()
    assert replica.tally()["events"] == 4


def test_rejected_events_are_listed_unless_a_private_value_is_at_fault():
    events, rejected = {"plan": ["a", "k" * 2000, "a", "a"], "stars": [1, 1, None, 9]}, []
    monitor = sb.Monitor(METRIC)
    tally = monitor.apply(monitor.admit(monitor.prepare(events, rejected=rejected)))
    assert [(error.position, error.field) for error in rejected] == [(1, "plan"), (3, "stars")]
    assert (tally["events"], tally["invalid"], tally["missing"]) == (1, 2, 1)
    with pytest.raises(sb.EventError, match="position 3"):
        sb.Monitor(METRIC.replace(epsilon=1)).prepare(events, rejected=[])


def test_stored_data_follows_a_new_method_but_not_other_values():
    data = monitored(COLUMNS).to_bytes()
    resumed = sb.Monitor.from_bytes(data, METRIC.replace(method="gaffke", values=[1, 2, 3, 4, 5]))
    assert (resumed.get("a").method, resumed.get("a").n) == ("gaffke", 2)
    for field, value in (("values", "2..6"), ("size", 9), ("key", "other"), ("epsilon", 1)):
        with pytest.raises(sb.MergeError, match=f"stored data has {field}"):
            sb.Monitor.from_bytes(data, METRIC.replace(**{field: value}))
        with pytest.raises(sb.MergeError, match=field):
            resumed.merge(sb.Monitor(METRIC.replace(**{field: value})))


def test_an_empty_monitor_reads_as_empty():
    monitor = monitored([])
    assert monitor.rows() == monitor.windows() == []
    assert (monitor.get("a").low, monitor.get("a").high, monitor.counts("a").sum()) == (1, 5, 0)
