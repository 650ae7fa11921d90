from collections import Counter
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

import streambound as sb

METRIC = sb.Metric(key="k", value="v", values="0..2", time="t", window="1h", size="exact")
START = int(datetime(2024, 3, 1, tzinfo=UTC).timestamp())


def shuffled_events(count, seconds, start=START):
    random = np.random.default_rng(1)
    return {
        "k": random.choice(["a", "b", "c"], count),
        "v": random.integers(0, 3, count),
        "t": start + random.integers(0, seconds, count),
    }


def in_batches(metric, events, pieces=5):
    monitor = sb.Monitor(metric)
    for piece in range(pieces):
        monitor.add({name: column[piece::pieces] for name, column in events.items()})
    return monitor


def all_counts(monitor):
    return Counter(
        {
            (window.start.timestamp(), key, value): count
            for window in monitor.windows()
            for key in "abc"
            for value, count in enumerate(monitor.counts(key, window=window))
            if count
        }
    )


@pytest.mark.parametrize(
    ("window", "slide"), [(3600, 3600), (3600, 900), (3000, 1200), (604800,) * 2]
)
@pytest.mark.parametrize("start", [START, -20_000])
def test_windows_agree_with_a_plain_group_by(window, slide, start):
    events = shuffled_events(600, 40_000, start)
    metric = METRIC.replace(window=f"{window}s", slide=f"{slide}s", time_format="s")
    expected = Counter(
        (begins, key, value)
        for key, value, time in zip(*events.values(), strict=True)
        for begins in range(time // slide * slide, time - window, -slide)
    )
    monitor = in_batches(metric, events)
    assert all_counts(monitor) == expected
    assert sum(monitor.table()["seen"].to_pylist()) == expected.total()


@pytest.mark.parametrize(
    ("zone", "month", "day", "hours"),
    [
        ("America/New_York", 3, 10, 23),
        ("America/New_York", 11, 3, 25),
        ("America/Havana", 3, 10, 23),
        ("America/Havana", 11, 3, 25),
        ("Australia/Lord_Howe", 4, 7, 24.5),
        ("Asia/Kolkata", 3, 10, 24),
    ],
)
def test_local_days_across_a_change_of_clocks(zone, month, day, hours):
    midnight = datetime(2024, month, day, tzinfo=ZoneInfo(zone))
    events = shuffled_events(3000, 4 * 86400, int(midnight.timestamp()) - 2 * 86400)
    monitor = in_batches(METRIC.replace(window="1d", timezone=zone), events)
    expected = Counter(
        datetime.fromtimestamp(t, ZoneInfo(zone)).date() for t in events["t"].tolist()
    )
    days = {window.start.astimezone(ZoneInfo(zone)).date(): window for window in monitor.windows()}
    assert {
        d: sum(monitor.table(window=w)["seen"].to_pylist()) for d, w in days.items()
    } == expected
    changed = days[midnight.date()]
    assert changed.end - changed.start == timedelta(hours=hours)


@pytest.mark.parametrize("window", ["30m", "90m", "2h", "6h"])
@pytest.mark.parametrize(
    "change", [datetime(2024, 3, 10, tzinfo=UTC), datetime(2024, 11, 3, tzinfo=UTC)]
)
def test_short_local_windows_hold_just_the_events_between_their_ends(window, change):
    events = shuffled_events(1500, 86400, int(change.timestamp()))
    monitor = in_batches(METRIC.replace(window=window, timezone="America/New_York"), events)
    for each in monitor.windows():
        inside = (events["t"] >= each.start.timestamp()) & (events["t"] < each.end.timestamp())
        assert sum(monitor.table(window=each)["seen"].to_pylist()) == inside.sum()
    assert sum(monitor.table()["seen"].to_pylist()) == 1500


def test_a_sampled_sliding_window_reads_the_same_every_time():
    monitor = in_batches(METRIC.replace(slide="10m", size=8), shuffled_events(3000, 20_000))
    first = monitor.table()
    assert max(first["seen"].to_pylist()) > 100 > 8 >= max(first["n"].to_pylist())
    assert first == monitor.table() == sb.Monitor.from_bytes(monitor.to_bytes()).table()


def test_a_sliding_window_sees_events_added_after_a_read():
    monitor = sb.Monitor(METRIC.replace(slide="30m"))
    for expected in (1, 2):
        monitor.add({"k": "a", "v": 1, "t": START})
        assert monitor.table()["seen"].to_pylist() == [expected, expected]


def test_shards_merge_window_by_window():
    events = shuffled_events(600, 40_000)
    halves = [in_batches(METRIC, {n: c[half::2] for n, c in events.items()}) for half in (0, 1)]
    halves[0].merge(halves[1])
    assert all_counts(halves[0]) == all_counts(in_batches(METRIC, events))


def test_the_latest_sliding_window_ends_with_the_newest_event():
    monitor = sb.Monitor(METRIC.replace(window="3h", slide="1h"))
    monitor.add({"k": ["a"] * 4, "v": [0, 1, 1, 2], "t": [START + 3600 * h for h in range(4)]})
    assert monitor.counts("a").tolist() == [0, 2, 1]
    (row,) = monitor.rows(window="latest")
    assert (row["window_start"], row["window_end"]) == (
        "2024-03-01T01:00:00Z",
        "2024-03-01T04:00:00Z",
    )


def test_bad_times_and_windows():
    monitor = sb.Monitor(METRIC)
    monitor.add({"k": ["a", "a"], "v": [1, 1], "t": [datetime(2024, 3, 1, 5), None]})
    assert (monitor.tally()["missing"], monitor.get("a").n) == (1, 1)
    for time, message in (("soon", "field 't'.*'soon'"), ("9999-12-31", "years 200 and 9800")):
        with pytest.raises(sb.EventError, match=message):
            monitor.add({"k": "a", "v": 1, "t": time})
    with pytest.raises(sb.InputError, match="no window starts"):
        monitor.table(window=datetime(2024, 3, 1, 5, 30, tzinfo=UTC))
    with pytest.raises(sb.InputError, match="time zone"):
        monitor.table(window=datetime(2024, 3, 1, 5))


def test_a_refused_batch_does_not_settle_day_and_month():
    monitor = sb.Monitor(METRIC)
    with pytest.raises(sb.EventError, match="'v'"):
        monitor.add({"k": "a", "v": 9, "t": "13/02/2024"})
    with pytest.raises(sb.InputError, match="--time-format"):
        monitor.add({"k": "a", "v": 1, "t": "01/02/2024"})
