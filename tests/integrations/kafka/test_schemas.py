"""Only a message that is itself bad is rejected. A registry is needed, but no broker."""

import json
import random
from decimal import Decimal
from types import SimpleNamespace

import pytest

from streambound.integrations.kafka.avro import AvroReader
from streambound.integrations.kafka.clients import Clients
from streambound.integrations.kafka.decoding import SKIPPED, Decoder, Unreadable
from streambound.integrations.kafka.schemas import RegistryError
from streambound.integrations.kafka.subscription import Subscription
from tests.integrations.kafka.registry import GUID, avro, encoded, framed, record

pytestmark = pytest.mark.system
EVENT = {"plan": "pro", "stars": 4}
TEXT = json.dumps(EVENT).encode()
BY_GUID = b"\1" + GUID.bytes
FOUR = [{"stars": 4}]


def decoder(registry=None, skip=()):
    source = Subscription("127.0.0.1:1", schema_registry=registry and registry.url)
    return Decoder(Clients(source), skip)


def message(value=TEXT, key=None, ids=(), key_id=None):
    headers = [*(("__value_schema_id", each) for each in ids), ("__key_schema_id", key_id)]
    parts = {"value": value, "key": key, "headers": headers, "timestamp": (0, 0)}
    parts |= {"topic": "t", "partition": 0, "offset": 0}
    return SimpleNamespace(**{name: lambda part=part: part for name, part in parts.items()})


def read(decoder, *messages, fields=("stars",)):
    """The rows, or the reason for the first message that gave none."""
    decoded = decoder.events(messages, fields).decoded(fields)
    return decoded.faults[0].reason if decoded.faults else decoded.table.to_pylist()


@pytest.mark.parametrize(
    ("value", "ids"),
    [
        (avro(EVENT), []),
        (BY_GUID + encoded(EVENT), []),
        (encoded(EVENT), [BY_GUID]),
        (encoded(EVENT), [framed(1, b"")]),
        (encoded(EVENT), [framed(9, b""), BY_GUID]),
        (avro(EVENT), [None]),
        (TEXT, [framed(2, b"")]),
        (framed(9, TEXT), []),
        # These headers were passed on from another message.
        (TEXT, [BY_GUID]),
        (avro(EVENT), [BY_GUID]),
    ],
)
def test_a_schema_is_named_in_a_prefix_or_the_last_header(registry, value, ids):
    assert read(decoder(registry), message(value, ids=ids)) == FOUR


def test_avro_under_a_header_may_start_as_a_prefix_does(registry):
    registry.add(4, schema := record("R", a="int", note="string", stars="int"))
    value = encoded({"a": 0, "note": "hello", "stars": 4}, schema)
    reader, ids = decoder(registry), [framed(4, b"")]
    assert read(reader, message(value, ids=ids)) == FOUR
    assert read(reader, message(value[:-1], ids=ids)) == "it is not an Avro record of its schema"


@pytest.mark.parametrize(
    "fault",
    [
        (503, b'{"message": "Service Unavailable"}'),
        (502, b"<html>Bad Gateway</html>"),
        (404, b'{"error_code": 404, "message": "HTTP 404 Not Found"}'),
        (404, b'{"error_code": 40401, "message": "Subject not found"}'),
        (404, b'{"error_code": 40403, "message": "Schema not found"}'),
        (401, b'{"error_code": "unauthorized"}'),
        (500, b"[]"),
        (302, b""),
        (200, b""),
        (200, b"<html>Sign in</html>"),
        (200, b'{"message": "Maintenance"}'),
        (200, b'{"schemaType": "PROTOBUF"}'),
        (200, b'{"schema": "{"}'),
    ],
)
@pytest.mark.parametrize("good_answers", [0, 1])
def test_a_fault_of_the_registry_rejects_nothing_and_passes(registry, fault, good_answers):
    registry.add("/subjects/rating/versions/1", record("Rating", stars="int"))
    registry.add(4, ["null", "Rating"], references=[{"subject": "rating", "version": 1}])
    registry.faults = [None] * good_answers + [fault]
    reader, sent = decoder(registry), message(framed(4, b"\2\x08"))
    with pytest.raises(RegistryError):
        read(reader, sent)
    assert read(reader, sent) == FOUR


def test_references_may_share_a_schema(registry):
    def refer(*subjects):
        return [{"name": subject, "subject": subject, "version": 1} for subject in subjects]

    registry.add("/subjects/a%2Fb/versions/1", record("n.Stars", stars="float"))
    for side in ("L", "R"):
        schema = record(side, inner="n.Stars")
        registry.add(f"/subjects/{side}/versions/1", schema, references=refer("a/b"))
    registry.add(4, record("Top", left="L", right="R"), references=refer("L", "R"))
    sent = message(framed(4, encoded(1.1, "float") + encoded(9.99, "float")))
    rows = read(decoder(registry), sent, fields=["right.inner.stars"])
    assert rows == [{"right.inner.stars": 9.99}]
    assert len(registry.asked) == 4


def test_what_we_cannot_read_is_not_called_bad(registry, monkeypatch):
    registry.add(4, "bytes", ruleSet={"encodingRules": [{"type": "ENCRYPT_PAYLOAD"}]})
    for sent in (message(framed(4, b"\xff")), message(b"\xff", ids=[b"\2later"])):
        assert isinstance(read(decoder(registry), sent), Unreadable)
    assert isinstance(read(decoder(), message(encoded(EVENT), ids=[BY_GUID])), Unreadable)
    keyed = message(key=avro(EVENT))
    assert isinstance(read(decoder(), keyed, fields=["kafka.key.plan"]), Unreadable)
    monkeypatch.setattr(AvroReader, "read", lambda *_, **__: None + 1)
    assert isinstance(read(decoder(registry), message(avro(EVENT))), Unreadable)


def test_damaged_payloads_are_bad_and_stop_nothing(registry):
    kinds = {"s": "string", "u": ["null", "double"], "a": {"type": "array", "items": "long"}}
    kinds |= {"e": {"type": "enum", "name": "E", "symbols": ["x"]}, "f": "float", "b": "boolean"}
    kinds |= {"m": {"type": "map", "values": "bytes"}}
    registry.add(4, schema := record("R", **kinds))
    event = {"s": "é", "u": 1.0, "a": [1, 2**60], "e": "x", "f": 1.0, "b": True, "m": {"k": b"v"}}
    good, draw = encoded(event, schema), random.Random(1)
    sent = [message(bytes(9)), message(b"\0\xff\xff\xff\xffjunk"), message(b"junk", ids=[b"\0"])]
    for _ in range(3000):
        at = draw.randrange(len(good))
        junk = draw.choice([draw.randbytes(3), b"\xfe" * 9 + b"\1", b"\xfe" * 8 + b"\1"])
        sent.append(message(framed(4, good[:at] + junk + good[at + draw.randrange(40) :])))
    faults = decoder(registry).events(sent, ["b"]).decoded(["b"]).faults
    assert len(faults) > 2000
    assert {fault.reason for fault in faults if isinstance(fault.reason, Unreadable)} == set()


def test_skip_needs_no_schema(registry):
    for skip in ("t:0:0", "schema:9"):
        assert read(decoder(registry, [skip]), message(framed(9, b"\2"))) == SKIPPED
    assert registry.asked == []


def test_a_field_that_python_cannot_hold_spoils_no_other(registry):
    kinds = {"until": "long", "user": "string", "price": "bytes", "small": ["null", "float"]}
    event = {"until": 2**62, "user": "ann", "price": (999).to_bytes(2), "small": 9.99}
    value = encoded(event, record("R", **kinds))
    kinds["until"] = {"type": "long", "logicalType": "timestamp-micros"}
    kinds["user"] = {"type": "string", "logicalType": "uuid"}
    kinds["price"] = {"type": "bytes", "logicalType": "decimal", "precision": 5, "scale": 2}
    schema = record("R", **kinds)
    schema["fields"][0]["default"] = "never"
    registry.add(4, schema)
    (row,) = read(decoder(registry), message(framed(4, value)), fields=list(kinds))
    assert (row["user"], Decimal(row["price"]), row["small"]) == ("ann", Decimal("9.99"), 9.99)
    assert row["until"] == f"timestamp-micros {2**62}"


def test_integer_keys_are_not_taken_for_framing(registry):
    registry.add(4, "int")
    # Their first five bytes name no schema, a record, JSON, Protobuf, an int, and an unknown id.
    keys = [(n << 24 | low).to_bytes(8) for n in (0, 1, 2, 3, 4, 9) for low in (0, 8, 0x207B7D)]
    rows = read(decoder(registry), *(message(key=key) for key in keys), fields=["kafka.key"])
    assert [row["kafka.key"] for row in rows] == [key.hex() for key in keys]
    assert len(registry.asked) == 5


def test_avro_keys_are_read_whatever_their_length(registry):
    registry.add(4, "long")
    registry.add(5, record("Key", id="long"))
    reader, number = decoder(registry), encoded(10_000, "long")
    assert len(framed(4, number)) == 8
    for schema, field in ((4, "kafka.key"), (5, "kafka.key.id")):
        sent = message(key=framed(schema, number)), message(key=number, key_id=framed(schema, b""))
        assert read(reader, *sent, fields=[field]) == [{field: 10_000}] * 2


@pytest.mark.parametrize(("field", "fault"), [("kafka.key", (503, b"{}")), ("kafka.key.id", None)])
def test_a_key_waits_for_its_schema_too(registry, field, fault):
    registry.fault = fault
    with pytest.raises(RegistryError):
        read(decoder(registry), message(key=framed(9, b"\2")), fields=[field])
