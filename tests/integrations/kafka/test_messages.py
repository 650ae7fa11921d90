"""A message means what a line of JSON Lines means. No broker is needed."""

import io
import json
from typing import NamedTuple

import pytest
from hypothesis import given
from hypothesis import strategies as st

import streambound as sb
from streambound.integrations.kafka.ledger import Span
from streambound.integrations.kafka.reader import PartitionBatch
from streambound.integrations.kafka.validation import MessageValidator
from streambound.monitor.monitor import Engine, engine_of
from streambound.readers import read
from streambound.readers.messages import Messages, parse

METRIC = sb.Metric(key="user.plan", value="stars", values="1..5", size="exact")
GOOD = b'{"user": {"plan": "pro"}, "stars": 4}'
BAD = [
    b"",
    b"null",
    b"7",
    b"[" + GOOD + b"]",
    GOOD + b"\n" + GOOD,
    GOOD[:-1],
    b'{"stars": 4, "user.plan": "\xff"}',
    b'{"stars": 4, "user.plan": "\\ud800"}',
    b'{"stars": [4]}',
    b'{"stars": 6}',
    b'{"stars": 1' + b"0" * 5000 + b"}",
    b'{"stars": 4, "user.plan": "' + b"x" * 2000 + b'"}',
    b"[" * 100_000,
]


class Message(NamedTuple):
    at: int
    content: bytes | None

    def offset(self):
        return self.at

    def value(self):
        return self.content


def validated(values, metric=METRIC, skip=(), strict=False):
    monitor, notes = sb.Monitor(metric), []
    # Only even offsets exist, as after compaction.
    messages = [Message(2 * index, value) for index, value in enumerate(values)]
    batch = PartitionBatch(Span("t", "", 0, 0, 2 * len(values)), messages, True)
    digest, rejected = MessageValidator(skip, notes.append, strict=strict).prepare(
        engine_of(monitor), batch, Messages(map(parse, values))
    )
    monitor.apply(monitor.admit(digest))
    return monitor, [one.place for one in rejected], notes


def test_messages_give_the_rows_that_a_file_of_them_gives():
    lines = [
        GOOD,
        b'{"user.plan": " pro ", "stars": "5"}',
        b'\xef\xbb\xbf{"User": {"Plan": 7}, "Stars": 2.0}',
        b'{"user": {"plan": 12345678901234567890123}, "stars": 1}',
        b'{"user": {"plan": true}, "stars": NaN}',
        b'{"stars": 3}',
        json.dumps(json.loads(GOOD), indent=2).encode(),
    ]
    from_file = sb.Monitor(METRIC)
    for batch in read(io.BytesIO(b"\n".join(lines)), METRIC.columns):
        from_file.add(batch.data)
    monitor, rejected, _ = validated(lines)
    assert (monitor.rows(), monitor.tally(), rejected) == (from_file.rows(), from_file.tally(), [])
    assert monitor.tally()["events"] == 6


@pytest.mark.parametrize("bad", BAD, ids=range(len(BAD)))
def test_a_bad_message_spoils_no_other(bad):
    monitor, rejected, notes = validated([GOOD, bad, None, GOOD])
    assert rejected == ["t:0:2", "t:0:4"]
    assert [monitor.tally()[name] for name in ("events", "invalid", "missing")] == [2, 1, 1]
    assert "t:0:2" in notes[0]


def test_a_name_spelled_twice_spoils_only_its_own_message():
    monitor, rejected, _ = validated([b'{"Stars": 4}', b'{"Stars": 4, "STARS": 5}'])
    assert (monitor.tally()["events"], rejected) == (1, ["t:0:2"])


def test_two_halves_do_not_make_an_event():
    assert len(Messages(map(parse, [b'{"stars":', b"4}"])).decoded(["stars"]).table) == 0


@given(st.lists(st.sampled_from([GOOD, None, b"{}", *BAD[:-1]]) | st.binary(max_size=9)))
def test_every_message_is_tallied_once(values):
    tally = validated(values)[0].tally()
    assert (sum(tally.values()), tally["events"]) == (len(values), values.count(GOOD))


def test_a_flood_of_bad_messages_takes_one_pass(monkeypatch):
    calls, prepare = [], Engine.prepare
    monkeypatch.setattr(Engine, "prepare", lambda *a, **k: calls.append(1) or prepare(*a, **k))
    _, rejected, notes = validated([GOOD, *BAD[:-3]] * 500)
    assert (len(rejected), len(calls), len(notes)) == (500 * (len(BAD) - 3), 1, 1)


def test_a_field_that_no_event_has_is_pointed_out():
    assert validated([b'{"stars": 3}'])[2] == ["so far, no event has the field 'user.plan'"]


def test_strict_reading_stops_at_the_first_bad_message_unless_it_is_named():
    values = [None, GOOD, b'{"stars": 9}', b"junk"]
    with pytest.raises(sb.InputError, match=r"(?s)message t:0:4: field 'stars'.*--skip t:0:4"):
        validated(values, strict=True)
    assert validated(values, strict=True, skip=["t:0:4", "t:0:6"])[0].tally()["invalid"] == 2


def test_an_unclear_number_is_never_skipped():
    with pytest.raises(sb.InputError, match=r"message t:0:2.*decimal"):
        validated([b"junk", b'{"v": "1,234"}'], sb.Metric(value="v", bins="0..2000:500"))


@pytest.mark.parametrize("value", [b'"hush"', b'["hush"]'])
def test_a_private_value_that_is_not_allowed_stops_the_reading_unseen(value):
    with pytest.raises(sb.InputError, match="message t:0:2") as raised:
        validated([GOOD, b'{"stars": %s}' % value], METRIC.replace(epsilon=1))
    assert "hush" not in str(raised.value)
