"""Computing intervals in short turns at a metric's lock, so that ingest goes on between them."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import groupby
from operator import itemgetter

import numpy as np

from streambound.errors import StreamboundError
from streambound.monitor import WINDOWS_KEPT, View, WindowChoice
from streambound.query import Key, Options
from streambound.results.rows import Estimates, Places, no_estimates
from streambound.service.limits import Limits
from streambound.service.storage.durable import DurableMetric

_RETRY = "intervals found so far are remembered, so retry, or narrow the query"
_TURN_SECONDS = 0.01
_TURN_ROWS = 20_000
_FIRST_TURN_CELLS = 64
# Remembered rows are so quick that the next turn, which may meet none, needs a ceiling.
_MOST_TURN_CELLS = 16_384


class TimeSlicedRead:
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

    def narrow(self, keys: list[Key] | None, *, intervals: bool) -> list[str]:
        """Keep to the newest windows that the limit on a query allows, and say so if it cuts any.

        A long history refuses no read: only one whose newest windows pass the limit is refused.
        """
        reading, limit = self.reading, self._limits.query_cells
        with self.lock:
            rows, to_join, to_load = reading.sizes(self._how_many(keys))
        costs = np.maximum(
            rows * reading.stats * (self._categories if intervals else 1), to_join + to_load
        )
        least = (
            int((rows[::-1].cumsum() <= self.metric.max_keys).sum()) if self.metric.retention else 0
        )
        fitting = max(int((costs[::-1].cumsum() <= limit).sum()), least, WINDOWS_KEPT + 2)
        if fitting >= (all_windows := len(reading.windows)):
            return []
        reading.windows = reading.windows[-fitting:]
        return [
            f"Only the newest {fitting:,} of {all_windows:,} windows were read, as more would pass "
            f"the limit query_cells of {limit:,}. For the rest, ask by window or by key, or sort "
            "by key with no search or threshold."
        ]

    def lengths(self) -> list[int] | None:
        """Each window's number of keys, if that is known without joining its panes."""
        with self.lock:
            return None if self.reading.joins else self.reading.sizes(None).rows.tolist()

    def views(self, keys: list[Key] | None = None, only: slice = slice(None)) -> list[View]:
        """Those with rows, of `only` some of the windows. All count towards `simultaneous`."""
        reading, lengths = self.reading, self.lengths() if self.reading.simultaneous else None
        keys = keys if self._how_many(keys) else None
        with self.lock:
            sizes = reading.sizes(self._how_many(keys))
        if (joined := int(sizes.to_join.sum())) > self._limits.query_cells:
            what = f"joining these sliding windows costs {joined:,} rows"
            raise self._limits.exceeded("query_cells", what, "read fewer, with window or last")
        windows, views = reading.windows[only], []
        turns = (1 + sizes.to_join + sizes.to_load)[only].cumsum() // _TURN_ROWS
        for _, some in groupby(zip(turns.tolist(), windows, strict=True), itemgetter(0)):
            self.check_time()
            with self.lock:
                views += reading.views_of([window for _, window in some], keys)
        known = dict(zip(reading.windows, lengths or (), strict=False))
        reading.shared_among(
            (known | {v.number: max(v.length, known.get(v.number, 0)) for v in views}).values()
        )
        return list(reading.by_stat(view for view in views if view.length))

    def _how_many(self, keys: list[Key] | None) -> int | None:
        """To divide delta among a sliding window's keys, they must all be joined."""
        return None if not keys or (self.reading.simultaneous and self.reading.joins) else len(keys)

    def check_cost(self, rows: int) -> None:
        if (cells := rows * self._categories) > self._limits.query_cells:
            raise self._limits.exceeded(
                "query_cells",
                f"this needs the intervals of {rows:,} rows, or {cells:,} counts",
                "narrow it by window, key or search, or sort by key or seen with no threshold",
            )

    def estimates(self, view: View, rows: Places) -> Estimates:
        estimates, done = no_estimates(self.reading.query, len(rows)), 0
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
        self.check_time()
        with self.lock:
            memory = view.counts.cache
            hits, misses = memory.hits, memory.misses
            yield
            self._durable.cache += Counter(hits=memory.hits - hits, misses=memory.misses - misses)

    def end_within(self, seconds: float) -> None:
        self._deadline = min(self._deadline, time.monotonic() + seconds)

    def seconds_left(self) -> float:
        return self._deadline - time.monotonic()

    def check_time(self, remedy: str = _RETRY) -> None:
        if self.seconds_left() < 0:
            raise StreamboundError(
                f"the query passed the limit query_seconds of {self._limits.query_seconds}; "
                f"{remedy}",
                code="timeout",
            )
