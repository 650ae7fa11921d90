import csv
import io
import json
import re
import shlex
from dataclasses import asdict
from importlib.util import find_spec
from pathlib import Path

import pytest

import streambound as sb

BOUNDS = "bounds events.csv --key plan --value stars --values 1..5"
JSONL = f"{BOUNDS} --format jsonl"


def write(rows, header=("plan", "stars"), name="events.csv"):
    with open(name, "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([header, *rows])


def test_real_visit_counts_give_the_numbers_of_the_library(run):
    path = Path(find_spec("statsmodels").origin).parent / "datasets/randhie/randhie.csv"
    bounder = sb.Bounder(range(21), seed=1)
    with path.open() as file:
        for row in csv.DictReader(file):
            bounder.update(row["lncoins"], min(int(row["mdvis"]), 20))
    flags = "--key lncoins --value mdvis --values 0..20 --cap --method nest,merged --seed 1"
    result = run(f"bounds {shlex.quote(str(path))} {flags} --format jsonl")
    assert len(result.rows) == 10
    assert result.rows == [
        {**asdict(bounder.get(key, method=method)), "key": {"lncoins": key}}
        for key in sorted(bounder.keys(), key=float)
        for method in ("nest", "merged")
    ]
    assert "capped 205 values" in result.err


def test_the_table_rounds_outward_and_says_what_it_guarantees(run):
    write([("pro", 4)] * 900 + [("pro", 1)] * 333 + [("free", 2)])
    exact = run(f"{JSONL} --size exact --confidence 0.99").rows
    shown = run(f"{BOUNDS} --size exact --confidence 0.99 --explain").out
    _, _, header, *lines, _, sentence = shown.splitlines()
    assert header.split()[:7] == ["plan", "method", "seen", "n", "mean", "low", "high"]
    for line, row in zip(lines, exact, strict=True):
        low, high = map(float, line.split()[5:7])
        assert row["low"] - 0.01 < low <= row["low"] < row["high"] <= high < row["high"] + 0.01
        assert "●" in line
    assert sentence.startswith("With at least 99% confidence (for one look)")


def test_csv_holds_the_numbers_of_jsonl(run):
    rows = list(csv.DictReader(io.StringIO(run(f"{BOUNDS} --format csv").out)))
    expected = [(row["key"]["plan"], row["high"]) for row in run(JSONL).rows]
    assert [(row["plan"], float(row["high"])) for row in rows] == expected


def test_keys_come_in_natural_order(run):
    write([(key, 3) for key in ("10", "b", "", "9", "A", "007")])
    assert [row["key"]["plan"] for row in run(JSONL).rows] == ["007", "9", "10", "A", "b", None]


def test_keys_stay_text_in_every_format(run):
    keys = ["=1+1", "@SUM(A1)", "-2+3", "-5", "\x1b[31mred\x9b", "[bold]x[/]", "a\u202eb", "a\r=1"]
    Path("events.json").write_text(json.dumps([{"plan": key, "stars": 3} for key in keys]))
    bounds = BOUNDS.replace(".csv", ".json")
    printed = run(f"{bounds} --format jsonl")
    assert sorted(row["key"]["plan"] for row in printed.rows) == sorted(keys)
    table = run(bounds).out
    assert "[bold]x[/]" in table
    assert not set("\x1b\x9b\u202e\r") & set(table + printed.out)
    cells = {row[0] for row in csv.reader(io.StringIO(run(f"{bounds} --format csv").out, None))}
    assert {"'=1+1", "'@SUM(A1)", "'-2+3", "-5"} <= cells
    assert not any(cell.startswith("=") for cell in cells)


def test_missing_values_are_skipped_and_counted(run):
    write([("pro", value) for value in (3, "", "NA", "N/A", "null", "NaN")])
    result = run(JSONL)
    assert (result.rows[0]["seen"], "skipped 5 events" in result.err) == (1, True)


def test_a_value_outside_the_support_stops_the_run_unless_told_otherwise(run):
    write([("pro", 3), ("pro", 9)])
    stopped = run(JSONL)
    assert (stopped.code, stopped.out) == (2, "")
    assert "events.csv, line 3, column 'stars': the value '9'" in stopped.err
    assert "1, 2, 3, 4, 5" in stopped.err
    assert run(f"{JSONL} --on-invalid skip").rows[0]["mean"] == 3
    assert run(f"{JSONL} --cap").rows[0]["mean"] == 4


@pytest.mark.parametrize(
    ("values", "flag"),
    [
        ([1, 2, 3, "NA"], "--values 1..3"),
        (["$9.99", 0, -24.99], "--values=-24.99,0,9.99"),
        (["10 = very good", "2 = Bad", "2 = bad"], "--values '2 = bad=2,10 = very good=10'"),
        ([n * 7.3 for n in range(100)], "--range 0..1000"),
    ],
)
def test_without_values_it_offers_a_flag_that_works(run, values, flag):
    write([("pro", value) for value in values])
    refused = run("bounds events.csv --value stars")
    assert (refused.code, refused.err.splitlines()[-1].strip()) == (2, flag)
    assert "not yet seen still counts" in refused.err
    assert run(f"bounds events.csv --value stars {flag}").code == 0


def test_each_method_takes_only_its_own_setting(run):
    rows = run(f"{JSONL} --method nest,merged,nearly-uniform --clusters 2 --failures 1").rows
    expected = [
        sb.mean_bounds([0, 1, 0, 0, 0], range(1, 6), **options).high
        for options in (
            {},
            {"method": "merged", "clusters": 2},
            {"method": "nearly_uniform", "failures": 1},
        )
    ]
    assert [row["high"] for row in rows[:3]] == expected


def test_several_files_and_formats_add_up(run):
    Path("more.jsonl").write_text(json.dumps({"plan": "pro", "stars": 1}) + "\n")
    assert [row["seen"] for row in run(f"{JSONL} more.jsonl").rows] == [1, 4]


def test_flags_override_a_configuration_file(run):
    Path("m.toml").write_text(
        '[metrics.a]\nkey="plan"\nvalue="stars"\nvalues="1..5"\ndelta=0.2\ncap=true'
    )
    configured = "bounds events.csv --config m.toml --metric a --format jsonl"
    assert run(configured).rows == run(f"{JSONL} --delta 0.2").rows
    assert run(f"{configured} --confidence 0.9 --bins 0..4").rows[1]["mean"] == 3.5


def test_windows_and_subscribers(run):
    visits = [("a", "2024-03-09 23:30"), ("a", "2024-03-10 23:30"), ("a", "2024-03-10 01:00")]
    write(visits, ("user", "at"))
    write([("a",), ("b",)], ("user",), "roster.csv")
    flags = "--unit user --values 0..9 --cap --time at --window 1d --timezone America/New_York"
    result = run(f"bounds events.csv {flags} --enrol roster.csv --format jsonl")
    assert [(row["window_start"], row["window_end"], row["mean"]) for row in result.rows] == [
        ("2024-03-09T05:00:00Z", "2024-03-10T05:00:00Z", 0.5),
        ("2024-03-10T05:00:00Z", "2024-03-11T04:00:00Z", 1),
    ]
    table = run(f"bounds events.csv {flags}").out
    assert "day (America/New_York)" in table
    assert [line[:10] for line in table.splitlines()[3:5]] == ["2024-03-09", "2024-03-10"]
    assert "Users with no event are not counted" in table


def test_a_private_run_shows_no_exact_figure(run):
    write([("pro", 4)] * 50 + [("pro", 99), ("pro", "NA"), ("tiny", 1)])
    result = run(f"{JSONL} --cap --epsilon 1 --state s.sb")
    assert [(row["key"], row["epsilon"]) for row in result.rows] == [({"plan": "pro"}, 1)]
    assert "spends epsilon again" in result.err
    assert "withheld 1 key" in result.err
    assert "capped 1 " not in result.err
    assert "skipped" not in result.err
    again = run(f"{JSONL} --cap --epsilon 1 --state s.sb")
    assert again.rows == result.rows == run("merge s.sb --format jsonl").rows
    assert "52 events that came late" in again.err
    assert "99" not in run("bounds events.csv --value stars --epsilon 1").err


@pytest.mark.parametrize(
    "text",
    [
        "plan,stars\npro,4\npro,8642,\x21\n",
        '{"plan": "a", "stars": [8642]}\n',
        "[8642]",
        '{"stars": 8642',
    ],
)
def test_a_private_run_quotes_nothing_of_a_broken_file(run, text):
    Path("events.csv").write_text(text)
    assert "8642" in run(BOUNDS).err
    private = run(f"{BOUNDS} --epsilon 1")
    assert (private.code, "8642" in private.err, "events.csv" in private.err) == (2, False, True)


def test_a_forest_plot(run):
    assert run(f"{BOUNDS} --method nest,gaffke --plot chart.png").code == 0
    assert Path("chart.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--method nets", "did you mean 'nest'"),
        ("--method nest,anytime", "--size exact"),
        ("--clusters 2", "does not take clusters"),
        ("--delta 0.1 --confidence 0.9", "not both"),
        ("--confidence 95", "such as 0.95"),
        ("--delta nan", "delta"),
        ("--size lots", "size must be"),
        ("--values 0..1e12", "10,001"),
        ("--bins 0..5", "either"),
        ("--key Plann", "'plan'"),
        ("--every 0", "--every"),
        ("--window 1d", "--time"),
        ("--metric a", "--config"),
        ("--enrol events.csv", "--unit"),
        ("--max-keys 1", "max_keys is 1"),
        ("--plot chart.txt", "png"),
        ("--plot nowhere/chart.png", "nowhere"),
        ("--state nowhere/s.sb", "folder"),
        ("--state events.csv", "not a streambound snapshot"),
        ("--state .", "not a plain file"),
        ("absent.csv", "absent.csv"),
        ("./events.csv", "count twice"),
    ],
)
def test_bad_usage_exits_2_with_the_cause_and_no_output(run, flags, message):
    result = run(f"{BOUNDS} {flags}")
    assert (result.code, result.out) == (2, "")
    assert message in result.err


def test_a_flag_given_twice_is_warned_of(run):
    result = run(
        "bounds events.csv --key plan --key stars --cap --cap --value plan --value=stars "
        "--values 1..5 --unit plan --aggregate max --hash-key one --hash-key two"
    )
    assert result.err.splitlines() == [
        "warning: --value was given 2 times, and only the last, 'stars', is used",
        "warning: --hash-key was given 2 times, and only the last is used",
    ]
    assert "Highest stars" in result.out


def test_a_metric_named_twice_is_warned_of(run):
    tables = (f"[metrics.{name}]\nvalue = 'stars'\nvalues = '1..5'\n" for name in "ab")
    Path("m.toml").write_text("".join(tables))
    result = run("bounds events.csv --config m.toml --metric a --metric b")
    assert (result.code, "only the last, 'b', is used" in result.err) == (0, True)


def test_simultaneous_holds_within_each_method(run):
    flags = "bounds events.csv --value stars --values 1..5 --simultaneous --method nest,box"
    assert "(for each method, all rows together, for one look)" in run(f"{flags} --explain").out
    assert "for each method alone" in run(flags).out


def test_a_period_gives_quiet_windows_their_rows(run):
    Path("roster.csv").write_text("user\na\nb\n")
    Path("visits.csv").write_text("user,at\na,02/03/2026\n")
    command = (
        "bounds visits.csv --unit user --values 0..5 --cap --time at --time-format %d/%m/%Y "
        "--window 1d --timezone Asia/Tokyo --format jsonl --period"
    )
    for period in ("01/03/2026..04/03/2026", "2026-03-01..2026-03-04"):
        rows = run(f"{command} {period} --enrol roster.csv").rows
        assert [row["mean"] for row in rows] == [0, 0.5, 0]
        assert rows[0]["window_start"] == "2026-02-28T15:00:00Z"
    of_latest = command.replace("--cap", "--value user --aggregate last")
    assert "--period has no effect" in run(f"{of_latest} {period}").err
    assert "a start and a later end" in run(f"{command} March --enrol roster.csv").err


@pytest.mark.parametrize("style", ["table", "jsonl"])
def test_the_cost_of_the_default_sample_is_said(run, style):
    Path("ab.csv").write_text("arm,won\n" + "a,1\na,0\na,0\nb,0\nb,1\n" * 15_000 + "c,1\n")
    command = f"bounds ab.csv --key arm --value won --values 0,1 --seed 1 --format {style}"
    for said in (run(f"{command} --state s.sb").err, run(f"merge s.sb --format {style}").err):
        assert re.fullmatch(
            r"Sampling makes 2 intervals up to about 6\.\d times as wide as counting everything "
            r"would: the worst rests on 1,0\d\d of 45,000\. .*--size exact.*\n",
            said,
        )
    assert run(f"{command} --size exact").err == run(f"{command} --size 20000").err == ""
