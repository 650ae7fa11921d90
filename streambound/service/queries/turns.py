"""Computing intervals in short turns at a metric's lock, so that ingest goes on between them."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from streambound.errors import StreamboundError
from streambound.monitor.reading import View
from streambound.monitor.shown import WindowChoice
from streambound.query import Options
from streambound.service.limits import Limits
from streambound.service.storage.durable import DurableMetric
from streambound.state.rows import Estimates, Places, no_estimates

_TURN_SECONDS = 0.01
_FIRST_TURN_CELLS = 64
# Remembered rows are so quick that the next turn, which may meet none, needs a ceiling.
_MOST_TURN_CELLS = 16_384


class Turns:
    """One reading of one metric, within the limits on its cost."""

    def __init__(
        self,
        durable: DurableMetric,
        limits: Limits,
        options: Options,
        window: WindowChoice,
        simultaneous: bool | None = None,
    ) -> None:
        self._durable, self._limits, self.lock = durable, limits, durable.lock
        self._deadline = time.monotonic() + limits.query_seconds
        with self.lock:
            self.metric, self._categories = durable.metric, len(durable.engine.query.support)
            self.reading = durable.engine.read(options, window, simultaneous)
        self._turn_rows = max(1, _FIRST_TURN_CELLS // self._categories)

    def views(self) -> list[View]:
        with self.lock:
            joined = self.reading.rows_to_join()
        if joined > self._limits.query_cells:
            what = f"joining these sliding windows costs {joined:,} rows"
            raise self._limits.exceeded("query_cells", what, "read fewer, with window or last")
        views = []
        for window in self.reading.windows:
            self._check_time()
            with self.lock:
                views.append(self.reading.view(window))
        self.reading.shared_among(view.length for view in views)
        return [view for view in views if view.length]

    def check_cost(self, rows: int) -> None:
        if (cells := rows * self._categories) > self._limits.query_cells:
            raise self._limits.exceeded(
                "query_cells",
                f"this needs the intervals of {rows:,} rows, or {cells:,} counts",
                "narrow it by window, key or search, or sort by key or seen with no threshold",
            )

    def estimates(self, view: View, rows: Places) -> Estimates:
        estimates, done = no_estimates(len(rows)), 0
        most = max(1, _MOST_TURN_CELLS // self._categories)
        while done < len(rows):
            part = slice(done, done + self._turn_rows)
            with self._turn(view):
                started = time.thread_time()
                found = self.reading.estimates(view, rows[part])
                quick = time.thread_time() - started < _TURN_SECONDS
            for name, column in found.items():
                estimates[name][part] = column
            done = part.stop
            self._turn_rows = min(most, self._turn_rows * 2) if quick else -(-self._turn_rows // 2)
        return estimates

    @contextmanager
    def _turn(self, view: View) -> Iterator[None]:
        self._check_time()
        with self.lock:
            memory = view.held.memory
            hits, misses = memory.hits, memory.misses
            yield
            self._durable.cache += Counter(hits=memory.hits - hits, misses=memory.misses - misses)

    def _check_time(self) -> None:
        if time.monotonic() > self._deadline:
            raise StreamboundError(
                f"the query passed the limit query_seconds of {self._limits.query_seconds}; "
                "intervals found so far are remembered, so retry, or narrow the query",
                code="timeout",
            )
