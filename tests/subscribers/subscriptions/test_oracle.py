"""Churn, revenue and retention of random untidy histories, against the day-by-day oracle."""

from collections import defaultdict
from datetime import date
from itertools import pairwise
from statistics import fmean

import numpy as np
import pandas as pd
import pytest

import streambound as sb
from streambound.subscribers import tables
from streambound.subscribers.subscriptions import by_window, store
from tests.subscribers.helpers import with_notes
from tests.subscribers.subscriptions.oracle import DAY, as_exported, history, standing

AS_OF = date(2026, 8, 20)
BASE = {"unit": "customer", "time": "start", "as_of": str(AS_OF)}
REVENUE = {"aggregate": "current", "value": "price", "range": "0..80"}
BY_ID = {"subscription": "id"}
CASES = [
    ("periods", {"until": "end"}),
    ("periods", {"until": "end", **BY_ID}),
    ("periods", {"until": "end", "lapse": "2d", **BY_ID}),
    ("payments", {"until": "end", "lapse": "3d"}),
    ("payments", {"until": "end", **BY_ID}),
    ("payments", {"lapse": "31d", **BY_ID}),
    ("log", {"ends": "event=cancel", **BY_ID}),
    ("log", {"ends": "event=cancel", "lapse": "45d", **BY_ID}),
    ("log", {"ends": "event=cancel", "until": "end", "lapse": "1d", **BY_ID}),
]
WINDOWS = [{"window": "month"}, {"window": "week"}, {"window": "12d", "slide": "8d"}]

pytestmark = pytest.mark.parametrize("case", range(len(CASES)))


@pytest.fixture(autouse=True)
def _in_small_pieces(monkeypatch):
    monkeypatch.setattr(tables, "_ROWS_AT_ONCE", 90)
    monkeypatch.setattr(store, "_ROWS_AT_ONCE", 70)
    monkeypatch.setattr(by_window, "_CELLS_AT_ONCE", 200)


def asked(case, call=sb.summarize, seed=0, **more):
    """Return the result, the history, and the oracle's standing on each day."""
    shape, fields = CASES[case]
    frame = history(np.random.default_rng([case, seed]), shape)
    fields = {**BASE, **fields, **more}
    return with_notes(call, as_exported(frame), **fields)[0], frame, standing(frame, fields)


def edges(fields):
    """Yield each window's start, and the last days before its start and before its end."""
    if fields["window"] == "month":
        starts = [date(2026, month, 1) for month in range(1, 10)]
        pairs = pairwise(starts)
    else:
        first, step, length = (
            (date(2025, 12, 29), 7, 7)
            if fields["window"] == "week"
            else (date(2025, 12, 26), 8, 12)
        )
        pairs = ((first + DAY * n, first + DAY * (n + length)) for n in range(0, 400, step))
    for start, end in pairs:
        yield start, start - DAY, min(end, AS_OF) - DAY
        if end >= AS_OF:
            return


def assert_rows(result, expected, mean="mean", by="window_start"):
    """`expected` has the figures by place and plan. Where a plan is None, only totals are known."""
    unsure = {place for place, plan in expected if plan is None}
    assert len(unsure) < len({place for place, _ in expected}) / 2
    found = {
        (getattr(row, by).date(), row.plan if row.level else "all"): (row.n, getattr(row, mean))
        for row in result.itertuples()
        if row.n
    }
    for each in found, expected:
        for place, plan in list(each):
            if place in unsure and plan != "all":
                del each[place, plan]
    assert found == {at: (len(own), pytest.approx(fmean(own))) for at, own in expected.items()}


@pytest.mark.parametrize("windows", WINDOWS, ids=str)
def test_churn(case, windows):
    result, _, days = asked(case, aggregate="churn", key="plan", rollup=True, **windows)
    expected = defaultdict(list)
    for start, before, last in edges(windows):
        for customer, (plan, _) in days.get(before, {}).items():
            for key in plan, "all":
                expected[start, key].append(customer not in days[last])
    assert_rows(result, expected)


@pytest.mark.parametrize("windows", WINDOWS, ids=str)
def test_revenue(case, windows):
    result, _, days = asked(case, seed=1, **REVENUE, key="plan", rollup=True, **windows)
    expected = defaultdict(list)
    for start, _, last in edges(windows):
        for plan, price in days[last].values():
            for key in plan, "all":
                expected[start, key].append(price)
    assert_rows(result, expected)


def test_revenue_with_no_window_is_as_of_the_end(case):
    result, _, days = asked(case, seed=2, **REVENUE, as_of="2026-05-01")
    prices = [price for _, price in days[date(2026, 4, 30)].values()]
    assert (result.n.item(), result["mean"].item()) == (len(prices), pytest.approx(fmean(prices)))


@pytest.mark.parametrize("windows", [WINDOWS[0], WINDOWS[2]], ids=str)
def test_paired_change(case, windows):
    fields = {**REVENUE, "key": "plan", "rollup": True, "previous": True, "paired": True}
    result, _, days = asked(case, sb.diff, seed=3, **fields, **windows)
    expected, ends = defaultdict(list), list(edges(windows))
    for (_, _, earlier), (start, _, last) in pairwise(ends):
        for customer in days[earlier].keys() & days[last].keys():
            (old_plan, old), (plan, new) = days[earlier][customer], days[last][customer]
            for key in [plan, "all"] if plan == old_plan else ["all"]:
                expected[start, key].append(new - old)
    assert_rows(result, expected, mean="estimate")


def test_retention(case):
    ages = {
        "1mo": pd.DateOffset(months=1),
        "31d": pd.DateOffset(days=31),
        "3mo5d": pd.DateOffset(months=3, days=5),
    }
    ages["6mo"] = pd.DateOffset(months=6)
    result, frame, days = asked(
        case, seed=4, aggregate="retained", within=list(ages), window="month"
    )
    expected = defaultdict(list)
    for customer, start in frame[frame.event == "start"].groupby("customer").start.min().items():
        for age, offset in ages.items():
            if (day := (start + offset).date()) < AS_OF:
                expected[start.month, age].append(customer in days[day])
    found = {(row.window_start.month, row.within): (row.n, row.mean) for row in result.itertuples()}
    assert found == {at: (len(own), pytest.approx(fmean(own))) for at, own in expected.items()}
