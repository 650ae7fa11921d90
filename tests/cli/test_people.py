"""Private releases from files: what shows of one more person, and files that end mid-window."""

import json
from pathlib import Path

import pytest

from tests.monitor.privacy.people import DAY, START, crowd, loner

VALUES = "--key country --unit user --aggregate max --value stars --values 1..5 --epsilon 1"
VALUES += " --time at --window 1d"
PEOPLE = f"{VALUES} --privacy person"


def save(events, name="events.jsonl"):
    Path(name).write_text("\n".join(map(json.dumps, events)))
    return name


@pytest.mark.parametrize(
    "flags",
    ["--privacy-delta 1e-6", "--public-keys de,fr,is --period 2024-01-01..2024-01-05"],
)
@pytest.mark.parametrize("command", ["bounds", "bounds --format csv", "diff --baseline de"])
def test_neighbours_print_the_same(run, no_noise, flags, command):
    one, other = (
        run(f"{command} {save(crowd() + more)} {PEOPLE} {flags}") for more in ([], loner())
    )
    assert one == other
    assert one.code == 0
    assert "a person may have spent epsilon" in " ".join((one.out + one.err).split())


def test_an_error_names_neither_the_value_nor_its_row(run):
    for bad in ({"stars": 77}, {"at": "77 o'clock"}):
        result = run(f"bounds {save([*crowd(), loner()[0] | bad])} {PEOPLE} --privacy-delta 1e-6")
        assert result.code == 2
        assert "run without privacy" in result.err
        assert not any(secret in result.err for secret in ("77", "401", "nauru"))


def test_public_keys_with_no_period_are_refused_before_any_input(run):
    result = run(f"bounds absent.csv {PEOPLE} --public-keys de")
    assert "--period" in result.err
    assert "--privacy-delta" in result.err


@pytest.mark.parametrize(
    ("flags", "periods"),
    [
        (VALUES, ["", ""]),
        (
            f"{PEOPLE} --public-keys de,fr",
            ["--period 2024-01-01..2024-01-02T12:00", "--period 2024-01-02..2024-01-03"],
        ),
    ],
)
def test_a_window_that_a_file_ends_inside_is_warned_of_or_held(run, no_noise, flags, periods):
    first = f"bounds {save(crowd(), 'a.jsonl')} {flags} {periods[0]} --format jsonl"
    assert "unfinished" in run(f"{first} --state early.sb").err
    held = run(f"{first} --state s.sb --hold-open")
    assert (len(held.rows), "unfinished" in held.err) == (2, False)
    evening = [e | {"user": -1 - e["user"], "at": START + 2 * DAY - 60} for e in crowd([1])]
    rest = run(f"bounds {save(evening)} {periods[1]} --state s.sb --format jsonl")
    assert [row["n"] for row in rest.rows] == [100, 100, 200, 200]
    assert "unfinished" not in rest.err
    assert "--state" in run(f"{first} --hold-open").err


@pytest.mark.parametrize("flags", [VALUES, f"{PEOPLE} --privacy-delta 1e-6"])
def test_a_run_that_fails_after_its_release_has_stored_it(run, seeded_noise, flags):
    command = f"diff {save(crowd())} {flags} --state s.sb --format jsonl --baseline"
    assert "choose from ['de', 'fr']" in run(f"{command} is").err
    draws, stored = len(seeded_noise), run("merge s.sb --format jsonl").rows
    assert run(f"{command} is").code == 2
    assert run(f"{command} de").rows
    assert len(seeded_noise) == draws > 0
    assert run("merge s.sb --format jsonl").rows == stored


@pytest.mark.parametrize("command", ["bounds", "diff --baseline de", "diff --baseline is"])
def test_nothing_of_a_release_is_shown_if_it_cannot_be_stored(run, monkeypatch, command):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("streambound.system.files.write_atomically", full)
    result = run(f"{command} {save(crowd())} {PEOPLE} --privacy-delta 1e-6 --state s.sb")
    assert (result.code, result.out) == (2, "")
    assert result.err.splitlines()[-1] == "error: cannot save s.sb: No space left on device"
