"""A report heeds what a billing export's statuses and terms say, in its offers and its warnings."""

import pandas as pd
import pytest

PERIODS = "report in.csv --unit customer --time start --until end"
CHURN = f"{PERIODS} --aggregate churn --window month"
REVENUE = f"{PERIODS} --aggregate current --value amount --range 0..200"


def save(rows, columns):
    pd.DataFrame(rows, columns=columns.split()).to_csv("in.csv", index=False)


def offered(run, aggregate):
    """Run the offered command with this aggregate. It must give no warning."""
    lines = run("report in.csv").out.splitlines()
    line = next(line for line in lines if f"--aggregate {aggregate}" in line)
    result = run(f"{line.removeprefix('streambound ')} --format jsonl")
    assert "warning" not in result.err
    return [(row["n"], row["mean"]) for row in result.rows]


def test_a_failed_invoice_pays_for_no_time(run):
    status = {(0, 3): "failed", (1, 3): "void"}
    save(
        [
            (f"c{i}", f"2026-0{m}-10", f"2026-0{m + 1}-10", status.get((i, m), "paid"))
            for i in range(10)
            for m in range(1, 5)
            if i > 1 or m < 4
        ],
        "customer start end status",
    )
    assert "add --where 'status!=failed,void'" in run(CHURN).err
    assert "add --where 'status!=void'" in run(f"{CHURN} --where status!=failed").err
    assert "warning" not in run(f"{CHURN} --key status").err
    assert offered(run, "churn")[:2] == [(10, 0), (10, 0.2)]


def test_a_cancelled_row_with_no_end_is_warned_of(run):
    ends = [("2026-02-20", "cancelled"), ("", "cancelled"), ("", "active"), ("", "trialing")]
    rows = [(f"c{i}", "2026-01-10", *ends[i % 4]) for i in range(12)]
    save(rows, "customer start end status")
    for where in "", "--where status!=trialing":
        assert "'end' is blank in 3 rows" in run(f"{CHURN} --as-of 2026-03-01 {where}").err
    assert "warning" not in run(f"{CHURN} --as-of 2026-03-01 --where status=active").err
    save([row for row in rows if row[2:] != ends[1]], "customer start end status")
    assert "warning" not in run(f"{CHURN} --as-of 2026-03-01").err


@pytest.mark.parametrize(("yearly", "is_warned"), [(120, True), (8, False)])
def test_yearly_prices_are_not_averaged_with_monthly_ones_unawares(run, yearly, is_warned):
    terms = [(10, "month"), (yearly, "year")]
    rows = [(f"c{i}", f"2026-0{1 + i % 3}-10", "", *terms[i % 2]) for i in range(12)]
    save([*rows, ("c99", "2026-01-02", "2026-01-22", *terms[0])], "customer start end amount term")
    assert ("seems to be for a year" in run(REVENUE).err) == is_warned
    for remedy in "--key term", "--where term=year", "--where term!=year":
        assert "warning" not in run(f"{REVENUE} {remedy}").err
    assert ("--where 'term!=year'" in run("report in.csv").out) == is_warned


def test_a_yearly_plan_in_the_column_that_ends_is_warned_of(run):
    plans = [("pro monthly", 10), ("pro annual", 120)]
    rows = [(f"c{i}", "2026-01-10", *plans[i % 2]) for i in range(12)]
    save([*rows, ("c0", "2026-02-01", "churn", "")], "customer at plan price")
    flags = "--unit customer --subscription customer --time at --ends plan=churn"
    command = f"report in.csv {flags} --aggregate current --value price --range 0..200"
    assert "'plan' is pro annual" in run(command).err
    assert "warning" not in run(f"{command} --where 'plan!=pro monthly'").err


@pytest.mark.parametrize(("expiring", "churn"), [([2, 3], [0.2, 0.25]), ([0, 1], [0, 0.2])])
def test_a_cancellation_is_only_a_notice_where_expiries_follow(run, expiring, churn):
    rows = [(f"c{i}", "2026-01-10", "subscribed") for i in range(10)]
    rows += [(f"c{i}", "2026-02-10", "canceled") for i in (0, 1)]
    rows += [(f"c{i}", "2026-03-10", "expired") for i in expiring]
    save([*rows, ("c10", "2026-03-31", "subscribed")], "customer at event")
    assert [mean for _, mean in offered(run, "churn")] == churn


def test_as_of_is_for_those_metrics_that_can_use_it(run, folder):
    rows = [(f"c{i}", "2026-01-10", "" if i else "2026-02-20", 10) for i in range(4)]
    save(rows, "customer start end amount")
    plain = '[metrics.{}]\nvalue = "amount"\nrange = "0..20"\n'
    churn = '[metrics.churn]\nunit = "customer"\ntime = "start"\nuntil = "end"\n'
    churn += 'aggregate = "churn"\nwindow = "month"\n'
    command = "report in.csv --config m.toml --as-of 2026-03-01 --format jsonl"
    (folder / "m.toml").write_text(plain.format("price") + churn)
    result = run(command)
    assert [row["mean"] for row in result.rows] == [10, 0.25]
    assert "price: --as-of does not apply" in result.err
    (folder / "m.toml").write_text(plain.format("a") + plain.format("b"))
    assert "error: --as-of is for subscribers" in run(command).err
