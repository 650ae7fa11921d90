from pathlib import Path

import pytest

import streambound as sb
from streambound.bounds import METHODS

FILE = "compare events.csv --key plan --value stars --values 1..5"


def test_counts_follow_the_order_of_the_declared_values(run):
    rows = run("compare --counts 10,60,30 --values pro=25,free=0,basic=10 --format jsonl").rows
    assert [row["method"] for row in rows] == list(METHODS)
    for row in rows:
        assert row["high"] == sb.mean_bounds([60, 30, 10], [0, 10, 25], method=row["method"]).high


def test_one_key_of_a_file(run):
    assert run(f"{FILE} --select pro") == run("compare --counts 0,0,0,2,1 --values 1..5")
    assert "before you see the data" in run(f"{FILE} --select pro").out


def test_bins_and_a_chart(run):
    result = run(
        "compare --counts 5,9 --bins 0,10,50 --side upper --plot widths.svg --format jsonl"
    )
    assert {row["low"] for row in result.rows} == {0}
    assert "<svg" in Path("widths.svg").read_text()


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (FILE, "--select, from ['pro', 'free']"),
        (f"{FILE} --select gold", "--select"),
        (f"{FILE} --counts 1,2", "either"),
        ("compare --counts 1,2 --values 1..3", "2 numbers for 3"),
        ("compare --counts 1,-2 --values 1,2", "whole numbers"),
        ("compare --counts 1,2", "--values"),
    ],
)
def test_bad_usage(run, command, message):
    result = run(command)
    assert (result.code, message in result.err) == (2, True)
