"""`on_late="count"`: a closed window takes events, and is given again."""

import pickle
from collections import Counter

import pytest

import streambound as sb
from tests.checks import Clock

T = 1_800_000_000
METRIC = sb.Metric(value="v", values="1..5", time="t", window="1m", lateness="0s", retention="1h")


def live(**fields):
    clock = Clock(T)
    monitor = sb.Monitor(METRIC.replace(**fields), clock=clock)
    for minute in range(4):
        clock.now = T + 60 * minute
        monitor.add({"v": [3] * 3, "t": [clock.now] * 3})
        monitor.advance()
    return monitor, clock


def added(monitor, events):
    before = Counter(monitor.tally())
    monitor.add(events)
    return dict(Counter(monitor.tally()) - before)


def starts(windows):
    return [int(window.start.timestamp()) - T for window in windows]


def test_by_default_a_late_event_is_left_out_and_no_row_has_a_revision():
    monitor, _ = live()
    assert added(monitor, {"v": 1, "t": T}) == {"late": 1}
    assert ("amended" in monitor.tally(), monitor.advance()) == (False, [])
    assert "revision" not in monitor.table().column_names


@pytest.mark.parametrize("stored", [False, True])
def test_an_amended_window_is_given_once_more_with_a_higher_revision(stored):
    monitor, clock = live(on_late="count")
    for revision in (1, 2):
        tally = added(monitor, {"v": [1, 1, 1], "t": [T, T + 1, clock.now]})
        assert tally == {"events": 3, "amended": 2}
        if stored:
            monitor = sb.Monitor.from_bytes(monitor.to_bytes(), clock=clock)
        windows = monitor.advance()
        assert starts(windows) == [0]
        assert monitor.advance() == []
        (row,) = monitor.rows(window=windows[0])
        assert (row["seen"], row["amended"], row["revision"]) == (3 + 2 * revision, True, revision)
    assert monitor.table()["revision"].to_pylist() == [2, 0, 0, 0]
    assert pickle.loads(pickle.dumps(monitor)).tally()["amended"] == 4


def test_every_closed_sliding_window_over_the_event_is_amended():
    monitor, _ = live(on_late="count", window="3m", slide="1m")
    monitor.add({"v": 1, "t": T + 60})
    assert starts(monitor.advance()) == [-60, 0]


def test_an_event_past_the_retention_is_late_and_makes_no_partial_window():
    monitor, clock = live(on_late="count", retention="2m")
    clock.now += 120
    monitor.advance()
    monitor.advance()
    before = monitor.rows()
    assert added(monitor, {"v": 1, "t": T}) == {"late": 1}
    assert monitor.rows() == before


def test_a_private_window_cannot_be_amended():
    with pytest.raises(sb.InputError, match="on_late"):
        METRIC.replace(on_late="count", epsilon=1)


def test_a_clock_that_is_put_right_blocks_nothing():
    monitor, clock = live(retention="9d")
    for step in (3 * 86400, -3 * 86400):
        clock.now += step
        monitor.advance()
    assert added(monitor, {"v": 1, "t": clock.now}) == {"events": 1}
    assert added(monitor, {"v": 1, "t": T}) == {"late": 1}
