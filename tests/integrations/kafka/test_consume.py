"""Each event counts once, whatever happens to the consumer, the topic or the broker."""

import json
import signal
import threading
from collections import Counter
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from streambound.integrations.kafka import cluster
from tests.cli.test_people import PEOPLE
from tests.integrations.kafka.brokers import Mock
from tests.integrations.kafka.helpers import STARS, consume, ratings, seen, stored
from tests.monitor.privacy.people import crowd, loner
from tests.service.helpers import eventually

pytestmark = pytest.mark.system

ONCE = f"{STARS} --until-end --state s.sb"


def test_topics_give_the_rows_of_a_file_and_a_rerun_adds_only_what_is_new(broker, run):
    first, second = broker.topic(3), broker.topic()
    events = [{"plan": f"p{index % 7}", "stars": 1 + index**2 % 5} for index in range(900)]
    Path("all.jsonl").write_text("\n".join(map(json.dumps, events)))
    expected = run(f"bounds all.jsonl {STARS}").rows
    broker.send(first, 0, events[:300])
    assert sum(seen(run(consume(broker, first, ONCE))).values()) == 300
    broker.send(first, 2, events[300:700])
    broker.send(second, 0, events[700:])
    again = consume(broker, f"{first} {second}", "--until-end --state s.sb --format jsonl")
    assert run(again).rows == expected
    assert run(again).rows == expected


def test_kill_9_while_events_flow_loses_and_doubles_nothing(tansu, run, start):
    topic, sent, done = tansu.topic(3), Counter(), threading.Event()

    def produce():
        random = np.random.default_rng(0)
        for index in range(2000):
            stars = random.integers(1, 6, 1500).tolist()
            tansu.send(topic, index % 3, [b'{"plan":"pro","stars":%d}' % one for one in stars])
            sent.update(stars)
            if done.wait(0.02):
                return

    producer, shown = threading.Thread(target=produce), 0
    producer.start()
    try:
        for pause in (0, 0.05, 0.11, 0.19, 0.23):
            process = start(consume(tansu, topic, f"{STARS} --state s.sb --every 0.01"))
            shown = process.wait_for_row(lambda row, before=shown: row["seen"] > before)["seen"]
            done.wait(pause)
            process.kill()
            process.wait()
            checkpoint = stored("s.sb")
            assert (
                shown <= checkpoint.monitor.get("pro").seen == sum(s.end for s in checkpoint.spans)
            )
    finally:
        done.set()
        producer.join()
    assert seen(run(consume(tansu, topic, ONCE))) == {"pro": sent.total()}
    assert stored("s.sb").monitor.counts("pro").tolist() == [sent[one] for one in range(1, 6)]


def test_from_end_leaves_out_the_past_only_once(mock, run):
    topic = mock.topic(2)
    mock.send(topic, 0, ratings(5))
    assert seen(run(consume(mock, topic, f"{ONCE} --from-end"))) == {}
    mock.send(topic, 0, ratings(2))
    mock.send(topic, 1, ratings(1))
    assert seen(run(consume(mock, topic, f"{ONCE} --from-end"))) == {"pro": 3}


def test_transaction_markers_are_neither_events_nor_a_backlog(broker, run):
    topic = broker.topic()
    producer = broker.kafka.Producer(broker.settings | {"transactional.id": "test"})
    producer.init_transactions(60)
    for _ in range(3):
        producer.begin_transaction()
        producer.produce(topic, json.dumps(ratings(1)[0]))
        producer.commit_transaction(60)
    result = run(consume(broker, topic, ONCE))
    assert (seen(result), result.err, stored("s.sb").spans[0].end) == ({"pro": 3}, "", 6)


def test_expired_offsets_are_reported_and_the_rest_is_read(mock, run):
    topic = mock.topic()
    mock.send(topic, 0, ratings(5))
    run(consume(mock, topic, ONCE))
    mock.send(topic, 0, ratings(10))
    mock.send(topic, 0, ratings(3))
    mock.expire(topic, 0, before=15)
    result = run(consume(mock, topic, ONCE))
    assert seen(result) == {"pro": 8}
    assert f"offsets 5 to 14 of {topic}:0 expired" in result.err
    assert "expired" in run("merge s.sb").err


def test_a_recreated_topic_is_refused_even_when_it_is_longer(broker, run):
    topic = broker.topic()
    broker.send(topic, 0, ratings(5))
    run(consume(broker, topic, ONCE))
    broker.recreate(topic, 1)
    broker.send(topic, 0, ratings(9))
    assert "was recreated" in run(consume(broker, topic, ONCE)).err
    run(consume(broker, topic, f"{STARS} --until-end --state new.sb"))
    assert seen(run("merge s.sb new.sb --format jsonl")) == {"pro": 14}


def test_a_topic_recreated_under_a_running_consumer_stops_it(mock, start):
    topic = mock.topic()
    mock.send(topic, 0, ratings(5))
    process = start(consume(mock, topic, f"{STARS} --state s.sb --every 0.01"))
    process.wait_for_row(lambda row: row["seen"] == 5)
    mock.recreate(topic, 1)
    mock.send(topic, 0, ratings(9))
    assert process.wait(90) == 2
    assert "recreated" in process.stderr.read()
    assert stored("s.sb").monitor.get("pro").seen == 5


def test_without_topic_ids_a_shorter_topic_is_still_noticed(run):
    with closing(Mock(controller=False)) as mock:
        topic = mock.topic()
        mock.send(topic, 0, ratings(5))
        assert seen(run(consume(mock, topic, ONCE))) == {"pro": 5}
        mock.recreate(topic, 1)
        assert "cut short or recreated" in run(consume(mock, topic, ONCE)).err


def test_a_partition_added_later_is_read_from_its_start(mock, run, monkeypatch):
    # Neither broker can add a partition, so the second is hidden until the first has been read.
    topic, topics, calls = mock.topic(2), cluster.Cluster.topics, []
    mock.send(topic, 0, ratings(5))
    mock.send(topic, 1, ratings(7))

    def growing(*arguments, **more):
        calls.append(1)
        found = topics(*arguments, **more)
        return found if len(calls) > 1 else {topic: found[topic]._replace(partitions=1)}

    monkeypatch.setattr(cluster.Cluster, "topics", growing)
    assert seen(run(consume(mock, topic, f"{ONCE} --from-end"))) == {"pro": 7}


def test_a_running_consumer_outlasts_an_outage_and_saves_on_sigterm(mock, start):
    topic = mock.topic()
    mock.send(topic, 0, ratings(5))
    with open("err", "w") as errors:
        process = start(consume(mock, topic, f"{STARS} --state s.sb --every 0.01"), stderr=errors)
    process.wait_for_row(lambda row: row["seen"] == 5)
    mock.call("broker_set_down", 1)
    eventually(lambda: "waiting, as the brokers gave no answer" in Path("err").read_text())
    mock.call("broker_set_up", 1)
    mock.send(topic, 0, ratings(2))
    process.wait_for_row(lambda row: row["seen"] == 7)
    process.send_signal(signal.SIGTERM)
    assert process.wait(90) == 130
    assert "answer again" in Path("err").read_text()
    assert stored("s.sb").monitor.get("pro").seen == 7


def test_a_stopped_broker_or_a_wrong_topic_ends_the_start(tansu, mock, run, monkeypatch):
    assert "there is no topic 'typo'" in run(consume(tansu, "typo", ONCE)).err
    monkeypatch.setattr(cluster, "TIMEOUT_SECONDS", 1.0)
    mock.call("broker_set_down", 1)
    result = run(consume(mock, "t", ONCE))
    assert (result.code, Path("s.sb").exists()) == (2, False)
    assert "check their address" in result.err


def test_neighbours_print_the_same_where_people_are_hidden(mock, run, no_noise):
    def printed(events):
        mock.send(topic := mock.topic(), 0, events)
        flags = f"{PEOPLE} --privacy-delta 1e-6 --until-end --state {topic}.sb --format jsonl"
        assert "--group" in run(consume(mock, topic, f"{flags} --group lag")).err
        return run(consume(mock, topic, flags))

    without = printed(crowd())
    assert without == printed([*loner(), b"junk", *crowd(), loner()[0] | {"stars": 9}])
    assert [row["n"] for row in without.rows] == [100] * 4


def test_a_backlog_that_public_windows_leave_out_is_spoken_of(mock, run):
    mock.send(topic := mock.topic(), 0, crowd())
    result = run(consume(mock, topic, f"{PEOPLE} --public-keys de --until-end --state s.sb"))
    assert (result.code, "are left out" in result.err) == (0, True)
