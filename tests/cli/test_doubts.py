"""A report warns where the file's other columns suggest another question, and how to ask it."""

import re

import pandas as pd
import pytest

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


def test_offered_commands_allow_for_counts_failed_payments_and_codes(run):
    save({"plan": ["a"] * 4, "stars": [1, 2, 4, 5], "count": [5, 5, 10, 980]})
    assert "--value stars --values 1..5 --count count" in run("report in.csv").out
    save(people(status=lambda i: "paid" if i % 3 else "failed", amount=lambda i: i + 0.5))
    assert "--where 'status!=failed'" in run("report in.csv").out
    save(people(amount=lambda i: i + 0.5 if i else -999))
    assert "may stand for no answer" in " ".join(run("report in.csv").out.split())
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
