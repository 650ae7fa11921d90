"""Schema Registry framing, and a message's own timestamp, key and headers."""

import json
import math
import signal
import time
from datetime import UTC, datetime

import pytest

from tests.integrations.kafka.brokers import PATIENCE
from tests.integrations.kafka.helpers import STARS, T0, consume, ratings, seen, stored
from tests.integrations.kafka.registry import GUID, avro, encoded, framed
from tests.service.helpers import eventually

pytestmark = pytest.mark.system
ONCE = f"{STARS} --until-end --state s.sb"


def send(broker, topic, messages):
    producer = broker.kafka.Producer(broker.settings)
    for message in messages:
        producer.produce(topic, partition=0, **message)
        assert producer.flush(PATIENCE) == 0


def test_framed_json_needs_no_registry(mock, run):
    topic = mock.topic()
    mock.send(topic, 0, [framed(2, json.dumps(event).encode()) for event in ratings(3)])
    assert seen(run(consume(mock, topic, ONCE))) == {"pro": 3}


def test_avro_is_read_by_its_schema_and_never_lost_for_want_of_one(mock, run, registry):
    topic, good = mock.topic(), list(map(avro, ratings(4)))
    mock.send(topic, 0, [*good, good[0][:-2], framed(9, b"\2")])
    assert "--schema-registry" in run(consume(mock, topic, ONCE)).err
    registry.fault = (503, b"")
    assert "Registry gave no schema" in run(consume(mock, topic, f"{ONCE} {registry.flag}")).err
    registry.fault = None
    assert "--skip schema:9" in run(consume(mock, topic, f"{ONCE} {registry.flag}")).err
    assert seen(run(consume(mock, topic, f"{ONCE} {registry.flag} --skip schema:9"))) == {"pro": 4}
    assert stored("s.sb").monitor.tally()["invalid"] == 2


def test_a_producer_may_move_its_schema_id_to_a_header(mock, run, registry):
    topic, header = mock.topic(), {"__value_schema_id": b"\1" + GUID.bytes}
    old = {"value": avro({"plan": "pro", "stars": 1})}
    new = {"value": encoded({"plan": "pro", "stars": 5}), "headers": header}
    send(mock, topic, [old] * 3 + [new] * 7)
    (row,) = run(consume(mock, topic, f"{ONCE} {registry.flag}")).rows
    assert (row["seen"], row["mean"]) == (10, pytest.approx(3.8))


def test_avro_after_json_stops_a_consumer_that_has_no_registry(mock, run):
    mock.send(topic := mock.topic(), 0, [*ratings(2), avro(ratings(1)[0])])
    result = run(consume(mock, topic, ONCE))
    assert (result.code, "--skip schema:1" in result.err) == (2, True)
    for skip in (f"{topic}:0:2", "schema:1"):
        flags = f"{STARS} --until-end --on-invalid error --skip {skip}"
        assert seen(run(consume(mock, topic, flags))) == {"pro": 2}


def test_a_consumer_that_waits_for_the_registry_says_why_and_can_be_ended(mock, registry, start):
    mock.send(topic := mock.topic(), 0, [framed(9, b"\2")])
    registry.faults = [(503, b"")]
    consumer = start(consume(mock, topic, f"{STARS} {registry.flag}"))
    assert "gave no schema" in consumer.stderr.readline()
    eventually(lambda: len(registry.asked) > 2)
    consumer.send_signal(signal.SIGTERM)
    assert consumer.wait(PATIENCE) == 130
    assert consumer.stderr.read().count("has no schema 9") == 1


@pytest.mark.parametrize(
    ("price", "hinted"), [("A+c=", True), ({"scale": 2, "value": "A+c="}, True), ("Gold", False)]
)
def test_debezium_decimals_are_pointed_out(mock, run, price, hinted):
    mock.send(topic := mock.topic(), 0, [{"after": {"price": price}}] * 2)
    result = run(consume(mock, topic, "--value after.price --values 0,9.99 --until-end"))
    assert result.err.count("decimal.handling.mode") == hinted


def test_protobuf_is_refused_by_name(mock, run, registry):
    topic = mock.topic()
    mock.send(topic, 0, [framed(3, b"\0\x08\x04")])
    for flags in ("", registry.flag):
        result = run(consume(mock, topic, f"{ONCE} {flags}"))
        assert (result.code, "Protobuf" in result.err) == (2, True)


def test_a_run_of_nothing_but_invalid_messages_fails(mock, run):
    topic = mock.topic()
    mock.send(topic, 0, [b"<xml/>"] * 3)
    result = run(consume(mock, topic, ONCE))
    assert (result.code, "no message of this run" in result.err) == (2, True)


def test_a_connect_envelope_is_pointed_out(mock, run):
    topic = mock.topic()
    mock.send(topic, 0, [{"schema": {}, "payload": event} for event in ratings(3)])
    assert "'payload.stars'" in run(consume(mock, topic, ONCE)).err


def test_the_timestamp_key_and_headers_are_fields(mock, run):
    topic = mock.topic()
    own = {"value": '{"stars": 4}', "key": "pro", "headers": {"app": "ios"}}
    send(mock, topic, [own | {"timestamp": (T0 + 60 * minute) * 1000} for minute in (0, 0, 1)])
    keys = "--key kafka.key --key kafka.headers.app --value stars --values 1..5"
    flags = f"{keys} --time kafka.timestamp --window 1m --until-end --format jsonl"
    rows = run(consume(mock, topic, flags)).rows
    assert [(row["window_start"][11:16], row["seen"]) for row in rows] == [
        ("22:14", 2),
        ("22:15", 1),
    ]
    assert rows[0]["key"] == {"kafka.key": "pro", "kafka.headers.app": "ios"}


def test_a_new_state_can_begin_at_a_time(tansu, run):
    # This broker goes by when a message reached it.
    tansu.send(topic := tansu.topic(), 0, ratings(2))
    moment = math.ceil(time.time()) + 1
    eventually(lambda: time.time() > moment + 1)
    tansu.send(topic, 0, ratings(3))
    flags = f"{ONCE} --from-time {datetime.fromtimestamp(moment, UTC).isoformat()}"
    assert seen(run(consume(tansu, topic, flags))) == {"pro": 3}
    assert "--from-time must be" in run(consume(tansu, topic, f"{ONCE} --from-time soon")).err


def test_the_debezium_recipe_ends_a_subscription_at_its_delete(mock, run):
    def change(op, user, plan, at):
        after = plan and {"id": user, "plan": plan}
        times = {"source": {"ts_ms": (T0 + at) * 1000}, "ts_ms": (T0 + 86_400) * 1000}
        value = json.dumps({"before": None, "after": after, "op": op, **times})
        return {"key": json.dumps({"id": user}), "value": value}

    topic = mock.topic()
    changes = [change("r", user, "basic", 0) for user in (1, 2, 3)]
    changes += [change("u", 1, "pro", 5), change("d", 2, None, 6), {"key": '{"id": 2}'}]
    send(mock, topic, changes)
    recipe = (
        "--unit kafka.key.id --aggregate current --value after.plan --values basic=10,pro=25 "
        "--ends op=d --time source.ts_ms --size exact --until-end --format jsonl"
    )
    (row,) = run(consume(mock, topic, recipe)).rows
    assert (row["seen"], row["mean"]) == (2, 17.5)
