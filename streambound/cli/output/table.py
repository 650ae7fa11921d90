"""Lays out results as a table for people, with aligned columns and a bar for each interval."""

from __future__ import annotations

import shutil
import sys
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime

from rich.cells import cell_len

from streambound.cli.output.terminal import escape_controls
from streambound.results.rows import (
    ROLLED_UP_LABEL,
    WINDOW_COLUMNS,
    Row,
    key_part_label,
    window_mark,
)
from streambound.text.formatting import outward, places_for, rounded
from streambound.text.normalize import time_zone

# A title, and a text for each row.
TextColumn = tuple[str, list[str]]

_BAR_WIDTH = 30
_LEAST_BAR_WIDTH = 10


def time_formatter(written: set[str], timezone: str) -> Callable[[str], str]:
    """Return a function that formats each of the RFC 3339 times `written` in the time zone.

    All get the same format, which is the shortest that shows each of them to the millisecond.
    """
    local = {text: datetime.fromisoformat(text).astimezone(time_zone(timezone)) for text in written}
    clocks = {moment.time() for moment in local.values()}
    length = len("2024-01-31")
    for unit, suffix in (("hour", 6), ("minute", 6), ("second", 9), ("microsecond", 13)):
        if any(getattr(clock, unit) for clock in clocks):
            length = len("2024-01-31") + suffix
    labels = {
        text: moment.isoformat(" ", "milliseconds")[:length] for text, moment in local.items()
    }
    if len(set(labels.values())) < len(labels):
        # An hour occurs twice when summer time ends. The UTC offset tells the two apart.
        labels = {text: f"{labels[text]}{moment:%z}" for text, moment in local.items()}
    return labels.__getitem__


def label_columns(rows: Sequence[Row], timezone: str) -> list[TextColumn]:
    """Return the columns that identify each row: its window, its key and its statistic."""
    columns: list[TextColumn] = []
    if "window_start" in rows[0]:
        label = time_formatter({row[name] for row in rows for name in WINDOW_COLUMNS}, timezone)
        columns.append((f"from ({timezone})", [label(row["window_start"]) for row in rows]))
        columns.append(("until", [label(row["window_end"]) for row in rows]))
    marks = [window_mark(row) for row in rows]
    if any(marks):
        columns.append(("", marks))
    for depth, name in enumerate(rows[0]["key"]):
        columns.append((escape_controls(name), [_key_cell(row, name, depth) for row in rows]))
    return columns + _text_columns(rows, "within", "stat")


def _text_columns(rows: Sequence[Row], *names: str) -> list[TextColumn]:
    """Return those of the named columns that the rows have."""
    return [
        (name, [escape_controls(row[name]) for row in rows]) for name in names if name in rows[0]
    ]


def result_lines(rows: Sequence[Row], timezone: str) -> Iterator[str]:
    """Return the lines of the table for rows with intervals, beginning with the header."""
    columns = label_columns(rows, timezone) + _text_columns(rows, "method", "verdict")
    left_aligned = len(columns)
    if any(row.get("revision") for row in rows):
        columns.append(("revision", [str(row["revision"]) for row in rows]))
    columns += [(name, [f"{row[name]:,}" for row in rows]) for name in ("seen", "n")]
    return lines_with_bars([*columns, *interval_columns(rows)], left_aligned, rows)


def interval_columns(rows: Sequence[Row]) -> list[TextColumn]:
    """Return the columns of the estimate and the two ends. The ends are rounded outward."""
    places = decimal_places(rows)
    middle = _estimate_column(rows[0])
    ends = [
        outward(row["low"], row["high"], places)
        if row["low"] < row["high"]
        else (rounded(row["low"], places),) * 2
        for row in rows
    ]
    return [
        (middle, [number_text(row[middle], places) for row in rows]),
        ("low", [f"{low:z,f}" for low, _ in ends]),
        ("high", [f"{high:z,f}" for _, high in ends]),
    ]


def decimal_places(rows: Sequence[Row]) -> int:
    """Return the number of decimal places that the narrowest interval needs."""
    needed = (places_for(row["low"], row["high"]) for row in rows)
    return max((places for places in needed if places is not None), default=2)


def number_text(number: float | None, places: int) -> str:
    return "-" if number is None else f"{rounded(number, places):z,f}"


def align_columns(columns: list[TextColumn], left_aligned: int) -> list[str]:
    """Pad the columns into lines. The first `left_aligned` are aligned left, the others right."""
    padded = []
    for index, (title, texts) in enumerate(columns):
        lengths = [len(text) if text.isascii() else cell_len(text) for text in (title, *texts)]
        width = max(lengths)
        spaced = zip((title, *texts), (" " * (width - n) for n in lengths), strict=True)
        padded.append([text + gap if index < left_aligned else gap + text for text, gap in spaced])
    return ["  ".join(texts) for texts in zip(*padded, strict=True)]


def lines_with_bars(
    columns: list[TextColumn], left_aligned: int, rows: Sequence[Row]
) -> Iterator[str]:
    """Return the lines of `align_columns`, each with a bar that shows its row's interval."""
    lines = align_columns(columns, left_aligned)
    room = shutil.get_terminal_size((200, 0)).columns - cell_len(lines[0]) - 3
    bars = _bars(rows, max(_LEAST_BAR_WIDTH, min(_BAR_WIDTH, room)))
    # The name of a share has a colon in it.
    if len({":" in row.get("stat", "") for row in rows}) > 1:
        bars = iter([""] * len(lines))  # Shares and values have no common scale.
    return (f"{line}  {bar}".rstrip() for line, bar in zip(lines, bars, strict=True))


def _bars(rows: Sequence[Row], width: int) -> Iterator[str]:
    """Yield a header with the two ends of the scale, and then each row's bar."""
    least, most = min(row["low"] for row in rows), max(row["high"] for row in rows)
    unicode = (sys.stdout.encoding or "").lower().startswith("utf")
    first, line, last, dot = "├─┤●" if unicode else "[-]o"
    places = decimal_places([{"low": least, "high": most}])
    start, end = (f"{end:z,f}" for end in outward(least, most, places))
    yield f"{start} {end:>{max(width - len(start) - 1, 0)}}"

    def place(number: float) -> int:
        share = (number - least) / (most - least) if most > least else 0.5
        return round(min(max(share, 0), 1) * (width - 1))

    for row in rows:
        low, high = place(row["low"]), place(row["high"])
        bar = [" "] * low + [line] * (high - low + 1) + [" "] * (width - high - 1)
        bar[low], bar[high] = first, last
        middle = row[_estimate_column(row)]
        if middle is not None:
            bar[place(middle)] = dot
        yield "".join(bar)


def _estimate_column(row: Row) -> str:
    return "estimate" if "estimate" in row else "mean"


def _key_cell(row: Row, name: str, depth: int) -> str:
    """Return the row's text in the key column `name`, which has `depth` key columns before it."""
    if "level" in row and row["level"] <= depth:
        return ROLLED_UP_LABEL
    return escape_controls(key_part_label(row["key"][name]))
