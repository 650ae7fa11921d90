"""A page of bounds: which rows, in what order, and where the next page starts."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from streambound.errors import InputError, as_fields, show
from streambound.monitor import declaration_warnings
from streambound.query import Options
from streambound.results.ranking import VERDICTS
from streambound.service.limits import Limits
from streambound.service.queries.health import damage_notes
from streambound.service.queries.parameters import BoundsParameters, parse_key, parse_window
from streambound.service.queries.selection import Selection
from streambound.service.queries.time_slicing import TimeSlicedRead
from streambound.service.storage.durable import DurableMetric

DEFAULT_PAGE_ROWS = 1000

# The rows passed so far, then the window and key of the last one.
_CURSOR = re.compile(r"([0-9]{1,15})\.(-?[0-9]{1,15})\.([0-9]{1,15})")


def page_of(
    durable: DurableMetric, asked: BoundsParameters, limits: Limits, notes: list[str]
) -> dict[str, Any]:
    limit = rows_per_page(asked, limits)
    if asked.verdict and asked.threshold is None:
        raise InputError("verdict: it needs a threshold to compare with; give that too")
    cursor = parse_cursor(asked.cursor)
    turns = turns_for(durable, asked, limits, asked.options())
    reading = turns.reading
    keys = list(dict.fromkeys(parse_key(text, turns.metric) for text in asked.key)) or None
    by, only, before, total = asked.sort.lstrip("-"), slice(None), 0, None
    filters = keys or asked.search or asked.threshold is not None
    if by == "key" and not filters and len(reading.windows) > 1 and (lengths := turns.lengths()):
        lengths = [length * reading.stats for length in lengths]
        only, before = _needed(reading.windows, lengths, cursor, limit, backwards=asked.sort != by)
        total = sum(lengths) - sum(lengths[only])
    elif len(reading.windows) > 1:
        intervals = asked.threshold is not None or by not in ("key", "seen")
        notes = turns.narrow(keys, intervals=intervals) + notes
    one = turns.metric.window and len(reading.windows) == 1
    with turns.lock:
        sentence = reading.sentence("all rows of this window" if one else "all rows")
        notes = [*standing_notes(durable), *notes]

    found = Selection(turns, asked, keys, only)
    order, extras = found.order(), {}
    if asked.threshold is not None:
        verdicts = found.verdicts(np.arange(len(found.rows)), asked.threshold)
        counts = np.bincount(verdicts, minlength=len(VERDICTS)).tolist()
        extras["verdicts"] = dict(zip(VERDICTS, counts, strict=True))
        if asked.verdict:
            order = order[verdicts[order] == VERDICTS.index(asked.verdict)]
    start = found.resume(order, cursor[0] - before, *cursor[1:]) if cursor else 0
    page, total = order[start : start + limit], (total or 0) + len(order)
    end, (rows, cost) = before + start + len(page), found.page(page)
    return {
        "rows": rows,
        "next": ".".join(map(str, (end, *found.mark(page[-1]))))
        if len(page) and end < total
        else None,
        "total": total,
        "guarantee": sentence,
        "notes": [*cost.notes(), *notes],
        **extras,
    }


def rows_per_page(asked: BoundsParameters, limits: Limits) -> int:
    if (limit := asked.limit or min(DEFAULT_PAGE_ROWS, limits.page_rows)) > limits.page_rows:
        raise limits.exceeded("page_rows", f"limit is {show(limit)}", "follow next for more")
    return limit


def turns_for(
    durable: DurableMetric, asked: BoundsParameters, limits: Limits, options: Options
) -> TimeSlicedRead:
    """A reading of the windows that were asked for."""
    cursor, window = parse_cursor(asked.cursor), parse_window(asked.window)
    # The next page of the latest window is of that window, though a newer one has begun.
    pinned = cursor and window == "latest"
    turns = TimeSlicedRead(durable, limits, options, None if pinned else window, asked.simultaneous)
    windows = [w for w in turns.reading.windows if not (cursor and pinned) or w == cursor[1]]
    turns.reading.windows = windows[-(asked.last or 0) :]
    return turns


def standing_notes(durable: DurableMetric) -> list[str]:
    said = [*declaration_warnings(durable.metric), *durable.engine.read_warnings()]
    return [*damage_notes(durable.engine), *map(as_fields, said)]


def _needed(
    windows: list[int],
    lengths: list[int],
    cursor: tuple[int, ...] | None,
    limit: int,
    *,
    backwards: bool,
) -> tuple[slice, int]:
    """The windows that a page in key order can touch, and how many rows come before them."""
    step = -1 if backwards else 1
    numbers, sizes = step * np.array(windows[::step]), np.array(lengths[::step])
    first = int(np.searchsorted(numbers, step * cursor[1])) if cursor else 0
    after = sizes[first + bool(cursor) :].cumsum()
    end = min(first + bool(cursor) + int(np.searchsorted(after, limit)) + 1, len(windows))
    only = slice(len(windows) - end, len(windows) - first) if backwards else slice(first, end)
    return only, int(sizes[:first].sum())


def parse_cursor(text: str | None) -> tuple[int, ...] | None:
    if text is None:
        return None
    if not (match := _CURSOR.fullmatch(text)):
        raise InputError(f"cursor {show(text)} is not the next of a page; pass that unchanged")
    return tuple(map(int, match.groups()))
