"""A page of bounds: which rows, in what order, and where the next page starts."""

from __future__ import annotations

import re
from typing import Any, cast

import numpy as np

from streambound.errors import InputError, show
from streambound.metric import delta_for
from streambound.query import Options
from streambound.service.durable import DurableMetric
from streambound.service.limits import Limits
from streambound.service.models import BoundsParameters
from streambound.service.reading import Reading, parse_window
from streambound.service.selection import VERDICTS, Selection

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
    options, cursor = _options(asked), _parse_cursor(asked.cursor)
    reading = Reading(durable, options, limits)
    metric = reading.monitor.metric
    together = metric.simultaneous if asked.simultaneous is None else asked.simultaneous
    firsts = reading.firsts(parse_window(asked.window))
    if cursor and asked.window == "latest":
        firsts = [first for first in reading.firsts(None) if first == cursor[1]]
    firsts = firsts[-asked.last :] if asked.last else firsts
    rows = "all rows of this window" if metric.window and len(firsts) == 1 else "all rows"
    with durable.lock:
        promise = reading.monitor.promise(reading.query, firsts, rows if together else None)
    views = reading.views(firsts, simultaneous=together)

    found = Selection(durable, reading, views, asked)
    order, extras = found.order(), {}
    if asked.threshold is not None:
        verdicts = found.verdicts(np.arange(len(found.rows)), asked.threshold)
        counts = np.bincount(verdicts, minlength=len(VERDICTS)).tolist()
        extras["verdicts"] = dict(zip(VERDICTS, counts, strict=True))
        if asked.verdict:
            order = order[verdicts[order] == VERDICTS.index(asked.verdict)]
    start = found.resume(order, *cursor) if cursor else 0
    page = order[start : start + limit]
    end = start + len(page)
    return {
        "rows": found.json_rows(page),
        "next": f"{end}.{found.firsts[page[-1]]}.{found.rows[page[-1]]}"
        if end < len(order)
        else None,
        "total": len(order),
        "guarantee": promise,
        "notes": [*found.widening(page).notes(), *notes],
        **extras,
    }


def _options(asked: BoundsParameters) -> Options:
    options = {name: getattr(asked, name) for name in Options.__annotations__}
    if asked.confidence is not None:
        if asked.delta is not None:
            raise InputError("confidence: give it or delta, not both")
        options["delta"] = delta_for(asked.confidence)
    return cast(Options, {name: value for name, value in options.items() if value is not None})


def _parse_cursor(text: str | None) -> tuple[int, ...] | None:
    if text is None:
        return None
    if not (match := _CURSOR.fullmatch(text)):
        raise InputError(f"cursor {show(text)} is not the next of a page; pass that unchanged")
    return tuple(map(int, match.groups()))
