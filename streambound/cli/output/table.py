"""Results for people: aligned columns, sensible digits, and a bar for each interval."""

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

_BAR_WIDTH, _LEAST_BAR_WIDTH = 30, 10


def time_formatter(written: set[str], timezone: str) -> Callable[[str], str]:
    """Spells times in the zone, as briefly as all of these allow."""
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
        # An hour that the clocks repeat is told apart by its offset.
        labels = {text: f"{labels[text]}{moment:%z}" for text, moment in local.items()}
    return labels.__getitem__


def label_columns(rows: Sequence[Row], timezone: str) -> list[tuple[str, list[str]]]:
    """Each row's window, key and statistic."""
    columns: list[tuple[str, list[str]]] = []
    if "window_start" in rows[0]:
        label = time_formatter({row[name] for row in rows for name in WINDOW_COLUMNS}, timezone)
        columns.append((f"from ({timezone})", [label(row["window_start"]) for row in rows]))
        columns.append(("until", [label(row["window_end"]) for row in rows]))
    if any(marks := [window_mark(row) for row in rows]):
        columns.append(("", marks))
    for depth, name in enumerate(rows[0]["key"]):
        columns.append((escape_controls(name), [_key_cell(row, name, depth) for row in rows]))
    return columns + _word_columns(rows, "stat")


def _word_columns(rows: Sequence[Row], *names: str) -> list[tuple[str, list[str]]]:
    return [
        (name, [escape_controls(row[name]) for row in rows]) for name in names if name in rows[0]
    ]


def result_lines(rows: Sequence[Row], timezone: str) -> Iterator[str]:
    columns = label_columns(rows, timezone) + _word_columns(rows, "method", "verdict")
    left = len(columns)
    if any(row.get("revision") for row in rows):
        columns.append(("revision", [str(row["revision"]) for row in rows]))
    columns += [(name, [f"{row[name]:,}" for row in rows]) for name in ("seen", "n")]
    return lines_with_bars([*columns, *interval_columns(rows)], left, rows)


def interval_columns(rows: Sequence[Row]) -> list[tuple[str, list[str]]]:
    places, middle = decimal_places(rows), _middle(rows[0])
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
    """Enough for the narrowest interval."""
    needed = (places_for(row["low"], row["high"]) for row in rows)
    return max((places for places in needed if places is not None), default=2)


def number_text(number: float | None, places: int) -> str:
    return "-" if number is None else f"{rounded(number, places):z,f}"


def align_columns(columns: list[tuple[str, list[str]]], left: int) -> list[str]:
    """The first `left` columns are aligned left."""
    padded = []
    for index, (title, texts) in enumerate(columns):
        lengths = [len(text) if text.isascii() else cell_len(text) for text in (title, *texts)]
        width = max(lengths)
        spaced = zip((title, *texts), (" " * (width - n) for n in lengths), strict=True)
        padded.append([text + gap if index < left else gap + text for text, gap in spaced])
    return ["  ".join(texts) for texts in zip(*padded, strict=True)]


def lines_with_bars(
    columns: list[tuple[str, list[str]]], left: int, rows: Sequence[Row]
) -> Iterator[str]:
    """`align_columns`, with each row's bar last."""
    lines = align_columns(columns, left)
    room = shutil.get_terminal_size((200, 0)).columns - cell_len(lines[0]) - 3
    bars = _bars(rows, max(_LEAST_BAR_WIDTH, min(_BAR_WIDTH, room)))
    if len({":" in row.get("stat", "") for row in rows}) > 1:
        bars = iter([""] * len(lines))  # Shares and values have no common scale.
    return (f"{line}  {bar}".rstrip() for line, bar in zip(lines, bars, strict=True))


def _bars(rows: Sequence[Row], width: int) -> Iterator[str]:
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
        if (middle := row[_middle(row)]) is not None:
            bar[place(middle)] = dot
        yield "".join(bar)


def _middle(row: Row) -> str:
    return "estimate" if "estimate" in row else "mean"


def _key_cell(row: Row, name: str, depth: int) -> str:
    """Return the row's text in the key column `name`, which has `depth` key columns before it."""
    if "level" in row and row["level"] <= depth:
        return ROLLED_UP_LABEL
    return escape_controls(key_part_label(row["key"][name]))
