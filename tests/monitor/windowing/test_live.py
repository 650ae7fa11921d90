import pytest

import streambound as sb
from tests.checks import Clock

T = 1_700_000_040
YEAR = 365 * 86400
METRIC = sb.Metric(value="v", values="0,1", time="t", window="1m", lateness="10s", retention="5m")


def live(now=T, **changes):
    clock = Clock(now)
    return sb.Monitor(METRIC.replace(**changes), clock=clock), clock


def send(monitor, *offsets, source=""):
    monitor.add({"v": [1] * len(offsets), "t": [T + offset for offset in offsets]}, source=source)


def state(monitor):
    return {
        int(window.start.timestamp()) - T: (monitor.get(window=window).seen, window.closed)
        for window in monitor.windows()
    }


def test_lateness_is_allowed_and_then_counted():
    monitor, clock = live()
    for clock.now, offset in ((T + 5, 5), (T + 69, 69), (T + 69, 6), (T + 71, 71), (T + 72, 7)):
        send(monitor, offset)
    assert state(monitor) == {0: (2, True), 60: (2, False)}
    assert monitor.tally()["late"] == 1


def test_a_window_closes_while_the_stream_is_idle():
    monitor, clock = live(T + 5)
    send(monitor, 5)
    clock.now = T + 69
    assert monitor.advance() == []
    clock.now = T + 70
    assert [window.end.timestamp() for window in monitor.advance()] == [T + 60]
    assert monitor.advance() == []


def test_a_replay_of_old_events_follows_their_times_and_not_the_clock():
    monitor, _ = live(T + YEAR)
    for offset in range(0, 180, 5):
        send(monitor, offset)
    assert state(monitor) == {0: (12, True), 60: (12, True), 120: (12, False)}


def test_the_order_within_one_batch_loses_nothing():
    monitor, _ = live(T + YEAR)
    send(monitor, 200, 201, 202, 3)
    assert monitor.tally()["events"] == 4


@pytest.mark.parametrize("now", [T + 30, T + YEAR])
@pytest.mark.parametrize("ahead", [3600, 30 * 86400, 50 * YEAR])
@pytest.mark.parametrize("position", [0, 1, 5])
def test_one_timestamp_far_ahead_closes_nothing(now, ahead, position):
    monitor, clock = live(now)
    offsets = list(range(1, 11))
    offsets.insert(position, ahead)
    for offset in offsets:
        clock.now += 0.5
        send(monitor, offset)
    assert state(monitor)[0] == (10, False)
    assert monitor.get().seen == 10
    assert monitor.tally()["future"] == (T + ahead > now + 2 * 86400)


def test_a_jump_that_the_stream_really_makes_is_followed():
    monitor, _ = live(T + YEAR, retention="1d")
    for offset in (*range(10), *range(6000, 6010)):
        send(monitor, offset)
    assert state(monitor) == {0: (10, True), 6000: (10, False)}


@pytest.mark.parametrize("slide", ["1m", "20s"])
def test_retention_bounds_the_state_and_shows_only_whole_windows(slide):
    monitor, clock = live(slide=slide)
    sizes = []
    for offset in range(0, 3600, 10):
        clock.now = T + offset
        send(monitor, offset)
        sizes.append(len(monitor.to_bytes()))
    assert max(sizes[180:]) < 1.05 * max(sizes[:90])
    kept = state(monitor)
    assert 3600 - 5 * 60 - 3 * 60 <= min(kept) <= 3600 - 5 * 60 - 60
    assert max(kept) == 3540
    assert {seen for seen, _ in kept.values()} == {6}


def test_a_window_can_be_read_after_the_call_that_closes_it():
    monitor, clock = live(retention="0s")
    send(monitor, 0)
    clock.now += YEAR
    (window,) = monitor.advance()
    assert monitor.get(window=window).seen == 1
    monitor.advance()
    assert monitor.windows() == []


def test_advance_after_each_add_returns_every_window_once():
    monitor, clock = live(retention="0s")
    closed = []
    for offset in range(0, 1000, 100):
        clock.now = T + offset
        send(monitor, offset)
        closed += [monitor.get(window=window).seen for window in monitor.advance()]
    assert closed == [1] * 9


def test_without_a_time_field_events_are_stamped_on_arrival():
    monitor, clock = live(time=None)
    for clock.now in (T, T + 59, T + 60, T + 30):
        monitor.add({"v": 1})
    assert state(monitor) == {0: (2, True), 60: (2, False)}
    with pytest.raises(sb.InputError, match="--time"):
        sb.Monitor(monitor.metric, live=False)


def test_a_source_with_a_backlog_is_not_made_late_by_a_quick_one():
    monitor, clock = live(T + YEAR, retention="1h")
    monitor.hold(["slow", "quick"])
    send(monitor, 500, 501, 502, source="quick")
    clock.now += 3600
    for offset in (1, 2, 3, 75):
        send(monitor, offset, source="slow")
    assert state(monitor) == {0: (3, True), 60: (1, False), 480: (3, False)}
    monitor.hold([])
    assert state(monitor) == {0: (3, True), 60: (1, True), 480: (3, False)}


def test_a_restart_keeps_closed_windows_closed_and_waits_for_its_backlog():
    monitor, clock = live(T + 5)
    send(monitor, 5)
    clock.now = T + 80
    send(monitor, 80)
    clock.now += 7200
    restarted = sb.Monitor.from_bytes(monitor.to_bytes(), clock=clock)
    send(restarted, 6, 90)
    assert state(restarted) == {0: (1, True), 60: (2, False)}
