"""Time slicing: a long read takes a metric's lock in short slices, so that ingest goes on."""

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
# A time slice should take about this long. While windows are loaded, it covers this many rows.
_SLICE_SECONDS = 0.01
_SLICE_ROWS = 20_000
_FIRST_SLICE_CELLS = 64
# Cached rows are very quick, and make the slices grow. The next slice may have no cached rows, so
# its size needs a ceiling.
_MOST_SLICE_CELLS = 16_384


class TimeSlicedRead:
    """Runs one read of one metric in time slices, within the limits on its cost and duration.

    `reading` is the engine's `Reading`, and `lock` is the metric's lock. A cell, the unit of cost,
    is the count of one category in one row.
    """

    def __init__(
        self,
        durable: DurableMetric,
        limits: Limits,
        options: Options,
        window: WindowChoice,
        simultaneous: bool | None = None,
    ) -> None:
        self.lock = durable.lock
        self._durable = durable
        self._limits = limits
        self._deadline = time.monotonic() + limits.query_seconds
        with self.lock:
            self.metric = durable.metric
            self._categories = durable.engine.query.support.read_size
            self.reading = durable.engine.read(options, window, simultaneous)
        self._slice_rows = max(1, _FIRST_SLICE_CELLS // self._categories)

    def narrow(self, keys: list[Key] | None, *, intervals: bool) -> list[str]:
        """Drop the oldest windows until the read fits `query_cells`. Return a note if any went.

        `intervals` says whether every row will need its interval. A minimum number of the newest
        windows always stays. A long history therefore never causes a refusal, but those newest
        windows can, later, if they alone pass the limit.
        """
        reading = self.reading
        limit = self._limits.query_cells
        with self.lock:
            rows, to_merge, to_load = reading.sizes(self._keys_to_read(keys))
        costs = np.maximum(
            rows * reading.stats * (self._categories if intervals else 1), to_merge + to_load
        )
        within_limit = int((costs[::-1].cumsum() <= limit).sum())
        within_max_keys = 0
        if self.metric.retention:
            within_max_keys = int((rows[::-1].cumsum() <= self.metric.max_keys).sum())
        fitting = max(within_limit, within_max_keys, WINDOWS_KEPT + 2)
        all_windows = len(reading.windows)
        if fitting >= all_windows:
            return []
        reading.windows = reading.windows[-fitting:]
        return [
            f"Only the newest {fitting:,} of {all_windows:,} windows were read, as more would pass "
            f"the limit query_cells of {limit:,}. For the rest, ask by window or by key, or sort "
            "by key with no search or threshold."
        ]

    def lengths(self) -> list[int] | None:
        """Return each window's number of keys, or None if its panes must be joined to know."""
        with self.lock:
            return None if self.reading.joins else self.reading.sizes(None).rows.tolist()

    def views(self, keys: list[Key] | None = None, only: slice = slice(None)) -> list[View]:
        """Load the windows in the slice `only`, and return a view of each statistic of each.

        Windows with no rows are left out. In a simultaneous read, the windows outside `only` still
        count when delta is divided.
        """
        reading = self.reading
        lengths = self.lengths() if reading.simultaneous else None
        keys = keys if self._keys_to_read(keys) else None
        with self.lock:
            sizes = reading.sizes(self._keys_to_read(keys))
        joined = int(sizes.to_merge.sum())
        if joined > self._limits.query_cells:
            what = f"joining these sliding windows costs {joined:,} rows"
            raise self._limits.exceeded("query_cells", what, "read fewer, with window or last")
        windows = reading.windows[only]
        views = []
        slice_numbers = (1 + sizes.to_merge + sizes.to_load)[only].cumsum() // _SLICE_ROWS
        if reading.source.reads_in_steps:
            slice_numbers = np.arange(len(windows))
        for _, group in groupby(zip(slice_numbers.tolist(), windows, strict=True), itemgetter(0)):
            some = [window for _, window in group]
            with self.ready_for(some):
                views += reading.views_of(some, keys)
        length_of = dict(zip(reading.windows, lengths or (), strict=False))
        for view in views:
            length_of[view.number] = max(view.length, length_of.get(view.number, 0))
        reading.shared_among(length_of.values())
        return list(reading.by_stat(view for view in views if view.length))

    @contextmanager
    def ready_for(self, windows: list[int], *, members: bool = False) -> Iterator[None]:
        """Hold the lock for the block, once the slow part of reading these windows is done.

        That part takes as many time slices as it needs. `members` is as for `WindowSource.prepare`.
        """
        while True:
            self.check_time()
            if self.reading.source.reads_in_steps:
                self._durable.let_writer_finish()
            with self.lock:
                if self.reading.source.prepare(windows, members=members):
                    yield
                    return

    def _keys_to_read(self, keys: list[Key] | None) -> int | None:
        """Return how many keys of each window must be read, or None for all of them.

        A simultaneous read of sliding windows needs them all, to divide delta among them.
        """
        if not keys or (self.reading.simultaneous and self.reading.joins):
            return None
        return len(keys)

    def check_cost(self, rows: int) -> None:
        """Raise `LimitError` if the intervals of this many rows would pass `query_cells`."""
        cells = rows * self._categories
        if cells > self._limits.query_cells:
            raise self._limits.exceeded(
                "query_cells",
                f"this needs the intervals of {rows:,} rows, or {cells:,} counts",
                "narrow it by window, key or search, or sort by key or seen with no threshold",
            )

    def estimates(self, view: View, rows: Places) -> Estimates:
        """Compute the intervals of some rows of a view, one time slice after another.

        A slice has twice as many rows after one that took under 10 ms, and otherwise half as many.
        """
        estimates = no_estimates(self.reading.query, len(rows))
        done = 0
        most = max(1, _MOST_SLICE_CELLS // self._categories)
        while done < len(rows):
            part = slice(done, done + self._slice_rows)
            with self._time_slice(view):
                started = time.thread_time()
                found = self.reading.estimates(view, rows[part])
                quick = time.thread_time() - started < _SLICE_SECONDS
            for name, column in found.items():
                estimates[name][part] = column
            done = part.stop
            if quick:
                self._slice_rows = min(most, self._slice_rows * 2)
            else:
                self._slice_rows = (self._slice_rows + 1) // 2
        return estimates

    @contextmanager
    def _time_slice(self, view: View) -> Iterator[None]:
        """Check the deadline, hold the lock for the block, and count cache hits and misses."""
        self.check_time()
        with self.lock:
            cache = view.counts.cache
            hits, misses = cache.hits, cache.misses
            yield
            self._durable.cache_counts += Counter(
                hits=cache.hits - hits, misses=cache.misses - misses
            )

    def end_within(self, seconds: float) -> None:
        """Bring the deadline forward, to at most this many seconds from now."""
        self._deadline = min(self._deadline, time.monotonic() + seconds)

    def seconds_left(self) -> float:
        return self._deadline - time.monotonic()

    def check_time(self, remedy: str = _RETRY) -> None:
        """Raise a ``timeout`` error if the deadline has passed."""
        if self.seconds_left() < 0:
            raise StreamboundError(
                f"the query passed the limit query_seconds of {self._limits.query_seconds}; "
                f"{remedy}",
                code="timeout",
            )
