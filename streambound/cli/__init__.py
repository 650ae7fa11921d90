"""The command line.

`commands` declares each command's flags, and `run` has its work. `input` reads settings and events,
and `output` shows results. A command imports its work only when it runs, so that `--help` is quick.
"""

from __future__ import annotations

import gc
import sys
from collections.abc import Callable, Iterable
from typing import Annotated

import typer

import streambound
from streambound.cli.commands import COMMANDS
from streambound.cli.start_up import shorten_start_up
from streambound.cli.wiring import Command, command


def _show_version(asked: bool) -> None:
    if asked:
        print(f"streambound {streambound.__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Guaranteed intervals for each key's mean in a stream of events, at any sample size.

    Start with: streambound report FILE
    """


def _app_of(commands: Iterable[Callable[..., None]]) -> typer.Typer:
    made = typer.Typer(
        name="streambound",
        callback=_root,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    for function in commands:
        made.command(cls=Command)(command(function))
    return made


app = _app_of(COMMANDS)


def main() -> None:
    """Run the `streambound` program."""
    # typer works out the flags of every command that it is given, which takes a while.
    named = [function for function in COMMANDS if sys.argv[1:2] == [function.__name__]]
    shorten_start_up(computes=bool(named) and {"-h", "--help", "--help-all"}.isdisjoint(sys.argv))
    try:
        (_app_of(named) if named else app)(prog_name="streambound")
    finally:
        gc.freeze()  # This spares the collection at exit from scanning what the imports made.
