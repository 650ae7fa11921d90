"""What a report holds, whatever it is written as. No text here is escaped yet."""

from __future__ import annotations

from dataclasses import dataclass

from streambound.results.labels import Labels
from streambound.results.rows import Row
from streambound.text.statements import Statement


@dataclass(frozen=True)
class Section:
    """One metric's result.

    Attributes
    ----------
    name
        The metric's name, which is unique in the report.
    rows
        Those of `bounds`, or of `diff` with their words where `labels.compares`. There may be none.
    statement
        The guarantee. Its first brief line is the promise, and the others change what it is of.
    notes
        Who and what was left out, and any warnings.
    """

    name: str
    labels: Labels
    rows: list[Row]
    statement: Statement
    notes: list[str]


@dataclass(frozen=True)
class Document:
    """A whole report.

    Attributes
    ----------
    sources
        The names of the files that were read, as the user gave them.
    command
        The command that makes it again, ready for a shell and without secrets.
    config
        The declarations that came from a configuration file, as TOML, or else "".
    notes
        What was guessed or skipped in reading the files, which holds for all sections.
    version
        That of streambound.
    """

    sections: list[Section]
    sources: list[str]
    command: str
    config: str
    notes: list[str]
    version: str
