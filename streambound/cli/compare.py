"""`streambound compare`."""

from typing import Annotated

from streambound.cli.flags import (
    EVENTS,
    EventFlags,
    Files,
    Format,
    GuaranteeFlags,
    InputFlags,
    OutputFormat,
    PlotFile,
    flag,
)


def compare(
    events: EventFlags,
    guarantee: GuaranteeFlags,
    reading: InputFlags,
    files: Files = None,
    counts: Annotated[
        str | None, flag(EVENTS, "N,N,...", "A count for each declared value, in place of a file.")
    ] = None,
    select: Annotated[
        list[str] | None, flag(EVENTS, "KEY", "The key to compare; once for each --key.")
    ] = None,
    style: OutputFormat = Format.table,
    plot: PlotFile = None,
) -> None:
    """Show every method's interval for given counts, or for one key of a file.

    Example: streambound compare --counts 60,30,10 --values 0,9.99,24.99
    """
    from streambound.cli import comparison
    from streambound.errors import InputError

    if counts is None:
        sample = comparison.from_files(files or ["-"], events, reading, select or [])
    elif files or select or events.key or events.value:
        raise InputError("give either --counts, or a file with its --key and --value")
    else:
        sample = comparison.from_counts(counts, events)
    comparison.show_methods(*sample, guarantee, style, plot)
