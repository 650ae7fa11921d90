"""After a release, two neighbours' whole stored states differ only in the noisy counts."""

import pytest

import streambound as sb
from tests.checks import Clock, public

T = 1_800_000_000
METRIC = sb.Metric(
    key="k", unit="u", values="0..9", cap=True, time="t", window="1h", lateness="1s", epsilon=0.1
).replace(hash_key="shared")
ROSTER = {"k": ["a", "b"] * 50, "u": range(100)}


def send(monitor, people, offsets, source=""):
    keys = ["ab"[person % 2] for person in people]
    monitor.add({"k": keys, "u": people, "t": [T + at for at in offsets]}, source=source)


@pytest.mark.parametrize("others", [0, 1, 3, 12])
@pytest.mark.parametrize("later_events", [0, 2])
def test_nothing_stored_tells_a_subscribers_figure(others, later_events):
    stored = []
    for figure in (0, 1, 4, 20):
        clock, saved = Clock(T + 100), []
        monitor = sb.Monitor(METRIC, clock=clock)
        monitor.enrol(ROSTER)
        send(monitor, [7] * figure, range(50, 50 + figure), source="their own partition")
        send(monitor, range(10, 10 + others), range(others))
        clock.now = T + 3700
        send(monitor, [2] * later_events, [3690] * later_events)
        clock.now += 1000
        assert len(monitor.advance(saved.append)) == 1
        stored.append((public(saved[0]), public(monitor.to_bytes()), monitor.guarantee()))
    assert stored == [stored[0]] * 4


def test_the_order_of_keys_does_not_tell_who_came_first():
    stored = []
    for first in ([], [1]):
        monitor = sb.Monitor(METRIC, live=False)
        send(monitor, first, first)
        send(monitor, range(100), range(100))
        monitor.finish()
        stored.append(public(monitor.to_bytes()))
    assert stored[0] == stored[1]


def test_a_pipe_that_ends_leaves_no_times_of_the_window_it_releases():
    stored = []
    for figure in (1, 4):
        monitor = sb.Monitor(METRIC, clock=Clock(T + 100))
        send(monitor, [*range(100), *[7] * figure], [*range(100), *[99 - figure] * figure])
        monitor.finish()
        stored.append(public(monitor.to_bytes()))
    assert stored[0] == stored[1]


@pytest.mark.parametrize("period", [None, (T, T + 3 * 3600)])
def test_a_finite_input_releases_its_quiet_windows(period):
    stored = []
    for figure in (0, 1):
        monitor = sb.Monitor(METRIC, live=False)
        monitor.enrol(ROSTER, period=period)
        send(monitor, [7] * figure, [4000] * figure)
        if not period:
            send(monitor, [1, 1], [0, 7200])
        monitor.finish()
        stored.append(public(monitor.to_bytes()))
        assert len(monitor.rows()) == 6
        assert ("show that someone was active" in monitor.guarantee()) is (period is None)
    assert stored[0] == stored[1]


def test_the_time_between_two_files_is_not_released_as_quiet():
    monitor = sb.Monitor(METRIC, live=False)
    monitor.enrol(ROSTER)
    for hour in (0, 2, 1):
        send(monitor, [1], [3600 * hour])
        monitor.finish()
    assert (len(monitor.windows()), monitor.tally()["late"]) == (3, 0)


def test_quiet_windows_go_on_being_released_after_a_restart():
    clock = Clock(T)
    monitor, starts = sb.Monitor(METRIC.replace(retention="1h"), clock=clock), []
    monitor.enrol(ROSTER)
    for clock.now in range(T + 3610, T + 6 * 3600, 3600):
        starts += [window.start.timestamp() - T for window in monitor.advance()]
        monitor = sb.Monitor.from_bytes(monitor.to_bytes(), clock=clock)
    assert starts == [0, 3600, 7200, 10800, 14400]
    send(monitor, [1], [0])
    assert monitor.tally()["late"] == 1
