"""Writes a table for a terminal, with aligned columns and a bar for each interval."""

from __future__ import annotations

import shutil
import sys
from collections.abc import Iterator, Sequence

from rich.cells import cell_len

from streambound.cli.output.terminal import escape_controls
from streambound.results.labels import Labels
from streambound.results.rows import Row
from streambound.results.tables import TextColumn, columns_of, estimate_column, is_cohort_table
from streambound.text.units import Unit

_BAR_WIDTH = 30
_LEAST_BAR_WIDTH = 10


def result_lines(rows: Sequence[Row], labels: Labels, *, in_full: bool = False) -> list[str]:
    """Return the lines of the table of any result, beginning with the titles of its columns."""
    columns = columns_of(rows, labels, in_full=in_full)
    units = set(map(labels.unit_of, rows))
    # Shares and values have no common scale.
    if labels.compares or is_cohort_table(rows, labels) or len(units) > 1:
        return [line.rstrip() for line in align_columns(columns)]
    return lines_with_bars(columns, rows, units.pop())


def align_columns(columns: list[TextColumn]) -> list[str]:
    """Pad the columns into lines of equal width. Control characters are escaped."""
    padded = []
    for title, cells, is_number in columns:
        texts = list(map(escape_controls, [title, *cells]))
        lengths = [len(text) if text.isascii() else cell_len(text) for text in texts]
        width = max(lengths)
        spaced = zip(texts, (" " * (width - n) for n in lengths), strict=True)
        padded.append([gap + text if is_number else text + gap for text, gap in spaced])
    return ["  ".join(texts) for texts in zip(*padded, strict=True)]


def lines_with_bars(columns: list[TextColumn], rows: Sequence[Row], unit: Unit) -> list[str]:
    """Return the lines of `align_columns`, each with a bar that shows its row's interval."""
    lines = align_columns(columns)
    room = shutil.get_terminal_size((200, 0)).columns - cell_len(lines[0]) - 3
    bars = _bars(rows, max(_LEAST_BAR_WIDTH, min(_BAR_WIDTH, room)), unit)
    return [f"{line}  {bar}".rstrip() for line, bar in zip(lines, bars, strict=True)]


def _bars(rows: Sequence[Row], width: int, unit: Unit) -> Iterator[str]:
    """Yield a header with the two ends of the scale, and then each row's bar."""
    least, most = min(row["low"] for row in rows), max(row["high"] for row in rows)
    unicode = (sys.stdout.encoding or "").lower().startswith("utf")
    first, line, last, dot = "├─┤●" if unicode else "[-]o"
    start, end = unit.ends(least, most, unit.places([(least, most)]))
    yield f"{start} {end:>{max(width - len(start) - 1, 0)}}"

    def place(number: float) -> int:
        share = (number - least) / (most - least) if most > least else 0.5
        return round(min(max(share, 0), 1) * (width - 1))

    for row in rows:
        low, high = place(row["low"]), place(row["high"])
        bar = [" "] * low + [line] * (high - low + 1) + [" "] * (width - high - 1)
        bar[low], bar[high] = first, last
        middle = row[estimate_column(row)]
        if middle is not None:
            bar[place(middle)] = dot
        yield "".join(bar)
