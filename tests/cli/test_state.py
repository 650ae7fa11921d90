from pathlib import Path

import pytest

import streambound as sb
from streambound.system.files import StateFile

BOUNDS = "bounds events.csv --key plan --value stars --values 1..5 --format jsonl"


def seen(result):
    return [row["seen"] for row in result.rows]


def test_state_resumes_and_reads_back_what_was_printed(run):
    run(f"{BOUNDS} --size 2 --state s.sb")
    second = run("bounds events.csv --state s.sb --format jsonl")
    assert seen(second) == [2, 6]
    assert run("merge s.sb --format jsonl").rows == second.rows
    assert sb.Monitor.from_bytes(Path("s.sb").read_bytes()).rows(keys=["pro"]) == second.rows[1:]


@pytest.mark.parametrize("flags", ["bad.csv", "bad.csv --every 1e-9", "--values 2..6", "--size 9"])
def test_a_failed_run_leaves_the_state_untouched(run, folder, flags):
    Path("bad.csv").write_text("plan,stars\npro,7\n")
    run(f"{BOUNDS} --state s.sb")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert run(f"{BOUNDS} --state s.sb {flags}").code == 2
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_a_run_does_not_overwrite_what_another_saved(folder):
    ours, theirs = StateFile(Path("s.sb")), StateFile(Path("s.sb"))
    theirs.save(b"theirs")
    with pytest.raises(sb.InputError, match="another run"):
        ours.save(b"ours")
    assert Path("s.sb").read_bytes() == b"theirs"


def test_merge_joins_saves_and_loses_nothing(run):
    for name in "abc":
        run(f"{BOUNDS} --state {name}.sb")
    assert seen(run("merge a.sb b.sb -o all.sb --format jsonl")) == [2, 6]
    assert "would be lost" in run("merge c.sb -o all.sb").err
    assert seen(run("merge all.sb c.sb -o all.sb --format jsonl --method gaffke")) == [3, 9]
    assert "count twice" in run("merge a.sb ./a.sb").err
    Path("copy.sb").write_bytes(Path("a.sb").read_bytes())
    assert "copy of a.sb" in run("merge a.sb b.sb copy.sb").err
    run(f"{BOUNDS} --state other.sb --size 9")
    assert (
        "other.sb: cannot merge: the stored data has size 1024, not 9"
        in run("merge a.sb other.sb").err
    )
    assert run("merge a.sb absent.sb").code == 2


@pytest.mark.parametrize(
    ("key", "shown"), [(7, {"key": "7"}), (("a", 1), {"key1": "a", "key2": "1"})]
)
def test_merge_takes_snapshots_of_the_library(run, key, shown):
    bounder = sb.Bounder([0, 1])
    bounder.update(key, 1)
    for name in ("a.sb", "b.sb"):
        Path(name).write_bytes(bounder.to_bytes())
    (row,) = run("merge a.sb b.sb -o all.sb --format jsonl").rows
    assert (row["key"], row["seen"]) == (shown, 2)
    assert sb.Bounder.from_bytes(Path("all.sb").read_bytes()).get(key).seen == 2


def test_subscriber_shards_merge_under_a_key_from_the_environment(run, monkeypatch):
    visits = "bounds events.csv --unit plan --values 0..9 --cap --state"
    run(f"{visits} alone.sb")
    monkeypatch.setenv("STREAMBOUND_HASH_KEY", "shared")
    run(f"{visits} a.sb")
    run(f"{visits} b.sb")
    (row,) = run("merge a.sb b.sb --format jsonl").rows
    assert (row["seen"], row["mean"]) == (2, 4)
    assert "--hash-key" in run("merge a.sb alone.sb").err


def test_a_state_and_a_merge_take_more_values(run):
    Path("more.csv").write_text("plan,stars\npro,6\n")
    for name in ("s.sb", "old.sb"):
        run(f"{BOUNDS} --size exact --state {name}")
    assert seen(run("bounds more.csv --state s.sb --values 1..6 --format jsonl")) == [1, 4]
    assert seen(run("merge old.sb s.sb --format jsonl")) == [2, 7]


def test_a_state_remembers_the_order_of_day_and_month(run):
    command = "bounds days.csv --value v --values 1..5 --time at --window 1d --format jsonl"
    Path("days.csv").write_text("at,v\n13/01/2026,1\n")
    assert run(f"{command} --state s.sb").err == ""
    Path("days.csv").write_text("at,v\n03/01/2026,1\n")
    assert run(command).code == 2
    result = run(f"{command} --state s.sb")
    assert [row["window_start"][:10] for row in result.rows] == ["2026-01-03", "2026-01-13"]
    assert "the day before the month" in result.err
