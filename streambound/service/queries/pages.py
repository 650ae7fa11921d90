"""A page of bounds: which rows, in what order, and where the next page starts."""

from __future__ import annotations

import re
from typing import Any, cast

import numpy as np

from streambound.errors import InputError, show
from streambound.query import Options
from streambound.service.limits import Limits
from streambound.service.queries.parameters import BoundsParameters, parse_window
from streambound.service.queries.selection import VERDICTS, Selection
from streambound.service.queries.turns import Turns
from streambound.service.storage.durable import DurableMetric
from streambound.spelling import with_delta

DEFAULT_PAGE_ROWS = 1000

# The rows passed so far, then the window and row of the last one.
_CURSOR = re.compile(r"([0-9]{1,15})\.(-?[0-9]{1,15})\.([0-9]{1,15})")


def page_of(
    durable: DurableMetric, asked: BoundsParameters, limits: Limits, notes: list[str]
) -> dict[str, Any]:
    limit = asked.limit or min(DEFAULT_PAGE_ROWS, limits.page_rows)
    if limit > limits.page_rows:
        raise limits.exceeded("page_rows", f"limit is {show(limit)}", "follow next for more")
    if asked.verdict and asked.threshold is None:
        raise InputError("verdict: it needs a threshold to compare with; give that too")
    cursor, window = _parse_cursor(asked.cursor), parse_window(asked.window)
    # The next page of the latest window is of that window, though a newer one has begun.
    pinned = cursor and window == "latest"
    turns = Turns(durable, limits, _options(asked), None if pinned else window, asked.simultaneous)
    reading = turns.reading
    reading.windows = [w for w in reading.windows if not (cursor and pinned) or w == cursor[1]]
    reading.windows = reading.windows[-(asked.last or 0) :]
    one = turns.metric.window and len(reading.windows) == 1
    with turns.lock:
        sentence = reading.sentence("all rows of this window" if one else "all rows")

    found = Selection(turns, asked)
    order, extras = found.order(), {}
    if asked.threshold is not None:
        verdicts = found.verdicts(np.arange(len(found.rows)), asked.threshold)
        counts = np.bincount(verdicts, minlength=len(VERDICTS)).tolist()
        extras["verdicts"] = dict(zip(VERDICTS, counts, strict=True))
        if asked.verdict:
            order = order[verdicts[order] == VERDICTS.index(asked.verdict)]
    start = found.resume(order, *cursor) if cursor else 0
    page = order[start : start + limit]
    end, (rows, cost) = start + len(page), found.page(page)
    return {
        "rows": rows,
        "next": f"{end}.{found.windows[page[-1]]}.{found.rows[page[-1]]}"
        if end < len(order)
        else None,
        "total": len(order),
        "guarantee": sentence,
        "notes": [*cost.notes(), *notes],
        **extras,
    }


def _options(asked: BoundsParameters) -> Options:
    given = ((name, getattr(asked, name)) for name in (*Options.__annotations__, "confidence"))
    return cast(Options, with_delta({name: value for name, value in given if value is not None}))


def _parse_cursor(text: str | None) -> tuple[int, ...] | None:
    if text is None:
        return None
    if not (match := _CURSOR.fullmatch(text)):
        raise InputError(f"cursor {show(text)} is not the next of a page; pass that unchanged")
    return tuple(map(int, match.groups()))
