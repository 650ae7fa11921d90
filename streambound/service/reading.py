"""Computing intervals in short turns at a metric's lock, so that ingest goes on between them."""

from __future__ import annotations

import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import Any

import msgspec
import numpy as np

from streambound.errors import InputError, show
from streambound.keys import Key
from streambound.monitor.reads import WindowChoice
from streambound.monitor.rows import stored_key
from streambound.query import Options, Query
from streambound.samples import Figures
from streambound.service.durable import DurableMetric
from streambound.service.limits import Limits
from streambound.service.problems import Problem
from streambound.service.served import Rows, View
from streambound.widening import Widening, widening

FIGURES = np.dtype([("seen", "i8"), ("n", "i8"), ("mean", "f8"), ("low", "f8"), ("high", "f8")])

# Trimming and composing accents would leave such a key as it is.
_PLAIN_KEY = re.compile("[!-~]([ -~]*[!-~])?")
_TURN_SECONDS = 0.01
_FIRST_TURN_CELLS = 64
# Remembered rows are so quick that the next turn, which may meet none, needs a ceiling.
_MOST_TURN_CELLS = 16_384


def parse_window(text: str) -> WindowChoice:
    if text in ("all", "latest"):
        return None if text == "all" else "latest"
    try:
        start = datetime.fromisoformat(text)
    except ValueError:
        start = None
    if start is None or start.utcoffset() is None:
        raise InputError(
            f"window must be all, latest, or a start such as 2030-01-31T00:00:00Z, not {show(text)}"
        )
    return start


def parse_key(text: str, names: list[str]) -> Key:
    if len(names) == 1 and _PLAIN_KEY.fullmatch(text):
        return text
    if len(names) < 2:
        return stored_key(text if text or names else None, names)
    try:
        parts = msgspec.json.decode(text, type=list[str | None] | dict[str, str | None])
    except (msgspec.DecodeError, UnicodeError):
        raise InputError(
            f"key must be a JSON array of text for the columns {show(names)}, not {show(text)}"
        ) from None
    return stored_key(parts, names)


class Reading:
    """One query of one metric, within the limits on its cost."""

    def __init__(self, durable: DurableMetric, options: Options, limits: Limits) -> None:
        self._durable, self._limits = durable, limits
        self.monitor = durable.monitor
        self.query = self.monitor.query(options)
        self._stricter: dict[int, Query] = {}
        self._deadline = time.monotonic() + limits.query_seconds
        self._turn_rows = max(1, _FIRST_TURN_CELLS // len(self.query.support))

    def firsts(self, window: WindowChoice) -> list[int]:
        with self._durable.lock:
            return self.monitor.firsts(window)

    def views(self, firsts: list[int], *, simultaneous: bool) -> list[View]:
        with self._durable.lock:
            merged = self.monitor.rows_to_merge(firsts)
        if merged > self._limits.query_cells:
            what = f"joining these sliding windows costs {merged:,} rows"
            raise self._limits.exceeded("query_cells", what, "read fewer, with window or last")
        views = []
        for first in firsts:
            self._check_time()
            with self._durable.lock:
                views.append(self.monitor.view(first))
        if simultaneous:
            self.query = self.query.shared_among(sum(view.length for view in views))
            with self._durable.lock:
                self._stricter = self.monitor.stricter(firsts, self.query)
        return [view for view in views if view.length]

    def check_cost(self, rows: int) -> None:
        if (cells := rows * len(self.query.support)) > self._limits.query_cells:
            raise self._limits.exceeded(
                "query_cells",
                f"this needs the intervals of {rows:,} rows, or {cells:,} counts",
                "narrow it by window, key or search, or sort by key or seen with no threshold",
            )

    def figures(self, view: View, rows: Rows) -> np.ndarray[Any, Any]:
        if len(rows) == 1:
            return self._one(view, int(rows[0]))
        figures, done = np.zeros(len(rows), FIGURES), 0
        most = max(1, _MOST_TURN_CELLS // len(self.query.support))
        while done < len(rows):
            part = slice(done, done + self._turn_rows)
            with self._turn(view):
                started = time.thread_time()
                found = view.samples.figures(self._level(view), rows[part])
                quick = time.thread_time() - started < _TURN_SECONDS
            for name, column in found._asdict().items():
                figures[name][part] = column
            done = part.stop
            self._turn_rows = min(most, self._turn_rows * 2) if quick else -(-self._turn_rows // 2)
        return figures

    def widening(self, view: View, rows: Rows, figures: np.ndarray[Any, Any]) -> Widening:
        with self._durable.lock:
            view.settle(rows)
            own = Figures._make(figures[name] for name in Figures._fields)
            return widening(view.samples, rows, own, self.query)

    def _level(self, view: View) -> Query:
        return self._stricter.get(view.first, self.query)

    def _one(self, view: View, row: int) -> np.ndarray[Any, Any]:
        with self._turn(view):
            bound = view.samples.bound(view.samples.index.keys[row], self._level(view))
        return np.array([(bound.seen, bound.n, bound.mean, bound.low, bound.high)], FIGURES)

    @contextmanager
    def _turn(self, view: View) -> Iterator[None]:
        self._check_time()
        with self._durable.lock:
            before = view.cache_counts()
            yield
            self._durable.cache += view.cache_counts() - before

    def _check_time(self) -> None:
        if time.monotonic() > self._deadline:
            raise Problem(
                503,
                "timeout",
                f"the query passed the limit query_seconds of {self._limits.query_seconds}; "
                "intervals found so far are remembered, so retry, or narrow the query",
            )
