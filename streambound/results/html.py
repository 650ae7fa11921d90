"""A few rows as a table in a notebook."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape

from streambound.results.rows import Row, window_mark
from streambound.text.formatting import outward, places_for, rounded

ROWS_SHOWN = 10


def html_table(rows: Sequence[Row], total: int, caption: str) -> str:
    names = list(dict.fromkeys(name for row in rows for name in row["key"]))
    named = ["stat"] if rows and "stat" in rows[0] else []
    figure = "estimate" if named else "mean"
    marked = ["window"] if any(map(window_mark, rows)) else []
    lines = [html_line("th", [*marked, *names, *named, "seen", "n", figure, "low", "high"])]
    for row in rows:
        places = places_for(row["low"], row["high"])
        places = 2 if places is None else places
        keys = (row["key"].get(name, "(all)") for name in names)
        texts = [window_mark(row)] if marked else []
        texts += ["(blank)" if part is None else part for part in keys] + [row[n] for n in named]
        numbers = [rounded(row[figure], places), *outward(row["low"], row["high"], places)]
        lines.append(
            html_line("td", [*texts, *(f"{n:,}" for n in (row["seen"], row["n"], *numbers))])
        )
    more = f"The first {len(rows)} of {total:,} rows. " * (total > len(rows))
    return html_frame(lines, more + caption)


def html_frame(lines: Sequence[str], caption: str) -> str:
    # The class keeps a notebook from reading a price's dollar signs as a formula.
    table = f"<table>{''.join(lines)}</table><p>{escape(caption)}</p>"
    return f'<div class="tex2jax_ignore mathjax_ignore">{table}</div>'


def html_line(tag: str, cells: Sequence[object]) -> str:
    return f"<tr>{''.join(f'<{tag}>{escape(str(cell))}</{tag}>' for cell in cells)}</tr>"
