"""A state that gains values ends as one that had them from the start."""

import numpy as np
import pytest

import streambound as sb
from tests.service.helpers import START, Local

PRICES = {"free": 0, "pro": 25}
MORE = {"refund": -5, "free": 0, "basic": 10, "pro": 25, "team": 90}
TIMED = {"key": "k", "value": "v", "time": "t", "window": "1h", "size": "exact", "seed": 1}
GROWTHS = {
    "labels": ({"values": PRICES}, {"values": MORE}),
    "numbers": ({"values": "2,4"}, {"values": "1..5"}),
    "another name": ({"values": PRICES}, {"values": PRICES | {"plus": 25}}),
    "within a cap": ({"values": "0,4", "cap": True}, {"values": "0..4", "cap": True}),
    "latest tier": ({"values": PRICES, "unit": "u", "aggregate": "last"}, {"values": MORE}),
    "totals": (
        {"values": "0..12:2", "cap": True, "unit": "u", "aggregate": "sum"},
        {"values": "0..12"},
    ),
    "highest": ({"values": "2,4", "unit": "u", "aggregate": "max", "size": 8}, {"values": "1..5"}),
}


def declared(name):
    before, added = GROWTHS[name]
    return TIMED | before, TIMED | before | added


def batch(fields, seed):
    random, support = np.random.default_rng(seed), sb.Metric(**fields).support
    values = random.choice(list(support.labels) or support.lower, 300).tolist()
    times = random.uniform(START - 4 * 3600, START, 300).tolist()
    return [
        {"k": f"k{i % 3}", "u": i % 41, "v": v, "t": t}
        for i, (v, t) in enumerate(zip(values, times, strict=True))
    ]


def figures(rows):
    names = ("window_start", "seen", "n", "mean", "low", "high")
    return sorted((row["key"]["k"], *map(row.get, names)) for row in rows)


def from_the_start(fields, *batches):
    monitor = sb.Monitor(sb.Metric(**fields))
    for events in batches:
        monitor.add(events)
    return figures(monitor.rows())


@pytest.mark.parametrize("name", GROWTHS)
def test_resuming_and_merging_either_way(name):
    old, new = declared(name)
    sides = [sb.Monitor(sb.Metric(**fields)) for fields in (old, new)]
    batches = [batch(old, 0), batch(new, 1)]
    for side, events in zip(sides, batches, strict=True):
        side.add(events)
    stored, expected = [side.to_bytes() for side in sides], from_the_start(new, *batches)
    resumed = sb.Monitor.from_bytes(stored[0], sb.Metric(**new))
    resumed.add(batches[1])
    assert figures(resumed.rows()) == expected
    for ours, theirs in ((0, 1), (1, 0)):
        merged = sb.Monitor.from_bytes(stored[ours])
        merged.merge(sides[theirs])
        assert figures(sb.Monitor.from_bytes(merged.to_bytes()).rows()) == expected
        assert sides[theirs].to_bytes() == stored[theirs]


@pytest.mark.parametrize("name", GROWTHS)
def test_in_the_service_with_windows_on_disk(tmp_path, name):
    (old, new), service = declared(name), Local(tmp_path / "data")
    try:
        service.declare(old)
        service.add(first := batch(old, 0))
        service.wait(100)
        service.restart()
        service.declare(new)
        service.crash()
        assert figures(service.rows()) == from_the_start(new, first)
        service.add(second := batch(new, 1)[:3])
        for _ in range(2):
            assert figures(service.rows()) == from_the_start(new, first, second)
            service.restart()
        shard = sb.Monitor(sb.Metric(**old))
        shard.add(third := batch(old, 2))
        service.add(shard.to_bytes(), route="state")
        service.crash()
        assert figures(service.rows()) == from_the_start(new, first, second, third)
    finally:
        service.stop()


def test_a_reservoir_keeps_its_draws():
    monitor = sb.Monitor(sb.Metric(value="v", values="2,4", size=50))
    monitor.add({"v": [2, 4, 4] * 500})
    twos, fours = monitor.counts()
    grown = sb.Monitor.from_bytes(monitor.to_bytes(), monitor.metric.replace(values="1..5"))
    assert grown.counts().tolist() == [0, twos, 0, fours, 0]


@pytest.mark.parametrize(
    ("old", "new", "why"),
    [
        ({"values": PRICES}, {"values": {"free": 0, "pro": 30}}, "'pro'"),
        ({"values": PRICES}, {"values": {"free": 0, "plus": 25, "pro": 30}}, "'pro'"),
        ({"values": "0..4"}, {"values": "1..5"}, "0"),
        ({"values": "0..4", "cap": True}, {"values": "0..9", "cap": True}, "cap"),
        ({"bins": "0,2,4"}, {"bins": "0,1,2,4"}, "bin"),
        ({"values": "0..4", "epsilon": 1}, {"values": "0..5", "epsilon": 1}, "private release"),
    ],
)
def test_what_cannot_follow_is_refused_with_the_reason(old, new, why):
    monitor = sb.Monitor(sb.Metric(value="v", **old))
    monitor.add({"v": [0] * 30})
    monitor.finish()
    with pytest.raises(sb.MergeError) as refused:
        sb.Monitor.from_bytes(monitor.to_bytes(), sb.Metric(value="v", **new))
    assert why in str(refused.value).rsplit(": ", 1)[1]
