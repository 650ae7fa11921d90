"""A window that the input covers only in part is marked, and decides nothing across windows."""

import json
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

import streambound as sb
from streambound.monitor import Digest
from streambound.monitor.monitor import engine_of
from tests.checks import Clock
from tests.fixtures.digests import make

HOUR, DAY = 3600, 86400
MONDAY = int(datetime(2026, 3, 2, tzinfo=UTC).timestamp())
VISITS = {"unit": "u", "values": "0..30", "cap": True, "time": "t", "window": "week"}
VISITS |= {"hash_key": "shared"}
CHURN = {"unit": "u", "aggregate": "churn", "time": "t", "window": "month", "size": "exact"}
FIXTURES = Path(__file__).parents[2] / "fixtures"


def visits(first_day, last_day, *, seed=0, days=range(7), dates=False):
    """400 people who each come once a day on average, in two keys."""
    random = np.random.default_rng(seed)
    times = random.integers(first_day * DAY, last_day * DAY, int(400 * (last_day - first_day)))
    times = times[np.isin(times // DAY % 7, days)]
    people = random.integers(400, size=len(times))
    return {"u": people, "k": people % 2, "t": MONDAY + (times // DAY * DAY if dates else times)}


def fed(fields, events, **finish):
    monitor = sb.Monitor(sb.Metric(**{"size": "exact", **fields}), live=False)
    monitor.add(events)
    monitor.finish(**finish)
    return monitor


def marks(monitor):
    return [row["partial"] for row in monitor.rows()]


@pytest.mark.parametrize("dates", [False, True])
@pytest.mark.parametrize(
    ("first", "last", "expected"),
    [
        (0, 28, [False, False, False, False]),
        (0, 23, [False, False, False, True]),
        (0, 27, [False, False, False, True]),
        (1, 28, [True, False, False, False]),
        (5, 16, [True, False, True]),
        (0, 9, [False, True]),
    ],
)
def test_only_a_window_that_is_cut_is_partial(first, last, expected, dates):
    for seed in range(5):
        assert marks(fed(VISITS, visits(first, last, seed=seed, dates=dates))) == expected


def test_a_week_that_is_as_quiet_at_its_end_as_the_others_is_whole():
    assert marks(fed(VISITS, visits(0, 28, days=range(5)))) == [False] * 4
    assert marks(fed(VISITS, visits(0, 24, days=range(5)))) == [False] * 3 + [True]


def test_where_dates_name_the_window_a_thin_day_at_the_end_is_partial():
    daily = VISITS | {"window": "1d"}
    assert marks(fed(daily, visits(0, 5, dates=True))) == [False] * 5
    assert marks(fed(daily, visits(0.5, 4.5, dates=True))) == [True, False, False, False, True]


def test_a_stray_time_does_not_make_a_cut_window_whole():
    events = visits(0, 23)
    stray = {name: np.append(column, column[0]) for name, column in events.items()}
    stray["t"][-1] = MONDAY + 200 * DAY
    assert marks(fed(VISITS, stray)) == [False, False, False, True, True]


def test_a_steady_rate_is_never_called_a_change():
    rows = fed(VISITS, visits(5, 23)).diff(previous=True)
    assert [(row["partial"], row["verdict"]) for row in rows] == [
        (True, "undecided"),
        (False, "undecided"),
        (True, "undecided"),
    ]
    assert rows[0]["low"] > 0 > rows[-1]["high"]


def test_keys_within_a_partial_window_are_compared():
    events = visits(0, 9)
    events["k"] = events["u"] < 100
    events = {name: np.append(of, of[events["k"]]) for name, of in events.items()}
    last = fed(VISITS | {"key": "k"}, events).diff("false")[-1]
    assert (last["partial"], last["verdict"]) == (True, "higher")


def test_a_period_is_taken_at_its_word():
    whole = fed(VISITS, visits(0, 23), period=(MONDAY, MONDAY + 28 * DAY))
    assert marks(whole) == [False] * 4
    assert whole.diff(previous=True)[-1]["verdict"] == "lower"
    assert "partial" not in whole.guarantee()
    assert "2026-03-23T00:00:00Z is partial" in fed(VISITS, visits(0, 23)).guarantee()


def test_the_time_between_two_periods_is_not_covered():
    monitor = fed(VISITS, visits(0, 10), period=(MONDAY, MONDAY + 10 * DAY))
    monitor.merge(fed(VISITS, visits(18, 28), period=(MONDAY + 18 * DAY, MONDAY + 28 * DAY)))
    assert marks(monitor) == [False, True, True, False]
    monitor.merge(fed(VISITS, visits(10, 18), period=(MONDAY + 10 * DAY, MONDAY + 18 * DAY)))
    assert marks(monitor) == [False] * 4


def test_a_period_does_not_cover_what_where_leaves_out():
    fields = VISITS | {"where": ["t>=2026-03-04", "t<2026-03-25"]}
    monitor = fed(fields, visits(0, 28), period=(MONDAY, MONDAY + 28 * DAY))
    assert marks(monitor) == [True, False, False, True]


def test_a_mean_of_events_needs_no_whole_window():
    fields = {"value": "k", "values": "0,1", "time": "t", "window": "week"}
    assert "partial" not in fed(fields, visits(0, 9)).rows()[-1]


@pytest.mark.parametrize(("last_day", "alerts"), [(23, 0), (28, 1)])
def test_no_alert_fires_on_a_partial_window(last_day, alerts):
    events = visits(0, 23)
    events["t"][0] = MONDAY + last_day * DAY - 1
    monitor = fed(VISITS | {"alerts": "below=4"}, events)
    assert len(engine_of(monitor).alerts.history()) == alerts


def test_marks_outlive_saving_and_merging_in_any_order():
    events = visits(2, 28)
    early = events["t"] < MONDAY + 10 * DAY
    shards = [fed(VISITS, {n: of[rows] for n, of in events.items()}) for rows in (~early, early)]
    assert [marks(shard) for shard in shards] == [[True, False, False], [True, True]]
    shards[0].merge(sb.Monitor.from_bytes(shards[1].to_bytes()))
    assert marks(sb.Monitor.from_bytes(shards[0].to_bytes())) == [True, False, False, False]


def test_a_live_window_is_partial_until_it_closes():
    clock = Clock(MONDAY + 15 * DAY)
    monitor = sb.Monitor(sb.Metric(**VISITS, lateness="1h"), clock=clock)
    events = visits(2, 15)
    monitor.add({name: of[np.argsort(events["t"])] for name, of in events.items()})
    monitor.advance()
    assert marks(monitor) == [True, False, True]


def renewals(months, hazard=0.1):
    """Monthly payers from before the input began, of whom a steady share stops."""
    random, rows = np.random.default_rng(1), []
    for person in range(4000):
        day = random.uniform(0, 30)
        while day < 30.4 * months:
            rows.append({"u": person, "t": 1_767_225_600 + day * DAY})
            day += 30 if random.random() > hazard else 10**6
    return rows


def test_windows_in_which_nobody_can_have_lapsed_yet_are_partial():
    monitor = fed(CHURN | {"lapse": "45d"}, renewals(5.5))
    rows = monitor.rows()
    assert [row["partial"] for row in rows] == [True, False, False, False, True]
    assert rows[0]["high"] < min(row["low"] for row in rows[1:-1])
    assert {row["verdict"] for row in monitor.diff(previous=True)} == {"undecided"}


def test_the_endings_of_one_cohort_show_how_far_the_input_reaches():
    rows = [{"u": u, "t": "2026-01-01", "event": "signup"} for u in range(1000)]
    rows += [{"u": u, "t": 1_767_225_601 + u * DAY / 4, "event": "cancel"} for u in range(380)]
    assert marks(fed(CHURN | {"ends": "event=cancel"}, rows)) == [False, False, True]


def test_a_private_window_is_marked_by_its_period_and_not_by_its_events(no_noise):
    fields = VISITS | {"hash_key": None, "epsilon": 1, "privacy": "person"}
    for events in (visits(0, 14), visits(0, 8)):
        assert marks(fed(fields, events, period=(MONDAY, MONDAY + 14 * DAY))) == [False, False]
        assert marks(fed(fields, events, period=(MONDAY, MONDAY + 10 * DAY))) == [False, True]


def test_the_command_line_marks_tables_and_charts(run):
    events = visits(0, 16)
    lines = (f"{u},{t}\n" for u, t in zip(events["u"], events["t"], strict=True))
    Path("v.csv").write_text("u,t\n" + "".join(lines))
    flags = "v.csv --unit u --values 0..30 --cap --time t --window week"
    table = run(f"diff {flags} --previous --plot d.svg").out.splitlines()
    assert "partial" not in table[3]
    assert table[4].endswith("-  undecided: this window is partial")
    assert "partial window" in Path("d.svg").read_text()
    judged = run(f"bounds {flags} --threshold 4 --format jsonl").rows
    assert [row["verdict"] for row in judged] == ["above", "above", "undecided"]


def test_the_service_marks_its_open_window(service):
    service.declare({"unit": "u", "values": "0..9", "cap": True, "window": "1h"})
    for people in (range(100), [*range(100)] * 6, range(100)):
        service.now += HOUR
        service.add(json.dumps([{"u": person} for person in people]))
    service.crash()
    assert [row["partial"] for row in service.rows()][1:] == [False, True]
    assert service.rows(threshold=3)[-1]["verdict"] == "undecided"
    last = service.get("diff", previous=True).json()["rows"][-1]
    assert (last["partial"], last["verdict"]) == (True, "undecided")


def test_a_stored_state_keeps_its_marks():
    stored = sb.Monitor.from_bytes((FIXTURES / "v5" / "covered.sb").read_bytes())
    windows = {row["window_start"]: row["partial"] for row in stored.rows()}
    assert list(windows.values()) == [False, False, True]


@pytest.mark.parametrize("file", sorted(FIXTURES.glob("digests/*.digest")), ids=lambda f: f.stem)
def test_a_stored_digest_counts_as_its_events_do(file):
    replayed, direct = (sb.Monitor(make.METRIC) for _ in range(2))
    replayed.apply(replayed.admit(Digest.from_bytes(file.read_bytes())))
    direct.add(make.EVENTS)
    assert replayed.table().drop_columns("partial") == direct.table().drop_columns("partial")
    assert replayed.rows()[-1]["partial"]
