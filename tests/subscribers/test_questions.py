"""The questions that people bring, each as one command, against a query in DuckDB."""

import runpy
from pathlib import Path

import duckdb
import pytest

import streambound as sb

EXAMPLES = Path(__file__).parents[2] / "examples"
TWO_TABLES = (
    "diff orders.csv --assignments assigned.csv --assigned-at exposed_at --time at --unit user "
    "--within 14d --aggregate sum --value amount --range 0..500 --cap --format jsonl"
)
SPEND = """
    SELECT arm, country, least(coalesce(sum(amount), 0), 500) AS spend
    FROM assigned a LEFT JOIN orders o
        ON o.user = a.user AND o.at >= exposed_at AND o.at < exposed_at + INTERVAL 14 DAY
    WHERE exposed_at + INTERVAL 14 DAY <= (SELECT max(o.at) FROM orders o)
    GROUP BY a.user, arm, country"""
COHORTS = """
    SELECT strftime(start, '%Y-%m') AS cohort, count(*), avg(figure) FROM (
        SELECT start, {figure} AS figure
        FROM (SELECT user, min(o.at) AS start FROM orders o GROUP BY user) s LEFT JOIN orders o
            ON o.user = s.user AND o.at >= start + INTERVAL {first}
            AND o.at < start + INTERVAL {last}
        WHERE start + INTERVAL {last} <= (SELECT max(o.at) FROM orders o) GROUP BY s.user, start
    ) GROUP BY ALL ORDER BY cohort"""


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("experiment")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        runpy.run_path(str(EXAMPLES / "experiment.py"))
    return folder


@pytest.fixture
def sql(written, folder):
    with duckdb.connect() as database:
        for name, time in ("orders", "at"), ("assigned", "exposed_at"):
            (folder / f"{name}.csv").symlink_to(written / f"{name}.csv")
            read = f"read_csv('{name}.csv', types={{'{time}': 'TIMESTAMP'}})"
            database.sql(f"CREATE TABLE {name} AS FROM {read}")
        yield lambda query: database.sql(query).fetchall()


@pytest.mark.parametrize(
    ("flags", "segments"),
    [
        ("--key arm --baseline control", ["true"]),
        ("--key arm --baseline control --where country=de", ["country = 'de'"]),
        ("--key country,arm --baseline arm=control", ["country = 'de'", "country = 'fr'"]),
    ],
)
def test_revenue_per_person_after_exposure(run, sql, flags, segments):
    rows = sorted(run(f"{TWO_TABLES} {flags}").rows, key=lambda row: str(row["key"]))
    for row, segment in zip(rows, segments, strict=True):
        moments = "count(*), avg(spend), var_samp(spend) / count(*)"
        base, trial = sql(
            f"SELECT {moments} FROM ({SPEND}) WHERE {segment} GROUP BY arm ORDER BY arm"
        )
        assert (row["baseline_n"], row["n"]) == (base[0], trial[0])
        assert row["estimate"] == pytest.approx(trial[1] - base[1])
        assert 1 < (row["high"] - row["low"]) / (2 * 1.96 * (base[2] + trial[2]) ** 0.5) < 1.25


@pytest.mark.parametrize(
    ("flags", "figure", "spans"),
    [
        ("--aggregate any", "least(count(o.at), 1)", {"1s..30d": ("1 SECOND", "30 DAY")}),
        (
            "--aggregate sum --value amount --range 0..400 --cap",
            "least(sum(amount), 400)",
            {"1w": ("0 DAY", "7 DAY"), "1mo": ("0 DAY", "1 MONTH"), "2mo": ("0 DAY", "2 MONTH")},
        ),
    ],
)
def test_what_each_months_new_customers_did(run, sql, flags, figure, spans):
    command = "bounds orders.csv --unit user --time at --starts first --window month --format jsonl"
    rows = run(f"{command} {flags} --within {','.join(spans)}").rows
    for span, (first, last) in spans.items():
        found = [(r["window_start"][:7], r["n"], r["mean"]) for r in rows if r["within"] == span]
        expected = sql(COHORTS.format(figure=figure, first=first, last=last))
        assert found == [(cohort, n, pytest.approx(mean)) for cohort, n, mean in expected] != []


def test_a_pipe_gives_the_rows_of_a_file(run, start, sql):
    flags = f"{TWO_TABLES} --key arm --baseline control"
    out, _ = start(flags.replace("orders.csv", "-")).communicate(Path("orders.csv").read_text())
    assert out == run(flags).out != ""


def test_a_total_with_no_range_is_offered_one_that_runs(run, sql):
    flags = f"{TWO_TABLES} --key arm --baseline control".replace("--range 0..500 --cap", "")
    offer = run(flags).err.splitlines()[-1]
    assert run(f"{flags} {offer}").rows[0]["verdict"] == "higher"


def test_visitors_and_conversions(run):
    Path("counts.csv").write_text("arm,visitors,won\nA,600,50\nB,1000,140\nA,400,50\nB,0,0\n")
    flags = "diff counts.csv --key arm --baseline A --count visitors --successes won"
    (row,) = run(f"{flags} --format jsonl").rows
    expected = sb.difference_bounds([860, 140], [900, 100], [0, 1])
    assert (row["n"], row["low"], row["high"]) == (
        1000,
        *map(pytest.approx, (expected.low, expected.high)),
    )
    Path("counts.csv").write_text("arm;visitors;won\nA;10.000;1.000\nB;12.000;2.000\n")
    assert "such as '10.000' were read with a decimal point" in run(flags).err
    assert run(f"{flags} --decimal , --format jsonl").rows[0]["n"] == 12_000
    Path("counts.csv").write_text("arm,visitors,won\nA,600,50\nB,100,140\n")
    refused = run(flags)
    assert (refused.out, "line 3" in refused.err, "'won'" in refused.err) == ("", True, True)
