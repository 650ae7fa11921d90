"""Schema Registry framing, and a message's own timestamp, key and headers."""

import io
import json
import math
import threading
import time
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tests.integrations.kafka.brokers import PATIENCE
from tests.integrations.kafka.helpers import STARS, T0, consume, ratings, seen, stored
from tests.service.helpers import eventually

pytestmark = pytest.mark.system
ONCE = f"{STARS} --until-end --state s.sb"
FIELDS = [{"name": "plan", "type": ["null", "string"]}, {"name": "stars", "type": "int"}]
RATING = {"type": "record", "name": "Rating", "fields": FIELDS}
SCHEMAS = {
    "1": {"schema": json.dumps(RATING)},
    "2": {"schema": "{}", "schemaType": "JSON"},
    "3": {"schema": 'syntax = "proto3";', "schemaType": "PROTOBUF"},
}


class Registry(BaseHTTPRequestHandler):
    def do_GET(self):
        found = SCHEMAS.get(self.path.split("?")[0].removeprefix("/schemas/ids/"))
        body = json.dumps(found or {"error_code": 40403, "message": "Schema not found"}).encode()
        self.send_response(503 if self.server.down else 200 if found else 404)
        self.send_header("Content-Length", str(len(body) * (not self.server.down)))
        self.end_headers()
        self.wfile.write(body * (not self.server.down))

    def log_message(self, *_):
        pass


@pytest.fixture
def registry():
    with ThreadingHTTPServer(("127.0.0.1", 0), Registry) as server:
        server.down, server.flag = False, f"--schema-registry http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever).start()
        yield server
        server.shutdown()


def framed(schema, content):
    return b"\0" + schema.to_bytes(4) + content


def avro(event):
    import fastavro

    fastavro.schemaless_writer(out := io.BytesIO(), RATING, event)
    return framed(1, out.getvalue())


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
    registry.down = True
    assert "Registry gave no schema" in run(consume(mock, topic, f"{ONCE} {registry.flag}")).err
    registry.down = False
    assert seen(run(consume(mock, topic, f"{ONCE} {registry.flag}"))) == {"pro": 4}
    assert stored("s.sb").monitor.tally()["invalid"] == 2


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
        value = json.dumps({"before": None, "after": after, "op": op, "ts_ms": (T0 + at) * 1000})
        return {"key": json.dumps({"id": user}), "value": value}

    topic = mock.topic()
    changes = [change("r", user, "basic", 0) for user in (1, 2, 3)]
    changes += [change("u", 1, "pro", 5), change("d", 2, None, 6), {"key": '{"id": 2}'}]
    send(mock, topic, changes)
    recipe = (
        "--unit kafka.key.id --aggregate current --value after.plan --values basic=10,pro=25 "
        "--ends op=d --time ts_ms --size exact --until-end --format jsonl"
    )
    (row,) = run(consume(mock, topic, recipe)).rows
    assert (row["seen"], row["mean"]) == (2, 17.5)
