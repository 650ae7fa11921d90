"""Each kind of untidy row: the figure that it gives, and what the run says of it."""

from datetime import date, datetime

import pandas as pd
import pyarrow as pa
import pytest

import streambound as sb
from tests.subscribers.helpers import with_notes

CHURN = {"unit": "user", "time": "start", "aggregate": "churn", "window": "month"}
REVENUE = {**CHURN, "aggregate": "current", "value": "price", "range": "0..200"}
RETAINED = {"unit": "user", "time": "start", "aggregate": "retained"}
PERIODS = {"until": "end", "as_of": "2026-04-01"}
LOG = {"subscription": "id", "ends": "event=cancel"}
# One customer stays, and one leaves in March.
OTHERS = [(98, "2026-01-05", None), (99, "2026-01-05", "2026-03-20")]


def table(rows, columns="user start end"):
    return pd.DataFrame(rows, columns=columns.split(), dtype=object)


def by_month(frame, **fields):
    result, notes = with_notes(sb.summarize, frame, **fields)
    rows = (
        pa.table(result).to_pylist() if isinstance(result, pa.Table) else result.to_dict("records")
    )
    return {row["window_start"].month: (row["n"], round(row["mean"], 4)) for row in rows}, notes


@pytest.mark.parametrize(
    "end",
    [
        *("", "NULL", "9999-12-31", "9999-12-31T23:59:59Z", "12/31/9999", "2099-12-31", "infinity"),
        *("0000-00-00", "0000-00-00 00:00:00", "0001-01-01T00:00:00Z", "1900-01-01", "1970-01-01"),
        *("0", "-1", "253402300799", "253402300799000", "99991231"),
    ],
)
@pytest.mark.parametrize("zone", ["UTC", "America/Chicago"])
def test_every_way_to_write_no_end(end, zone):
    frame = table([(1, "2026-01-05", end), *OTHERS])
    assert by_month(frame, **CHURN, **PERIODS, timezone=zone) == ({2: (3, 0), 3: (3, 0.3333)}, "")


@pytest.mark.parametrize(
    "ends",
    [
        pa.array([date.max, None, date(2026, 3, 20)]),
        pa.array([2**31 - 1, None, 20_532], pa.int32()).cast(pa.date32()),
        pa.array([datetime.max, datetime.min, datetime(2026, 3, 20)]),
        pa.array([0, 253_402_300_799, 1_773_964_800]),
        pa.array([0.0, float("nan"), 1_773_964_800.0]),
    ],
    ids=str,
)
def test_no_end_in_typed_columns(ends):
    frame = pa.table({"user": [1, 2, 3], "start": [date(2026, 1, 5)] * 3, "end": ends})
    assert by_month(frame, **CHURN, **PERIODS) == ({2: (3, 0), 3: (3, 0.3333)}, "")


def test_an_end_at_a_windows_very_start_is_an_ending_in_it():
    found, _ = by_month(table([(1, "2026-01-01", "2026-03-01")]), **CHURN, **PERIODS)
    assert found == {2: (1, 0), 3: (1, 1)}


def test_a_future_end_never_moves_the_clock():
    frame = table([(1, "2026-01-05", "2027-01-05"), (2, "2026-03-31", None), *OTHERS])
    found, notes = by_month(frame, **CHURN, until="end", lapse="1d")
    assert found == {2: (3, 0), 3: (3, 0.3333)}
    assert "yet to end: 1 row. If the input goes further, give as_of" in notes


@pytest.mark.parametrize(
    ("rows", "february", "note"),
    [
        ([(1, "2026-01-05", "2026-01-04")], (2, 0), "never holding: 1 row"),
        ([(1, "2026-01-05", None), (1, "2026-01-05", "2026-02-09")], (3, 0.3333), "export: 1 row"),
        (
            [(1, "2026-01-05", "2026-02-09"), (1, "2026-01-05", "2026-05-01")],
            (3, 0),
            "counts: 1 row",
        ),
        ([(1, "2026-01-05", None), (1, "2026-01-20", "2026-02-09")], (3, 0), "ended: 1 subscriber"),
        ([(None, "2026-01-05", None), (1, None, None)], (2, 0), "id or time: 2 rows"),
        ([(1, "2026-04-01", None)], (2, 0), "so not counted: 1 row"),
    ],
)
def test_a_row_that_does_not_simply_hold_is_counted(rows, february, note):
    found, notes = by_month(table([*rows, *OTHERS]), **CHURN, **PERIODS)
    assert found[2] == february
    assert note in notes
    assert notes.count("\n") == 0


def test_a_repeat_closes_a_row_whose_plan_or_price_has_changed_since():
    rows = [
        (1, "a", "basic", 10, "2026-01-05", None),
        (1, "a", "pro", None, "2026-01-05", "2026-02-09"),
    ]
    # A plan that was changed on its first day holds for no time, and is no repeat.
    rows += [
        (2, "b", "basic", 10, "2026-01-05", "2026-01-05"),
        (2, "b", "pro", 25, "2026-01-05", None),
    ]
    frame = table(rows, "user id plan price start end")
    found, notes = by_month(frame, **REVENUE, **PERIODS, subscription="id")
    assert found == {1: (2, 17.5), 2: (1, 25), 3: (1, 25)}
    assert "missing value: 1 row" in notes


def test_the_lapse_that_is_offered_bridges_inclusive_ends_and_late_renewals():
    rows = [(1, "2026-01-01", "2026-02-28"), (1, "2026-03-01", "2026-04-30")]
    rows += [(2, "2026-01-01", "2026-02-27"), (2, "2026-03-02", "2026-04-30")]
    frame = table([*rows, (3, "2026-01-01", "2026-02-10"), (3, "2026-02-12", None), *OTHERS])
    found, notes = by_month(frame, **CHURN, **PERIODS)
    assert found[2] == (5, 0.4)
    assert "at most 3 days before their next row: 2 subscribers" in notes
    assert notes.endswith("give lapse 3d.")
    assert by_month(frame, **CHURN, **PERIODS, lapse="3d") == ({2: (5, 0), 3: (5, 0.2)}, "")


def test_the_age_that_is_offered_counts_late_renewals_and_no_leavers():
    rows = [
        (1, "2026-01-05 10:00", "2026-02-05 10:00"),
        (1, "2026-02-05 11:00", "2026-09-05 10:00"),
    ]
    frame = table([*rows, (2, "2026-01-05 10:00", "2026-02-05 10:00")])

    def retained(**fields):
        result, notes = with_notes(sb.summarize, frame, **RETAINED, **PERIODS, **fields)
        return result["mean"].item(), notes

    share, notes = retained(within="1mo")
    assert (share, "1 subscriber" in notes, notes.endswith("later: within 1mo1d.")) == (
        0,
        True,
        True,
    )
    assert retained(within="1mo1d", lapse="1d") == (0.5, "")
    share, notes = retained(within="1mo", lapse="3d")
    assert share == 1
    assert "never back since: 1 subscriber" in notes
    assert notes.endswith("within 1mo3d.")
    assert retained(within="1mo3d", lapse="3d") == (0.5, "")


def test_an_age_is_not_reached_until_its_very_moment_is_in_the_input():
    frame = table([(1, "2026-03-01", "2026-04-01"), (2, "2026-02-28", "2026-03-28"), OTHERS[0]])
    result, notes = with_notes(sb.summarize, frame, **RETAINED, **PERIODS, within="1mo")
    assert (result.n.item(), result["mean"].item()) == (2, 0.5)
    assert "left out: 1 subscriber" in notes


def test_an_add_on_is_summed_with_its_id_and_noticed_without():
    rows = [(1, "a", "pro", 100, "2026-01-05", None), (1, "b", "extra", 10, "2026-01-20", None)]
    frame = table(
        [*rows, (2, "c", "pro", 100, "2026-01-05", "2026-03-09")], "user id plan price start end"
    )
    assert by_month(frame, **REVENUE, **PERIODS, subscription="id", key="plan") == (
        {1: (2, 105), 2: (2, 105), 3: (1, 110)},
        "",
    )
    found, notes = by_month(frame, **REVENUE, **PERIODS)
    assert found[1] == (2, 55)
    assert "1 subscriber. If those are separate subscriptions" in notes
    _, notes = by_month(frame, **CHURN, **PERIODS, subscription="id", key="plan")
    assert "counted under the newest: 1 subscriber" in notes

    declared = {**REVENUE, **PERIODS, "subscription": "id", "range": None, "values": "10,100"}
    with pytest.raises(sb.InputError, match="add up to 110, which is not allowed"):
        sb.summarize(frame, **declared)
    found, notes = by_month(frame, **declared, cap=True)
    assert (found[1], "total that is capped: 1 subscriber" in notes) == ((2, 100), True)
    found, notes = by_month(frame, **declared, on_invalid="skip")
    assert (found[1], "not allowed: 1 subscriber" in notes) == ((1, 100), True)


def test_a_total_does_not_pass_the_range_by_a_floats_error():
    frame = table([(1, n, 0.1, "2026-01-05", None) for n in range(3)], "user id price start end")
    result, _ = with_notes(
        sb.summarize,
        frame,
        **REVENUE | {"range": "0..1"},
        **PERIODS,
        subscription="id",
        stat="above:0.3",
    )
    assert set(result.estimate) == {0}


def test_yearly_payments_and_currencies_are_noticed():
    rows = [(1, "$120", "2026-01-05", "2027-01-05"), (2, "€12", "2026-01-05", "2026-02-05")]
    _, notes = by_month(table(rows, "user price start end"), **REVENUE, **PERIODS)
    assert "120.00 on average for a year (1 row), and 12.00 for a month" in notes
    assert "several currencies" in notes


def test_a_row_with_no_end_is_after_any_time_that_where_names():
    frame = table([(1, "2025-01-05", "2025-02-09"), (2, "2026-01-05", "0000-00-00"), *OTHERS])
    found, _ = by_month(frame, **CHURN, **PERIODS, where="end>=2026-01-01")
    assert found == {2: (3, 0), 3: (3, 0.3333)}


def daily_payments(last):
    days = pd.date_range("2026-01-01", last)
    return [(day.day, day, day + pd.DateOffset(months=1)) for day in days if day.day < 29]


def renewing(until, first="2025-10-01", people=60):
    """Monthly payments of people who never leave, and of one who does."""
    rows = [
        (user, day, day + pd.DateOffset(months=1))
        for day in pd.date_range(first, until)
        for user in range(people)
        if user % 28 + 1 == day.day
    ]
    return [*rows, (99, pd.Timestamp(first), pd.Timestamp(first) + pd.DateOffset(months=2))]


def test_scheduled_starts_that_leave_no_gap_are_noticed():
    ahead = [
        (100 + n, day, day + pd.DateOffset(months=1))
        for n, day in enumerate(pd.date_range("2026-04-03", periods=10, freq="4D"))
    ]
    frame = table(renewing("2026-03-31") + ahead)
    result, notes = with_notes(sb.diff, frame, previous=True, **CHURN, until="end")
    assert result.verdict.tolist()[-2:] == ["undecided"] * 2
    assert "give as_of 2026-03-29T00:00:00Z" in notes
    assert by_month(frame, **CHURN, until="end", as_of="2026-03-29")[0][3] == (60, 0)


@pytest.mark.parametrize("fields", [{"until": "end"}, {"subscription": "user", "lapse": "40d"}])
def test_an_as_of_after_the_export_is_noticed(fields):
    frame = table(renewing("2026-03-31"))
    assert "give as_of 2026-03-29" in by_month(frame, **CHURN, **fields, as_of="2026-05-01")[1]
    assert by_month(frame, **CHURN, **fields, as_of="2026-04-01")[1] == ""


def test_billing_on_one_day_of_the_month_is_not_taken_for_a_cut():
    rows = [row for row in renewing("2026-03-31", people=900) if row[1].day == 1]
    assert by_month(table(rows), **CHURN, until="end", as_of="2026-04-01")[1] == ""
    assert "hardly any row" in by_month(table(rows), **CHURN, until="end", as_of="2026-04-02")[1]


def test_an_export_that_lacks_its_early_history_is_noticed():
    days = pd.date_range("2025-01-01", "2026-03-31")
    rows = [(n, day, day + pd.Timedelta(days=40) if n % 2 else None) for n, day in enumerate(days)]
    assert by_month(table(rows), **CHURN, **PERIODS)[1] == ""
    active = [row for row in rows if row[2] is None or row[2] >= pd.Timestamp("2025-10-01")]
    assert "No row ends before 2025-10-0" in by_month(table(active), **CHURN, **PERIODS)[1]

    later = [
        (user + 100 * month, *times)
        for month in (11, 12)
        for user, *times in renewing("2026-03-31", f"2025-{month}-02", 15)
    ]
    _, notes = with_notes(
        sb.summarize, table(renewing("2026-03-31") + later), **RETAINED, **PERIODS, within="1mo"
    )
    assert "first month starts 61 subscribers" in notes


def test_a_move_to_a_plan_that_where_leaves_out_is_noticed():
    rows = [(1, "basic", "2026-01-05", "2026-02-09"), (1, "pro", "2026-02-09", None)]
    rows += [
        (2, "basic", "2026-01-05", "2026-02-09"),
        (3, "basic", "2026-01-05", None),
        (4, "pro", "2026-01-05", None),
    ]
    found, notes = by_month(
        table(rows, "user plan start end"), **CHURN, **PERIODS, where="plan=basic"
    )
    assert (found[2], "at about that time: 1 subscriber" in notes) == ((3, 0.6667), True)
    frame = table(rows, "user status start end")
    assert by_month(frame, **CHURN, **PERIODS, where="status=basic")[1] == ""
    assert "'status' is as of the export" in by_month(frame, **CHURN, **PERIODS, key="status")[1]


@pytest.mark.parametrize(
    ("rows", "march", "note"),
    [
        (
            [("a", 10, "2026-01-05", "2026-03-28"), ("b", 25, "2026-03-28", None)],
            35,
            "grace: 1 sub",
        ),
        ([("a", 25, "2026-01-05", None), ("a", 10, "2026-01-05", None)], 25, "or key: 1 row"),
    ],
)
def test_a_value_that_may_be_stale_is_noticed(rows, march, note):
    frame = table(rows, "id price start end").assign(user=1)
    found, notes = by_month(frame, **REVENUE, **PERIODS, subscription="id", lapse="7d")
    assert (found[3], note in notes) == ((1, march), True)


def test_a_start_that_is_dated_ahead_makes_nobody_seem_to_lapse_unmarked():
    frame = table(
        [
            *daily_payments("2026-04-10"),
            (50, pd.Timestamp("2026-05-20"), pd.Timestamp("2026-06-20")),
        ]
    )
    result, notes = with_notes(sb.summarize, frame, **CHURN, until="end")
    assert result.partial.tolist() == [False, False, True, True]
    assert "give as_of 2026-04-11T00:00:00Z" in notes
    result, notes = with_notes(sb.summarize, frame, **RETAINED, until="end", within="4mo")
    assert "give as_of 2026-04-11T00:00:00Z" in notes


@pytest.mark.parametrize("lapse", [None, "45d"])
def test_an_ending_that_is_dated_ahead_does_not_move_the_clock(lapse):
    rows = [(user, user, day, "renew") for user, day, _ in daily_payments("2026-04-10")]
    frame = table([*rows, (1, 1, pd.Timestamp("2027-01-01"), "cancel")], "user id start event")
    found, notes = by_month(frame, **CHURN, **LOG, lapse=lapse)
    assert found == dict.fromkeys([2, 3, 4], (28, 0))
    assert "yet to happen: 1 ending" in notes


def test_many_endings_after_the_other_rows_make_their_windows_partial():
    rows = [(user, user, day, "renew") for user, day, _ in daily_payments("2026-04-10")]
    rows += [
        (n, n, pd.Timestamp("2026-04-10") + pd.Timedelta(days=3 * n), "cancel")
        for n in range(1, 20)
    ]
    frame = table(rows, "user id start event")
    result, notes = with_notes(sb.summarize, frame, **CHURN, **LOG)
    assert result.partial.tolist() == [False, False, True, True, True]
    assert "give as_of 2026-04-11T00:00:00Z" in notes
    assert max(by_month(frame, **CHURN, **LOG, lapse="45d")[0]) == 4


def test_a_log_says_what_undid_an_ending_and_what_ended_nothing():
    rows = [(n, "a", "2026-01-05", "start") for n in range(3)]
    rows += [(0, "a", "2026-02-05", "cancel"), (0, "a", "2026-02-06", "refund")]
    rows += [(1, None, "2026-02-05", "cancel"), (2, "b", "2026-02-05", "cancel")]
    found, notes = by_month(table(rows, "user id start event"), **CHURN, **LOG)
    assert found == {2: (3, 0.3333)}
    for said in "1 by 'refund'", "all of their subscriber's: 1 ending", "ending for 1 subscription":
        assert said in notes


def test_an_ending_starts_nobody():
    rows = [(1, "2026-01-05", "start"), (2, "2026-01-09", "cancel"), (3, "2026-01-05", "start")]
    frame = table([*rows, (3, "2026-01-20", "cancel")], "user start event")
    fields = {"ends": "event=cancel", "within": "1mo", "as_of": "2026-04-01"}
    result, _ = with_notes(sb.summarize, frame, **RETAINED, **fields)
    assert (result.n.item(), result["mean"].item()) == (2, 0.5)


def test_retention_of_assigned_arms_counts_rows_from_before_the_start():
    assigned = table([(n, "a", "2026-02-25") for n in (98, 99, 7)], "user arm start")
    result, _ = with_notes(
        sb.summarize,
        table(OTHERS),
        assignments=assigned,
        key="arm",
        **RETAINED,
        **PERIODS,
        within="7d,1mo",
    )
    assert result["mean"].tolist() == pytest.approx([2 / 3, 1 / 3])


def test_only_active_subscriptions_are_noticed():
    frame = table([(1, "2026-01-05", None), (2, "2026-01-09", None)])
    for fields in CHURN, REVENUE | {"value": "user"}, RETAINED | {"within": "1mo"}:
        assert "Nobody ever leaves" in with_notes(sb.summarize, frame, **fields, **PERIODS)[1]


def test_no_rows_are_explained():
    result, notes = with_notes(sb.summarize, table(OTHERS), **CHURN, until="end")
    assert result.empty
    assert "Nobody is current at any window's start before the input's end, 2026-01-06" in notes


@pytest.mark.parametrize(
    ("fields", "said"),
    [
        ({"ends": "status=canceled"}, ["already an ending for 1 subscriber", "Nobody ever"]),
        ({"lapse": "200d"}, ["Nobody ever leaves"]),
        ({"aggregate": "current", "value": "user", "range": "0..9"}, ["Nobody ever leaves"]),
    ],
)
def test_periods_that_are_read_as_a_log_are_pointed_to_until(fields, said):
    rows = [(1, "2026-01-05", "canceled"), (2, "2026-01-05", "active"), (3, "2026-03-05", "active")]
    _, notes = with_notes(sb.summarize, table(rows, "user start status"), **CHURN | fields)
    assert all(text in notes for text in [*said, "with until"])


@pytest.mark.parametrize("fields", [{"ends": "event=cancel"}, {"lapse": "20d"}])
def test_a_log_in_which_someone_leaves_is_not(fields):
    rows = [(1, "2026-01-05", "start"), (1, "2026-02-05", "cancel"), (2, "2026-03-31", "start")]
    assert with_notes(sb.summarize, table(rows, "user start event"), **CHURN, **fields)[1] == ""


@pytest.mark.parametrize(
    ("fields", "error"),
    [
        ({"ends": "user=99"}, "gives each row's end already"),
        ({"time": "end", "until": "start"}, "in most rows 'start' is before 'end'"),
        ({"until": "start"}, "name two columns"),
        ({"count": "user"}, "each subscriber counts once"),
        ({"size": 100}, "every subscriber is counted"),
        ({"epsilon": 1}, "no regard to privacy"),
        ({"aggregate": "count", "values": "0..3", "cap": True}, "until: it has no effect unless"),
        ({"aggregate": "retained"}, "within: say how long"),
        (
            {"aggregate": "retained", "within": "1mo", "until": None},
            "say when a subscriber has left",
        ),
        ({"starts": "first"}, "use 'retained'"),
        ({"window": "1m"}, "over 10,000 windows"),
        ({"key": "user", "max_keys": 1}, "more than 1 keys"),
    ],
)
def test_refusals(fields, error):
    with pytest.raises(sb.InputError, match=error):
        sb.summarize(table(OTHERS), **CHURN | PERIODS | fields)


def test_a_bad_end_is_located():
    with pytest.raises(sb.InputError, match="position 2, column 'end': 'soon' is not a real date"):
        sb.summarize(table([*OTHERS, (1, "2026-01-05", "soon")]), **CHURN, **PERIODS)


@pytest.mark.parametrize("field", ["until", "subscription"])
def test_a_stream_is_refused_with_what_to_send(field):
    with pytest.raises(sb.InputError, match=f"{field}: it needs the whole input.*their new total"):
        sb.Monitor(sb.Metric(**CHURN, ends="event=cancel", **{field: "column"}))


def test_a_repeat_closes_a_row_whose_end_is_too_far_to_be_real():
    frame = table([(1, "2026-01-05", "2099-12-31"), (1, "2026-01-05", "2026-02-09"), *OTHERS])
    assert by_month(frame, **CHURN, **PERIODS)[0][2] == (3, 0.3333)


def test_periods_that_all_end_and_were_never_renewed_are_not_taken_for_a_cut():
    ends = pd.date_range("2026-02-01", periods=50)
    frame = table([(n, "2026-01-05", str(end)) for n, end in enumerate(ends)])
    assert by_month(frame, **CHURN, **PERIODS)[1] == ""


def test_no_lapse_is_offered_for_a_gap_that_an_ending_made():
    rows = [(1, "a", "2026-01-05", "start"), (1, "a", "2026-02-27", "cancel")]
    frame = table([*rows, (1, "b", "2026-03-02", "start")], "user id start event")
    assert by_month(frame, **CHURN, **LOG, lapse="90d", as_of="2026-03-03") == ({2: (1, 1)}, "")


def test_windows_too_early_for_anyone_to_have_lapsed_are_partial():
    fields = {"subscription": "user", "lapse": "45d", "as_of": "2026-04-01"}
    result, _ = with_notes(sb.summarize, table(renewing("2026-03-31")), **CHURN, **fields)
    assert result.partial.tolist() == [True, False, False, False, False]


def test_an_ending_of_someone_in_a_stored_state_is_not_taken_for_a_first_row(run, folder):
    flags = "--unit user --time at --window month --aggregate churn --ends event=cancel --state s"
    (folder / "a.csv").write_text(
        "user,at,event\n1,2026-01-05,start\n1,2026-01-09,cancel\n2,2026-01-05,start\n"
    )
    (folder / "b.csv").write_text("user,at,event\n2,2026-02-05,cancel\n3,2026-02-06,start\n")
    run(f"bounds a.csv {flags}")
    assert "already an ending" not in run(f"bounds b.csv {flags}").err


def retention(frame, **fields):
    result, notes = with_notes(sb.summarize, frame, **RETAINED, until="end", **fields)
    return [(row["n"], row["mean"]) for row in result.to_dict("records")], notes


def test_a_condition_on_the_time_chooses_the_cohort_of_retention():
    # The first customer renews in July, and is no new customer for that.
    rows = [(1, "2025-01-05", "2025-07-05"), (1, "2025-07-05", None), (2, "2025-02-05", None)]
    rows += [(3, "2025-07-05", None), (4, "2025-07-06", "2025-08-06"), (5, "2025-12-01", None)]
    frame, later = table(rows), {"within": "3mo", "as_of": "2026-01-01"}
    found, notes = retention(frame, where="start>=2025-07-01", **later)
    assert found == [(2, 0.5)]
    assert "and so left out: 2 " in notes
    assert retention(frame, where="start<2025-07-01", **later)[0] == [(2, 1)]
    # The input is cut short too, so the renewal that is left out is not missed.
    assert retention(frame, where="start<2025-07-01", within="1mo,7mo")[0] == [(1, 1)]
    result, _ = with_notes(
        sb.summarize, frame, **RETAINED, until="end", where="start>=2025-07-01", **later
    )
    assert (
        "first row gives their key and their start. They are left out unless that start meets "
        "'start>=2025-07-01'."
    ) in result.attrs["guarantee"]
    with pytest.raises(sb.InputError, match="Each start fails"):
        retention(frame, where="start>2025-12-20", **later)


def test_starters_whose_rows_where_leaves_out_are_noticed():
    rows = [(1, "basic", "2025-01-05", None), (2, "pro", "2025-01-05", None)]
    frame = table(rows, "user plan start end")
    fields = {"within": "3mo", "as_of": "2026-01-01", "where": "plan=pro"}
    found, notes = retention(frame, starts="plan!=", **fields)
    assert (found, "and so never retained: 1 " in notes) == ([(2, 0.5)], True)
    found, notes = retention(frame, starts="plan=pro", **fields)
    assert (found, "never retained" in notes) == ([(1, 1)], False)


@pytest.mark.parametrize("year", [2026, 2052, 2205])
def test_a_mistyped_year_is_noticed_however_far_ahead(year):
    days = pd.date_range("2025-01-01", "2025-12-31").strftime("%Y-%m-%d")
    rows = [(i, day, None) for i, day in enumerate([*days, *days, f"{year}-11-04"])]
    assert "from 2026-01-01T00:00:00Z on hardly any" in retention(table(rows), within="6mo")[1]
