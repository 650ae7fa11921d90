"""`--help` fits a screen, and `--help-all` has the rest."""

import re
import shlex

import pytest
import typer

from streambound.cli import app

COMMANDS = typer.main.get_command(app).commands


@pytest.mark.parametrize("name", COMMANDS)
def test_help_fits_a_screen_and_its_two_examples_parse(run, name, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    result = run(f"{name} --help")
    lines = result.out.splitlines()
    assert result.code == 0
    assert len(lines) <= 50
    assert max(map(len, lines)) <= 80
    examples = re.findall(rf"^  streambound {name}(.*)", result.out.replace("\\\n", ""), re.M)
    assert len(examples) == 2
    for example in examples:
        COMMANDS[name].make_context(name, shlex.split(example))
    assert run(f"{name} -h").out == result.out


@pytest.mark.parametrize("name", COMMANDS)
def test_help_all_lists_every_flag(run, name, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    result = run(f"{name} --help-all")
    flags = {flag.opts[0] for flag in COMMANDS[name].params if flag.opts[0].startswith("--")}
    assert result.code == 0
    assert flags <= set(re.findall(r"--[a-z-]+", result.out))


def test_the_list_of_commands_says_where_to_start(run):
    assert "streambound report FILE" in run("--help").out
