"""What does not go with subscribers' own starts is refused, with its cause and a remedy."""

from pathlib import Path

import pytest

import streambound as sb

COMMAND = "diff orders.csv --unit user --key arm --baseline a --aggregate any"
TIMED = "--assignments assigned.csv --time at"


@pytest.fixture(autouse=True)
def _files(folder):
    Path("orders.csv").write_text("user,at\n1,2026-03-02\n2,2026-03-20\n")
    Path("assigned.csv").write_text("user,arm,at\n1,a,2026-03-01\n2,b,2026-03-01\n")
    Path("other.csv").write_text("id,arm,when\n1,a,2026-03-01\n2,b,soon\n")
    Path("empty.csv").write_text("user,arm,at\n")


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--assignments empty.csv", "nobody starts in the assignments. There are no rows"),
        ("--assignments other.csv", "name their id with --assigned-unit"),
        (
            "--assignments other.csv --assigned-unit id --assigned-at when --time at",
            "other.csv, line 3, column 'when'",
        ),
        ("--assignments assigned.csv --within 7d", "name its column with --time"),
        ("--time at --within 7d", "give --assignments, or --starts"),
        ("--as-of 2026-01-01", "--as-of is for subscribers with a start"),
        ("--assigned-at at", "names a column of --assignments"),
        (f"{TIMED} --starts arm=c", "nobody starts"),
        (f"{TIMED} --within 7d..7d", "holds no time"),
        (f"{TIMED} --as-of June", "give a time"),
        (f"{TIMED} --state kept.sb", "give all the files in one run"),
        (f"{TIMED} --enrol assigned.csv", "give that file as --assignments"),
        (f"{TIMED} --epsilon 1", "privacy"),
        (f"{TIMED} --size 10", "every subscriber is counted"),
        (f"{TIMED} --slope 0.3", "no effect without covariate"),
        (f"{TIMED} --method anytime", "--within"),
        (f"{TIMED} --baseline A1", "'A1'"),
    ],
)
def test_a_mistake_is_named(run, flags, said):
    result = run(f"{COMMAND} {flags}")
    assert (result.code, result.out) == (2, "")
    assert said in result.err


def test_cohorts_are_compared_only_over_the_same_span(run):
    flags = f"{COMMAND.replace('--baseline a', '--previous')} {TIMED} --window month"
    assert "give both the same with --within" in run(flags).err
    assert "nobody is in two" in run(f"{flags} --within 7d --paired").err


def test_a_second_file_of_assignments_is_not_taken_for_events(run):
    result = run(f"{COMMAND} --assignments empty.csv assigned.csv")
    assert (result.code, "assigned.csv has the key" in result.err) == (2, True)


@pytest.mark.parametrize(
    ("roster", "orders", "said"),
    [
        ("user,arm,Exposed At\n1,a,\n2,b,", "user,arm\n1,a", "--assigned-at exposed_at"),
        ("user,arm\n1,a\n2,b", "user\n1", "If only the roster has the key"),
        ("user,arm\n1,a\n2,b\n1,b", "user,arm\n1,a", "gives each their first key"),
    ],
)
def test_a_roster_that_should_be_assignments_is_noticed(run, roster, orders, said):
    Path("roster.csv").write_text(roster)
    Path("orders.csv").write_text(orders)
    assert said in run(f"{COMMAND} --enrol roster.csv").err


def test_no_events_is_said(run):
    Path("orders.csv").write_text("user,at\n")
    result = run(f"{COMMAND} {TIMED} --format jsonl")
    assert (result.rows[0]["estimate"], "No event was counted" in result.err) == (0, True)


@pytest.mark.parametrize(
    "own", [{"starts": "first"}, {"within": "7d", "time": "at"}, {"covariate": "before"}]
)
def test_live_fronts_say_what_works_there(service, own):
    fields = {"unit": "user", "aggregate": "any", **own}
    with pytest.raises(sb.InputError, match="send each subscriber's figure as one event"):
        sb.Monitor(sb.Metric(**fields))
    refused = service.http.put("/v1/metrics/trials", json=fields)
    assert (refused.status_code // 100, "as one event" in refused.text) == (4, True)
    assert service.http.get("/v1/metrics/trials").status_code == 404
