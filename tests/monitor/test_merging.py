"""A merge never shows one shard's part of a window as the whole."""

from itertools import permutations
from pathlib import Path

import pytest

import streambound as sb
from tests.checks import Clock
from tests.fixtures import states

T = 1_800_000_000
METRIC = sb.Metric(
    value="v", values="0..1", time="t", window="1m", lateness="1s", retention="5m", target="stream"
)


def shard(minutes, value=0, metric=METRIC):
    """It has run through these minutes, with ten events in each."""
    clock = Clock(T)
    monitor = sb.Monitor(metric, clock=clock)
    for minute in minutes:
        clock.now = T + 60 * minute + 5
        monitor.add({"v": [value] * 10, "t": [clock.now] * 10, "u": range(10)})
        monitor.advance()
    monitor.advance()
    return sb.Monitor.from_bytes(monitor.to_bytes(), clock=clock)


def seen(monitor):
    return {(w.start.timestamp() - T) // 60: monitor.get(window=w).seen for w in monitor.windows()}


@pytest.mark.parametrize("order", list(permutations(range(3))), ids=str)
def test_a_window_that_one_shard_dropped_is_dropped_from_all(order):
    shards = [shard(range(8)), shard(range(4), 1), shard(range(3), 1)]
    whole, *others = (shards[at] for at in order)
    with pytest.warns(sb.StreamboundWarning, match="08:00:00Z to .*08:02:00Z.*raise retention"):
        list(map(whole.merge, others))
    assert seen(whole) == {2: 30, 3: 20, 4: 10, 5: 10, 6: 10, 7: 10}
    assert whole.rows()[0]["low"] == pytest.approx(2 / 3)
    assert seen(others[0])


def test_no_sliding_window_reaches_into_what_was_dropped():
    sliding = METRIC.replace(window="3m", slide="1m")
    whole = shard(range(9), 1, sliding.replace(retention="1h"))
    with pytest.warns(sb.StreamboundWarning):
        whole.merge(shard(range(9), 0, sliding.replace(retention="2m")))
    assert [(row["seen"], row["low"]) for row in whole.rows()] == [(60, 0.5)] * 3


def test_the_windows_of_a_shard_that_ran_earlier_are_whole_and_kept():
    whole = shard(range(100, 110))
    whole.merge(shard(range(3)))
    assert list(seen(whole)) == [0, 1, 2, *range(104, 110)]


def test_a_warning_that_is_an_error_leaves_both_as_they_were():
    ours = shard(range(3))
    before = ours.to_bytes()
    with pytest.raises(sb.StreamboundWarning):
        ours.merge(shard(range(8)))
    assert ours.to_bytes() == before


def test_events_for_a_dropped_window_are_late_after_a_merge():
    whole = sb.Monitor(METRIC, live=False)
    whole.merge(shard(range(8)))
    whole.add({"v": [1, 1], "t": [T, T - 60]})
    assert (whole.tally()["late"], list(seen(whole))[:2]) == (1, [-1, 2])


def test_a_dropped_window_does_not_come_back_as_an_empty_one():
    metric = METRIC.replace(unit="u", aggregate="max", hash_key="shared")
    whole = sb.Monitor(metric, live=False)
    whole.enrol({"u": range(20)})
    whole.add({"v": 1, "u": 1, "t": T - 120})
    whole.merge(shard(range(8), 1, metric))
    assert list(seen(whole)) == [-2, -1, 2, 3, 4, 5, 6, 7]


def test_a_version_1_snapshot_is_taken_to_have_dropped_what_it_lacks():
    data = (Path(states.__file__).parent / "v1" / "retained.sb").read_bytes()
    old = sb.Monitor.from_bytes(data, clock=states.CLOCK)
    whole = states.continued(sb.Monitor(old.metric, live=False), range(10))
    with pytest.warns(sb.StreamboundWarning):
        whole.merge(old)
    assert [w.start for w in whole.windows()] == [w.start for w in old.windows()]
