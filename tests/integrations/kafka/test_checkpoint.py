"""The stored format, merging, and what is refused before any broker is asked."""

import subprocess
import sys
from pathlib import Path

import pytest

import streambound as sb
from streambound.integrations.kafka import Checkpoint
from streambound.integrations.kafka.ledger import Shard, Span
from streambound.integrations.kafka.startup import new_checkpoint
from tests.integrations.kafka.helpers import STARS, T0, ratings, seen, stored

METRIC = sb.Metric(key="plan", value="stars", values="1..5", size="exact")
FIXTURE = Path(__file__).with_name("consumer-1.sb")


def save(name, start, end, partition=0, topic_id="A", shard=(1, 1)):
    monitor = sb.Monitor(METRIC, live=True)
    monitor.add({"plan": ["pro"] * (end - start), "stars": [4] * (end - start)})
    spans = [Span("t", topic_id, partition, start, end)]
    Path(name).write_bytes(Checkpoint(monitor, Shard(*shard), spans).to_bytes())


def test_a_checkpoint_of_format_1_opens():
    old = stored(FIXTURE)
    assert (old.shard, old.retired, old.unsent) == (Shard(2, 3), False, [T0 * 10**6])
    assert old.spans == [Span("ratings", "AaKRKT1sepOgnj84GREiJw", 1, 5, 17, 2)]
    assert [(row["seen"], row["mean"]) for row in old.monitor.rows()] == [(7, 4), (3, 2)]


def test_a_checkpoint_of_format_2_opens_with_its_leader_epoch():
    old = stored(FIXTURE.with_name("consumer-2.sb"))
    assert old.spans == [Span("ratings", "AaKRKT1sepOgnj84GREiJw", 1, 5, 17, 2)]
    assert (old.spans[0].epoch, old.spans[0].fetch_from) == (3, 16)
    assert [(row["seen"], row["mean"]) for row in old.monitor.rows()] == [(7, 4), (3, 2)]


def test_a_damaged_checkpoint_is_refused():
    with pytest.raises(sb.SnapshotError, match="truncated"):
        Checkpoint.from_bytes(FIXTURE.read_bytes()[:-1])
    backwards = Checkpoint(sb.Monitor(METRIC), Shard(), [Span("t", "", 0, 5, 4)])
    with pytest.raises(sb.SnapshotError, match="out of order"):
        Checkpoint.from_bytes(backwards.to_bytes())


def test_reading_a_checkpoint_closes_no_window_ahead_of_its_slowest_partition():
    monitor = sb.Monitor(METRIC.replace(time="at", window="1m"), live=True)
    monitor.hold(["t:0", "t:1"])
    monitor.add(ratings(9, at=T0), source="t:0")
    monitor.add(ratings(9, at=T0 + 600), source="t:1")
    data = Checkpoint(monitor, Shard(), [Span("t", "", p, 0, 9) for p in (0, 1)]).to_bytes()
    assert [w.closed for w in Checkpoint.from_bytes(data).monitor.windows()] == [False, False]


@pytest.mark.parametrize(
    ("other", "joins"),
    [
        ({"start": 10, "end": 15}, True),
        ({"start": 5, "end": 10, "partition": 1}, True),
        ({"start": 5, "end": 10, "topic_id": "B"}, True),
        ({"start": 9, "end": 14}, False),
        ({"start": 2, "end": 7}, False),
        ({"start": 0, "end": 5, "topic_id": ""}, False),
    ],
)
def test_merge_refuses_offsets_that_overlap(run, other, joins):
    save("a", 0, 10)
    save("b", **other)
    result = run("merge a b --format jsonl -o both")
    if joins:
        assert (seen(result), result.err) == ({"pro": 15}, "")
        assert "same messages of t:0" in run("merge both a").err
    else:
        assert (result.code, result.out, Path("both").exists()) == (2, "", False)
        assert "same messages of t:0" in result.err


def test_merge_points_out_a_checkpoint_left_out(run):
    save("a", 0, 10)
    save("c", 20, 30)
    assert "t:0 lie between" in run("merge a c").err


def test_offsets_outlive_a_merge_with_a_plain_snapshot(run):
    save("a", 0, 10)
    run(f"bounds events.csv {STARS} --state file")
    assert seen(run("merge file a -o both --format jsonl")) == {"free": 1, "pro": 13}
    assert "same messages" in run("merge both a").err
    assert "choose another --output" in run("merge file a -o a").err


def test_consumers_under_one_seed_draw_different_samples():
    metric = METRIC.replace(size=50, seed=1)

    def sample(shard, start):
        monitor = new_checkpoint(
            metric, Shard(*shard), [Span("t", "", 0, start, start)], float
        ).monitor
        monitor.add({"plan": ["pro"] * 5000, "stars": [1, 2, 3, 4, 5] * 1000})
        assert monitor.metric == metric
        return tuple(monitor.counts("pro"))

    samples = [sample((1, 2), 0), sample((2, 2), 0), sample((1, 2), 70), sample((1, 2), 0)]
    assert (len(set(samples)), samples[0]) == (3, samples[-1])


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("", "name a topic"),
        ("t t", "named twice"),
        ("t --output-topic t", "named twice"),
        ("^t.*", "cannot name a topic"),
        ("t --shard 0/2", "I from 1 to N"),
        ("t --skip t:1", "TOPIC:PARTITION:OFFSET"),
        ("t --every 0", "above 0"),
        ("t --after a", "name a new --state"),
        ("t --state a --shard 2/2", "of shard 1/2, not 2/2"),
        ("t --state a --values 2..6", "cannot resume"),
        ("t --state both", "can be read but not resumed"),
        ("t --unit id --aggregate max --shard 1/2", "hash key"),
        ("t --epsilon 1 --window 1h", "give --state"),
        ("t --epsilon 1 --state new", "--window or --until-end"),
        ("t --epsilon 1 --window 1h --state new --shard 1/2", "its own release"),
        ("t --epsilon 1 --window 1h --state new --dead-letter-topic d", "without noise"),
    ],
)
def test_refusals(run, flags, words):
    save("a", 0, 10, shard=(1, 2))
    save("b", 0, 10, partition=1, shard=(2, 2))
    run("merge a b -o both")
    result = run(f"consume {STARS} {flags}")
    assert (result.code, Path("new").exists()) == (2, False)
    assert words in result.err


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ('[kafka.m]\ntopic = "t"', "did you mean 'topics'"),
        ('[kafka.m]\ntopics = "t"', "topics must be a list"),
        ('[kafka.m]\npassword = "hush"', "go in client_config"),
        ('[kafka.other]\ntopics = ["t"]', "no metric of this file"),
        ('[kafka]\nbrokers = "hush"', "as in [kafka.revenue]"),
    ],
)
def test_mistakes_in_the_configuration_file(run, table, words):
    Path("m.toml").write_text(f'[metrics.m]\nvalue = "v"\nvalues = "1..5"\n{table}')
    result = run("consume --config m.toml")
    assert words in result.err
    assert "hush" not in result.err


def test_a_missing_extra_is_named(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "confluent_kafka", None)
    assert ".[kafka]" in run(f"consume t {STARS}").err


def test_help_does_not_load_the_consumer():
    code = "import sys, streambound.cli; print([m for m in sys.modules if 'kafka' in m])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
