"""The manual's questions, put to one business in all three shapes, against DuckDB."""

import re
import runpy
import tomllib
from datetime import datetime

import duckdb
import pandas as pd
import pytest

import streambound as sb
from tests.subscribers.helpers import with_notes
from tests.test_manual import ROOT

SHAPES = {
    "periods": "periods.csv --time start_date --until end_date",
    "payments": "payments.csv --time paid_at --until paid_until",
    "log": "log.csv --time at --ends event=cancel",
}
CUSTOMERS = "--unit customer --subscription subscription --as-of 2026-04-01"
HELD = """
    WITH held AS (
        SELECT *, edge::DATE AS month FROM 'periods.csv',
            range(DATE '2025-01-01', DATE '2026-04-02', INTERVAL 1 MONTH) AS edges(edge)
        WHERE start_date < edge AND (end_date IS NULL OR end_date >= edge)
    ), standing AS (
        SELECT {unit} AS unit, month, arg_max(plan, start_date) AS newest,
            arg_max(plan, price) AS main, sum(price) AS total FROM held GROUP BY ALL
    )"""
CHURN = """
    SELECT a.month, a.newest, count(*), avg((b.unit IS NULL)::INT) FROM standing a
    LEFT JOIN standing b ON a.unit = b.unit AND b.month = a.month + INTERVAL 1 MONTH
    WHERE a.month < '2026-04-01' GROUP BY ALL"""
REVENUE = "SELECT month - INTERVAL 1 MONTH, main, count(*), avg(total) FROM standing GROUP BY ALL"
RETENTION = """
    SELECT date_trunc('month', start), age || 'mo', count(*), avg(kept::INT) FROM (
        SELECT start, age, bool_or(start_date <= start + to_months(age)
            AND (end_date IS NULL OR start + to_months(age) < end_date)) AS kept
        FROM (SELECT customer, min(start_date) AS start FROM 'periods.csv' GROUP BY ALL)
        JOIN 'periods.csv' USING (customer), (VALUES (1), (3), (6), (12)) AS ages(age)
        WHERE start + to_months(age) < '2026-04-01' GROUP BY customer, start, age
    ) GROUP BY ALL"""
QUESTIONS = {
    "customers": (
        f"{CUSTOMERS} --key plan --aggregate churn",
        HELD.format(unit="customer") + CHURN,
    ),
    "subscriptions": (
        "--unit subscription --subscription subscription --as-of 2026-04-01 --key plan "
        "--aggregate churn",
        HELD.format(unit="subscription") + CHURN,
    ),
    "revenue": (
        f"{CUSTOMERS} --key plan --aggregate current --value price --range 0..30",
        HELD.format(unit="customer") + REVENUE,
    ),
    "retention": (f"{CUSTOMERS} --aggregate retained --within 1mo,3mo,6mo,12mo", RETENTION),
}
RETAINED = {"unit": "customer", "time": "start_date", "until": "end_date", "aggregate": "retained"}


@pytest.fixture(autouse=True)
def _export(folder):
    runpy.run_path(str(ROOT / "examples" / "billing_export.py"))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("question", QUESTIONS)
def test_every_shape_gives_duckdbs_rows(run, shape, question):
    flags, query = QUESTIONS[question]
    found = {
        (row["window_start"][:10], row.get("within") or row["key"]["plan"]): (row["n"], row["mean"])
        for row in run(f"bounds {SHAPES[shape]} {flags} --window month --format jsonl").rows
    }
    expected = duckdb.sql(query).fetchall()
    assert len(found) > 30
    assert found == {(str(at)[:10], by): (n, pytest.approx(mean)) for at, by, n, mean in expected}


def test_plans_are_compared_by_the_two_sample_test_and_months_are_not(run):
    command = f"diff {SHAPES['periods']} {QUESTIONS['customers'][0]} --window month --format jsonl"
    counts = {row["key"]["plan"]: row for row in run(command.replace("diff", "bounds")).rows}
    (row,) = (r for r in run(f"{command} --baseline basic").rows[-3:] if r["key"]["plan"] == "pro")
    left = [round(counts[plan]["n"] * counts[plan]["mean"]) for plan in ("pro", "basic")]
    pro, basic = (
        [counts[plan]["n"] - k, k] for plan, k in zip(("pro", "basic"), left, strict=True)
    )
    expected = sb.difference_bounds(pro, basic, values=[0, 1])
    assert (row["low"], row["high"]) == pytest.approx((expected.low, expected.high))
    assert {row["method"] for row in run(f"{command} --previous").rows} == {"gaffke-subtracted"}
    assert "leave it out" in run(f"{command} --previous --paired").err


def test_a_running_month_gets_no_verdict(run):
    flags = QUESTIONS["customers"][0].replace("2026-04-01", "2026-03-05")
    last = run(f"diff {SHAPES['log']} {flags} --window month --previous --format jsonl").rows[-4:]
    assert {(row["partial"], row["verdict"]) for row in last} == {(True, "undecided")}


def test_cohorts_are_a_table_by_age_with_blanks(run):
    command = f"bounds {SHAPES['periods']} {QUESTIONS['retention'][0]} --window year"
    header, older, newer = run(command).out.splitlines()[2:5]
    assert header.split()[-5:] == ["n", "1mo", "3mo", "6mo", "12mo"]
    assert (older.count("%"), newer.count("%")) == (4, 1)
    assert older.endswith(" of 823")
    assert "within" in run(f"{command} --sort mean").out.splitlines()[2]


def test_retention_is_drawn_as_curves_or_as_a_table():
    frame = pd.read_csv("periods.csv")
    result, _ = with_notes(sb.summarize, frame, **RETAINED, within="12mo,1mo,3mo", key="plan")
    (axes,) = sb.plot(result).axes
    assert [line.get_label() for line in axes.lines] == ["annual", "basic", "pro"]
    basic = result[result.plan == "basic"].set_index("within")["mean"]
    assert list(axes.lines[1].get_ydata()) == basic[["1mo", "3mo", "12mo"]].tolist()
    assert axes.get_ylabel() == "retained"

    fields = {"within": "1mo,6mo", "window": "quarter", "timezone": "Europe/Paris"}
    result, _ = with_notes(sb.summarize, frame, **RETAINED, **fields)
    (axes,) = sb.plot(result).axes
    assert axes.images[0].get_array().mask[:, 1].tolist() == [False, False, False, True, True]
    assert len(axes.texts) == len(result)


def test_the_live_recipe_gives_the_rows_of_the_export():
    page = (ROOT / "docs" / "reference" / "subscriptions.md").read_text()
    recipe = tomllib.loads(re.search(r"```toml\n(.*?)```", page, re.S)[1])["metrics"]
    log, held, events = pd.read_csv("log.csv").sort_values("at"), {}, {}
    for row in log.itertuples():
        own = held.setdefault(row.customer, {})
        own[row.subscription] = (row.price, row.plan) if row.event == "start" else None
        live = sorted(filter(None, own.values()))
        state = {"plan": live[-1][1], "total": sum(price for price, _ in live)} if live else {}
        event = {"customer": row.customer, "at": datetime.fromisoformat(row.at), **state}
        events[row.customer, row.at] = event | {"status": "active" if live else "ended"}
    exported = {"subscription": "subscription", "ends": "event=cancel", "feed": None}
    for name, changes in ("customer_churn", {"key": []}), ("customer_revenue", {}):
        fields = recipe[name] | changes
        monitor = sb.Monitor(sb.Metric(**fields))
        monitor.add(list(events.values()))
        expected, _ = with_notes(sb.summarize, log.assign(total=log.price), **fields | exported)
        found = sorted((row["n"], round(row["mean"], 9)) for row in monitor.rows())
        assert found == sorted(zip(expected.n, expected["mean"].round(9), strict=True))
