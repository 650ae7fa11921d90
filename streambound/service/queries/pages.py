"""Builds one page of bounds: which rows it has, in what order, and where the next page starts."""

from __future__ import annotations

import re
from typing import NamedTuple, NotRequired, TypedDict

import numpy as np

from streambound.errors import InputError, as_fields, show
from streambound.monitor import declaration_warnings
from streambound.query import Options
from streambound.results.ranking import VERDICTS
from streambound.results.rows import Row
from streambound.service.limits import Limits
from streambound.service.queries.health import damage_notes
from streambound.service.queries.parameters import BoundsParameters, parse_key, parse_window
from streambound.service.queries.selection import Selection
from streambound.service.queries.time_slicing import TimeSlicedRead
from streambound.service.storage.durable import DurableMetric

DEFAULT_PAGE_ROWS = 1000

_CURSOR = re.compile(r"([0-9]{1,15})\.(-?[0-9]{1,15})\.([0-9]{1,15})")


class Cursor(NamedTuple):
    """Where a page ended: the number of rows so far, and the window and key hash of the last."""

    offset: int
    window: int
    key_hash: int

    def __str__(self) -> str:
        return f"{self.offset}.{self.window}.{self.key_hash}"


class BoundsPage(TypedDict):
    """The JSON answer to a read of bounds. `models.Page` describes it."""

    rows: list[Row]
    next: str | None
    total: int
    guarantee: str
    notes: list[str]
    verdicts: NotRequired[dict[str, int]]


def page_of(
    durable: DurableMetric, params: BoundsParameters, limits: Limits, notes: list[str]
) -> BoundsPage:
    """Return the page of bounds that a request asks for. `notes` are added to the page's own."""
    limit = rows_per_page(params, limits)
    if params.verdict and params.threshold is None:
        raise InputError("verdict: it needs a threshold to compare with; give that too")
    cursor = parse_cursor(params.cursor)
    sliced = start_read(durable, params, limits, params.options())
    reading = sliced.reading
    keys = list(dict.fromkeys(parse_key(text, sliced.metric) for text in params.key)) or None
    by = params.sort.lstrip("-")
    filters = keys or params.search or params.threshold is not None

    # In key order with no filter, the windows' sizes show which windows the page can touch.
    lengths = None
    if by == "key" and not filters and len(reading.windows) > 1:
        lengths = sliced.lengths()
    only = slice(None)
    rows_before = 0
    rows_not_read = 0
    if lengths:
        lengths = [length * reading.stats for length in lengths]
        only, rows_before = _windows_for_page(
            reading.windows, lengths, cursor, limit, backwards=params.sort != by
        )
        rows_not_read = sum(lengths) - sum(lengths[only])
    elif len(reading.windows) > 1:
        intervals = params.threshold is not None or by not in ("key", "seen")
        notes = sliced.narrow(keys, intervals=intervals) + notes
    one_window = sliced.metric.window and len(reading.windows) == 1
    with sliced.ready_for(reading.windows[-1:]):
        sentence = reading.sentence("all rows of this window" if one_window else "all rows")
        notes = [*standing_notes(durable), *notes]

    selection = Selection(sliced, params, keys, only)
    order = selection.order()
    verdict_counts = None
    if params.threshold is not None:
        verdicts = selection.verdicts(np.arange(len(selection.rows)), params.threshold)
        counts = np.bincount(verdicts, minlength=len(VERDICTS)).tolist()
        verdict_counts = dict(zip(VERDICTS, counts, strict=True))
        if params.verdict:
            order = order[verdicts[order] == VERDICTS.index(params.verdict)]

    start = 0
    if cursor:
        start = selection.resume(order, cursor.offset - rows_before, cursor.window, cursor.key_hash)
    picks = order[start : start + limit]
    rows, of_widths = selection.page(picks)
    total = rows_not_read + len(order)
    end = rows_before + start + len(picks)
    next_cursor = None
    if len(picks) and end < total:
        next_cursor = str(Cursor(end, *selection.identify(picks[-1])))
    page: BoundsPage = {
        "rows": rows,
        "next": next_cursor,
        "total": total,
        "guarantee": sentence,
        "notes": [*of_widths, *notes],
    }
    if verdict_counts is not None:
        page["verdicts"] = verdict_counts
    return page


def rows_per_page(params: BoundsParameters, limits: Limits) -> int:
    limit = params.limit or min(DEFAULT_PAGE_ROWS, limits.page_rows)
    if limit > limits.page_rows:
        raise limits.exceeded("page_rows", f"limit is {show(limit)}", "follow next for more")
    return limit


def start_read(
    durable: DurableMetric, params: BoundsParameters, limits: Limits, options: Options
) -> TimeSlicedRead:
    """Start a time-sliced read of the windows that the request asks for."""
    cursor = parse_cursor(params.cursor)
    window = parse_window(params.window)
    # Later pages of the latest window stay with that window, even if a newer one has begun.
    pinned = None
    if cursor and window == "latest":
        pinned = cursor.window
        window = None
    sliced = TimeSlicedRead(durable, limits, options, window, params.simultaneous)
    windows = [number for number in sliced.reading.windows if pinned is None or number == pinned]
    sliced.reading.windows = windows[-params.last :] if params.last else windows
    return sliced


def standing_notes(durable: DurableMetric) -> list[str]:
    """Return the warnings that go with every read of this metric. The caller holds its lock."""
    warnings = declaration_warnings(durable.metric)
    warnings += durable.engine.read_warnings(only_suspicious=False)
    return [*damage_notes(durable.engine), *map(as_fields, warnings)]


def _windows_for_page(
    windows: list[int],
    lengths: list[int],
    cursor: Cursor | None,
    limit: int,
    *,
    backwards: bool,
) -> tuple[slice, int]:
    """Return the slice of windows that a page in key order can touch, and the rows before it.

    `lengths` has the number of rows in each window.
    """
    step = -1 if backwards else 1
    # Both arrays are in the order of reading. Negating keeps `numbers` ascending for the search.
    numbers = step * np.array(windows[::step])
    sizes = np.array(lengths[::step])
    first = 0
    first_unread = 0
    if cursor:
        first = int(np.searchsorted(numbers, step * cursor.window))
        # The cursor's own window may have no rows left, so it does not count towards the page.
        first_unread = first + 1
    running_rows = sizes[first_unread:].cumsum()
    end = min(first_unread + int(np.searchsorted(running_rows, limit)) + 1, len(windows))
    only = slice(len(windows) - end, len(windows) - first) if backwards else slice(first, end)
    return only, int(sizes[:first].sum())


def parse_cursor(text: str | None) -> Cursor | None:
    if text is None:
        return None
    match = _CURSOR.fullmatch(text)
    if not match:
        raise InputError(f"cursor {show(text)} is not the next of a page; pass that unchanged")
    return Cursor(*map(int, match.groups()))
