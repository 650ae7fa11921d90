"""Late events reach the rules, hold up no pane, and leave the promise as it is."""

import numpy as np
import pytest
from scipy.stats import binomtest

import streambound as sb
from benchmarks.alerts import LateTraffic
from streambound.monitor import engine_of
from streambound.monitor.alerts import backlog, detector_rule
from streambound.monitor.alerts.detector_rule import DetectorRule
from tests.checks import LEVEL
from tests.monitor.alerts.helpers import HOUR, RULE, Stream, T

pytestmark = pytest.mark.filterwarnings("ignore::streambound.errors.StreamboundWarning")
KINDS = {"exact": {}, "sample": {"size": 32, "seed": 1}, "range": {"values": None, "range": "1..5"}}
INTERVALS = {"median": {"stat": "median"}, "subscribers": {"unit": "u", "aggregate": "max"}}


def progress(stream):
    rule = stream.alerts.summary()[0]
    return {name: rule[name] for name in ("weighed_until", "unweighed", "missed", "behind")}


@pytest.mark.parametrize("fall", [3.0, 3.3])
def test_a_tenth_of_events_late_costs_at_most_a_pane(fall):
    tidy, late = (
        LateTraffic(keys=60, share=share).hours_to_fire(fall, healthy=12) for share in (0, 0.1)
    )
    assert np.median(late) <= np.median(tidy) + 1
    assert np.mean(late) <= np.mean(tidy) + 1


@pytest.mark.parametrize("share", [0.1, 0.9])
@pytest.mark.parametrize("mean", [3.5, 3.1])
def test_false_alarms_at_the_threshold_with_late_events(share, mean):
    traffic = LateTraffic(keys=300, share=share, each=15, rule={"horizon": "20h", "delta": 0.2})
    for _ in range(20):
        traffic.hour(mean)
    assert (binomtest(len(traffic.fired), 300, 0.2, "greater").pvalue > LEVEL) == (mean == 3.5)


@pytest.mark.parametrize("kind", ["exact", "range"])
@pytest.mark.parametrize("patience", [np.inf, -1])
def test_every_event_is_weighed_once_through_restarts_and_pauses(kind, patience, monkeypatch):
    weighed, weigh = [], DetectorRule.weigh
    monkeypatch.setattr(
        DetectorRule,
        "weigh",
        lambda rule, found, now: (weighed.append(found.sample.n.sum()), weigh(rule, found, now)),
    )
    monkeypatch.setattr(backlog, "_NUMBERS_AT_ONCE", 1)
    stream, sent = Stream(on_late="count", **KINDS[kind]), 0
    random = stream.random
    for step in range(150):
        delay = random.choice([0, 0, HOUR, 5 * HOUR]) * random.random()
        sent += 3 * (each := int(random.integers(1, 9)))
        stream.monitor.add(stream.events(max(stream.clock.now - delay, T), each, a=4, b=4, c=4))
        stream.alerts.patience = patience
        stream.wait(random.integers(1, 900))
        if step % 7 == 0:
            stream.restart()
        assert sum(weighed) + progress(stream)["unweighed"] == sent
    stream.alerts.patience = np.inf
    assert progress(stream.wait(2 * HOUR).wait(2 * HOUR))["unweighed"] == 0
    assert sum(weighed) == sent


@pytest.mark.parametrize("kind", KINDS)
def test_a_pane_that_is_weighed_in_turns_gives_the_same_alerts(kind, monkeypatch):
    monkeypatch.setattr(backlog, "_NUMBERS_AT_ONCE", 1)
    monkeypatch.setattr(detector_rule, "_KEYS_CHECKED_AT_ONCE", 1)
    stream = Stream(on_late="count", **KINDS[kind])
    stream.alerts.patience = -1
    stream.hours(1, 300, a=4.5, b=4.5, c=1.2, d=4.5, e=1.2).wait(61)
    # Healthy events are added to the pane while it is being weighed. They are late ones.
    stream.monitor.add(stream.events(T + 60, 3000, c=4.9))
    for _ in range(9):
        stream.wait(10)
    assert sorted(stream.firing()) == ["c", "e"]


def lagging(stream, hours, lag, on_time, late):
    for _ in range(4 * hours):
        stream.monitor.add(stream.events(stream.clock.now, 25, **on_time))
        if stream.clock.now - lag > T:
            stream.monitor.add(stream.events(stream.clock.now - lag, 60, **late))
        stream.wait(HOUR / 4 - 61).wait(61)
    return stream


@pytest.mark.parametrize("kind", KINDS | INTERVALS)
def test_a_sender_that_always_lags_is_paged_once_and_resolved_once(kind):
    stream = Stream(on_late="count", **(KINDS | INTERVALS)[kind])
    assert lagging(stream, 7, 2 * HOUR, {"a": 4.5}, {"b": 1.2}).told() == [("b", True)]
    assert lagging(stream, 5, 2 * HOUR, {"a": 4.5}, {"b": 4.9}).told() == [
        ("b", True),
        ("b", False),
    ]


def test_a_lagging_sender_of_the_same_key_is_not_outvoted_by_a_quick_one():
    stream = lagging(Stream(on_late="count"), 16, 2 * HOUR, {"a": 4.9}, {"a": 1.2})
    assert stream.told() == [("a", True)]


@pytest.mark.parametrize("age", [3, 30], ids=["live time", "backfill"])
def test_old_events_neither_resolve_an_alert_nor_raise_one_that_is_over(age):
    stream = Stream(on_late="count").hours(2, a=4.5).hours(2, a=2).wait(61)
    stream.monitor.add(stream.events(stream.clock.now - age * HOUR - 60, 5000, a=4.9))
    assert stream.wait(200).hours(1, a=3.5).wait(200).told() == [("a", True)]
    stream.hours(2, a=4.9).wait(61).monitor.add(
        stream.events(stream.clock.now - (age + 1) * HOUR, 5000, a=1.2)
    )
    assert stream.wait(200).hours(1, a=3.5).wait(200).told() == [("a", True), ("a", False)]


def test_a_late_backfill_pages_nobody():
    stream = Stream(on_late="count").hours(2, a=3.6).wait(61)
    stream.monitor.add(stream.events(T - 5 * HOUR, 5000, a=1.2, b=1.2))
    assert stream.wait(200).hours(1, a=3.6).wait(200).firing() == ["b"]
    assert not stream.told()


def test_a_new_rule_begins_with_the_open_window():
    stream = Stream(on_late="count").hours(3, a=4.5).wait(100)
    stream.restart(alerts=[RULE, RULE | {"below": 3, "notify": "pager"}])
    stream.monitor.add(stream.events(T + HOUR, 500, b=1.2))
    assert stream.wait(200).hours(1, a=4.5).wait(200).told() == [("b", True)]
    assert [row["alert"] for row in stream.monitor.alerts() if row["firing"]] == ["below 3.5"]


def test_a_rule_says_how_far_it_has_come_and_warns_of_what_it_misses():
    stream = Stream(on_late="count", stat="median")
    assert progress(stream)["weighed_until"] is None
    stream.hours(2, a=4.5).wait(100).monitor.add(stream.events(stream.clock.now, 7, a=4.5))
    on_time = {
        "weighed_until": "2027-01-15T10:00:00Z",
        "unweighed": 7,
        "missed": 0,
        "behind": False,
    }
    assert progress(stream) == on_time
    stream.monitor.add(stream.events(T + 60, 50, a=1.2))
    assert progress(stream) == on_time | {"unweighed": 57, "missed": 50, "behind": True}
    assert "came after their window was judged" in stream.alerts.warnings()[0]
    assert progress(stream.restart())["missed"] == 50


def test_a_rule_that_cannot_keep_up_or_whose_stream_lags_is_behind(monkeypatch):
    monkeypatch.setattr(backlog, "_NUMBERS_AT_ONCE", 1)
    stream = Stream()
    stream.alerts.patience = -1
    assert (
        "faster than"
        in stream.hours(1, **dict.fromkeys("abcdef", 4)).wait(61).wait(62).alerts.warnings()[0]
    )

    stream = Stream().hours(1, a=4)
    for minutes in range(0, 200, 10):
        stream.monitor.add(stream.events(T + HOUR + minutes * 10, a=4))
        stream.wait(600)
    assert "has yet to close" in stream.alerts.warnings()[0]


def test_a_private_rule_does_not_count_events():
    assert progress(Stream(epsilon=5).hours(2, a=4))["unweighed"] is None


def test_wealth_is_never_rounded_up():
    wealth = np.append(np.random.default_rng(0).normal(0, 20, 1000), [-np.inf, -1e300])
    rounded = detector_rule.rounded_down(wealth)
    assert (rounded <= wealth).all()
    assert rounded[:1000] == pytest.approx(wealth[:1000], rel=1e-6)


def test_a_pane_gets_one_stake_in_however_many_parts_it_comes():
    def wealth(parts):
        stream = Stream(on_late="count").hours(3, a=4.5).wait(61)
        for _ in range(parts):
            stream.monitor.add([{"k": "b", "v": v, "t": T + HOUR} for v in [3, 4] * (6 // parts)])
            stream.wait(2 * HOUR).wait(2 * HOUR)
        return stream.alerts.dump()["watches"][0]["crossed"][-1]

    assert wealth(3) == pytest.approx(wealth(1), abs=1e-4)


def test_an_upload_that_a_closing_pane_meets_is_still_weighed_pane_by_pane():
    stream = Stream(on_late="count").hours(1, a=4.5).wait(20 * HOUR + 3500)
    for hour in range(1, 21):
        stream.monitor.add(stream.events(T + HOUR * hour, a=2 if hour in (5, 6) else 4.5))
    stream.monitor.add(stream.events(stream.clock.now, 5, a=4.5))
    assert [change["firing"] for change in stream.wait(200).alerts.history()] == [True, False]


def test_late_events_that_wait_follow_a_metric_that_gains_values():
    stream = Stream(on_late="count").hours(3, a=4.5).wait(61)
    stream.monitor.add([{"k": "b", "v": 4, "t": T + HOUR}] * 200)
    assert not stream.restart(values="0..5").hours(1, a=4.5).wait(200).firing()
    assert progress(stream)["unweighed"] == 0


def test_a_window_is_judged_once_for_each_key():
    stream = Stream(on_late="count", stat="median").hours(1, 5, a=4.5).wait(61)
    stream.monitor.add(stream.events(T + 60, 500, a=1.2, b=1.2))
    assert stream.wait(200).firing() == ["b"]


def test_in_a_file_a_new_rule_weighs_all_panes_and_the_others_none_twice():
    stream = Stream()
    monitor = sb.Monitor(stream.monitor.metric, live=False)
    for hour in range(4):
        monitor.add(stream.events(T + HOUR * hour, a=3.4, b=2))
    monitor.finish()
    before = engine_of(monitor).alerts.dump()["watches"][0]["crossed"]
    more = monitor.metric.replace(alerts=[RULE, {"below": 3}])
    monitor = sb.Monitor.from_bytes(monitor.to_bytes(), more)
    monitor.finish()
    assert [row["alert"] for row in monitor.alerts() if row["firing"]] == ["below 3.5", "below 3"]
    assert (engine_of(monitor).alerts.dump()["watches"][0]["crossed"] == before).all()


def test_events_that_are_dropped_as_late_are_warned_of_until_they_stop():
    stream = lagging(Stream(), 5, 2 * HOUR, {"a": 4.5}, {"a": 1.2})
    assert (progress(stream)["behind"], "dropped as late" in stream.alerts.warnings()[0]) == (
        True,
        True,
    )
    assert not stream.hours(40, a=4.5).alerts.warnings()


def test_a_small_key_whose_events_are_missed_is_named():
    stream = Stream(on_late="count", stat="median")
    for _ in range(4):
        stream.hours(1, 3000, a=4.5).monitor.add(stream.events(stream.clock.now - 1, 2, b=4.5))
        stream.wait(61).monitor.add(stream.events(stream.clock.now - 90, 60, b=1.2))
    assert "many events of 'b' came after" in stream.alerts.warnings()[0]


def test_a_lagging_sender_is_warned_of_only_where_it_shares_a_key():
    for key, count in ("a", 1), ("b", 0):
        stream = lagging(Stream(on_late="count"), 9, 4 * HOUR, {"a": 4.5}, {key: 4.5})
        assert ["put off an alarm" in text for text in stream.alerts.warnings()] == [True] * count


def test_a_quantile_that_small_windows_cannot_resolve_is_warned_of():
    stream = Stream({"above": 3.5, "stat": "p95"}).hours(1, 400, a=4.5)
    assert not stream.alerts.warnings()
    (warning,) = stream.hours(2, 60, a=1.1).alerts.warnings()
    assert stream.firing() == ["a"]
    assert "nor resolve for 'a', whose windows hold too little" in warning


def test_a_sender_that_lags_is_not_silent_and_stragglers_keep_no_key_alive():
    stream = Stream({"silent": "50m", "notify": "chat"}, on_late="count", window="5m")
    stream.monitor.add(stream.events(T - 1, a=4))
    assert not lagging(stream, 6, 2 * HOUR, {"a": 4}, {"b": 4}).told()
    for _ in range(4):
        stream.monitor.add(stream.events(T + HOUR, 1, b=4))
        lagging(stream, 1, 99 * HOUR, {"a": 4}, {})
    assert stream.told() == [("b", True)]


def test_a_lagging_sender_that_passes_for_a_backfill_is_warned_of():
    stream = Stream(on_late="count").hours(2, a=4.5).wait(61)
    stream.monitor.add(stream.events(T - 5 * HOUR, 500, b=1.2))
    stream.wait(200).monitor.add(stream.events(T - 4 * HOUR, 500, b=1.2))
    assert "fires for 'b' on events from before it began" in stream.alerts.warnings()[0]
    assert not stream.wait(200).alerts.warnings()
