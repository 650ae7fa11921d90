"""`streambound bounds`."""

from pathlib import Path
from typing import Annotated

from streambound.cli.flags import (
    OUTPUT,
    SAMPLE,
    SUBSCRIBERS,
    Files,
    Format,
    InputFlags,
    MetricFlags,
    OutputFormat,
    PlotFile,
    flag,
)


def bounds(
    declared: MetricFlags,
    reading: InputFlags,
    files: Files = None,
    style: OutputFormat = Format.table,
    plot: PlotFile = None,
    every: Annotated[
        float | None, flag(OUTPUT, "SECONDS", "Reprint this often while input lasts.")
    ] = None,
    state: Annotated[
        Path | None, flag(SAMPLE, "FILE", "Resume from this file, and save to it.")
    ] = None,
    enrol: Annotated[
        str | None,
        flag(
            SUBSCRIBERS,
            "FILE",
            "Subscribers who count as 0 if they have no event, even before they signed up.",
        ),
    ] = None,
    period: Annotated[
        str | None, flag(SUBSCRIBERS, "START..END", "With --enrol: each window in it gets rows.")
    ] = None,
) -> None:
    """Bound each key's mean in files or a pipe.

    Example: streambound bounds ratings.csv --key plan --value stars --values 1..5
    """
    from streambound.cli.run import Run
    from streambound.errors import InputError

    if period and not enrol:
        raise InputError("--period gives enrolled subscribers their windows; give --enrol too")
    run = Run(declared, files or ["-"], reading, state, every)
    run.show_as(style, plot)
    if enrol:
        run.enrol(enrol, period)
    run.finish()
