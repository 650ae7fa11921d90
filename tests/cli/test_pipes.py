"""A real process between real pipes."""

import json
import os
import pty
import signal
import time
from pathlib import Path

import pytest

import streambound as sb

BOUNDS = "bounds --key plan --value stars --values 1..5 --format jsonl"
WINDOWS = f"{BOUNDS} --time at --window 1m --lateness 0s --retention 0s"
T = 1_700_000_040


def saved():
    return sb.Monitor.from_bytes(Path("s.sb").read_bytes())


@pytest.mark.parametrize(
    ("head", "event"), [("plan,stars\n", "pro,4\n"), ("", '{"plan": "pro", "stars": 4}\n')]
)
def test_a_slow_pipe_shows_each_event_as_it_comes(start, head, event):
    process = start(f"{BOUNDS} --every 0.05")
    process.send(head)
    for count in (1, 2):
        process.send(event)
        process.wait_for_row(lambda row, count=count: row["seen"] == count)
    process.stdin.close()
    assert (process.wait(60), process.stderr.read()) == (0, "")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_what_a_pipe_showed_survives_any_ending(start, number):
    process = start(f"{BOUNDS} --every 0.05 --state s.sb")
    process.send("plan,stars\npro,4\n")
    process.wait_for_row(lambda row: True)
    process.send_signal(number)
    assert process.wait(60) == (-9 if number == signal.SIGKILL else 130)
    assert (process.stderr.read(), saved().get("pro").seen) == ("", 1)


def test_ctrl_c_that_also_ends_the_pipe_releases_nothing(start):
    process = start(f"{BOUNDS} --every 1000 --epsilon 1 --state s.sb")
    process.send("plan,stars\n" + "pro,4\n" * 500_000)
    process.send_signal(signal.SIGINT)
    assert (process.communicate(timeout=60)[0], process.returncode) == ("", 130)
    assert saved().rows() == []


def test_ctrl_c_in_a_plain_run_is_quiet_and_saves_nothing(start):
    process = start(f"{BOUNDS} --state s.sb")
    # More than a pipe holds, so the process is reading once this returns.
    process.send("plan,stars\n" + "pro,4\n" * 500_000)
    process.send_signal(signal.SIGINT)
    assert (process.wait(60), process.stderr.read()) == (130, "")
    assert not Path("s.sb").exists()


def test_a_closed_output_pipe_is_quiet_and_the_state_whole(start):
    Path("many.csv").write_text("plan,stars\n" + "".join(f"{n},4\n" for n in range(5000)))
    process = start(f"{BOUNDS} many.csv --state s.sb")
    process.stdout.readline()
    process.stdout.close()
    assert (process.wait(60), process.stderr.read()) == (0, "")
    assert len(saved().table()) == 5000


@pytest.mark.parametrize("every", ["", "--every 1000"])
def test_a_live_window_is_printed_before_retention_drops_it(start, every):
    process = start(f"{WINDOWS} {every}")
    process.send("plan,stars,at\n")
    for minute in range(4):
        process.send(f"pro,4,{T + 60 * minute}\n" * 3)
        time.sleep(0.2)
    out, _ = process.communicate(timeout=60)
    assert [json.loads(line)["seen"] for line in out.splitlines()] == [3, 3, 3, 3]


def test_late_events_are_reported(start):
    process = start(WINDOWS)
    process.send("plan,stars,at\n" + f"pro,4,{T}\n" * 3 + f"pro,4,{T + 61}\n" * 3)
    process.wait_for_row(lambda row: True)
    process.send(f"pro,4,{T}\n")
    process.stdin.close()
    assert "left out 1 event that came late" in process.stderr.read()


def test_an_idle_private_window_is_stored_and_then_shown(start):
    process = start(f"{BOUNDS} --window 200ms --epsilon 1 --every 0.05 --state s.sb --retention 1h")
    process.send("plan,stars\n" + "pro,4\n" * 50)
    first = process.wait_for_row(lambda row: True)
    assert saved().rows() == [first] == [process.wait_for_row(lambda row: True)]


def test_a_terminal_gets_a_progress_bar_for_long_input(start):
    screen, terminal = pty.openpty()
    process = start(BOUNDS, stderr=terminal)
    os.close(terminal)
    process.send("plan,stars\n" + "pro,4\n" * 500_000)
    time.sleep(0.6)
    out, _ = process.communicate("pro,4\n", timeout=60)
    assert json.loads(out)["seen"] == 500_001
    assert b"standard input" in os.read(screen, 65536)
    os.close(screen)


def test_help_loads_no_numerical_library(start, monkeypatch):
    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")
    out, imports = start("bounds --help").communicate(timeout=60)
    assert "--values" in out
    assert "typer" in imports
    assert "numpy" not in imports


@pytest.mark.parametrize("every", ["", "--every 1000"])
def test_simultaneous_rows_of_a_live_pipe_share_one_delta(start, every):
    process = start(f"{WINDOWS} --simultaneous {every}")
    process.send("plan,stars,at\n")
    for minutes in (range(20), range(20, 25), range(25, 30)):
        process.send("".join(f"{p},4,{T + 60 * m}\n" * 3 for m in minutes for p in ("a", "b")))
        time.sleep(0.3)
    out, err = process.communicate(timeout=60)
    deltas = [json.loads(line)["delta"] for line in out.splitlines()]
    assert len(deltas) == 60
    assert 0.025 < sum(deltas) <= 0.05 + 1e-12
    assert err.count("together") == 1


def test_a_pipe_gives_an_amended_window_again(start):
    process = start(f"{BOUNDS} --time at --window 1m --lateness 0s --on-late count")
    process.send("plan,stars,at\n" + f"pro,4,{T}\n" * 3 + f"pro,4,{T + 60}\n" * 3)
    process.wait_for_row(lambda row: (row["seen"], row["revision"]) == (3, 0))
    process.send(f"pro,1,{T}\n")
    process.wait_for_row(lambda row: (row["seen"], row["revision"]) == (4, 1))
    process.stdin.close()
    assert process.wait(60) == 0


def closed_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    return writer


@pytest.mark.parametrize("both", [False, True], ids=["stdout", "stderr too"])
@pytest.mark.parametrize(
    "command", [BOUNDS, f"{BOUNDS} --every 0.000001", BOUNDS.replace("bounds", "diff --baseline 1")]
)
def test_the_chart_and_the_state_are_written_though_nobody_reads(start, command, both):
    Path("a.csv").write_text("plan,stars\n1,4\n2,5\n2,\n")
    Path("b.csv").write_text("plan,stars\n1,4\n3,5\n")
    streams = dict.fromkeys(["stdout", "stderr"][: 1 + both], pipe := closed_pipe())
    process = start(f"{command} a.csv b.csv --state s.sb --plot p.svg", **streams)
    os.close(pipe)
    assert process.wait(60) == 0
    assert saved().tally()["events"] == 4
    assert "<svg" in Path("p.svg").read_text()


def test_a_full_disk_under_standard_output_fails_the_run_after_the_files_are_written(start):
    with open("/dev/full", "w") as full:
        process = start(f"{BOUNDS} events.csv --state s.sb --plot p.svg", stdout=full)
    assert (process.wait(60), "No space left" in process.stderr.read()) == (2, True)
    assert saved().tally()["events"] == 4
    assert Path("p.svg").exists()


@pytest.mark.parametrize("state", ["", "--state s.sb"])
def test_a_pipe_whose_reader_leaves_stops_unless_it_has_a_state_to_keep(start, state):
    process = start(f"{BOUNDS} --every 0.01 {state}", stdout=(pipe := closed_pipe()))
    os.close(pipe)
    process.send("plan,stars\npro,4\n")
    if state:
        assert "reading on" in process.stderr.readline()
        process.send("pro,5\n")
        process.stdin.close()
    assert process.wait(60) == 0
    assert not state or saved().tally()["events"] == 2


def test_a_plain_run_loads_only_what_it_needs(start, monkeypatch):
    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")
    out, imports = start("bounds - --value v --values 1..5").communicate("v\n3\n", timeout=60)
    assert "3.00" in out
    assert "scipy.special" in imports
    for unused in "numpy.f2py.rules", "streambound.subscribers", "streambound.integrations":
        assert unused not in imports
