"""Several consumers, and changes in who reads what."""

import shutil
from pathlib import Path

import pytest

from streambound.integrations.kafka import startup
from tests.integrations.kafka.helpers import STARS, consume, ratings, seen, stored

pytestmark = pytest.mark.system


def test_a_killed_consumers_partitions_move_with_no_loss_and_no_repeat(mock, run, start):
    topic = mock.topic(6)

    def send(count):
        for partition in range(6):
            mock.send(topic, partition, ratings(count, f"p{partition}"))

    def shard(name, share, more="--until-end"):
        return consume(mock, topic, f"{STARS} --state {name} --shard {share} {more}")

    send(10)
    assert seen(run(shard("a1", "1/2"))) == {"p0": 10, "p2": 10, "p4": 10}
    doomed = start(shard("a2", "2/2", "--every 0.01"))
    doomed.wait_for_row(lambda row: row["seen"] == 10)
    send(5)
    doomed.kill()
    doomed.wait()

    after = "--until-end --after a1 --after a2"
    successors = [start(shard(f"b{number}", f"{number}/3", after)) for number in (1, 2, 3)]
    assert [process.wait(90) for process in successors] == [0, 0, 0]
    assert "took its partitions over" in run(shard("a2", "2/2")).err
    send(3)
    # The same command line serves for a restart.
    assert run(shard("b1", "1/3", after)).code == 0
    assert run(shard("c", "1/1", "--until-end --after b1 --after b2 --after b3")).code == 0

    result = run("merge a1 a2 b1 b2 b3 c --format jsonl")
    assert (seen(result), result.err) == ({f"p{p}": 18 for p in range(6)}, "")


def test_no_takeover_from_a_running_consumer_or_from_only_some(mock, run, start, monkeypatch):
    monkeypatch.setattr(startup, "LOCK_WAIT_SECONDS", 0.1)
    topic = mock.topic(2)
    mock.send(topic, 1, ratings(4))
    run(consume(mock, topic, f"{STARS} --state a1 --shard 1/2 --until-end"))
    running = consume(mock, topic, f"{STARS} --state a2 --shard 2/2 --every 0.01")
    start(running).wait_for_row(lambda row: row["seen"] == 4)

    successor = consume(mock, topic, f"{STARS} --state b --until-end --after a1")
    assert "each stopped consumer, 1/N to N/N, not 1/2" in run(successor).err
    assert "a running consumer holds a2" in run(f"{successor} --after a2").err
    assert "a running consumer holds a2" in run(running).err
    assert (Path("b").exists(), stored("a1").retired) == (False, False)


def test_a_takeover_from_a_copy_is_caught_at_the_merge(mock, run):
    topic = mock.topic()
    mock.send(topic, 0, ratings(4))
    old = consume(mock, topic, f"{STARS} --until-end --state a")
    run(old)
    shutil.copy("a", "copy")
    mock.send(topic, 0, ratings(3))
    run(consume(mock, topic, f"{STARS} --until-end --state b --after copy"))
    run(old)
    assert "would count twice" in run("merge a b").err
    assert seen(run("merge copy b --format jsonl")) == {"pro": 7}


def test_a_subscriber_split_between_consumers_is_one_after_the_merge(mock, run):
    topic = mock.topic(2)
    flags = "--unit id --values 0..9 --cap --seed 1 --until-end"
    for partition in (0, 1):
        mock.send(topic, partition, [{"id": number} for number in range(20)])
        result = run(
            consume(mock, topic, f"{flags} --state s{partition} --shard {partition + 1}/2")
        )
        assert "this consumer's messages alone" in result.err
    (row,) = run("merge s0 s1 --format jsonl").rows
    assert (row["seen"], row["mean"]) == (20, 2)
