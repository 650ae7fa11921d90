"""A report warns where the file's other columns suggest another question, and how to ask it."""

import re

import pandas as pd
import pytest

from streambound.cli.profile import doubts, repeats, scan
from streambound.errors import InputError

PAID = "--key arm --value paid --values 0,1"
AMOUNT = "--key arm --value amount --range=-1000..100"


def save(rows):
    pd.DataFrame(rows).to_csv("in.csv", index=False)


def people(rows=200, **columns):
    own = {name: [of(i) for i in range(rows)] for name, of in columns.items()}
    return {"arm": ["control", "new"] * (rows // 2), **own}


@pytest.mark.parametrize(
    ("columns", "flags", "remedy", "n", "mean"),
    [
        (
            people(user_id=lambda i: f"u{i % 20}", paid=lambda i: i % 4 // 2),
            PAID,
            "--unit user_id",
            10,
            0.5,
        ),
        (
            people(order_id=lambda i: f"o{i % 50}", paid=lambda i: int(i % 50 < 10)),
            PAID,
            "--unique order_id",
            25,
            0.2,
        ),
        (
            people(4, users=[90, 90, 10, 10].__getitem__, paid=lambda i: i // 2),
            PAID,
            "--count users",
            100,
            0.1,
        ),
        (
            people(
                status=lambda i: "paid" if i < 100 else "failed", amount=lambda i: 10.5 + i // 100
            ),
            AMOUNT,
            "--where 'status!=failed'",
            50,
            10.5,
        ),
        (
            people(amount=lambda i: 7.5 if i > 19 else -999),
            AMOUNT,
            "--where 'amount!=-999.0'",
            90,
            7.5,
        ),
    ],
)
def test_a_doubt_names_a_remedy_that_settles_it(run, columns, flags, remedy, n, mean):
    save(columns)
    assert re.search(f"warning: .*{re.escape(remedy)}", run(f"report in.csv {flags}").err)
    aggregate = "--aggregate max" if "--unit" in remedy else ""
    result = run(f"report in.csv {flags} {remedy} {aggregate} --format jsonl")
    assert "warning" not in result.err
    assert (result.rows[0]["n"], result.rows[0]["mean"]) == (n, pytest.approx(mean))


def test_an_id_that_repeats_only_in_rows_that_do_not_count_is_no_doubt(run):
    save(
        people(user=lambda i: f"u{i % 20}", paid=lambda i: i % 3 // 2, day=lambda i: f"d{i // 20}")
    )
    assert "warning" not in run(f"report in.csv {PAID} --where day=d1").err
    assert "warning" not in run(f"report in.csv {PAID} --key day").err
    assert "warning" not in run(f"report in.csv {PAID} --epsilon 1").err
    assert "warning" in run(f"report in.csv {PAID}").err


def test_a_metric_that_allows_for_a_column_is_not_doubted(run):
    save(
        people(
            user=lambda i: f"u{i % 20}", order_id=lambda i: f"o{i % 60}", paid=lambda i: i // 99 % 2
        )
    )
    assert "'order_id' repeats" in run(f"report in.csv {PAID}").err
    assert "warning" not in run(f"report in.csv {PAID} --unit user --aggregate max").err
    assert "'user' repeats" in run(f"report in.csv {PAID}").err
    assert "'user' repeats" not in run(f"report in.csv {PAID} --target stream").err
    save(people(users=lambda i: i % 3))
    assert (
        "each row counts once"
        in run("report in.csv --key arm --value arm --values control=0,new=1").err
    )
    assert "warning" not in run("report in.csv --key arm --value users --values 0..2").err


@pytest.mark.parametrize("name", ["user", "order_id"])
@pytest.mark.parametrize("spelt", ["u{}", "{}"])
@pytest.mark.parametrize(("ids", "is_warned"), [(1000, True), (1900, True), (2000, False)])
def test_an_id_that_repeats_only_late_in_the_input(run, monkeypatch, name, spelt, ids, is_warned):
    monkeypatch.setattr(scan, "_FIRST_ROWS", 250)
    monkeypatch.setattr(repeats, "_SAMPLED", 300)
    columns = {name: lambda i: spelt.format(i % ids), "paid": lambda i: i % 3 // 2}
    rows = pd.DataFrame(people(2000, **columns))
    rows.to_csv("in.csv", index=False)
    for part in range(8):
        rows[250 * part : 250 * (part + 1)].to_csv(f"{part}.csv", index=False)
    for files in "in.csv", " ".join(f"{part}.csv" for part in range(8)):
        assert (f"'{name}' repeats" in run(f"report {files} {PAID}").err) == is_warned


def test_the_page_warns_of_people_who_are_under_several_keys(run, folder):
    save(people(user=lambda i: f"u{i // 2}", paid=lambda i: i % 3 // 2))
    assert run("report in.csv --key arm -o r.md").err.count("--unit user") == 1
    assert "--unit user" in (folder / "r.md").read_text()


def test_a_fault_in_a_column_that_no_metric_reads_stops_no_report(run, monkeypatch):
    def refuse(*_):
        raise InputError("a column cannot be read")

    monkeypatch.setattr(doubts, "scan_start", refuse)
    save(people(paid=lambda i: i % 2))
    assert [row["mean"] for row in run(f"report in.csv {PAID} --format jsonl").rows] == [0, 1]


def test_offered_commands_allow_for_counts_failed_payments_and_codes(run):
    save({"plan": ["a"] * 4, "stars": [1, 2, 4, 5], "count": [5, 5, 10, 980]})
    assert "--value stars --values 1..5 --count count" in run("report in.csv").out
    save(people(status=lambda i: "paid" if i % 3 else "failed", amount=lambda i: i + 0.5))
    assert "--where 'status!=failed'" in run("report in.csv").out
    save(people(amount=lambda i: i + 0.5 if i else -999))
    assert "may stand for no answer" in " ".join(run("report in.csv").out.split())
    save(people(amount=lambda i: 9 * i - 40 if i else -999))
    assert "may stand for no answer" in " ".join(run("report in.csv").out.split())
    save(people(amount=lambda i: 9 * i - 108))
    assert "no answer" not in " ".join(run("report in.csv").out.split())
    save(people(amount=lambda i: i))
    assert "no answer" not in " ".join(run("report in.csv").out.split())


def test_events_that_lack_their_subscribers_key_are_warned_of(run):
    rows = people(user=lambda i: f"u{i % 100}", paid=lambda i: i // 140)
    save(rows | {"arm": rows["arm"][:100] + [""] * 100})
    flags = "report in.csv --key arm --unit user"
    assert "add --starts 'arm!='" in run(flags).err
    rows = run(f"{flags} --starts 'arm!=' --format jsonl").rows
    assert [row["mean"] for row in rows] == [0.6, 0.6]


def test_a_condition_is_added_to_each_configured_metrics_own(run, folder):
    save(people(paid=lambda i: i % 2, late=lambda i: i // 150))
    table = '[metrics.{0}]\nvalue = "paid"\nvalues = "0,1"\nwhere = "arm={0}"\n'
    (folder / "m.toml").write_text("".join(map(table.format, ["control", "new"])))
    flags = "report in.csv --config m.toml --where late=1"
    assert [(r["n"], r["mean"]) for r in run(f"{flags} --format jsonl").rows] == [(25, 0), (25, 1)]
    assert re.findall("^Late.*", run(f"{flags} --title Late").out, re.M) == [
        "Late: control",
        "Late: new",
    ]


def test_a_column_of_true_and_blank_is_named_and_not_guessed_at(run):
    save(people(paid=lambda i: i % 3 // 2, clicked=lambda i: "TRUE" if i % 3 else ""))
    result = run("report in.csv --key arm --format jsonl")
    assert {row["metric"] for row in result.rows} == {"paid"}
    assert "'clicked' is only ever true or blank" in result.err
