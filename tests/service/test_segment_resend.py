"""A Segment event that a metric left out can be sent again, and no metric counts one twice."""

import pytest

from tests.service.helpers import START

TIERS = {"feed": "app", "value": "tier", "values": {"free": 0, "basic": 10}}
WITH_PRO = {"values": {"free": 0, "basic": 10, "pro": 25}}
DAY = 86_400


def send(service, *events):
    batch = [{"messageId": f"m{at}", "tier": "free"} | own for at, own in enumerate(events)]
    response = service.http.post("/v1/batch", json={"batch": batch})
    assert response.status_code == 200, response.text
    return response.json()


def counts(answer):
    return answer["duplicates"], {name: own["events"] for name, own in answer["metrics"].items()}


def test_a_declared_value_counts_when_sent_again_only_where_it_was_left_out(service):
    batch = [{"tier": "free"}, {"tier": "pro"}] * 2
    service.declare(TIERS, "a")
    service.declare(TIERS, "b")
    service.declare(TIERS, "all", **WITH_PRO)
    assert counts(send(service, *batch)) == (0, {"a": 2, "b": 2, "all": 4})
    retried = send(service, *batch)
    assert counts(retried) == (4, {"a": 0, "b": 0, "all": 0})
    assert "Passed over 2 events that came before" in retried["metrics"]["a"]["notes"][0]
    assert service.get("status", "a").json()["tally"]["invalid"] == 2
    service.declare(TIERS, "a", **WITH_PRO)
    assert counts(send(service, *batch)) == (2, {"a": 2, "b": 0, "all": 0})
    service.crash()
    service.declare(TIERS, "b", **WITH_PRO)
    twice = [*batch, {"tier": "pro", "messageId": "m1"}]
    assert counts(send(service, *twice)) == (3, {"a": 0, "b": 2, "all": 0})
    assert counts(send(service, *batch)) == (4, {"a": 0, "b": 0, "all": 0})
    for name in "a", "b", "all":
        assert [(row["seen"], row["mean"]) for row in service.rows(name=name)] == [(4, 12.5)]


HOURLY = {"time": "timestamp", "window": "1h", "retention": "1d"}
CHURN = {"value": None, "values": None, "unit": "tier", "aggregate": "churn", "lapse": "1d"}


@pytest.mark.parametrize(
    ("fields", "bad"),
    [
        ({}, {"tier": None}),
        ({}, {"tier": [1]}),
        ({}, {"tier": "1,234"}),
        (HOURLY, {"timestamp": START + 9 * DAY}),
        (HOURLY | {"on_late": "drop"}, {"timestamp": START - 9 * DAY}),
        (HOURLY | CHURN, {"timestamp": START + 9 * DAY}),
        ({"key": "k", "max_keys": 1}, {"k": "b"}),
        ({"key": "k", "max_keys": 2, "rollup": True, "window": "1h"}, {"k": "b"}),
    ],
    ids=["missing", "a list", "ambiguous", "future", "late", "carried", "no room", "subtotals"],
)
def test_each_kind_of_event_that_was_left_out_can_be_mended(service, fields, bad):
    service.declare(TIERS, where="event!=Test", **fields)
    service.http.post("/v1/feeds/app/events", json={"tier": "free", "timestamp": START})
    # For churn, the old event is counted into another pane than its own.
    old = {"timestamp": START - 20 * DAY} if "lapse" in fields else {}
    assert counts(send(service, {"event": "Test"}, old, bad, {})) == (0, {"m": 2})
    assert counts(send(service, {}, {}, {}, {})) == (3, {"m": 1})
    assert counts(send(service, {}, {}, {}, {})) == (4, {"m": 0})


def test_a_batch_that_could_not_be_read_at_all_can_be_sent_again(service):
    service.declare(TIERS, time="timestamp", window="month")
    batch = [{"timestamp": "03/01/2027"}, {"timestamp": "04/01/2027"}]
    assert "pass time_format" in send(service, *batch)["metrics"]["m"]["notes"][-1]
    service.declare(TIERS, time="timestamp", window="month", time_format="%d/%m/%Y")
    assert counts(send(service, *batch)) == (0, {"m": 2})


def test_the_metrics_that_left_an_event_out_are_forgotten_before_its_id(local):
    service = local(message_ids=1)
    service.declare(TIERS)
    send(service, {"tier": "pro"})
    service.wait(3600)
    assert service.sql("SELECT length(id) FROM messages") == [(16,)]
