"""Shows a report: on standard output, and as the file of `--output`."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from streambound.cli.flags import Format
from streambound.cli.output.printer import Printer
from streambound.cli.output.terminal import escape_controls, note
from streambound.errors import InputError, show
from streambound.monitor.diff import for_programs
from streambound.reports import Document, Section, as_html, as_markdown
from streambound.results.columnar import ColumnarRows
from streambound.results.rows import Row, key_label

_WRITERS = {".html": as_html, ".htm": as_html, ".md": as_markdown}


def check_output(path: Path) -> None:
    """Raise if a report could not be written there. Call it before any long work."""
    if path.suffix.lower() not in _WRITERS:
        raise InputError(
            f"--output: end {show(path.name)} with .html or .md; for rows, use --format csv or "
            "jsonl"
        )
    if not path.parent.is_dir():
        raise InputError(f"cannot write {show(str(path))}: create its folder first")


def write_file(document: Document, path: Path) -> None:
    """Write the report in the format that the path's suffix names."""
    writer = _WRITERS[path.suffix.lower()]
    sections = [replace(each, notes=_sentences(each.notes)) for each in document.sections]
    text = writer(replace(document, sections=sections, notes=_sentences(document.notes)))
    path.write_bytes(text.encode(errors="backslashreplace"))


def print_sections(sections: list[Section], style: Format, *, explain: bool) -> None:
    """Print each metric's table with its notes, or for programs the rows of all."""
    if style is not Format.table:
        _print_rows(sections, style)
        return
    for number, section in enumerate(sections):
        printer = Printer(style, section.labels, explain=explain)
        if number:
            print()
        if section.rows:
            printer.write([ColumnarRows.from_rows(section.rows)], [section.statement])
        else:
            print(f"{escape_controls(section.labels.heading())}\n\nNo rows.", flush=True)
        _note_about(section, section.notes, is_alone=len(sections) == 1)


def _print_rows(sections: list[Section], style: Format) -> None:
    printer = Printer(style)
    by_metric = [
        [{"metric": each.name, **_for_programs(row, each)} for row in each.rows]
        for each in sections
    ]
    if printer.is_flat:
        by_metric = [_under_one_header(sections, by_metric)]
    printer.write(map(ColumnarRows.from_rows, by_metric))
    for section in sections:
        _note_about(section, [section.statement.full, *section.notes], is_alone=len(sections) == 1)


def _note_about(section: Section, texts: list[str], *, is_alone: bool) -> None:
    note(*(text if is_alone else f"{section.name}: {text}" for text in texts))


def _for_programs(row: Row, section: Section) -> Row:
    return for_programs(row) if section.labels.compares else row


def _under_one_header(sections: list[Section], by_metric: list[list[Row]]) -> list[Row]:
    """Give every row the key columns of all metrics, its baseline as text, and a rollup's level."""
    blank = dict.fromkeys(name for each in sections for name in each.labels.key)
    flat = []
    for section, rows in zip(sections, by_metric, strict=True):
        is_rollup = any(len(row["key"]) < len(section.labels.key) for row in rows)
        for row in rows:
            level = {"level": len(row["key"])} if is_rollup else {}
            baseline = {"baseline": key_label(row["baseline"])} if "baseline" in row else {}
            flat.append(row | level | baseline | {"key": blank | row["key"]})
    return flat


def _sentences(notes: list[str]) -> list[str]:
    """Give notes for a terminal the capital and the full stop that a page needs."""
    return [text[:1].upper() + text[1:] + ("" if text.endswith(".") else ".") for text in notes]
