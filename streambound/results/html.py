"""HTML tables with which a notebook shows the first rows of a result."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape

from streambound.results.rows import ROLLED_UP_LABEL, Row, key_part_label, window_mark
from streambound.text.formatting import outward, places_for, rounded

ROWS_SHOWN = 10


def html_preview(
    header: Sequence[str], cells: Sequence[Sequence[object]], total: int, caption: str
) -> str:
    """Return an HTML table of the first rows of a result that has `total` rows in all.

    `cells` has a list for each row shown. All text is escaped.
    """
    lines = [_html_row("th", header), *(_html_row("td", row) for row in cells)]
    if total > len(cells):
        caption = f"The first {len(cells)} of {total:,} rows. {caption}"
    table = f"<table>{''.join(lines)}</table><p>{escape(caption)}</p>"
    # The class keeps a notebook from reading a price's dollar signs as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{table}</div>'


def html_table(rows: Sequence[Row], total: int, caption: str) -> str:
    """Return `html_preview` of rows with intervals. The ends are rounded outward."""
    columns: list[tuple[str, list[str]]] = []
    marks = [window_mark(row) for row in rows]
    if any(marks):
        columns.append(("window", marks))
    for name in dict.fromkeys(name for row in rows for name in row["key"]):
        parts = [key_part_label(row["key"].get(name, ROLLED_UP_LABEL)) for row in rows]
        columns.append((name, parts))
    estimate = "mean"
    if rows and "stat" in rows[0]:
        estimate = "estimate"
        columns.append(("stat", [row["stat"] for row in rows]))
    header = [*(title for title, _ in columns), "seen", "n", estimate, "low", "high"]
    cells = [
        [*(texts[number] for _, texts in columns), *_number_cells(row, estimate)]
        for number, row in enumerate(rows)
    ]
    return html_preview(header, cells, total, caption)


def _number_cells(row: Row, estimate: str) -> list[str]:
    places = places_for(row["low"], row["high"])
    if places is None:
        places = 2
    ends = outward(row["low"], row["high"], places)
    numbers = (row["seen"], row["n"], rounded(row[estimate], places), *ends)
    return [f"{number:,}" for number in numbers]


def _html_row(tag: str, cells: Sequence[object]) -> str:
    return f"<tr>{''.join(f'<{tag}>{escape(str(cell))}</{tag}>' for cell in cells)}</tr>"
