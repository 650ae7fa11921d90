"""The command line.

`commands` declares each command's flags, and `run` has its work. `input` reads settings and events,
and `output` shows results. A command imports its work only when it runs, so that `--help` is quick.
"""

from __future__ import annotations

import gc
import sys
from typing import Annotated

import typer

import streambound
from streambound.cli.commands import COMMANDS
from streambound.cli.wiring import Command, command

app = typer.Typer(
    name="streambound",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for function in COMMANDS:
    app.command(cls=Command)(command(function))


def _show_version(asked: bool) -> None:
    if asked:
        print(f"streambound {streambound.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Guaranteed intervals for each key's mean in a stream of events, at any sample size."""


class _HidePandas:
    """An import hook that makes pandas look as if it were not installed.

    Where pandas is installed, pyarrow imports it unasked, which doubles the start-up time.
    """

    def find_spec(self, name: str, path: object, target: object = None) -> None:
        if name == "pandas":
            raise ModuleNotFoundError("the command line runs without pandas", name=name)


def main() -> None:
    """Run the `streambound` program."""
    sys.meta_path.insert(0, _HidePandas())
    # Imports make no garbage, yet by default the collector takes a tenth of the start-up time.
    gc.set_threshold(500_000)
    try:
        app(prog_name="streambound")
    finally:
        gc.freeze()  # This spares the collection at exit from scanning what the imports made.
