import csv
from pathlib import Path

import pytest

import streambound as sb

FLAGS = "--key arm --value paid --values 0,1"


@pytest.fixture(autouse=True)
def trial(folder):
    rows = ["old,0"] * 1500 + ["old,1"] * 500 + ["=new,0"] * 1400 + ["=new,1"] * 600
    Path("t.csv").write_text("\n".join(["arm,paid", *rows]))


def test_it_counts_exactly_and_answers_in_words(run):
    (row,) = run(f"diff t.csv {FLAGS} --baseline old --format jsonl").rows
    assert row.items() >= vars(sb.difference_bounds([1400, 600], [1500, 500], [0, 1])).items()
    assert "+20.0%  higher by 2.1 to 7.9 points" in run(f"diff t.csv {FLAGS} --baseline old").out
    assert run(f"diff t.csv {FLAGS} --baseline old --size 50 --format jsonl").rows[0]["n"] <= 50


def test_a_configuration_is_counted_exactly_unless_it_has_a_size(run):
    for size, exact in (("", True), ("size = 1024", False)):
        Path("m.toml").write_text(
            f'[metrics.m]\nkey = "arm"\nvalue = "paid"\nvalues = "0,1"\n{size}'
        )
        (row,) = run("diff t.csv --config m.toml --baseline old --format jsonl").rows
        assert (row["n"] == 2000, row["method"]) == (exact, "gaffke")


def test_a_spreadsheet_runs_neither_key(run):
    (row,) = csv.DictReader(
        run(f"diff t.csv {FLAGS} --baseline =new --format csv").out.splitlines()
    )
    assert (row["arm"], row["baseline"], row["verdict"]) == ("old", "'=new", "lower")


def test_a_broken_split_is_warned_of(run):
    assert "contradict" in run(f"diff t.csv {FLAGS} --baseline old --split 2").err
    assert "contradict" not in run(f"diff t.csv {FLAGS} --baseline old --split 1").err


def test_a_misspelt_baseline_saves_nothing(run):
    assert run(f"diff {FLAGS} --state s.sb --baseline Old t.csv").code == 2
    assert not Path("s.sb").exists()


def test_a_release_is_read_again(run):
    rows = run(f"diff {FLAGS} --epsilon 1 --state s.sb --format jsonl --baseline old t.csv").rows
    assert rows == sb.Monitor.from_bytes(Path("s.sb").read_bytes()).diff("old")
    assert rows[0]["method"] == "nest-subtracted"


def test_a_margin_and_a_filter(run):
    command = f"diff t.csv {FLAGS} --baseline old --format jsonl --verdict lower"
    assert run(command).rows == []
    assert len((found := run(f"{command} --threshold 0.1 --sort -high")).rows) == 1
    assert "--simultaneous" in found.err


def test_a_ratio_with_no_upper_end_is_drawn(run):
    Path("z.csv").write_text("arm,paid\nold,0\nnew,1\n")
    assert run(f"diff z.csv {FLAGS} --baseline old --ratio --plot d.svg").code == 0
    assert "ratio to old" in (picture := Path("d.svg").read_text())
    assert "upper end" in picture


def test_refusals(run):
    assert "one --method" in run(f"diff t.csv {FLAGS} --baseline old --method nest,gaffke").err
    assert "streambound diff" in run(f"compare t.csv {FLAGS} --select old --select =new").err
