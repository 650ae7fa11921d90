"""Prints what each column of an input holds, and commands that report on it."""

from __future__ import annotations

import shutil
import sys
import textwrap
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta

from streambound.cli.flags import FlagValues, Format
from streambound.cli.input.rereadable import Rereadable
from streambound.cli.input.suggest_range import flag_text
from streambound.cli.output.printer import Printer
from streambound.cli.output.table import align_columns
from streambound.cli.output.terminal import escape_controls, held_notes, note
from streambound.cli.profile.columns import ColumnProfile, Kind
from streambound.cli.profile.commands import commands_for
from streambound.cli.profile.scan import Profile, scan
from streambound.errors import InputError, as_flags
from streambound.readers.source import name_of
from streambound.results.columnar import ColumnarRows
from streambound.results.rows import Row
from streambound.results.tables import TextColumn
from streambound.text.formatting import counted
from streambound.text.normalize import text_of, time_zone

_NAME_WIDTH, _HOLDS_WIDTH, _EXAMPLE_WIDTH = 36, 44, 24
_EXAMPLES = 3
_MOST_PROBLEMS = 5


def describe(files: Rereadable, flags: FlagValues, style: Format, more: FlagValues) -> None:
    """Print what each column holds, and a few commands that run on this input as they stand.

    The commands keep the metric `flags`, the flags for reading, and the other flags in `more`. As
    CSV or JSON Lines, there is one row for each column, and there are no commands.
    """
    printer = Printer(style)
    notes: list[str] = []
    with held_notes(notes):
        profile = scan(files, flags)
        if not profile.rows:
            raise InputError(f"{_subject(files)} has no rows to describe")
        if style is Format.table:
            lines = [*_table(files, profile, flags), *_advice(files, profile, flags, more)]
    note(*dict.fromkeys(notes))
    if style is Format.table:
        print(*map(escape_controls, lines), sep="\n")
    else:
        rows = [_row(column, flags) for column in profile.columns]
        if style is Format.csv:
            # The parts of a key each get a cell, and are made safe for a spreadsheet.
            rows = [{"key": {name: _cell(value) for name, value in row.items()}} for row in rows]
        printer.write([ColumnarRows.from_rows(rows)])


def _subject(files: Rereadable) -> str:
    return name_of(files.sources[0]) if len(files.sources) == 1 else "the input"


def _row(column: ColumnProfile, flags: FlagValues) -> Row:
    """Return what programs are told of a column."""
    tally = column.tally
    least, most = _ends(column, flags) or (None, None)
    declared = _declared(column)
    return {
        "column": column.name,
        "selector": column.selector or None,
        "kind": column.kind.value,
        "rows": tally.rows,
        "blank": tally.blank,
        "stray": column.stray,
        "distinct": column.distinct if tally.is_complete else None,
        "least": least,
        "greatest": most,
        "examples": _examples(column),
        "values": declared.get("values"),
        "range": declared.get("range"),
        "problem": as_flags(column.problem) or None,
    }


def _cell(value: object) -> str:
    return " | ".join(value) if isinstance(value, list) else text_of(value)


def _table(files: Rereadable, profile: Profile, flags: FlagValues) -> Iterator[str]:
    columns = profile.columns
    size = f"{counted(profile.rows, 'row')} and {counted(len(columns), 'column')}"
    yield f"{_subject(files)} has {size}."
    yield ""
    names = _shortened([" ".join(column.name.split()) for column in columns])
    declared = [
        " ".join(flag_text(*flag) for flag in _declared(column).items()) for column in columns
    ]
    blanks = [f"{column.tally.blank:,}" if column.tally.blank else "" for column in columns]
    table = [
        TextColumn("column", names),
        TextColumn("kind", [column.kind.value for column in columns]),
        TextColumn("blank", blanks, is_number=True),
        TextColumn("holds", [_holds(column, flags) for column in columns]),
        TextColumn("as a --value", declared),
    ]
    # A position selects a column whose name is cut short here, or cannot be typed.
    if any(
        c.position and name != " ".join(c.selector.split())
        for name, c in zip(names, columns, strict=True)
    ):
        table.insert(0, TextColumn("#", [column.position for column in columns], is_number=True))
    yield from map(str.rstrip, align_columns([each for each in table if any(each.cells)]))


def _advice(
    files: Rereadable, profile: Profile, flags: FlagValues, more: FlagValues
) -> Iterator[str]:
    commands, cautions = commands_for(files, profile, flags, more)
    troubled = [c for c in profile.columns if c.problem and c.kind is not Kind.unread]
    problems = [f"{c.name}: {as_flags(c.problem)}" for c in troubled[:_MOST_PROBLEMS]]
    if profile.first_row_hint:
        problems.insert(
            0, f"The first row is unlike the others; {as_flags(profile.first_row_hint)}"
        )
    if problems:
        yield ""
        yield from _wrapped(problems)
    for command in commands:
        yield from ("", command.question, command.line)
    if not commands:
        cautions.append(
            "No command fits these columns and flags. To average a column of texts, name it with "
            "--value, and give each text a number, as in --values bad=0,good=1."
        )
    elif files.copies:
        cautions.append("A pipe can be read only once, so give each command the same input again.")
    if commands and not more and not profile.lacks_header:
        cautions.append("Add --output report.html to a command for a page to send.")
    if cautions:
        yield ""
        yield from _wrapped(cautions)


def _wrapped(sentences: Sequence[str]) -> Iterator[str]:
    width = shutil.get_terminal_size().columns
    for sentence in map(escape_controls, sentences):
        yield from (
            textwrap.wrap(sentence, width, break_on_hyphens=False)
            if sys.stdout.isatty()
            else [sentence]
        )


def _declared(column: ColumnProfile) -> FlagValues:
    if column.problem or not (column.is_measure or column.kind is Kind.true_or_false):
        return {}
    return {name: spec for name, spec in column.declaration().items() if name != "on_invalid"}


def _holds(column: ColumnProfile, flags: FlagValues) -> str:
    """Return a column's least and greatest value, or its number of values, and some examples."""
    if column.kind in (Kind.unread, Kind.empty):
        return column.problem
    stray = f", and {column.stray:,} stray" if column.stray else ""
    examples = [_cut(text, _EXAMPLE_WIDTH) for text in _examples(column)]
    if ends := _ends(column, flags):
        least, most = (end if isinstance(end, str) else f"{end:z,.10g}" for end in ends)
        start = least if least == most else f"{least} to {most}"
        if column.kind is not Kind.number or column.distinct <= 2:
            return start + stray
        start += f"{stray}, such as "
    elif column.distinct <= _EXAMPLES and len(", ".join(examples)) <= _HOLDS_WIDTH:
        return _listed(sorted(examples)) + stray
    else:
        start = f"{_how_many(column)}{stray}: "
    while len(examples) > 1 and len(start + _listed(examples)) > _HOLDS_WIDTH:
        examples.pop()
    return start + _listed(examples)


def _listed(texts: Sequence[str]) -> str:
    return ("; " if any("," in text for text in texts) else ", ").join(texts)


def _how_many(column: ColumnProfile) -> str:
    tally = column.tally
    if not column.may_repeat:
        return "all different"
    return f"{'' if tally.is_complete else 'over '}{counted(column.distinct, 'value')}"


def _examples(column: ColumnProfile) -> list[str]:
    """Return the most common values. Among equals, the first to occur come first."""
    return [_cut(text, 200) for text, _ in column.tally.values.most_common(_EXAMPLES)]


def _ends(column: ColumnProfile, flags: FlagValues) -> tuple[float, float] | tuple[str, str] | None:
    numbers, times = column.tally.numbers, column.tally.times
    if column.is_measure and numbers.count:
        return numbers.least, numbers.most
    if column.kind is not Kind.time or column.problem:
        return None
    zone, epoch = time_zone(flags.get("timezone", "UTC")), datetime.fromtimestamp(0, UTC)
    moments = [epoch + timedelta(microseconds=end) for end in (times.least, times.most)]
    # At the ends of the calendar, another zone's date may not exist.
    first, last = (m.astimezone(zone) if 1 < m.year < 9999 else m for m in moments)
    return first.date().isoformat(), last.date().isoformat()


def _shortened(names: Sequence[str]) -> list[str]:
    """Cut long names. Those that begin alike, as a survey's questions do, keep their end."""
    starts = [_cut(name, _NAME_WIDTH) for name in names]
    uses, half = Counter(starts), _NAME_WIDTH // 2
    return [
        f"{name[: half - 3]}...{name[-half:]}" if uses[start] > 1 and start != name else start
        for name, start in zip(names, starts, strict=True)
    ]


def _cut(text: str, width: int) -> str:
    return text if len(text) <= width else f"{text[: width - 3]}..."
