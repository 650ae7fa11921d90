import json
import re

import numpy as np
import pytest
from scipy import stats

import streambound as sb
from benchmarks.alerts import with_mean
from streambound.metric.alert_rules import keeping_stored_rules
from streambound.monitor.alerts import outbox
from streambound.monitor.alerts.messages import inert
from streambound.monitor.monitor import engine_of
from tests.checks import LEVEL
from tests.monitor.alerts.helpers import BASE, HOUR, RULE, Stream, T


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"size": 32, "seed": 1},
        {"window": "3h", "slide": "1h"},
        {"unit": "u", "aggregate": "max"},
        {"epsilon": 5},
    ],
    ids=["exact", "reservoir", "sliding", "subscribers", "private"],
)
def test_it_fires_once_for_the_key_that_fell_and_resolves_once(fields, seeded_noise):
    stream = Stream(**fields).hours(3, 400, a=4, b=4).hours(8, 400, a=2.6, b=4)
    assert stream.firing() == ["a"]
    stream.adopt(sb.Monitor.from_bytes(stream.monitor.to_bytes(), clock=stream.clock))
    assert stream.hours(12, a=3.5, b=4).firing() == ["a"]
    assert stream.hours(8, 400, a=4.4, b=4).firing() == []
    assert stream.told() == [("a", True), ("a", False)]
    assert [list(row) for row in stream.monitor.alerts()] == [
        ["alert", "key", "firing", "since"]
    ] * 2


@pytest.mark.parametrize(
    ("rule", "fields"),
    [
        ({"above": 3}, {}),
        ({"above": 0.3, "stat": "at_least:4"}, {}),
        ({"below": 0.4}, {"stat": "at_most:2"}),
        ({"above": 2.5, "stat": "median"}, {}),
        ({"above": 3}, {"values": None, "bins": "1..5:0.25"}),
    ],
)
def test_other_rules(rule, fields):
    assert Stream(rule, **fields).hours(3, 300, a=4, b=2).firing() == ["a"]


def test_a_mean_that_a_bin_leaves_in_doubt_does_not_fire():
    stream = Stream({"below": 3.8}, values=None, bins="1..6").hours(9, 500, a=3, b=4.5)
    with pytest.warns(sb.StreamboundWarning, match="neither fire nor resolve for 'a'.*range"):
        assert not stream.firing()


@pytest.mark.parametrize(
    ("rule", "never"),
    [
        ("below=3", "fire"),
        ("above=5", "resolve"),
        ("above=97", "fire"),
        ("below=95,stat=p90", "resolve"),
    ],
)
def test_a_threshold_in_an_outer_bin_is_refused_unless_it_was_stored(rule, never):
    fields = BASE | {"values": None, "bins": "0..100:5", "alerts": rule}
    with pytest.raises(sb.InputError, match=f"can never {never}.*range"):
        sb.Metric(**fields)
    with keeping_stored_rules():
        stored = sb.Monitor(sb.Metric(**fields)).to_bytes()
    monitor = sb.Monitor.from_bytes(stored)
    assert monitor.metric.replace(title="Spend").alerts == monitor.metric.alerts
    with pytest.warns(sb.StreamboundWarning, match=f"can never {never}"):
        monitor.alerts()


@pytest.mark.parametrize("restarts", [False, True])
def test_enrolled_subscribers_who_all_stop_are_noticed(restarts):
    stream = Stream(
        {"below": 0.5, "notify": "chat"}, unit="u", value=None, values="0..5", cap=True, window="1d"
    )
    people = {"k": ["a"] * 2000, "u": range(2000)}
    stream.monitor.enrol(people)
    for _ in range(3):
        stream.monitor.add(people | {"t": [stream.clock.now] * 2000})
        stream.wait(24 * HOUR)
    for _ in range(6):
        (stream.restart() if restarts else stream).wait(10 * HOUR)
    assert stream.wait(61).told() == [("a", True)]


def test_a_silence_outlasts_restarts_and_their_downtime_does_not_count():
    stream = Stream({"silent": "48h", "notify": "chat"}).hours(1, a=4)
    for day in range(3):
        assert not stream.told()
        stream.clock.now += 30 * HOUR
        stream.restart().wait(0).wait(20 * HOUR)
        assert stream.alerts.outbox.changed, day
    assert stream.told() == [(None, True)]


def test_a_quiet_key_is_forgotten_after_seven_days():
    stream = Stream(window="1d")
    for day in range(30):
        stream.monitor.add(stream.events(stream.clock.now, 1, **{f"k{day}": 4}))
        stream.wait(24 * HOUR)
    assert len(stream.monitor.alerts()) == 8


@pytest.mark.parametrize("fields", [{}, {"size": 6, "seed": 1}, {"unit": "u", "aggregate": "max"}])
@pytest.mark.parametrize("mean", [3.5, 2.8])
def test_false_alarms_at_exactly_the_threshold(fields, mean):
    stream = Stream({"below": 3.5, "horizon": "20h", "delta": 0.3}, **fields)
    random, keys, fired = stream.random, np.arange(300).repeat(15), set()
    stream.alerts.listeners.append(lambda change, _: fired.add(change.key))
    for _ in range(20):
        batch = {"k": keys, "v": random.choice(5, len(keys), p=with_mean(mean)) + 1}
        stream.monitor.add(batch | {"u": np.arange(len(keys)), "t": [stream.clock.now] * len(keys)})
        stream.wait(HOUR)
    assert (stats.binomtest(len(fired), 300, 0.3, "greater").pvalue > LEVEL) == (mean == 3.5)


def test_a_backfill_pages_nobody_until_live_events_bear_it_out():
    stream = Stream(RULE, {"silent": "3h", "notify": "chat"})
    for ago in range(40, 0, -1):
        means = {"over": 2 if 20 < ago < 30 else 4.5, "mended": 2, "still": 2} | (
            {"retired": 4} if ago > 9 else {}
        )
        stream.monitor.add(stream.events(T - HOUR * ago + 3500, **means))
        stream.wait(0)
    assert sorted(stream.wait(200).firing()) == ["mended", "retired", "still"]
    assert not stream.told()
    assert {change["backfill"] for change in stream.alerts.history()} == {True}
    stream.clock.now = T
    assert stream.hours(3, over=4.5, mended=4.5, still=2).told() == [("still", True)]


def test_a_daily_upload_into_closed_panes_is_weighed_and_a_dip_that_is_over_is_not_told():
    stream = Stream(on_late="count").hours(2, a=4.5, b=4.5).wait(24 * HOUR)
    for hour in np.random.default_rng(1).permutation(23).tolist():
        means = {"a": 2 if hour > 15 else 4.5, "b": 2 if hour < 6 else 4.5}
        stream.monitor.add(stream.events(T + HOUR * (2 + hour), **means))
        stream.wait(1)
    assert stream.wait(61).firing() == ["a"]
    assert len(stream.alerts.history()) == 3
    assert stream.wait(61).told() == [("a", True)]


def test_silence_of_one_key_and_then_of_all():
    stream = Stream({"silent": "90m", "notify": "chat"}).hours(2, a=4, b=4, c=4).hours(2, b=4, c=4)
    assert stream.firing() == ["a"]
    assert stream.hours(2).firing() == [None, "a", "b", "c"]
    assert stream.told() == [("a", True), (None, True)]
    assert stream.hours(3, a=4, b=4).firing() == ["c"]
    assert stream.told()[2:] == [(None, False), ("a", False), ("c", True)]
    assert not stream.hours(24 * 7, 1, a=4, b=4).firing()
    assert stream.alerts.history()[-1]["forgotten"]
    assert len(stream.monitor.alerts()) == 3


def test_a_stream_that_never_began_is_silent_but_time_spent_stopped_is_not():
    assert Stream({"silent": "1h"}).hours(3).firing() == [None]
    stream = Stream({"silent": "1h"}).hours(2, a=4)
    stream.clock.now += 9 * HOUR
    stream.adopt(sb.Monitor.from_bytes(stream.monitor.to_bytes(), clock=stream.clock))
    assert not stream.wait(0).wait(600).firing()


def test_a_window_that_events_cover_in_part_does_not_lower_a_count():
    fields = {"unit": "u", "value": None, "values": "0..9", "cap": True, "count": "n"}
    counts = np.repeat([1, 6, 6, 1], 300)
    batch = {
        "k": ["a"] * 1200,
        "u": list(range(300)) * 4,
        "n": counts,
        "t": T + HOUR * np.arange(4).repeat(300),
    }
    for middle, history in ((6, 0), (1, 1)):
        monitor = sb.Monitor(sb.Metric(**BASE | fields, alerts="below=4"), live=False)
        monitor.add(batch | {"n": np.minimum(counts, middle)})
        monitor.finish()
        assert len(engine_of(monitor).alerts.history()) == history


def test_evidence_outlives_a_new_title_but_not_a_new_threshold():
    stream = Stream().hours(3, a=2)
    for changes, firing in (({"title": "Stars"}, True), ({"alerts": "below=3.4"}, False)):
        again = sb.Monitor.from_bytes(
            stream.monitor.to_bytes(), stream.monitor.metric.replace(**changes), clock=stream.clock
        )
        assert any(row["firing"] for row in again.alerts()) == firing


def test_a_pane_is_weighed_before_retention_takes_it_though_advance_is_never_called():
    stream = Stream(retention="1h")
    for hour in range(9):
        stream.clock.now = T + HOUR * hour
        stream.monitor.add(stream.events(stream.clock.now, 300, a=2 if hour == 1 else 3.5))
    assert stream.firing() == ["a"]


def test_a_storm_is_summed_up_and_a_full_outbox_says_what_it_gave_up(monkeypatch):
    monkeypatch.setattr(outbox, "MOST_WAITING", 15)
    stream = Stream().hours(1, 200, **{f"k{n}": 1.5 for n in range(50)})
    *_, last = letters = stream.alerts.outbox.dump()["letters"]
    assert (len(letters), stream.alerts.outbox.given_up) == (15, 5)
    assert last.body["text"].endswith("likewise 30 more keys")


@pytest.mark.parametrize(
    "key",
    [
        "<!channel>",
        "@everyone",
        "*a*",
        "_a_",
        "[x](http://y)",
        "a.com",
        "`x`",
        ":ok:",
        "a\n# b",
        "<@U1>",
        "10.0.0.1",
    ],
)
def test_a_key_cannot_act_in_a_chat(key):
    assert not re.search(r"[<>@*`\[\]():#\n]|\b_|\.[a-z]|\d\.\d\.\d", inert(key))


@pytest.mark.parametrize(
    ("alerts", "fields", "message"),
    [
        ("below=3", {"window": None, "time": None}, "without window"),
        ("below=5", {}, "between 1 and 5"),
        ("above=5,stat=at_least:4", {}, "write 5% as 0.05"),
        ("below=3,above=4", {}, "just one of"),
        ("belw=3", {}, "did you mean 'below'"),
        ("below=nan", {}, "finite"),
        ("below=3,horizon=1y", {}, "not a duration"),
        ("silent=0s", {}, "longer than 0"),
        ("silent=1h,delta=0.1", {}, "no effect"),
        (["below=3", "below=3.0"], {}, "a name of its own"),
        ("below=3,notify=https://secret", {}, "no address$"),
        ("silent=1h", {"epsilon": 1}, "when events came"),
        (None, {"epsilon": 1, "feed": "app"}, "send to the metric itself"),
        (3.5, {}, "a list of up to 16"),
    ],
)
def test_refusals(alerts, fields, message):
    with pytest.raises(sb.InputError, match=message):
        sb.Metric(**BASE | fields, alerts=alerts)


def test_the_promise_and_the_declaration_as_json():
    stream = Stream({"below": np.float32(3.5)})
    assert json.loads(stream.monitor.metric.model_dump_json())["alerts"] == [{"below": 3.5}]
    assert stream.alerts.summary()[0]["promise"].startswith(
        "While the mean stays at or above 3.5, "
        "the chance of a false alarm for this key within a year is at most 5%"
    )
