"""Windows, result and dead-letter topics, private metrics, and the client's settings."""

import json
import re
import runpy
import signal
import time
from pathlib import Path

import pytest

from streambound.integrations.kafka import cluster
from streambound.integrations.kafka.clients import Clients
from streambound.integrations.kafka.consumer import Consumer
from streambound.integrations.kafka.poll_loop import PollLoop
from streambound.integrations.kafka.subscription import Subscription
from tests.integrations.kafka.helpers import MINUTES, STARS, T0, consume, ratings, seen, stored

pytestmark = pytest.mark.system

PRODUCE, FETCH, FIND_COORDINATOR = 0, 1, 10
TOPIC_AUTHORIZATION_FAILED, GROUP_AUTHORIZATION_FAILED = 29, 30


def minutes(first, last, each=10, **fields):
    return [e for m in range(first, last) for e in ratings(each, at=T0 + 60 * m + 30, **fields)]


def test_a_long_backlog_is_not_made_late_by_a_short_one(broker, run, monkeypatch):
    monkeypatch.setattr("streambound.integrations.kafka.reader._MESSAGES_AT_ONCE", 100)
    topic = broker.topic(3)
    broker.send(topic, 0, minutes(0, 20, each=3))
    broker.send(topic, 1, minutes(0, 20, each=150))
    result = run(consume(broker, topic, f"{MINUTES} --until-end --retention 2m"))
    assert ([row["seen"] for row in result.rows], result.err) == ([153] * 20, "")


def test_a_slow_producer_is_not_made_late_by_a_fast_one(mock, run):
    topic = mock.topic(2)
    command = consume(mock, topic, f"{MINUTES} --until-end --state s.sb")
    mock.send(topic, 0, minutes(0, 10))
    mock.send(topic, 1, minutes(0, 3))
    run(command)
    mock.send(topic, 1, minutes(3, 10) + minutes(0, 1, each=1))
    result = run(command)
    # Two windows closed in the first run, and are not printed again.
    assert [row["seen"] for row in result.rows] == [20] * 8
    assert "left out 1 event that came late" in result.err


def test_events_that_pile_up_while_the_consumer_is_stalled_are_not_late(mock, run, monkeypatch):
    topic, step, hold, stages, holds = mock.topic(), PollLoop.step, Consumer.hold, [], []

    def stalling(feed):
        step(feed)
        read = feed._reader.spans[f"{topic}:0"].end
        if feed.caught_up and not stages:
            stages.append("sent")
            mock.send(topic, 0, ratings(9, at=time.time()))
        elif read == 9 and stages == ["sent"] and not holds[-1]:
            stages.append("stalled")
            mock.send(topic, 0, ratings(4, at=time.time()))
            time.sleep(5)
        elif read == 13:
            signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(Consumer, "hold", lambda *a: holds.append(list(a[1])) or hold(*a))
    monkeypatch.setattr(PollLoop, "step", stalling)
    run(consume(mock, topic, f"{STARS} --time at --window 1s --lateness 3s --state s.sb"))
    tally = stored("s.sb").monitor.tally()
    assert (tally["events"], tally["late"]) == (13, 0)


def test_a_closed_window_that_was_not_delivered_is_sent_at_the_next_start(mock, run):
    topic, results = mock.topic(), mock.topic()
    command = consume(mock, topic, f"{MINUTES} --until-end --state s.sb --output-topic {results}")
    mock.send(topic, 0, minutes(0, 3))
    mock.refuse_next(PRODUCE, TOPIC_AUTHORIZATION_FAILED)
    assert "cannot write to topic" in run(command).err
    assert len(stored("s.sb").unsent) == 2
    assert run(command)[:2] == (0, "")
    assert stored("s.sb").unsent == []
    latest = {message.key(): json.loads(message.value()) for message in mock.messages(results)}
    by_start = sorted(latest.values(), key=lambda row: row["window_start"])
    assert by_start == run("merge s.sb --format jsonl").rows
    assert json.loads(min(latest)) == {
        "key": {"plan": "pro"},
        "window_start": "2023-11-14T22:14:00Z",
        "method": "nest",
    }


def test_bad_messages_are_counted_and_reach_the_dead_letter_topic_first(mock, run):
    topic, dead = mock.topic(), mock.topic()
    command = consume(mock, topic, f"{STARS} --until-end --state s.sb --dead-letter-topic {dead}")
    mock.send(topic, 0, [b"junk", *ratings(2), None, *ratings(1, stars=9), {"plan": "pro"}])
    mock.refuse_next(PRODUCE, TOPIC_AUTHORIZATION_FAILED)
    assert run(command).code == 2
    assert stored("s.sb").spans[0].end == 0
    mock.send(topic, 0, [b"x" * 1_100_000], **{"message.max.bytes": 2_000_000})
    result = run(command)
    assert seen(result) == {"pro": 2}
    assert "skipped 2 events with a missing" in result.err
    assert "skipped 3 events with bad JSON" in result.err
    letters = {dict(m.headers())["streambound.message"].decode(): m for m in mock.messages(dead)}
    assert {place: message.value() for place, message in letters.items()} == {
        f"{topic}:0:0": b"junk",
        f"{topic}:0:3": None,
        f"{topic}:0:4": b'{"plan": "pro", "stars": 9}',
        f"{topic}:0:6": b"",
    }
    assert b"field 'stars'" in dict(letters[f"{topic}:0:4"].headers())["streambound.reason"]


def test_the_configuration_file_names_the_source_and_may_ask_to_stop(mock, run):
    topic = mock.topic()
    mock.send(topic, 0, [*ratings(2), *ratings(1, stars=9)])
    Path("etc").mkdir()
    Path("etc/client").write_text(f"# ours\nbootstrap.servers = {mock.address}\n")
    Path("etc/m.toml").write_text(
        '[metrics.m]\nkey = "plan"\nvalue = "stars"\nvalues = "1..5"\non_invalid = "error"\n'
        f'[kafka.m]\ntopics = ["{topic}"]\nclient_config = "client"'
    )
    command = "consume --config etc/m.toml --until-end --format jsonl"
    assert f"--skip {topic}:0:2" in run(command).err
    assert seen(run(f"{command} --skip {topic}:0:2")) == {"pro": 2}


def test_neighbouring_private_streams_look_the_same_until_released(mock, run):
    flags, shown = f"{MINUTES} --cap --epsilon 1 --until-end --every 0.01", []
    for name, odd in (("a", 1), ("b", 99), ("c", None)):
        mock.create(name, 1)
        mock.send(name, 0, [*minutes(0, 1, 40), *minutes(0, 1, 1, stars=odd), b"junk", None])
        shown.append((run(consume(mock, name, f"{flags} --state {name}")), run(f"merge {name}")))
    assert shown[0] == shown[1] == shown[2]
    assert shown[0][0][:2] == (0, "")

    mock.send("a", 0, minutes(1, 2))
    (release,) = run(consume(mock, "a", f"{flags} --state a")).rows
    assert (release["seen"], release["epsilon"]) == (41, 1)
    assert run(consume(mock, "a", f"{flags} --state a")).rows == []
    assert run("merge a --format jsonl").rows == [release]


def test_a_private_metric_finds_the_fields_of_each_message_alone(mock, run):
    topic = mock.topic()
    theirs, mine = {"plan": "pro", "Stars": 4}, {"plan": "pro", "stars": 4, "Stars": 4}
    mock.send(topic, 0, [*[theirs] * 49, mine])
    command = consume(mock, topic, f"{STARS} --epsilon 1 --until-end --state s.sb")
    assert seen(run(command)) == {"pro": 50}


def test_a_private_metric_with_no_window_is_released_once(mock, run):
    topic = mock.topic()
    command = consume(mock, topic, f"{STARS} --epsilon 1 --until-end --state s.sb")
    mock.send(topic, 0, ratings(50))
    first = run(command)
    mock.send(topic, 0, ratings(50))
    second = run(command)
    assert (seen(first), second.rows) == ({"pro": 50}, first.rows)
    assert "50 events that came late" in second.err


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("security.protocol=sasl_plaintext\nsasl.mechanism=PLAIN\ndebug=all", "gave no answer"),
        ("security.protocol=hush-hush", "security.protocol"),
        ("sasl.jaas.config=Module required password='hush-hush';", "Java JAAS"),
        ("hush-hush", "line 3"),
    ],
)
def test_settings_reach_the_client_and_secrets_reach_nobody(mock, line, words, capfd, monkeypatch):
    from streambound.cli import app

    monkeypatch.setattr(cluster, "TIMEOUT_SECONDS", 1.0)
    Path("client").write_text(f"sasl.username=hush-name\nsasl.password=hush-word\n{line}")
    with pytest.raises(SystemExit, match="2"):
        app(consume(mock, mock.topic(), f"{STARS} --until-end --client-config client").split())
    shown = "".join(capfd.readouterr())
    assert words in shown
    assert "hush" not in shown


def test_permission_is_needed_for_the_topic_but_not_for_a_group(mock, run):
    topic = mock.topic()
    mock.send(topic, 0, ratings(5))
    command = consume(mock, topic, f"{STARS} --until-end")
    mock.refuse_next(FETCH, TOPIC_AUTHORIZATION_FAILED)
    assert f"cannot read {topic}:0" in run(command).err
    mock.refuse_next(FIND_COORDINATOR, GROUP_AUTHORIZATION_FAILED)
    assert seen(run(command)) == {"pro": 5}


def test_settings_cannot_undo_counting_once(mock, monkeypatch):
    Path("client").write_text("isolation.level=read_uncommitted\nauto.offset.reset=latest\nacks=0")
    monkeypatch.setattr(mock.kafka, "Consumer", dict)
    settings = Clients(Subscription(mock.address, client_config=Path("client"))).consumer()
    assert (settings["isolation.level"], settings["auto.offset.reset"]) == (
        "read_committed",
        "error",
    )


def test_the_example(capfd):
    runpy.run_path(str(Path(__file__).parents[3] / "examples/kafka_ratings.py"))
    assert re.findall(r"([\d,]+) events counted", capfd.readouterr().out) == ["3,000", "5,000"]


def test_an_amended_window_is_given_again_and_values_can_be_added(broker, run):
    topic = broker.topic()
    command = consume(broker, topic, f"{MINUTES} --on-late count --until-end --state s.sb")
    broker.send(topic, 0, minutes(0, 4))
    assert [row["revision"] for row in run(command).rows] == [0] * 4
    broker.send(topic, 0, minutes(1, 2, each=2, stars=6))
    rows = run(command.replace("1..5", "1..6")).rows
    assert [(row["seen"], row["revision"]) for row in rows] == [(12, 1), (10, 0)]
    assert rows[0]["mean"] == pytest.approx(52 / 12)
    assert stored("s.sb").monitor.tally()["events"] == 42
