"""Comparisons of subscribers with their own starts: covariates, watching, splits and plans."""

import re

import numpy as np
import pandas as pd
import pytest

import streambound as sb
from benchmarks.covariates import over_welch, revenue, stars, two_periods
from tests.amounts import revenue as amounts
from tests.subscribers.helpers import DECLARED, figures_by_hand, tables, with_notes

ASKED = {"key": "arm", "unit": "user", "time": "at", "assigned_at": "exposed"}
ONE_ROW_EACH = {"key": "arm", "value": "after", "values": "1..5", "covariate": "before"}


def rated(random, count=400):
    before, after = two_periods(random, stars, count, 0.85)
    return pd.DataFrame({"arm": ["a", "b"] * (count // 2), "before": before, "after": after})


@pytest.mark.parametrize(("draw", "n", "most"), [(stars, 1000, 0.7), (revenue, 10_000, 0.8)])
def test_a_covariate_is_narrower_than_welch(draw, n, most):
    assert 0.55 < over_welch(np.random.default_rng(0), draw, 0.8, n, runs=10) <= most


def test_the_interval_holds_that_of_the_adjusted_figures_and_the_means_stay_plain(run):
    (people := rated(np.random.default_rng(0))).to_csv("people.csv", index=False)
    flags = "diff people.csv --key arm --baseline a --value after --values 1..5 --covariate before"
    (row,) = run(f"{flags} --slope 0.5 --format jsonl").rows
    adjusted, possible = people["after"] - people["before"] / 2, np.arange(-1.5, 5, 0.5)
    counts = ([(adjusted[people["arm"] == arm] == v).sum() for v in possible] for arm in "ba")
    exact = sb.difference_bounds(*counts, possible)
    assert row["estimate"] == pytest.approx(exact.estimate)
    assert exact.low - 0.005 < row["low"] <= exact.low + 1e-9
    assert exact.high - 1e-9 <= row["high"] < exact.high + 0.005
    shown = run(flags).out.splitlines()[3].split()[3:5]
    means = people.groupby("arm")["after"].mean()[["b", "a"]]
    assert list(map(float, shown)) == pytest.approx(means.tolist(), abs=0.006)


def test_a_span_as_covariate_is_the_same_figure_before_the_start():
    orders, assigned = tables(np.random.default_rng(0))
    fields = {**ASKED, "aggregate": "sum", **DECLARED["sum"], "within": "7d", "covariate": "9d"}
    found, _ = with_notes(sb.diff, orders, "a", assignments=assigned, **fields)

    def difference(first, last):
        offsets = pd.Timedelta(days=first), pd.Timedelta(days=last)
        figures = figures_by_hand(orders, assigned, "sum", *offsets, orders["at"].max())
        b, a = (np.mean([x for m in (1, 2, 3) for x in figures[m, arm]]) for arm in "ba")
        return b - a

    assert found["estimate"][0] == pytest.approx(difference(0, 7) - 0.6 * difference(-9, 0))


def test_a_missing_or_huge_covariate_is_moved_into_the_range():
    people = rated(np.random.default_rng(1))
    people.loc[:9, "before"], people.loc[10:13, "before"] = 3, 5
    untidy = people.copy()
    untidy.loc[:9, "before"], untidy.loc[10:13, "before"] = np.nan, 900
    found, notes = with_notes(sb.diff, untidy, "a", **ONE_ROW_EACH)
    pd.testing.assert_frame_equal(found, sb.diff(people, "a", **ONE_ROW_EACH))
    assert re.search("no covariate.*: 10 subscribers.*\n.*onto an end: 4 subscribers", notes)


def test_a_covariate_that_the_treatment_moved_is_noticed():
    people = rated(np.random.default_rng(2))
    people.loc[people["arm"] == "b", ["before", "after"]] = 5
    assert "covariate differs" in with_notes(sb.diff, people, "a", **ONE_ROW_EACH)[1]


@pytest.mark.parametrize("more", [{"ratio": True}, {"stat": "median"}, {"covariate": "after"}])
def test_a_covariate_is_refused_where_it_would_change_the_question(more):
    with pytest.raises(sb.InputError, match=r"^covariate: "):
        sb.diff(rated(np.random.default_rng(0)), "a", **ONE_ROW_EACH | more)


def test_each_days_anytime_row_is_that_of_a_stream_of_final_figures():
    orders, assigned = tables(np.random.default_rng(4))
    fields = {**ASKED, "assignments": assigned, "aggregate": "any", "method": "anytime"}
    for as_of in "2026-02-15", "2026-03-01", "2026-04-01":
        found, _ = with_notes(sb.diff, orders, "a", within="7d", as_of=as_of, **fields)
        span = pd.Timedelta(0), pd.Timedelta(days=7), pd.Timestamp(as_of)
        figures = figures_by_hand(orders, assigned, "any", *span)
        counts = (np.bincount([x for m in (1, 2, 3) for x in figures[m, arm]]) for arm in "ba")
        expected = sb.difference_bounds(*counts, [0, 1], method="anytime")
        assert [found["low"][0], found["high"][0]] == pytest.approx([expected.low, expected.high])
    with pytest.raises(sb.InputError, match="within"):
        sb.diff(orders, "a", **fields)


def test_the_split_is_checked_on_all_who_were_assigned():
    # The surplus is too recent to count, and has bought nothing.
    assigned = {"user": range(600), "arm": ["a", "b"] * 200 + ["b"] * 200}
    assigned["exposed"] = ["2026-01-01"] * 400 + ["2026-01-20"] * 200
    fields = {**ASKED, "assignments": assigned, "aggregate": "any", "within": "7d"}
    orders = {"user": [0], "at": ["2026-01-20"]}
    for split, is_broken in (1, True), (2, False):
        found, notes = with_notes(sb.diff, orders, "a", split=split, **fields)
        assert (found["n"][0].as_py(), "The arms" in notes) == (200, is_broken)


def test_simultaneous_spans_share_delta():
    orders, assigned = tables(np.random.default_rng(5))
    fields = {**ASKED, "assignments": assigned, "aggregate": "any", "simultaneous": True}
    found, _ = with_notes(sb.diff, orders, "a", within="3d,7d", **fields)
    assert found["delta"].tolist() == [0.025, 0.025]


def test_a_plan_from_a_pilot_has_its_power():
    random = np.random.default_rng(0)
    n = sb.sample_size(range="0..500", pilot=amounts(random, 200_000), difference=1.5)
    verdicts = []
    for _ in range(60):
        spend = np.concatenate([amounts(random, n), amounts(random, n, buyers=0.131)])
        people = {"arm": np.arange(2).repeat(n), "spend": spend}
        verdicts += sb.diff(people, 0, key="arm", value="spend", range="0..500")[
            "verdict"
        ].to_pylist()
    assert 0.65 < verdicts.count("higher") / len(verdicts) < 0.95


def test_an_undecided_comparison_estimates_what_a_plan_would_say():
    counts = {"arm": ["a", "b"], "people": [5000, 5000], "won": [1000, 1050]}
    found = sb.diff(counts, "a", key="arm", count="people", successes="won")
    sentence = found.schema.metadata[b"guarantee"].decode()
    more = re.search(r"As an estimate, and no guarantee.*: ([\d,]+) for 'b'", sentence)[1]
    planned = 2 * sb.sample_size([0, 1], difference=0.01, proportions=[80, 20])
    assert int(more.replace(",", "")) + 10_000 == pytest.approx(planned, rel=0.1)
