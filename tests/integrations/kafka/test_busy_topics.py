"""Topics that are written to while they are read, and partitions that fail."""

import time
from contextlib import closing
from pathlib import Path

import pytest

from tests.integrations.kafka.brokers import PATIENCE, Mock
from tests.integrations.kafka.helpers import STARS, consume, ratings, seen, stored
from tests.integrations.kafka.test_service import configure, status
from tests.service.helpers import eventually

pytestmark = pytest.mark.system
ONCE = f"{STARS} --until-end --state s.sb"
SECONDS = f"{STARS} --time at --window 2s --lateness 1s --state s.sb"


def rating():
    return ratings(1, at=time.time(), kind="rating")[0]


def test_until_end_ends_on_a_topic_that_never_rests(broker, start, run):
    topic = broker.topic(2)
    with broker.busy(topic, lambda: {0: rating(), 1: rating()}) as sent:
        eventually(lambda: sent[1] > 20)
        before = sent.total()
        assert start(consume(broker, topic, ONCE)).wait(PATIENCE) == 0
        assert stored("s.sb").monitor.get("pro").seen >= before
    assert seen(run(consume(broker, topic, ONCE))) == {"pro": sent.total()}


@pytest.mark.parametrize("pause", [0.02, 2])
def test_other_kinds_of_message_on_a_partition_hold_no_window_open(mock, start, pause):
    topic, others = mock.topic(2), lambda: {1: {"kind": "heartbeat"}}
    with mock.busy(topic, lambda: {0: rating()}), mock.busy(topic, others, pause):
        process = start(consume(mock, topic, f"{SECONDS} --where kind=rating"))
        # Both producers go on for as long as it takes, so a held window would never come.
        starts = {process.wait_for_row(bool)["window_start"] for _ in range(4)}
    assert len(starts) == 4
    assert stored("s.sb").monitor.tally()["late"] == 0


def test_an_unreachable_partition_is_named_and_its_events_are_not_late(spawn):
    with closing(Mock(brokers=2)) as mock:
        topic = mock.topic(2)
        for partition in (0, 1):
            mock.call("partition_set_leader", topic, partition, partition + 1)
            mock.send(topic, partition, [rating()])
        windows = 'time = "at"\nwindow = "2s"\nlateness = "20s"\n'
        service = spawn("--config", configure(mock, topic, windows))
        eventually(lambda: status(service)["tally"]["events"] == 2)
        mock.call("broker_set_down", 2)
        delayed = rating()
        with mock.busy(topic, lambda: {0: rating()}) as sent:
            eventually(lambda: status(service)["kafka"]["unreachable"] == [f"{topic}:1"])
            series = f'streambound_kafka_unreachable{{metric="m",partition="{topic}:1"}} 1.0'
            assert series in service.http.get("/metrics").text
            eventually(lambda: f"waiting for {topic}:1" in service.output.read_text())
            eventually(lambda: time.time() > delayed["at"] + 25)
            assert status(service)["tally"]["events"] > 100, "the other partition is read"
            assert not any(window["closed"] for window in status(service)["windows"][2:])
            mock.call("broker_set_up", 2)
            mock.send(topic, 1, [delayed])
            eventually(lambda: not status(service)["kafka"]["unreachable"])
        eventually(lambda: status(service)["tally"]["events"] == sent[0] + 3)


def test_a_log_that_was_cut_and_has_regrown_is_refused(run):
    with closing(Mock(controller=False)) as mock:
        topic = mock.topic()
        mock.send(topic, 0, ratings(5))
        assert seen(run(consume(mock, topic, ONCE))) == {"pro": 5}
        assert stored("s.sb").spans[0].epoch >= 0
        # With no topic ids, this looks like a new leader whose log kept two messages.
        mock.recreate(topic, 1)
        mock.send(topic, 0, ratings(2))
        mock.call("partition_set_leader", topic, 0, 1)
        mock.send(topic, 0, ratings(9))
        result = run(consume(mock, topic, ONCE))
    assert (result.code, stored("s.sb").monitor.get("pro").seen) == (2, 5)
    assert "cut short" in result.err


def test_a_new_leader_that_lost_nothing_is_followed(mock, run):
    topic = mock.topic()
    for total in (5, 10, 15):
        mock.send(topic, 0, ratings(5))
        assert seen(run(consume(mock, topic, ONCE))) == {"pro": total}
        mock.call("partition_set_leader", topic, 0, 1)


def test_lag_tools_see_the_checkpoint_and_have_no_say_in_it(mock, run):
    topic = mock.topic()
    watcher = mock.kafka.Consumer(mock.settings | {"group.id": "lag"})
    place = mock.kafka.TopicPartition(topic, 0)
    with mock.busy(topic, lambda: {0: rating()}) as sent:
        eventually(lambda: sent[0] > 5)
        assert run(consume(mock, topic, f"{ONCE} --group lag")).code == 0
    assert watcher.committed([place], PATIENCE)[0].offset == stored("s.sb").spans[0].end
    watcher.commit(offsets=[mock.kafka.TopicPartition(topic, 0, 1)], asynchronous=False)
    watcher.close()
    assert seen(run(consume(mock, topic, f"{ONCE} --group lag"))) == {"pro": sent[0]}
    assert "--state" in run(consume(mock, topic, f"{STARS} --group lag")).err


def test_a_mistyped_output_topic_is_not_created(tansu, run):
    topic = tansu.topic()
    result = run(consume(tansu, topic, f"{ONCE} --output-topic typo"))
    assert (result.code, Path("s.sb").exists()) == (2, False)
    assert "there is no topic 'typo'" in result.err
    assert "typo" not in tansu.kafka.Producer(tansu.settings).list_topics(timeout=PATIENCE).topics
