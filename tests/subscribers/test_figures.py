"""Each subscriber's figure, counted from their own start, against one worked out row by row."""

import re

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import streambound as sb
from streambound.subscribers import stage, starts
from streambound.subscribers import tables as frame_tables
from streambound.subscribers.ids import IdIndex
from tests.subscribers.helpers import DECLARED, figures_by_hand, starts_by_hand, tables, with_notes

SPANS = {
    "7d": (pd.Timedelta(0), pd.Timedelta(days=7)),
    "1d..10d": (pd.Timedelta(days=1), pd.Timedelta(days=10)),
    "1mo": (pd.Timedelta(0), pd.DateOffset(months=1)),
}
ASKED = {"key": "arm", "unit": "user", "time": "at", "assigned_at": "exposed"}


@pytest.fixture
def small_batches(monkeypatch):
    monkeypatch.setattr(frame_tables, "_ROWS_AT_ONCE", 37)
    monkeypatch.setattr(starts, "_LEAST_BUFFER", 20)
    monkeypatch.setattr(stage, "_PEOPLE_AT_ONCE", 50)


def summary(orders, assigned, **fields):
    return with_notes(sb.summarize, orders, assignments=assigned, **ASKED | fields)


@pytest.mark.parametrize("aggregate", DECLARED)
@pytest.mark.parametrize("as_of", [None, "2026-03-10"])
@pytest.mark.usefixtures("small_batches")
def test_every_cohort_and_span_has_the_figures_of_those_whose_span_has_passed(aggregate, as_of):
    orders, assigned = tables(np.random.default_rng(len(aggregate)))
    fields = {"aggregate": aggregate, **DECLARED[aggregate], "window": "month", "as_of": as_of}
    found, _ = summary(orders, assigned, within=",".join(SPANS), **fields)
    end = pd.Timestamp(as_of) if as_of else orders["at"].max()
    expected = {
        (*place, span): (len(figures), pytest.approx(np.mean(figures)))
        for span, ends in SPANS.items()
        for place, figures in figures_by_hand(orders, assigned, aggregate, *ends, end).items()
    }
    rows = found.itertuples()
    assert {(r.window_start.month, r.arm, r.within): (r.n, r.mean) for r in rows} == expected


@pytest.mark.usefixtures("small_batches")
def test_everyone_and_every_event_is_accounted_for():
    orders, assigned = tables(np.random.default_rng(0))
    found, notes = summary(orders, assigned, aggregate="any", within="45d")
    kept, arms = starts_by_hand(assigned), assigned.groupby("user")["arm"].nunique()
    recent = sum(start + pd.Timedelta(days=45) > orders["at"].max() for start, _ in kept.values())
    early = sum(user in kept and at < kept[user][0] for user, at in orders[["user", "at"]].values)
    assert f"Subscribers counted: {len(kept) - recent}." in found.attrs["guarantee"]
    for said in (
        f"and so left out: {recent} subscribers. If the input goes further",
        f"at once, and so left out: {len(arms) - len(kept)} subscribers",
        f"counted under their first: {(arms[list(kept)] > 1).sum()} subscribers",
        f"start, and so not counted: {early} events",
        f"or start, and so not counted: {(~orders['user'].isin(arms.index)).sum()} events",
    ):
        assert said in notes


@pytest.mark.parametrize(
    "respelled",
    [
        lambda frame: frame.sample(frac=1, random_state=1),
        lambda frame: frame.astype({"user": float}),
        lambda frame: frame.assign(user=" " + frame["user"].astype(str)),
        lambda frame: frame.astype(str).astype("category"),
        lambda frame: pl.from_pandas(frame).lazy(),
        pa.Table.from_pandas,
    ],
)
def test_order_and_types_change_nothing(respelled):
    orders, assigned = tables(np.random.default_rng(1))
    fields = {"aggregate": "last", **DECLARED["last"], "within": "20d"}
    expected, notes = summary(orders, assigned, **fields)
    for pair in (respelled(orders), assigned), (orders, respelled(assigned)):
        found, own_notes = summary(*pair, **fields)
        found = found.collect() if isinstance(found, pl.LazyFrame) else found
        assert np.array(found["low"]) == pytest.approx(expected["low"].to_numpy())
        assert own_notes == notes


def test_one_log_gives_the_rows_of_two_tables():
    orders, assigned = tables(np.random.default_rng(2))
    exposures = assigned.rename(columns={"exposed": "at"}).assign(event="exposure")
    log = pd.concat([orders.assign(event="order"), exposures], ignore_index=True)
    fields = {"aggregate": "sum", **DECLARED["sum"], "within": "20d"}
    chosen = {"starts": "event=exposure", "where": "event=order", "assigned_at": None}
    found, _ = summary(log, None, **fields, **chosen)
    pd.testing.assert_frame_equal(found, summary(orders, assigned, **fields)[0])


def test_a_recent_starter_who_has_paid_is_not_counted():
    log = {"user": [1, 2, 3, 3], "event": ["trial", "trial", "trial", "paid"]}
    log["at"] = ["2026-01-01", "2026-01-02", "2026-03-01", "2026-03-02"]
    fields = {"starts": "event=trial", "where": "event=paid", "aggregate": "any", "within": "30d"}
    found, notes = with_notes(sb.summarize, log, unit="user", time="at", **fields)
    assert (found["n"].to_pylist(), found["mean"].to_pylist()) == ([2], [0])
    assert "Too recent for 30d to have passed by 2026-03-03T00:00:00Z" in notes


def test_days_follow_the_clocks_of_the_zone():
    assigned = {"user": [1, 2], "arm": ["a", "b"], "exposed": ["2026-03-28 12:00"] * 2}
    orders = {"user": [1, 2], "at": ["2026-03-29 11:30", "2026-03-29 12:30"]}
    fields = {"aggregate": "any", "timezone": "Europe/Berlin", "as_of": "2026-04-01"}
    for within, means in ("1d", [1, 0]), ("23h45m", [1, 1]):
        assert summary(orders, assigned, within=within, **fields)[0]["mean"].to_pylist() == means


@pytest.mark.usefixtures("small_batches")
def test_orders_with_only_dates_count_from_the_day_of_the_start():
    assigned = {"user": [1, 2], "arm": ["a", "b"], "exposed": ["2026-03-01 15:00"] * 2}
    orders = {"user": [1, 2] * 40, "at": ["2026-03-01", "2026-03-08"] * 40}
    found, notes = summary(orders, assigned, aggregate="any", within="7d")
    assert found["mean"].to_pylist() == [1, 0]
    assert "perhaps before their start: 40 events" in notes

    # The first batches have only dates, and later ones show that these are times.
    orders = {"user": orders["user"] + [9] * 90, "at": orders["at"] + ["2026-03-09 10:00"] * 90}
    found, notes = summary(orders, assigned, aggregate="any", within="7d")
    assert found["mean"].to_pylist() == [0, 1]


@pytest.mark.usefixtures("small_batches")
def test_where_chooses_subscribers_if_any_starting_row_fills_in_its_column():
    assigned = {"user": range(100), "arm": ["a"] * 100, "country": [None] * 60 + ["de", "fr"] * 20}
    orders = {"user": [0, 60, 61, 62], "country": ["de", "de", "fr", None]}
    fields = {"aggregate": "any", "time": None, "assigned_at": None, "where": "country=de"}
    for events in orders, {"user": orders["user"]}:
        found, notes = summary(events, assigned, **fields)
        assert (found["n"].to_pylist(), found["mean"].to_pylist()) == ([20], [0.1])
        assert "meets where, and so left out: 80 subscribers" in notes
        assert ("choose events alone" in notes) == ("country" in events)
        assert b"first assignment with 'country=de'" in found.schema.metadata[b"guarantee"]
    found, _ = summary(orders, assigned | {"country": [None] * 100}, **fields)
    assert (found["n"].to_pylist(), found["mean"].to_pylist()) == ([100], [0.02])


def test_orders_that_end_before_the_assignments_are_noticed():
    orders, assigned = tables(np.random.default_rng(3))
    _, notes = summary(orders[orders["at"] < "2026-02-10"], assigned, aggregate="any", within="7d")
    assert "nearly all events end by 2026-02-09T18:00:00Z" in notes
    assert "nearly all" not in summary(orders, assigned, aggregate="any", within="7d")[1]


def test_cohorts_from_before_the_orders_begin_get_no_verdict():
    random = np.random.default_rng(0)
    exposed = pd.Timestamp("2026-03-02") + pd.to_timedelta(random.uniform(0, 28, 4000), "D")
    assigned = pd.DataFrame({"user": range(4000), "exposed": exposed})
    orders = pd.DataFrame({"user": range(4000), "at": exposed + pd.Timedelta(hours=1)})[::2]
    fields = {**ASKED, "key": [], "assignments": assigned, "aggregate": "any", "within": "1d"}
    fields |= {"window": "week", "previous": True}
    late = orders[orders["at"] >= "2026-03-13"]
    for events, where in (late, None), (orders, "at>=2026-03-13"):
        found, notes = with_notes(sb.diff, events, where=where, **fields)
        assert found["low"][0] > 0
        assert found["partial"].tolist() == [True, True, False]
        assert found["verdict"][:2].tolist() == ["undecided"] * 2
    remedy = re.search(r"leave them out with starts '(.*?)'", notes)[1]
    for events, starts_from in (late, remedy), (orders, None):
        found, notes = with_notes(sb.diff, events, starts=starts_from, **fields)
        assert not found["partial"].any()
        assert "Nearly all" not in notes


def test_a_stray_time_or_one_log_does_not_hide_that_orders_have_only_dates():
    assigned = pd.DataFrame({"user": range(9), "arm": "a", "exposed": "2026-03-01 15:10:07"})
    orders = pd.DataFrame({"user": range(9), "at": ["2026-03-01"] * 8 + ["2026-03-02 10:00"]})
    assert summary(orders, assigned, aggregate="any")[0]["mean"].tolist() == [1]
    exposures = assigned.rename(columns={"exposed": "at"}).assign(event="exposure")
    log = pd.concat([exposures, exposures, orders[:8].assign(event="order")])
    chosen = {"starts": "event=exposure", "where": "event=order", "assigned_at": None}
    assert summary(log, None, aggregate="any", **chosen)[0]["mean"].tolist() == [8 / 9]


@pytest.mark.parametrize(("unit", "rule"), [("minute", "min"), ("hour", "h"), ("day", "D")])
def test_orders_with_rounded_times_are_noticed(unit, rule):
    exposed = pd.date_range("2026-03-01 00:10:07", periods=40, freq="62min", tz="America/New_York")
    assigned = pd.DataFrame({"user": range(40), "arm": "a", "exposed": exposed})
    orders = pd.DataFrame({"user": range(40), "at": exposed.floor(rule)})
    _, notes = summary(orders, assigned, aggregate="any")
    assert re.search(f"rounded to the {unit}.*come after it: 40 events", notes)
    assert (
        "rounded"
        not in summary(orders.assign(at=exposed.shift(-1, "s")), assigned, aggregate="any")[1]
    )


def test_a_blank_fails_a_comparison_and_takes_its_subscribers_text():
    log = {"user": [1, 1, 2, 2], "event": ["signup", "survey", "signup", "renew"], "at": range(4)}
    log |= {"amount": [9, None, 9, 9], "plan": ["pro", None, "pro", "free"]}
    fields = {"unit": "user", "time": "at", "time_format": "s", "aggregate": "any"}
    fields |= {"starts": "event=signup", "within": "1s..9s", "as_of": "2026-01-01", "key": "user"}
    found, notes = with_notes(sb.summarize, log, where="amount>0", **fields)
    assert (found["mean"].to_pylist(), "not counted as events: 1 row" in notes) == ([0, 1], True)
    found, notes = with_notes(sb.summarize, log, where="plan=pro", **fields)
    assert (found["mean"].to_pylist(), "start meets it: 1 event" in notes) == ([1, 0], True)


def test_starting_rows_that_count_as_events_are_noticed():
    log = {"user": [1, 1, 2], "event": ["exposure", "order", "exposure"], "amount": [None, 5, None]}
    fields = {"unit": "user", "starts": "event=exposure", "values": "0..9", "cap": True}
    assert "counted as events too: 2" in with_notes(sb.summarize, log, **fields)[1]
    assert with_notes(sb.summarize, log, where="event=order", **fields)[1] == ""
    assert with_notes(sb.summarize, log, aggregate="sum", value="amount", **fields)[1] == ""


def test_the_advice_keeps_where_off_the_starting_rows():
    log = {"user": [1, 1, 2], "at": [1, 5, 1], "amount": [10, 60, 10]}
    fields = {"unit": "user", "time": "at", "time_format": "s", "aggregate": "any"}
    fields |= {"where": "amount>50"}
    _, notes = with_notes(sb.summarize, log, starts="first", **fields)
    assert "which do not meet where: 1 subscriber" in notes
    added = re.search("add starts '(.*)'", notes)[1]
    found, notes = with_notes(sb.summarize, log, starts=["first", added], **fields)
    assert (found["n"].to_pylist(), found["mean"].to_pylist(), notes) == ([2], [0.5], "")


@pytest.mark.usefixtures("small_batches")
def test_two_arms_at_once_do_not_matter_after_an_earlier_start():
    rows = [(0, "a", "2026-03-02"), (0, "b", "2026-03-02")]
    rows += [*((user, "b", "2026-03-01") for user in range(1, 400)), (0, "a", "2026-03-01")]
    assigned = pd.DataFrame(rows, columns=["user", "arm", "exposed"])
    found, _ = summary(pd.DataFrame({"user": [0], "at": ["2026-03-03"]}), assigned, aggregate="any")
    assert dict(zip(found["arm"], found["n"], strict=True)) == {"a": 1, "b": 399}


def test_nothing_from_as_of_on_counts():
    assigned = {"user": [1, 2, 3], "arm": ["a"] * 3, "exposed": ["2026-03-01"] * 2 + ["2026-03-05"]}
    orders = {"user": [1, 2, 3], "at": ["2026-03-04", "2026-03-05", "2026-03-06"]}
    found, notes = summary(orders, assigned, aggregate="any", as_of="2026-03-05")
    assert (found["n"].to_pylist(), found["mean"].to_pylist()) == ([2], [0.5])
    assert "After the input's end, and so not counted: 2 events" in notes


def test_a_stray_time_does_not_hide_where_the_orders_begin_and_end():
    orders, assigned = tables(np.random.default_rng(3))
    orders = orders[orders["at"].between("2026-02-01", "2026-02-20")].reset_index(drop=True)
    orders.loc[:1, "at"] = pd.to_datetime(["1970-01-02", "2031-01-01"])
    _, notes = summary(orders, assigned, aggregate="any", within="7d")
    assert f"Nearly all events are from {orders['at'][2:].min().isoformat()}Z" in notes
    assert f"nearly all events end by {orders['at'][2:].max().isoformat()}Z" in notes


@pytest.mark.parametrize(("values", "n", "mean"), [("0..5", 2, 2), ("1..5", 1, 4)])
def test_someone_with_no_highest_value_is_0_only_if_that_is_the_lowest(values, n, mean):
    fields = {"time": None, "assigned_at": None, "aggregate": "max", "value": "v", "values": values}
    found, notes = summary({"user": [1], "v": [4]}, {"user": [1, 2], "arm": ["a", "a"]}, **fields)
    assert (found["n"].to_pylist(), found["mean"].to_pylist()) == ([n], [mean])
    assert "With no event" in notes


def test_slips_of_spelling_are_noticed():
    orders, assigned = tables(np.random.default_rng(0))
    assigned.loc[assigned["user"] > 100, "arm"] = "A"
    _, notes = summary(orders, assigned, aggregate="any", within=["1m", "7d"])
    assert "'A' and 'a' differ only in letter case" in notes
    assert "for months, write 1mo" in notes


def test_ids_in_other_spellings_are_shown():
    assigned = {"user": ["Ann", "007", "bob"], "arm": ["a"] * 3}
    fields = {"aggregate": "any", "time": None, "assigned_at": None}
    _, notes = summary({"user": ["ann", "7", "bob", "eve"]}, assigned, **fields)
    assert "spelled another way: 'ann' and 'Ann', '7' and '007'." in notes
    with pytest.raises(sb.InputError, match=r"no event is from anyone.*'Ann'.*'u-1'"):
        summary({"user": ["u-1"]}, assigned, **fields)


@pytest.mark.parametrize("count", [0, 1, 2, 1000])
def test_the_index_finds_what_a_search_finds(count):
    random = np.random.default_rng(count)
    wanted = random.integers(2**64, size=3000, dtype=np.uint64) >> np.uint64(count % 3)
    wanted[:2] = 2**64 - 1, 0
    codes = np.unique(wanted[:count])
    positions = {code: at for at, code in enumerate(codes.tolist())}
    assert IdIndex(codes).find(wanted).tolist() == [positions.get(w, -1) for w in wanted.tolist()]


def test_amounts_in_several_currencies_are_noticed():
    orders = {"user": [1, 2], "amount": ["$5", "€7"]}
    fields = {"unit": "user", "aggregate": "sum", "value": "amount", "range": "0..9", "cap": True}
    assert "several currencies" in with_notes(sb.summarize, orders, starts="first", **fields)[1]
