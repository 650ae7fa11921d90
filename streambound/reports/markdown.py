"""Writes a report as GitHub's Markdown, for a ticket or a pull request."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from streambound.reports import outline
from streambound.reports.answers import Finding, answer_to, warnings_among
from streambound.reports.document import Document, Section
from streambound.reports.escaping import markdown_block, markdown_text
from streambound.results.tables import TextColumn

# GitHub takes 65,536 characters in one comment, so the tables share this many lines.
_LINES_IN_ALL = 300
_FEWEST_LINES = 20


def as_markdown(document: Document) -> str:
    """Return the answers, the tables and how they were made. A long table is cut, and says so."""
    sections = list(zip(outline.headings_of(document), document.sections, strict=True))
    is_alone = len(sections) == 1
    most = max(_FEWEST_LINES, _LINES_IN_ALL // max(len(sections), 1))
    blocks = [_heading(1, outline.title_of(document)), markdown_text(outline.origin_of(document))]
    blocks += [_heading(2, outline.ANSWERS), *map(_quote, warnings_among(document.notes))]
    for heading, section in sections:
        blocks += ["" if is_alone else _heading(3, heading), *_answer(section)]
    for heading, section in sections:
        blocks += [_heading(2, outline.DETAILS if is_alone else heading), *_details(section, most)]
    blocks += _making(document)
    for heading, section in sections:
        blocks.append(_heading(3, outline.GUARANTEE + ("" if is_alone else f": {heading}")))
        blocks.append(markdown_text(section.statement.full))
    return "\n\n".join(filter(None, blocks)) + "\n"


def _answer(section: Section) -> Iterator[str]:
    answer = answer_to(section)
    yield markdown_text(outline.subtitle_of(section))
    yield from map(_quote, answer.warnings)
    yield "\n".join(map(_finding, answer.findings))
    yield markdown_text(answer.scope)
    lines = list(section.statement.brief)
    if section.notes:
        lines.append(f'See also "{outline.NOTES}" below.')
    yield markdown_text(" ".join(lines))


def _finding(finding: Finding) -> str:
    name = f"**{markdown_text(finding.name)}:** " if finding.name else ""
    return f"- {name}{markdown_text(f'{finding.answer} · {finding.basis}')}"


def _details(section: Section, most: int) -> Iterator[str]:
    if section.rows:
        table, scope = outline.table_of(section).cut_to(most)
        yield _table(table.columns)
        yield markdown_text(scope)
    else:
        yield "There are no rows."
    yield _list(section.statement.brief)
    if section.notes:
        yield _heading(3, outline.NOTES)
        yield _list(section.notes)


def _making(document: Document) -> Iterator[str]:
    yield _heading(2, outline.MAKING)
    yield markdown_text(f"Made by streambound {document.version}, with this command:")
    yield markdown_block(document.command, "sh")
    if document.config:
        yield "The configuration:"
        yield markdown_block(document.config, "toml")
    if document.sources:
        yield "The files:"
        yield _list(document.sources)
    if document.notes:
        yield f"{outline.READING}:"
        yield _list(document.notes)


def _heading(level: int, text: str) -> str:
    return f"{'#' * level} {markdown_text(text)}"


def _quote(text: str) -> str:
    return f"> {markdown_text(text)}"


def _list(items: Iterable[str]) -> str:
    return "\n".join(f"- {markdown_text(item)}" for item in items)


def _table(columns: list[TextColumn]) -> str:
    texts = ([column.title, *column.cells] for column in columns)
    escaped = ([markdown_text(text, in_table=True) for text in column] for column in texts)
    header, *body = zip(*escaped, strict=True)
    rule = ["---:" if column.is_number else ":---" for column in columns]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in (header, rule, *body))
