"""The timeline and its closing strategies, with no engine around them."""

import itertools
import random

import pytest

import streambound as sb
from streambound.metric import grid_of
from streambound.monitor.defaults import LIBRARY_DEFAULTS, SERVICE_DEFAULTS
from streambound.monitor.engine import Engine
from streambound.monitor.windowing.clock import JumpTolerantClock
from streambound.monitor.windowing.closing import WallClock
from streambound.monitor.windowing.ranges import union
from streambound.monitor.windowing.timeline import Timeline
from streambound.monitor.windowing.watermark import Watermark
from streambound.windows import DAY, HOUR, SECOND

MINUTE = 60 * SECOND
# The number of the hourly pane in which the tests begin.
FIRST = 500_000


class Clock:
    def __init__(self, hours):
        self.hours = hours

    def __call__(self):
        return (FIRST + self.hours) * 3600


def timeline_of(clock, *, live=True, defaults=LIBRARY_DEFAULTS, **changes):
    settings = {"value": "v", "values": "0,1", "time": "at", "window": "1h"} | changes
    metric = sb.Metric(**settings)
    timeline = Timeline(grid_of(metric), clock, defaults)
    timeline.declare(metric, live=live)
    return timeline


def at(*hours):
    """Make the digest of one event at each of these hours."""
    metric = sb.Metric(value="v", values="0,1", time="at", window="1h")
    times = [round((FIRST + hour) * 3600) for hour in hours]
    return Engine(metric).prepare({"v": [1] * len(times), "at": times})


def count(timeline, digest):
    """Do what an engine does with a batch, and return the hours that were kept and the tally."""
    admitted = timeline.annotated(timeline.drop_late(digest, None))
    timeline.observe(admitted)
    return [part.pane - FIRST for part in admitted.parts], dict(+admitted.tally)


def test_finite_input_takes_events_in_any_order():
    timeline = timeline_of(Clock(100), live=False)
    count(timeline, at(50, 50, 50))
    assert count(timeline, at(0, 900)) == ([0, 900], {})
    assert not timeline.windows([FIRST])[0].closed


@pytest.mark.parametrize(("minutes", "is_open"), [(0, True), (9, True), (10, False), (40, False)])
def test_a_pane_closes_once_events_are_its_lateness_past_its_end(minutes, is_open):
    timeline = timeline_of(Clock(100), lateness="10m")
    count(timeline, at(*[1 + minutes / 60] * 3))
    assert count(timeline, at(0.5)) == (([0], {}) if is_open else ([], {"late": 1}))


def test_the_clock_closes_panes_while_no_events_come():
    timeline = timeline_of(clock := Clock(0.5))
    count(timeline, at(0.5))
    assert timeline.open_from() == FIRST
    clock.hours = 3.5
    assert timeline.open_from() == FIRST + 3


def test_one_event_far_ahead_closes_nothing():
    timeline = timeline_of(Clock(100))
    count(timeline, at(0.1, 0.2, 0.3, 0.4))
    count(timeline, at(90))
    assert timeline.open_from() == FIRST


def test_an_event_days_ahead_of_the_clock_is_dropped():
    assert count(timeline_of(Clock(0)), at(0, 72)) == ([0], {"future": 1})


def test_a_source_with_a_backlog_holds_panes_open():
    timeline = timeline_of(clock := Clock(0.5))
    count(timeline, at(0.5))
    assert timeline.open_from() == FIRST
    timeline.hold(["slow"])
    clock.hours = 5.5
    assert timeline.open_from() == FIRST
    timeline.hold([])
    clock.hours = 7.5
    assert timeline.open_from() == FIRST + 2


def test_events_without_a_time_go_to_the_pane_of_their_arrival():
    timeline = timeline_of(clock := Clock(0.5), time=None)
    assert count(timeline, at(-9))[0] == [0]
    clock.hours = 2.5
    assert count(timeline, at(-9))[0] == [2]


def test_the_wall_clock_strategy_ignores_events_and_never_reopens():
    progress = timeline_of(clock := Clock(9.5)).progress
    closing = WallClock(progress, awaits_history=False)
    closing.observe(at(2, 2, 2))
    assert closing.advance() == FIRST + 9
    clock.hours = 3.5
    assert closing.advance() == FIRST + 9


def test_a_late_event_amends_every_closed_window_over_its_pane():
    timeline = timeline_of(Clock(9.5), window="3h", slide="1h", on_late="count")
    count(timeline, at(9.5))
    assert count(timeline, at(7.5)) == ([7], {"amended": 1})
    # The window from 7 to 10 is still open.
    assert timeline.revisions == {FIRST + 5: 1, FIRST + 6: 1}
    assert timeline.announce(timeline.open_from()).amended == {FIRST + 5, FIRST + 6}
    assert timeline.announce(timeline.open_from()).amended == set()


@pytest.mark.parametrize(
    ("defaults", "tally"), [(LIBRARY_DEFAULTS, {"late": 1}), (SERVICE_DEFAULTS, {"amended": 1})]
)
def test_the_defaults_decide_what_becomes_of_a_late_event(defaults, tally):
    timeline = timeline_of(Clock(9.5), defaults=defaults)
    count(timeline, at(9.5))
    assert count(timeline, at(2))[1] == tally


@pytest.mark.parametrize(("window", "first_kept"), [("1h", 15), ("3h", 13)])
def test_retention_keeps_every_pane_of_a_window_that_ended_within_it(window, first_kept):
    timeline = timeline_of(Clock(20.5), window=window, slide="1h", retention="5h")
    count(timeline, at(20.5))
    assert timeline.expire(timeline.open_from()) == FIRST + first_kept


def test_a_service_deletes_nothing_by_a_clock_that_has_jumped():
    timeline = timeline_of(clock := Clock(20.5), defaults=SERVICE_DEFAULTS, retention="5h")
    count(timeline, at(20.5))
    clock.hours += 1000
    assert timeline.expire(timeline.open_from()) == FIRST + 15


def test_no_window_over_a_lost_pane_passes_for_whole():
    timeline = timeline_of(Clock(9), window="3h", slide="1h")
    timeline.lose(FIRST + 5)
    broken = [hour for hour in range(9) if not timeline.retention.is_intact(FIRST + hour)]
    assert broken == [3, 4, 5]
    assert count(timeline, at(5.5)) == ([], {"late": 1})


def test_time_spent_in_a_snapshot_is_not_idle_time():
    timeline = timeline_of(Clock(4.5))
    count(timeline, at(4.5))
    assert timeline.open_from() == FIRST + 4
    resumed = timeline_of(Clock(50))
    resumed.load(timeline.dump(0))
    assert count(resumed, at(3.5, 4.5)) == ([4], {"late": 1})


def test_the_watermark_never_goes_back_or_passes_the_clock():
    draw = random.Random(1)
    watermark, now, reached = Watermark(0), 0, []
    watermark.reach = HOUR
    for _ in range(500):
        now += draw.randrange(10 * MINUTE)
        times = [now + draw.randrange(-3 * HOUR, HOUR) for _ in range(3)]
        watermark.observe(draw.choice("ab"), times, [max(times)], now)
        watermark.move(now)
        assert watermark.reached <= now
        reached.append(watermark.reached)
    assert reached == sorted(reached)
    assert reached[-1] > now - HOUR


@pytest.mark.parametrize(("jump", "patience"), [(30 * DAY, DAY), (-30 * DAY, 10 * MINUTE)])
def test_a_jump_of_the_clock_is_accepted_only_once_it_has_lasted(jump, patience):
    clock = JumpTolerantClock(0)
    accepted = []
    for passed in range(0, 2 * DAY, MINUTE):
        clock.see(jump + passed)
        accepted.append(clock.time == jump + passed)
    assert patience - HOUR <= accepted.index(True) * MINUTE <= patience
    assert not accepted[0]


def test_a_union_of_ranges_has_the_same_numbers_as_a_set():
    draw = random.Random(2)
    for _ in range(200):
        spans = [range(s := draw.randrange(30), s + draw.randrange(1, 6)) for _ in range(5)]
        found = union(spans)
        assert [n for span in found for n in span] == sorted(set().union(*spans))
        assert all(a.stop < b.start for a, b in itertools.pairwise(found))
