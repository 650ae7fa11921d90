"""The ways to read a monitor. None of them spends privacy, or changes what a later one sees."""

from __future__ import annotations

from collections.abc import Iterable
from datetime import datetime
from typing import Any, Literal, TypeAlias, Unpack

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from streambound.bounds import inversion_cache_info
from streambound.errors import InputError, show
from streambound.keys import key_column
from streambound.metric import Metric, query_of
from streambound.monitor.guarantee import guarantee
from streambound.monitor.panes import Panes, Samples
from streambound.monitor.rows import TIME, json_rows, key_struct, result_schema, stored_key
from streambound.monitor.timeline import Timeline
from streambound.privacy import Release, check_private_query
from streambound.query import Bound, CacheInfo, Options, Query
from streambound.samples import unseen
from streambound.windows import Window, to_micros

WindowChoice: TypeAlias = Window | datetime | Literal["latest"] | None


class Reads:
    """A `window` is one from `windows`, its start, or ``"latest"``.

    A key is a value, or for several key columns a tuple or a dict; it is compared as text.
    """

    def __init__(self, metric: Metric, panes: Panes, timeline: Timeline | None) -> None:
        self.metric, self._panes, self._timeline = metric, panes, timeline
        self._query = query_of(metric)

    def windows(self) -> list[Window]:
        """The windows that can be read, oldest first."""
        if (timeline := self._timeline) is None:
            return []
        open_from, released = timeline.open_from(), self.metric.epsilon is not None
        return [timeline.describe(w, open_from, released=released) for w in self._chosen(None)]

    def get(
        self, key: Any = None, *, window: WindowChoice = "latest", **options: Unpack[Options]
    ) -> Bound:
        """One key's interval in one window, with the options of `Bounder.get`."""
        key, query = stored_key(key, self.metric.key), self._ask(options)
        chosen = self._chosen(window or "latest")
        return self._samples_of(chosen[0]).bound(key, query) if chosen else unseen(key, query)

    def counts(
        self, key: Any = None, target: str | None = None, *, window: WindowChoice = "latest"
    ) -> NDArray[np.int64]:
        """The category counts behind an interval. A private metric's are the noisy ones."""
        key, query = stored_key(key, self.metric.key), self._ask({"target": target})
        if chosen := self._chosen(window or "latest"):
            return self._samples_of(chosen[0]).counts(key, query.target)
        return np.zeros(len(query.support), np.int64)

    def table(
        self,
        *,
        window: WindowChoice = None,
        keys: Iterable[Any] | None = None,
        simultaneous: bool | None = None,
        **options: Unpack[Options],
    ) -> pa.Table:
        """A row for each window and key, or for the given `window` and `keys` alone.

        ``key`` is a struct with a field for each key column. With `simultaneous`, `delta` is
        divided among all keys of the windows read, whatever `keys` picks from them.
        """
        query, chosen = self._ask(options), self._chosen(window)
        if self.metric.simultaneous if simultaneous is None else simultaneous:
            query = query.shared_among(sum(len(self._samples_of(first)) for first in chosen))
        wanted = None if keys is None else [stored_key(key, self.metric.key) for key in keys]
        schema = result_schema(self.metric)
        batches = (self._batch(first, wanted, query, schema) for first in chosen)
        return pa.Table.from_batches(filter(None, batches), schema)

    def rows(self, **arguments: Any) -> list[dict[str, Any]]:
        """`table`, with the same arguments, as dicts that are ready for JSON."""
        return json_rows(self.table(**arguments))

    def guarantee(self, *, simultaneous: bool | None = None, **options: Unpack[Options]) -> str:
        """What the intervals of `table` promise, in words."""
        together = self.metric.simultaneous if simultaneous is None else simultaneous
        enrolled = len(self._panes.roster) > 0
        return guarantee(self.metric, self._ask(options), simultaneous=together, enrolled=enrolled)

    def cache_info(self) -> CacheInfo:
        """As `Bounder.cache_info`, over the panes now held."""
        panes = self._panes.samples.values()
        hits, misses = sum(pane.hits for pane in panes), sum(pane.misses for pane in panes)
        return CacheInfo(hits, misses, *inversion_cache_info())

    def _ask(self, options: Options) -> Query:
        if not options:
            return self._query
        if self.metric.epsilon is not None:
            method = options.get("method") or self.metric.method
            check_private_query(method, options.get("target") or self.metric.target)
        return self._query.changed(options)

    def _visible_panes(self) -> Iterable[int]:
        return self._panes.samples if self.metric.epsilon is None else self._panes.releases

    def _chosen(self, window: WindowChoice) -> list[int]:
        timeline, panes = self._timeline, self._visible_panes()
        if window is None or (isinstance(window, str) and window == "latest"):
            if timeline is None:
                return list(panes)
            if window is None:
                return timeline.windows(panes)
            latest = timeline.latest(panes)
            return [] if latest is None else [latest]
        if timeline is None:
            raise InputError("this metric has no windows; leave window out")
        start = window.start if isinstance(window, Window) else window
        if not isinstance(start, datetime) or start.utcoffset() is None:
            raise InputError(
                "window must be a Window, its start with a time zone, or 'latest', "
                f"not {show(window)}"
            )
        grid = timeline.grid
        first = grid.pane(to_micros(start))
        if grid.start(first) != to_micros(start) or first % grid.step:
            raise InputError(f"no window starts at {start.isoformat()}; windows() lists them")
        return [first] if first >= timeline.kept_from else []

    def _samples_of(self, first: int) -> Samples | Release:
        span = self._timeline.grid.span if self._timeline else 1
        return self._panes.window(range(first, first + span))

    def _batch(
        self, first: int, wanted: list[Any] | None, query: Query, schema: pa.Schema
    ) -> pa.RecordBatch | None:
        samples = self._samples_of(first)
        if wanted is None:
            rows, keys = None, samples.index.column()
        else:
            rows = samples.index.find(list(dict.fromkeys(wanted)))
            rows = rows[rows >= 0]
            keys = key_column([samples.index.keys[row] for row in rows.tolist()])
        if not len(keys):
            return None
        columns = samples.figures(query, rows).columns(query)
        columns["key"] = key_struct(keys, self.metric.key)
        if self._timeline:
            grid = self._timeline.grid
            for name, pane in (("window_start", first), ("window_end", first + grid.span)):
                columns[name] = pa.repeat(pa.scalar(grid.start(pane), TIME), len(keys))
        if isinstance(samples, Release):
            columns["epsilon"] = pa.repeat(samples.epsilon, len(keys))
        return pa.record_batch([columns[name] for name in schema.names], schema=schema)
