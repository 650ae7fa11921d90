"""Shows a result in a notebook: a heading, a table of its first rows, and its guarantee."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from html import escape

from streambound.results.description import Description
from streambound.results.labels import Labels, baseline_label
from streambound.results.rows import Row, StatedRows
from streambound.results.tables import TextColumn, columns_of, label_columns
from streambound.text.units import Unit

ROWS_SHOWN = 10


class ShownRows(StatedRows):
    """Rows that a notebook shows as a table, with their guarantee beneath."""

    # Rows from a service have none, and neither have those that an earlier release pickled.
    description: Description | None = None

    def _repr_html_(self) -> str:
        description = self.description or Description()
        return html_result(self._first_rows(), len(self), description, self.guarantee, self.notes)

    def _first_rows(self) -> list[Row]:
        return self[:ROWS_SHOWN]


def html_result(
    rows: Sequence[Row],
    total: int,
    description: Description,
    guarantee: str,
    notes: Sequence[str] = (),
) -> str:
    """Return the HTML of the first `rows` of a result that has `total` in all. Text is escaped.

    The full `guarantee` is folded away if the description has it in brief.
    """
    labels = description.labels
    heading = replace(labels, compares=None).heading()
    if labels.compares:
        heading += f", against {description.against}"
    if total > len(rows):
        # In a table of cohort by age, a row that was cut off would look like an age not reached.
        labels = replace(labels, ages=())
        notes = [*notes, f"These are the first {len(rows)} of {total:,} rows."]
    parts = [f"<p><strong>{escape(heading)}</strong></p>"] if heading else []
    parts.append(_table(_columns(rows, labels)) if rows else "<p>No rows.</p>")
    lines = [*(description.brief or [guarantee]), *notes]
    parts.append(f"<p>{'<br>'.join(map(escape, lines))}</p>")
    if description.brief:
        parts.append(folded("The guarantee in full", f"<p>{escape(guarantee)}</p>"))
    # The class keeps a notebook from reading a price's dollar signs as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def folded(summary: str, markup: str) -> str:
    """Return HTML that the reader sees after a click on `summary`."""
    return f"<details><summary>{escape(summary)}</summary>{markup}</details>"


def _columns(rows: Sequence[Row], labels: Labels) -> list[TextColumn]:
    if "baseline" not in rows[0] or (labels.compares and all("value" in row for row in rows)):
        return columns_of(rows, labels)
    # A comparison's rows for programs lack the two values, and may not say if they are ratios.
    columns = [
        *label_columns(rows, labels),
        TextColumn("baseline", list(map(baseline_label, rows))),
    ]
    for name in ("n", "baseline_n"):
        columns.append(TextColumn(name, [f"{row[name]:,}" for row in rows], is_number=True))
    unit = Unit()
    places = unit.places((row["low"], row["high"]) for row in rows if row["high"] is not None)
    ends = [
        (unit.ends(row["low"], row["low"] + 1, places)[0], "-")
        if row["high"] is None
        else unit.ends(row["low"], row["high"], places)
        for row in rows
    ]
    answer = "words" if "words" in rows[0] else "verdict"
    return [
        *columns,
        TextColumn("estimate", [unit.number(row["estimate"], places) for row in rows], True),
        TextColumn("low", [low for low, _ in ends], is_number=True),
        TextColumn("high", [high for _, high in ends], is_number=True),
        TextColumn("answer", [row[answer] for row in rows]),
    ]


def _table(columns: Sequence[TextColumn]) -> str:
    sides = ["right" if column.is_number else "left" for column in columns]

    def line(tag: str, texts: Sequence[str]) -> str:
        cells = (
            f'<{tag} style="text-align: {side}">{escape(text)}</{tag}>'
            for side, text in zip(sides, texts, strict=True)
        )
        return f"<tr>{''.join(cells)}</tr>"

    head = line("th", [column.title for column in columns])
    body = "".join(line("td", texts) for texts in zip(*(c.cells for c in columns), strict=True))
    return f"<table><thead>{head}</thead><tbody>{body}</tbody></table>"
