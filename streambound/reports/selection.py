"""Chooses the rows to show when there are too many.

Rows are chosen by size and by time, and never by their estimates. The most extreme of many
estimates is partly luck, so its interval would miss more often than it promises.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from datetime import datetime

from streambound.results.grouping import grouped
from streambound.results.rows import Row, window_mark

# A last window with less than this part of the size of the one before was probably cut short.
LEAST_LAST_WINDOW = 1 / 4


def key_of(row: Row) -> Hashable:
    """Return what the rows of one key have in common. A rollup's total is a key of its own."""
    return row.get("level"), *row["key"].items()


def start_of(row: Row) -> float:
    """Return when a row's window starts, in seconds, or 0 if it has none."""
    return datetime.fromisoformat(row["window_start"]).timestamp() if "window_start" in row else 0


def size_of(row: Row) -> int:
    """Return how many events or subscribers a row is about, whether all were sampled or not."""
    return int(row["seen" if "seen" in row else "n"])


def of_largest_keys(rows: Sequence[Row], most: int) -> list[Row]:
    """Return the rows of the `most` largest keys, in their own order."""
    by_size = sorted(grouped(rows, key_of).values(), key=lambda own: -sum(map(size_of, own)))
    chosen = {key_of(own[0]) for own in by_size[:most]}
    return [row for row in rows if key_of(row) in chosen]


def newest_and_largest(rows: Sequence[Row], most: int) -> list[int]:
    """Return the positions of `most` rows, in order: the newest, and of those the largest."""
    ranked = sorted(range(len(rows)), key=lambda at: (-start_of(rows[at]), -size_of(rows[at])))
    return sorted(ranked[:most])


def whole_windows(rows: Sequence[Row]) -> list[list[Row]]:
    """Return the rows of each window that seems whole, oldest first, or of all if none does.

    A mean of events is not marked partial where the input stops, so a small last window is dropped.
    """
    finished = [row for row in rows if not window_mark(row)] or rows
    windows = list(grouped(sorted(finished, key=start_of), start_of).values())
    sizes = [sum(map(size_of, window)) for window in windows[-2:]]
    return windows[:-1] if sizes[-1] < LEAST_LAST_WINDOW * sizes[0] else windows


def how_chosen(rows: Sequence[Row], most: int, noun: str) -> str:
    """Say what `newest_and_largest` takes from these rows. "Largest" would suggest their values."""
    which = "the first"
    if len(set(map(start_of, rows))) > 1:
        which = "the newest"
    elif len(set(map(size_of, rows))) > 1:
        which = "those with the most data"
    return f"{most:,} of {len(rows):,} {noun}: {which}"


def key_count(rows: Sequence[Row]) -> int:
    """Return the number of keys that have a row."""
    return len(set(map(key_of, rows)))
