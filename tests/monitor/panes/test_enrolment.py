"""Enrolled subscribers have a row in every window, and the sentence says where they count."""

import numpy as np
import pytest

import streambound as sb
from streambound.monitor.windowing import ranges
from tests.checks import Clock

pytestmark = pytest.mark.filterwarnings("ignore:No event was counted")

T = 1_800_000_000
METRIC = sb.Metric(unit="u", values="0..5", cap=True, time="t", window="1m", target="stream")
TEN = {"u": list("abcdefghij")}


def visit(monitor, *offsets):
    monitor.add({"u": ["a"] * len(offsets), "t": [T + offset for offset in offsets]})


def shown(monitor):
    found = {w: monitor.get(window=w) for w in monitor.windows()}
    assert [(r["seen"], r["mean"]) for r in monitor.rows()] == [
        (bound.seen, bound.mean) for bound in found.values()
    ]
    return {int(w.start.timestamp()) - T: (b.seen, b.mean) for w, b in found.items()}


def live(**changes):
    clock = Clock(T)
    return sb.Monitor(METRIC.replace(lateness="1s", **changes), clock=clock), clock


def reloaded(monitor, clock):
    return sb.Monitor.from_bytes(monitor.to_bytes(), clock=clock)


@pytest.mark.parametrize("roster_first", [True, False])
def test_windows_between_events_have_rows(roster_first):
    monitor = sb.Monitor(METRIC)
    for step in [lambda: monitor.enrol(TEN), lambda: visit(monitor, 0, 190)][
        :: 1 if roster_first else -1
    ]:
        step()
    assert shown(monitor) == {0: (10, 0.1), 60: (10, 0), 120: (10, 0), 180: (10, 0.1)}
    assert "count as 0, even in windows before they signed up" in monitor.guarantee()
    assert "give the enrolment a period" in monitor.guarantee()


def test_sliding_windows_between_events_have_rows():
    monitor = sb.Monitor(METRIC.replace(window="3m", slide="2m"))
    monitor.enrol(TEN)
    visit(monitor, 0, 540)
    means = {start: mean for start, (_, mean) in shown(monitor).items()}
    assert means == {-120: 0.1, 0: 0.1, 120: 0, 240: 0, 360: 0, 480: 0.1}


def test_a_period_gives_its_windows_rows_whatever_the_events():
    monitor = sb.Monitor(METRIC)
    monitor.enrol(TEN, period=(T, "2027-01-15T08:03:00Z"))
    assert shown(monitor) == {0: (10, 0), 60: (10, 0), 120: (10, 0)}
    assert "period" not in monitor.guarantee()
    visit(monitor, 70, 600)
    assert shown(reloaded(monitor, Clock(T))) == {
        0: (10, 0), 60: (10, 0.1), 120: (10, 0), 600: (10, 0.1)
    }  # fmt: skip


@pytest.mark.parametrize(
    ("period", "message"),
    [
        ((T, T), "later end"),
        ((T,), "later end"),
        (("soon", "later"), "later end"),
        ("2030-01-01", "later end"),
        (("2020-01-01", "2030-01-01"), "5,260,320 windows.*10,000"),
    ],
)
def test_a_bad_period_enrols_nobody(period, message):
    monitor = sb.Monitor(METRIC)
    before = monitor.to_bytes()
    with pytest.raises(sb.InputError, match=message):
        monitor.enrol(TEN, period=period)
    assert monitor.to_bytes() == before


@pytest.mark.parametrize(("keys", "stray"), [(1, -50 * 365 * 86400), (200, 86400 * 5)])
def test_a_stray_timestamp_makes_one_window_and_is_pointed_out(keys, stray):
    monitor = sb.Monitor(METRIC.replace(key="k"))
    monitor.enrol({"k": range(keys), "u": range(keys)})
    monitor.add({"k": [0] * 3, "u": [0] * 3, "t": [T, T + 180, T + stray]})
    assert len(monitor.table()) == 5 * keys
    unseen = abs(stray) // 60 - (1 if stray < 0 else 4)
    assert f"No rows are given for {unseen:,} windows" in monitor.guarantee()


def test_many_strays_stay_within_the_limit():
    monitor = sb.Monitor(METRIC)
    monitor.enrol(TEN)
    visit(monitor, *range(0, 100 * 60_000, 60_000))
    assert 9000 < len(monitor.windows()) - 100 <= ranges.MOST_WINDOWS


def test_a_day_that_the_clocks_skip_has_no_row():
    monitor = sb.Monitor(METRIC.replace(window="1d", timezone="Pacific/Apia"))
    monitor.enrol(TEN)
    monitor.add({"u": ["a", "a"], "t": ["2011-12-28 12:00", "2012-01-01 12:00"]})
    assert [(w.end - w.start).days for w in monitor.windows()] == [1, 1, 1, 1]


@pytest.mark.parametrize("changes", [{}, {"time": None}])
def test_a_live_stream_closes_and_drops_its_quiet_windows(changes):
    monitor, clock = live(retention="2m", **changes)
    monitor.enrol(TEN)
    closed = []
    for clock.now in range(T + 10, T + 610, 30):
        monitor = reloaded(monitor, clock) if changes else monitor
        closed += [(w.start.timestamp() - T, monitor.get(window=w).seen) for w in monitor.advance()]
    assert closed == [(start, 10) for start in range(0, 540, 60)]
    assert list(shown(monitor)) == [420, 480, 540]


def test_a_closed_window_keeps_the_roster_that_it_closed_with():
    monitor, clock = live()
    visit(monitor, 0, 0)
    for clock.now, names in ((T + 130, "abcd"), (T + 250, "efghij")):
        monitor.enrol({"u": list(names)})
    right = {0: (1, 2), 120: (4, 0), 180: (4, 0), 240: (10, 0)}
    for reader in (monitor, reloaded(monitor, clock)):
        assert shown(reader) == right
        first, second, _, last = (reader.guarantee(window=w) for w in reader.windows())
        assert "active subscribers" in first
        assert "count as 0" not in first + second + reader.guarantee()
        assert "still open" in second
        assert "count as 0" in last


def test_an_open_sliding_window_counts_the_enrolled():
    monitor, clock = live(window="3m", slide="1m")
    visit(monitor, 0, 0)
    clock.now += 70
    monitor.enrol(TEN)
    assert shown(monitor) == {-120: (1, 2), -60: (10, 0.2)}


@pytest.mark.parametrize("windows", [{"time": None, "window": None}, {}])
def test_a_release_does_not_claim_those_enrolled_after_it(windows):
    monitor = sb.Monitor(METRIC.replace(target="process", epsilon=5, **windows))
    monitor.add({"u": range(200), "t": [T] * 200})
    monitor.finish()
    monitor.enrol({"u": range(2000)})
    assert monitor.get().seen == 200
    assert "count as 0" not in reloaded(monitor, Clock(T)).guarantee()


def test_history_that_comes_long_after_the_enrolment_is_not_late():
    monitor, clock = live(retention="10m")
    monitor.enrol({"u": list("abcde")})
    for clock.now in range(T, T + 3600, 60):
        monitor.advance()
    monitor.enrol(TEN)
    monitor = reloaded(monitor, clock)
    for offset in (-600, -590, -580, -470):
        visit(monitor, offset)
    assert monitor.tally()["late"] == 0
    assert shown(monitor) == {-600: (10, 0.3), -540: (10, 0), -480: (10, 0.1)}


def rare_tables(runs=120, people=200, windows=100, chance=5e-5):
    random = np.random.default_rng(1)
    metric = METRIC.replace(values="0..1", target="process", simultaneous=True)
    for _ in range(runs):
        monitor = sb.Monitor(metric)
        monitor.enrol({"u": np.arange(people)})
        window, who = np.nonzero(random.random((windows, people)) < chance)
        monitor.add({"u": who, "t": T + 60 * window})
        yield any(not row["low"] <= chance <= row["high"] for row in monitor.rows())


def test_tables_of_rare_events_hold_together(monkeypatch):
    assert sum(rare_tables()) <= 6
    # Gaps alone are not enough: a lone event's window is a table of one row, which misses.
    monkeypatch.setattr(ranges, "edges", lambda *_: set())
    assert sum(rare_tables()) > 30


def test_a_busy_first_window_pays_nothing_for_being_the_first():
    monitor = sb.Monitor(METRIC.replace(target="process", simultaneous=True))
    monitor.enrol({"u": range(500)})
    monitor.add({"u": [*range(100), 0], "t": [T] * 100 + [T + 60]})
    busy, thin = monitor.rows()
    assert busy["low"] == sb.mean_bounds([400, 100, 0, 0, 0, 0], "0..5", delta=0.025).low
    assert thin["low"] < sb.mean_bounds([499, 1, 0, 0, 0, 0], "0..5", delta=0.025).low
    assert monitor.get(window=monitor.windows()[1]).low > thin["low"]
