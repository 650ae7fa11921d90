"""`streambound merge`."""

from pathlib import Path
from typing import Annotated

import typer

from streambound.cli.flags import OUTPUT, Format, IntervalFlags, OutputFormat, flag


def merge(
    snapshots: Annotated[
        list[Path], typer.Argument(metavar="SNAPSHOT", help="Files saved by --state.")
    ],
    flags: IntervalFlags,
    style: OutputFormat = Format.table,
    output: Annotated[
        Path | None, flag(OUTPUT, "FILE", "Save the joined snapshot.", "--output", "-o", "--state")
    ] = None,
) -> None:
    """Join snapshots of different events, and print their bounds.

    Example: streambound merge east.sb west.sb --output all.sb
    """
    from streambound.cli.joining import join_and_print

    join_and_print(snapshots, flags, style, output)
