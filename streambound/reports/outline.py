"""The headings and tables of a report, which are the same in HTML and in Markdown."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from pathlib import PurePath
from typing import NamedTuple

from streambound.reports.document import Document, Section
from streambound.reports.selection import how_chosen, key_of, newest_and_largest, size_of
from streambound.reports.wording import Wording
from streambound.results.grouping import grouped
from streambound.results.rows import Row
from streambound.results.tables import TextColumn, columns_of, is_cohort_table
from streambound.text.formatting import counted

ANSWERS = "Answers"
DETAILS = "In detail"
NOTES = "Left out, and what to check"
MAKING = "How this was made"
READING = "In reading the files"
GUARANTEE = "The guarantee in full"


class Table(NamedTuple):
    """The columns of a table, and a row that stands for each of its lines.

    In a table of cohorts, the last `ages` columns are those of the ages.
    """

    columns: list[TextColumn]
    lines: list[Row]
    ages: int = 0

    def cut_to(self, most: int) -> tuple[Table, str]:
        """Return the `most` newest and largest lines, and a sentence if that leaves any out."""
        if len(self.lines) <= most:
            return self, ""
        kept = newest_and_largest(self.lines, most)
        cut = [each._replace(cells=[each.cells[at] for at in kept]) for each in self.columns]
        scope = f"The table has {how_chosen(self.lines, most, 'lines')}."
        return Table(cut, [self.lines[at] for at in kept], self.ages), scope


def title_of(document: Document) -> str:
    """Return the report's title: its metric's heading, or for several the names of the files."""
    if len(document.sections) == 1:
        return headings_of(document)[0]
    if not document.sources:
        return "Report"
    first, *others = (PurePath(source).name for source in document.sources)
    return f"Report on {first}" + (f" and {counted(len(others), 'more file')}" if others else "")


def origin_of(document: Document) -> str:
    """Return the line under the title, which says what the title does not."""
    if len(document.sections) > 1:
        return counted(len(document.sections), "metric")
    first, others = document.sources[:3], len(document.sources) - 3
    names = ", ".join(PurePath(source).name for source in first)
    more = f" and {counted(others, 'more file')}" if others > 0 else ""
    return f"From {names}{more}" if names else ""


def headings_of(document: Document) -> list[str]:
    """Return each section's heading, with the metric's name where two would be the same."""
    sections = document.sections
    headings = [section.labels.heading(section.rows) or section.name for section in sections]
    uses = Counter(headings)
    return [
        heading if uses[heading] == 1 else f"{heading} ({section.name})"
        for heading, section in zip(headings, sections, strict=True)
    ]


def subtitle_of(section: Section) -> str:
    """Return what a metric's numbers are, if its heading is a title that may not say so."""
    labels = section.labels
    return replace(labels, title=None).heading(section.rows) if labels.title else ""


def table_of(section: Section) -> Table:
    """Return the table of a section that has rows."""
    rows, labels = section.rows, section.labels
    columns = columns_of(rows, labels)
    if is_cohort_table(rows, labels):
        cohorts = grouped(rows, lambda row: (row["window_start"], key_of(row))).values()
        lines = [max(cohort, key=size_of) for cohort in cohorts]
        filled = [column for column in columns if any(column.cells)]
        return Table(filled, lines, len({row["within"] for row in rows}))
    if any(row.get("split_broken") for row in rows):
        answers = list(map(Wording(rows, labels).answer, rows))
        columns = [c._replace(cells=answers) if c is columns[-1] else c for c in columns]
    return Table(columns, rows)
