"""`current` and `churn`, against a walk through each subscriber's events."""

from collections import Counter, defaultdict
from datetime import datetime

import numpy as np
import pytest

import streambound as sb
from tests.checks import Clock
from tests.service.helpers import START

pytestmark = pytest.mark.filterwarnings("ignore:An ending does not count|Other events end")

DAY = 86400
T = START // DAY * DAY - 40 * DAY
SHARED = {"key": "plan", "unit": "user", "time": "at", "ends": "event=cancel", "size": "exact"}
CURRENT = {**SHARED, "aggregate": "current", "value": "price", "values": "5,10,25"}
CHURN = {**SHARED, "aggregate": "churn"}
KINDS = {
    "current": {**CURRENT, "window": "4d"},
    "lapsing": {**CURRENT, "window": "1d", "lapse": "6d"},
    "rolled up": {**CURRENT, "window": "5d", "key": ["plan", "region"], "rollup": True},
    "churn": {**CHURN, "window": "4d", "lapse": "9d"},
    "sliding churn": {**CHURN, "window": "6d", "slide": "2d"},
}


def history(count=1500, people=300):
    """In no order, with quiet days, and with no two events of one person at one time."""
    random = np.random.default_rng(0)
    seconds = random.choice(40 * DAY, count, replace=False)
    events = []
    for at in (T + seconds[seconds // DAY // 5 != 3]).tolist():
        event = {"at": at, "user": int(random.integers(people)), "event": "cancel"}
        if random.random() > 0.2:
            event |= {"event": "renew", "price": int(random.choice([5, 10, 25]))}
            event |= {"plan": "abc"[random.integers(3)], "region": "xy"[random.integers(2)]}
        events.append(event)
    return events


EVENTS = history()


def standing(events, moment, lapse):
    latest = {e["user"]: e for e in sorted(events, key=lambda e: e["at"]) if e["at"] < moment + 0.5}
    return {u: e for u, e in latest.items() if e["event"] != "cancel" and moment - e["at"] <= lapse}


def expected(fields, windows, events=EVENTS, now=None):
    lapse, found = int(fields.get("lapse", "999d")[:-1]) * DAY, {}
    names = [fields["key"]] if isinstance(fields["key"], str) else fields["key"]
    now = now or max(event["at"] for event in events)
    for start, end in windows:
        before, after = (
            standing([e for e in events if e["at"] < edge], min(edge, now), lapse)
            for edge in (start, end)
        )
        figures = defaultdict(list)
        for user, event in (after if "value" in fields else before).items():
            for level in range(0 if fields.get("rollup") else len(names), len(names) + 1):
                figure = event["price"] if "value" in fields else user not in after
                figures[start, tuple(event[name] for name in names[:level])].append(figure)
        found |= {row: (len(of), pytest.approx(np.mean(of))) for row, of in figures.items()}
    return found


def seconds(text):
    return int(datetime.fromisoformat(text).timestamp())


def shown(rows):
    return {
        (seconds(row["window_start"]), tuple(row["key"].values())): (row["seen"], row["mean"])
        for row in rows
    }


def edges(monitor):
    return [(int(w.start.timestamp()), int(w.end.timestamp())) for w in monitor.windows()]


def fed(fields, *batches, **options):
    monitor = sb.Monitor(sb.Metric(**fields), **options)
    for batch in batches:
        monitor.add(batch)
    return monitor


@pytest.mark.parametrize("kind", KINDS)
def test_every_window_is_what_the_events_say(kind):
    monitor = fed(KINDS[kind])
    for start in range(0, len(EVENTS), 400):
        monitor.add(EVENTS[start : start + 400])
        rows = monitor.rows()
    windows = edges(monitor)
    assert len(set(np.diff(windows, axis=0)[:, 0])) == 1
    assert (
        windows[0][0]
        <= min(e["at"] for e in EVENTS)
        < max(e["at"] for e in EVENTS)
        < windows[-1][1]
    )
    assert shown(rows) == expected(KINDS[kind], windows)
    assert {seconds(row["window_start"]) for row in rows if row["running"]} == {windows[-1][0]}
    assert "still running" in monitor.guarantee()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("size", ["exact", 40])
def test_order_and_shards_change_nothing(kind, size):
    fields = {**KINDS[kind], "size": size, "hash_key": "shared"}
    # Whole days make many ties.
    events = [event | {"at": event["at"] // DAY * DAY} for event in EVENTS]
    whole = fed(fields, sorted(events, key=lambda event: event["at"]))
    merged = fed(fields, events[::3][::-1])
    merged.rows()
    for shard in (1, 2):
        merged.merge(sb.Monitor.from_bytes(fed(fields, events[shard::3]).to_bytes()))
    assert shown(merged.rows()) == shown(whole.rows()) != {}


def test_a_sample_follows_the_same_people_through_every_key():
    """Each person has a price of their own, so a sample's counts say who is in it."""
    events = [e | {"price": e["user"]} if "price" in e else e for e in EVENTS]
    monitor = fed({**KINDS["current"], "values": "0..299", "size": 50, "seed": 1}, events)
    window = monitor.windows()[-1]
    truth = standing(events, T + 99 * DAY, 999 * DAY)
    sampled = {u: p for p in "abc" for u in np.flatnonzero(monitor.counts(p, window=window))}
    assert 30 < len(sampled) <= 50
    assert sampled == {user: truth[user]["plan"] for user in sampled}
    assert 0.6 < sum(row["seen"] for row in monitor.rows(window=window)) / len(truth) < 1.6


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("size", ["exact", 40])
def test_retention_forgets_windows_and_no_subscriber(kind, size):
    fields, clock = {**KINDS[kind], "size": size, "hash_key": "shared"}, Clock(T)
    shards = [fed(fields | {"retention": kept}, clock=clock) for kept in ("3d", "12d")]
    for day in range(40):
        clock.now = T + (day + 1) * DAY - 1
        events = [event for event in EVENTS if (event["at"] - T) // DAY == day]
        for home, shard in enumerate(shards):
            shard.add(sorted(events[home::2], key=lambda event: event["at"]))
            shard.advance()
            shard.rows()
    clock.now += 3 * DAY
    with pytest.warns(sb.StreamboundWarning, match="dropped from the merge"):
        shards[1].merge(shards[0])
    merged = sb.Monitor.from_bytes(shards[1].to_bytes(), clock=clock)
    found = shown(row for row in merged.rows() if not row["running"])
    later = {"at": T + 50 * DAY, "user": EVENTS[0]["user"], "event": "cancel"}
    whole = shown(fed(fields, [*EVENTS, later]).rows())
    starts = {start for start, _ in found}
    assert found == {row: figures for row, figures in whole.items() if row[0] in starts} != {}
    assert min(starts) > T + 20 * DAY


@pytest.mark.parametrize("kind", ["lapsing", "churn", "rolled up"])
def test_the_service_takes_history_however_old_in_any_order(service, kind):
    service.declare(fields := KINDS[kind], retention="12d")
    for start in range(0, len(EVENTS), 300):
        answer = service.add(batch := EVENTS[start : start + 300])
        assert (answer["events"], answer["late"]) == (len(batch), 0)
        service.wait(1, ticks=2)
        service.rows()
        service.restart() if start % 600 else service.crash()
    listed = service.get("status").json()["windows"]
    windows = [(seconds(w["start"]), seconds(w["end"])) for w in listed if w["closed"]]
    rows = [row for row in service.rows() if not row["running"]]
    assert shown(rows) == expected(fields, windows, now=START) != {}
    before = Counter(row["window_start"] for row in rows if row["revision"])
    service.add({"at": T - 900 * DAY, "user": "old", "event": "cancel"})
    assert all(row["revision"] for row in service.rows() if not row["running"]), before


def test_an_ending_needs_no_key_or_value_and_is_not_filtered_out():
    fields = {**CURRENT, "where": ["event=renew", "price>5", "shop=a"]}
    renewals = [
        {"at": T, "user": u, "event": "renew", "plan": "p", "price": 10, "shop": "a"}
        for u in "wxyz"
    ]
    monitor = fed(fields, renewals, {"at": T + 1, "user": "x", "event": "cancel"})
    ending = {"at": T + 1, "event": "cancel", "plan": "?" * 2000, "price": None}
    monitor.add([ending | {"user": "y", "shop": "a"}, ending | {"user": "z", "shop": "b"}])
    assert [(row["key"], row["seen"]) for row in monitor.rows()] == [({"plan": "p"}, 2)]
    assert "Apart from endings, only events with" in monitor.guarantee()


def test_a_lapse_is_judged_by_how_far_the_events_have_come():
    fields = {**CHURN, "key": [], "ends": None, "lapse": "30d", "window": "month"}
    monitor = fed(fields, {"user": [1, 2, 3], "at": ["2026-01-02", "2026-01-05", "2026-02-03"]})
    # By the end of February 3rd, 33 days have passed for the first and 30 for the second.
    assert [(row["seen"], row["mean"]) for row in monitor.rows()] == [(2, 0.5)]
    assert "as of 2026-02-04T00:00:00Z" in monitor.guarantee()


@pytest.mark.parametrize(
    ("fields", "said"),
    [
        ({**CURRENT, "time": None}, "time"),
        ({**CURRENT, "epsilon": 1}, "every later window"),
        ({**CURRENT, "size": 9, "target": "stream"}, "exact"),
        ({**CURRENT, "aggregate": "last"}, "ends"),
        ({**CURRENT, "lapse": "9d"}, "window"),
        (CHURN, "window"),
        ({**KINDS["churn"], "values": "0,1"}, "leave out values"),
        ({**KINDS["churn"], "value": "price"}, "reads no value"),
        ({**CHURN, "window": "1d", "ends": None}, "ends, lapse or both"),
    ],
)
def test_refusals(fields, said):
    with pytest.raises(sb.InputError, match=said):
        sb.Metric(**fields)


def test_nobody_can_be_enrolled():
    with pytest.raises(sb.InputError, match="none can be enrolled"):
        fed(CURRENT).enrol({"plan": "a", "user": 1})


def test_where_is_said_to_leave_an_old_price_standing():
    events = [
        {"at": T + day, "user": 1, "plan": "p", "event": "renew", "price": price}
        for day, price in enumerate([25, 5])
    ]
    with pytest.warns(sb.StreamboundWarning) as said:
        result = sb.summarize(events, **CURRENT, where="price>5")
    assert result["mean"].to_pylist() == [25]
    assert "standing; only ends or lapse" in str(said[0].message)
