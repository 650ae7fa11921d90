"""`streambound report FILE` describes the columns, and offers commands that are right for them."""

import csv
import io
import json
import shlex
import subprocess

import numpy as np
import pandas as pd
import pytest

from streambound.cli.input.rereadable import Rereadable
from streambound.cli.profile import tally, true_or_false_columns

READING = {"skip_rows": 0, "no_header": False}


@pytest.fixture
def orders(folder):
    random, size = np.random.default_rng(0), 400
    users = random.integers(1000, 1100, size)
    frame = pd.DataFrame(
        {
            "order_id": np.arange(size),
            "customer_id": users,
            "arm": np.where(users % 2, "new", "control"),
            "day": pd.Timestamp("2026-01-01") + pd.to_timedelta(np.arange(size), "D"),
            "year": 2026 + np.arange(size) // 365,
            "zip": random.integers(10_000, 10_009, size),
            "amount": random.exponential(30, size).round(2),
            "stars": random.integers(1, 6, size),
            "gift": random.choice(["yes", "no"], size),
        }
    )
    frame.to_csv("orders.csv", index=False)
    return frame


@pytest.fixture
def offered(run):
    """Give the words of each command that is offered, as a shell splits them."""

    def offered(arguments):
        result = run(f"report {arguments}")
        assert result.code == 0, result.err
        lines = [line for line in result.out.splitlines() if line.startswith("streambound report")]
        script = "".join(f"printf '%s\\0' {line}; printf '\\0'\n" for line in lines)
        words = subprocess.run(["sh", "-c", script], capture_output=True, check=True).stdout
        return [shlex.join(each.split("\0")[1:]) for each in words.decode().split("\0\0")[:-1]]

    return offered


@pytest.fixture
def answer(run):
    def answer(command):
        result = run(f"{command} --format jsonl")
        assert result.code == 0, result.err
        return result.rows

    return answer


def write(name, header, rows):
    with open(name, "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([header, *rows])


def chosen(name, **flags):
    with Rereadable([name], READING) as files:
        return true_or_false_columns(files, flags)


def test_each_column_has_its_kind_and_its_declaration(orders, answer):
    rows = {row["column"]: row for row in answer("report orders.csv")}
    assert [row["kind"] for row in rows.values()] == [
        *("id", "id", "category", "time", "code", "code", "number", "scale", "true or false")
    ]
    assert rows["amount"]["greatest"] == orders.amount.max()
    assert rows["customer_id"]["distinct"] == orders.customer_id.nunique()
    assert (rows["stars"]["values"], rows["zip"]["range"]) == ("1..5", None)


def test_an_experiment_counts_each_customer_once_against_the_control(orders, offered, answer):
    commands = offered("orders.csv")
    totals = orders.groupby(["arm", "customer_id"]).amount.sum().groupby("arm").mean()
    (row,) = answer(commands[0])
    assert row["estimate"] == pytest.approx(totals["new"] - totals["control"])
    assert all("--unit customer_id" in command and answer(command) for command in commands)
    assert sum("--window month" in command for command in commands) == 1
    assert {c.split("--value ")[1].split()[0] for c in commands} == {"amount", "stars", "gift"}


@pytest.mark.parametrize(
    "given",
    ["--time day", "--timezone Asia/Tokyo", "--where arm=new", "--previous", "--output page.md"],
)
def test_flags_that_were_given_stay_in_commands_that_run(orders, run, given):
    lines = run(f"report orders.csv {given}").out.splitlines()
    commands = [line.partition(" ")[2] for line in lines if line.startswith("streambound report")]
    assert len(commands) > 1
    assert all(given in command and run(command).code == 0 for command in commands)


def test_a_secret_is_not_printed(orders, run):
    result = run("report orders.csv --hash-key a-secret-of-shards")
    assert "streambound report" in result.out
    assert "a-secret" not in result.out


@pytest.mark.parametrize(
    "name", ["it's", 'a "b" $HOME `c`', "-x", "a,b", "", "key", "x\x1b[2J\ny", "né", "2", "a=b"]
)
def test_a_command_runs_whatever_the_names_hold(offered, answer, run, name):
    rows = [[("p", "q")[at % 2], at % 2 + 0.5, "x"] for at in range(40)]
    for header in ["key", name, "other"], [name, "score", "other"]:
        write("-my\tfile's.csv", header, rows)
        arguments = shlex.join(["--", "-my\tfile's.csv"])
        (command,) = offered(arguments)
        assert [row["mean"] for row in answer(command)] == [0.5, 1.5]
    assert "\x1b" not in run(f"report {arguments}").out


def test_a_spreadsheet_gets_no_formula(run):
    write("in.csv", ["=name", "b"], [["=1+1", "x"]] * 2)
    first, _ = csv.DictReader(io.StringIO(run("report in.csv --format csv").out))
    assert (first["column"], first["examples"]) == ("'=name", "'=1+1")


def test_periods_give_churn_and_the_revenue_of_all_that_a_customer_holds(offered, answer):
    rows = [[f"c{c}", f"s{c}", "2026-01-05", "2026-02-10" if c < 5 else "", 90] for c in range(20)]
    rows += [["c9", "extra", "2026-01-20", "", 90], ["c20", "last", "2026-04-02", "", 90]]
    write("in.csv", ["customer", "subscription_id", "start_date", "end_date", "mrr"], rows)
    churn, revenue, retention = map(answer, offered("in.csv"))
    assert churn[0]["mean"] == 0.25
    assert revenue[0]["mean"] == pytest.approx(90 * 21 / 20)
    assert retention[0]["mean"] == 1


def test_a_date_as_a_count_of_days_is_never_averaged(offered):
    write("in.csv", ["paid_at", "amount"], [[46023.5, 7.5], [46051.25, 9]])
    assert offered("in.csv") == ["report in.csv --value amount --range 0..10"]


def test_short_periods_are_not_subscriptions(offered):
    rows = [[f"u{at}", "2026-01-05 10:00", "2026-01-05 10:30", at + 0.5] for at in range(20)]
    write("trips.csv", ["user", "start_time", "end_time", "cost"], rows)
    assert offered("trips.csv") == ["report trips.csv --value cost --range 0..20"]


def test_a_purchase_counts_in_the_arm_of_an_earlier_row(offered, answer):
    rows = [[f"u{at}", "view", ("control", "new")[at % 2], ""] for at in range(40)]
    rows += [[f"u{at}", "purchase", "", 10] for at in (0, 1, 3, 5)]
    write("log.csv", ["user", "event", "variant", "amount"], rows)
    (share,), (total,) = map(answer, offered("log.csv"))
    assert (share["n"], share["estimate"], total["estimate"]) == pytest.approx((20, 0.1, 1))


def test_assignments_give_the_arms_and_the_time_to_count_from(offered, answer):
    arms = [[f"u{at}", ("control", "new")[at % 2], "2026-03-10"] for at in range(40)]
    write("arms.csv", ["distinct_id", "variant", "exposed_at"], arms)
    write(
        "in.csv", ["user", "at"], [["u1", "2026-03-11"], ["u3", "2026-03-01"], ["u5", "2026-03-12"]]
    )
    (command,) = offered("in.csv --assignments arms.csv")
    assert [(row["n"], row["estimate"]) for row in answer(command)] == [(20, pytest.approx(0.1))]


def test_refunds_and_other_currencies_are_not_added_to_payments(offered, answer):
    rows = [["u1", "charge", "USD", 50]] * 2 + [
        ["u1", "refund", "USD", 50],
        ["u1", "charge", "JPY", 900],
    ]
    write("in.csv", ["user", "type", "currency", "amount"], rows)
    assert [row["mean"] for row in answer(offered("in.csv")[0])] == [100]


def test_counted_rows_give_a_rate(offered, answer):
    write("in.csv", ["arm", "visitors", "conversions"], [["control", 1000, 100], ["b", 500, 70]])
    (command,) = offered("in.csv")
    assert [(row["n"], row["estimate"]) for row in answer(command)] == [(500, pytest.approx(0.04))]


@pytest.mark.parametrize(("cells", "remedy"), [("$5 €6", "one currency"), ("1,234 5", "--decimal")])
def test_amounts_that_cannot_be_averaged_get_a_remedy_and_no_command(run, cells, remedy):
    write("in.csv", ["amount", "note"], [[cell, "x"] for cell in cells.split()])
    result = run("report in.csv")
    assert remedy in result.out
    assert "streambound report" not in result.out


def test_a_first_row_of_values_is_not_taken_for_names(offered):
    write("in.csv", ["pro", 4], [["pro", 5], ["free", 3]])
    assert offered("in.csv") == ["report in.csv --no-header"]


def test_a_range_holds_a_value_in_the_last_of_several_files(folder, answer, monkeypatch):
    monkeypatch.setattr(tally, "MOST_KEPT", 10)
    for name, amounts in ("a.jsonl", range(50)), ("b.jsonl", [-7.5, 4000]):
        (folder / name).write_text("\n".join(json.dumps({"order": {"amount": n}}) for n in amounts))
    (row,) = answer("report a.jsonl b.jsonl")
    assert (row["column"], row["range"], row["distinct"]) == ("order.amount", "-10..5000", None)


def test_only_columns_that_are_surely_true_or_false_are_chosen(folder):
    columns = {
        "arm": [0, 1] * 50,
        "paid": [0, 1] * 50,
        "typo": ["yes", "no"] * 49 + ["yes", "?"],
        "zeros": [0] * 100,
        "visits": [0, 1] * 49 + [1, 2],
        "ticked": ["Yes", ""] * 50,
        "sex": ["F"] * 100,
    }
    write("in.csv", columns, zip(*columns.values(), strict=True))
    found, lines = chosen("in.csv", key=["ARM"])
    assert found == {
        "paid": {"value": "paid", "values": "0,1"},
        "typo": {"value": "typo", "values": "0,1", "on_invalid": "skip"},
    }
    assert "only 0 and 1 occur: 'paid'." in lines[0]
    assert "  --value visits --values 0..2" in lines


@pytest.mark.parametrize(
    ("last", "flags", "warns"), [(98, {}, 1), (99, {}, 0), (98, {"unit": "user_id"}, 0)]
)
def test_an_id_that_repeats_late_is_warned_of(folder, monkeypatch, last, flags, warns):
    monkeypatch.setattr(tally, "MOST_KEPT", 40)
    for name, ids in ("a.csv", range(99)), ("b.csv", [last]):
        write(name, ["user_id", "arm", "paid"], [[at, "a", at % 2] for at in ids])
    with Rereadable(["a.csv", "b.csv"], READING) as files:
        _, lines = true_or_false_columns(files, {"key": ["arm"], **flags})
    assert sum(line.startswith("warning") and "--unit user_id" in line for line in lines) == warns


def test_bounds_with_no_value_points_to_the_report(orders, run):
    assert run("bounds orders.csv").err.endswith("  streambound report orders.csv\n")
