"""Writes a report as one HTML file, which has no script and asks for nothing else."""

from __future__ import annotations

import base64
import hashlib
from collections.abc import Iterable, Iterator
from importlib.resources import files

from streambound.reports import outline
from streambound.reports.answers import Finding, answer_to, warnings_among
from streambound.reports.charts import charts_of, tone_of
from streambound.reports.document import Document, Section
from streambound.reports.escaping import Html, fragment, html_block, tag
from streambound.results.tables import TextColumn
from streambound.text.formatting import counted

# A longer table shows only `_LINES_AT_FIRST`, until the reader opens it.
_MOST_LINES_OPEN = 60
_LINES_AT_FIRST = 25
_MOST_LINES = 10_000
_AGES_ACROSS = 6
# A cell with more characters than this may be broken anywhere.
_LONG_CELL = 44
# A table with more columns than this is printed in smaller type.
_MANY_COLUMNS = 10


def as_html(document: Document) -> str:
    """Return the whole page. The same document always gives the same text."""
    style = files("streambound.reports").joinpath("page.css").read_text(encoding="utf-8")
    digest = base64.b64encode(hashlib.sha256(style.encode()).digest()).decode()
    policy = f"default-src 'none'; style-src 'sha256-{digest}'; base-uri 'none'; form-action 'none'"
    lines = [
        "<!doctype html>",
        '<html lang="en">',
        "<head>",
        '<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        tag("title", outline.title_of(document)),
        f"<style>{style}</style>",
        "</head>",
        "<body><main>",
        *_body(document),
        "</main></body>",
        "</html>",
    ]
    return "\n".join(lines) + "\n"


def _body(document: Document) -> Iterator[Html]:
    headings = outline.headings_of(document)
    sections = list(enumerate(zip(headings, document.sections, strict=True), start=1))
    is_alone = len(sections) == 1
    origin = _paragraph(outline.origin_of(document), "quiet")
    yield tag("header", tag("h1", outline.title_of(document)), origin)
    answers = (
        _answer(number, "" if is_alone else heading, section)
        for number, (heading, section) in sections
    )
    warnings = (_paragraph(text, "warning") for text in warnings_among(document.notes))
    yield tag("section", tag("h2", outline.ANSWERS), *warnings, *answers, id="answers")
    for number, (heading, section) in sections:
        title = tag("h2", outline.DETAILS if is_alone else heading)
        yield tag("section", title, *_details(number, section), id=f"metric-{number}")
    yield tag("section", tag("h2", outline.MAKING), *_making(document, headings), id="making")


def _answer(number: int, heading: str, section: Section) -> Html:
    answer = answer_to(section)
    lines = [" ".join(section.statement.brief)]
    if section.notes:
        notes = f"{counted(len(section.notes), 'note')} on what was left out or needs a check"
        lines += [" See ", tag("a", notes, href=f"#notes-{number}"), "."]
    return tag(
        "article",
        tag("h3", tag("a", heading, href=f"#metric-{number}")) if heading else "",
        _paragraph(outline.subtitle_of(section), "quiet"),
        *(tag("p", warning, class_="warning") for warning in answer.warnings),
        tag("ul", *map(_finding, answer.findings), class_="findings") if answer.findings else "",
        _paragraph(answer.scope, "scope"),
        _paragraph(fragment(*lines), "terms"),
    )


def _finding(finding: Finding) -> Html:
    return tag(
        "li",
        tag("b", tag("bdi", finding.name), ": ") if finding.name else "",
        tag("span", finding.answer, class_=tone_of(finding.is_good)),
        " ",
        tag("small", finding.basis),
    )


def _details(number: int, section: Section) -> Iterator[str]:
    if section.rows:
        yield from charts_of(section)
        yield from _tables(section)
    else:
        yield tag("p", "There are no rows.")
    yield _list(section.statement.brief, "promise")
    if section.notes:
        notes = tag("h3", outline.NOTES), _list(section.notes)
        yield tag("aside", *notes, id=f"notes-{number}")


def _tables(section: Section) -> Iterator[str]:
    table = outline.table_of(section)
    if len(table.lines) <= _MOST_LINES_OPEN:
        yield from _in_parts(table)
        return
    first, scope = table.cut_to(_LINES_AT_FIRST)
    yield from _in_parts(first)
    yield _paragraph(scope, "scope")
    whole, scope = table.cut_to(_MOST_LINES)
    summary = tag("summary", f"Show {'' if scope else 'all '}{len(whole.lines):,} lines")
    yield tag("details", summary, _paragraph(scope, "scope"), *_in_parts(whole))


def _in_parts(table: outline.Table) -> Iterator[Html]:
    """Write a table, or one for every few ages, so that many ages still fit on paper."""
    split = len(table.columns) - table.ages
    for at in range(split, len(table.columns), _AGES_ACROSS) or [split]:
        yield _table(table.columns[:split] + table.columns[at : at + _AGES_ACROSS])


def _table(columns: list[TextColumn]) -> Html:
    def cell(name: str, text: str, column: TextColumn) -> Html:
        kinds = {"number": column.is_number, "words": " " in text, "long": len(text) > _LONG_CELL}
        return tag(name, text, class_=" ".join(kind for kind in kinds if kinds[kind]))

    header = tag("tr", *(cell("th", column.title, column) for column in columns))
    cells = ([cell("td", text, column) for text in column.cells] for column in columns)
    lines = (tag("tr", *line) for line in zip(*cells, strict=True))
    table = tag("table", tag("thead", header), tag("tbody", *lines))
    is_wide = len(columns) > _MANY_COLUMNS
    # With a place in the tab order, a wide table can be scrolled by keyboard.
    return tag("div", table, class_="table wide-table" if is_wide else "table", tabindex=0)


def _making(document: Document, headings: list[str]) -> Iterator[str]:
    if document.sources:
        yield tag("h3", "Files")
        yield _list(document.sources)
    if document.notes:
        yield tag("h3", outline.READING)
        yield _list(document.notes)
    yield tag("h3", "Command")
    yield html_block(document.command)
    if document.config:
        yield tag("h3", "Configuration")
        yield html_block(document.config)
    yield tag("h3", "Version")
    yield tag("p", f"streambound {document.version}")
    yield tag("h3", outline.GUARANTEE)
    for heading, section in zip(headings, document.sections, strict=True):
        name = tag("b", heading, ". ") if len(headings) > 1 else ""
        yield tag("p", name, section.statement.full)


def _paragraph(text: str, kind: str) -> str:
    return tag("p", text, class_=kind) if text else ""


def _list(items: Iterable[str], kind: str = "") -> str:
    entries = [tag("li", item) for item in items]
    return tag("ul", *entries, class_=kind) if entries else ""
