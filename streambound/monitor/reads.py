"""The ways to read a monitor. None of them spends privacy, or changes what a later one sees."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any, Literal, TypeAlias, Unpack

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from streambound.bounds import inversion_cache_info
from streambound.errors import InputError, show
from streambound.keys import key_column
from streambound.metric import Metric, query_of
from streambound.monitor import gaps, guarantee
from streambound.monitor.panes import Panes
from streambound.monitor.roster import Samples
from streambound.monitor.rows import TIME, json_rows, key_struct, result_schema, stored_key
from streambound.monitor.timeline import Timeline
from streambound.privacy import Release, check_private_query
from streambound.query import Bound, CacheInfo, Options, Query
from streambound.samples import unseen
from streambound.widening import Widening, widening
from streambound.windows import Window, to_micros

WindowChoice: TypeAlias = Window | datetime | Sequence[Window] | Literal["latest"] | None

TALLIES = ("events", "missing", "invalid", "capped", "late", "future")
_PUBLIC_TALLIES = ("late", "future")
# With so many active subscribers, a window had next to no chance of being empty.
_SURELY_NOT_EMPTY = 50


class Reads:
    """A `window` is one from `windows`, its start, or ``"latest"``.

    A key is a value, or for several key columns a tuple or a dict; it is compared as text.
    """

    def __init__(self, metric: Metric, panes: Panes, timeline: Timeline | None) -> None:
        self.metric, self._panes, self._timeline = metric, panes, timeline
        self._query = query_of(metric)
        self._tally: Counter[str] = Counter()

    def windows(self) -> list[Window]:
        """The windows that can be read, oldest first."""
        if (timeline := self._timeline) is None:
            return []
        open_from, released = timeline.open_from(), self.metric.epsilon is not None
        return [timeline.describe(w, open_from, released=released) for w in self._chosen(None)]

    def get(
        self,
        key: Any = None,
        *,
        window: WindowChoice = "latest",
        simultaneous: bool | None = None,
        **options: Unpack[Options],
    ) -> Bound:
        """One key's row of ``table(window=window)``, with the options of `Bounder.get`."""
        key, query = stored_key(key, self.metric.key), self._ask(options)
        if not (chosen := self._chosen(window or "latest")[:1]):
            return unseen(key, query)
        query, stricter = self._levels(chosen, query, simultaneous)
        bound = self._samples_of(chosen[0]).bound(key, stricter.get(chosen[0], query))
        return replace(bound, delta=query.rule.delta) if stricter else bound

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
        return self._table(window, keys, simultaneous, options, None)

    def _table(
        self,
        window: WindowChoice,
        keys: Iterable[Any] | None,
        simultaneous: bool | None,
        options: Options,
        costs: list[Widening] | None,
    ) -> pa.Table:
        query, chosen = self._ask(options), self._chosen(window)
        query, stricter = self._levels(chosen, query, simultaneous)
        wanted = None if keys is None else [stored_key(key, self.metric.key) for key in keys]
        schema = result_schema(self.metric)
        batches = (
            self._batch(first, wanted, query, stricter.get(first, query), schema, costs)
            for first in chosen
        )
        return pa.Table.from_batches(filter(None, batches), schema)

    def rows(self, **arguments: Any) -> list[dict[str, Any]]:
        """`table`, with the same arguments, as dicts that are ready for JSON."""
        return json_rows(self.table(**arguments))

    def guarantee(
        self,
        *,
        window: WindowChoice = None,
        simultaneous: bool | None = None,
        **options: Unpack[Options],
    ) -> str:
        """What the intervals of `table` promise under the same arguments, in words."""
        one = window is not None and self._timeline and not isinstance(window, list | tuple)
        rows = "all rows of this window" if one else "all rows"
        together = rows if self._together(simultaneous) else None
        return self._promise(self._ask(options), self._chosen(window), together)

    def _promise(self, query: Query, chosen: list[int], together: str | None) -> str:
        metric, timeline, roster = self.metric, self._timeline, self._panes.roster
        sentences: list[str | None] = [guarantee.promise(metric, query, together)]
        edges_show = False
        if metric.unit:
            span, without_rows = timeline.grid.span if timeline else 1, 0
            if timeline and len(roster) and chosen:
                firsts = self._firsts()
                inner = timeline.empty_windows(firsts, self._visible_panes(), roster.first_pane)
                without_rows = sum(len(gap) for gap in inner if chosen[0] < gap[0] < chosen[-1])
                edges_show = not timeline.chosen_by_events(firsts).isdisjoint(chosen)
            lean = not (together or metric.epsilon) and bool(self._stricter(chosen, query))
            reach = roster.reach(first + span - 1 for first in chosen)
            sentences.append(guarantee.enrolment(metric, reach, without_rows, lean=lean))
        if metric.epsilon:
            sentences.append(guarantee.privacy(metric, edges_show=edges_show))
        sentences.append(guarantee.left_out(self._visible(self._tally)))
        return " ".join(filter(None, sentences))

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

    def _together(self, simultaneous: bool | None) -> bool:
        return self.metric.simultaneous if simultaneous is None else simultaneous

    def _levels(
        self, chosen: list[int], query: Query, simultaneous: bool | None
    ) -> tuple[Query, dict[int, Query]]:
        """The query of each row, and the stricter one that some windows are computed with."""
        if not self._together(simultaneous):
            return query, {}
        query = query.shared_among(sum(len(self._samples_of(first)) for first in chosen))
        return query, self._stricter(chosen, query)

    def _stricter(self, chosen: list[int], query: Query) -> dict[int, Query]:
        """A window that has rows only because it has events is the pick of many that had none."""
        if not (self._timeline and len(self._panes.roster)):
            return {}
        picked = self._timeline.chosen_by_events(self._firsts()).intersection(chosen)
        thin = filter(self._might_have_been_empty, picked)
        return dict.fromkeys(thin, query.shared_among(gaps.MOST_WINDOWS))

    def _might_have_been_empty(self, first: int) -> bool:
        samples = self._samples_of(first)
        if isinstance(samples, Release):
            return True
        rows = np.arange(len(samples))
        samples.sampler.settle(rows)
        return bool((samples.sampler.sample(rows).figures > 0).sum() < _SURELY_NOT_EMPTY)

    def _visible(self, tally: Counter[str]) -> dict[str, int]:
        names = TALLIES if self.metric.epsilon is None else _PUBLIC_TALLIES
        return {name: tally[name] for name in names}

    def _visible_panes(self) -> Collection[int]:
        return self._panes.samples if self.metric.epsilon is None else self._panes.releases

    def _firsts(self) -> list[int]:
        """Every window that has rows, by its first pane."""
        timeline, panes, roster = self._timeline, self._visible_panes(), self._panes.roster
        if timeline is None:
            return list(panes)
        firsts = timeline.windows(panes)
        if self.metric.epsilon is not None or not len(roster):
            return firsts
        empty = timeline.empty_windows(firsts, panes, roster.first_pane)
        return sorted(firsts + timeline.fill(empty, gaps.allowance(len(roster))))

    def _chosen(self, window: WindowChoice) -> list[int]:
        timeline = self._timeline
        if window is None or (isinstance(window, str) and window == "latest"):
            if timeline is None or window is None:
                return self._firsts()
            latest = timeline.latest(self._firsts(), self._visible_panes())
            return [] if latest is None else [latest]
        if isinstance(window, list | tuple):
            return sorted({first for each in window for first in self._chosen(each)})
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
        if len(self._panes.roster) and first not in self._visible_panes():
            return [first] if first in self._firsts() else []
        return [first] if timeline.is_whole(first) else []

    def _samples_of(self, first: int) -> Samples | Release:
        span = self._timeline.grid.span if self._timeline else 1
        return self._panes.window(range(first, first + span))

    def _batch(
        self,
        first: int,
        wanted: list[Any] | None,
        query: Query,
        level: Query,
        schema: pa.Schema,
        costs: list[Widening] | None,
    ) -> pa.RecordBatch | None:
        samples = self._samples_of(first)
        if wanted is None:
            rows, keys = np.arange(len(samples)), samples.index.column()
        else:
            rows = samples.index.find(list(dict.fromkeys(wanted)))
            rows = rows[rows >= 0]
            keys = key_column([samples.index.keys[row] for row in rows.tolist()])
        if not len(keys):
            return None
        figures = samples.figures(level, rows)
        if costs is not None:
            costs.append(widening(samples, rows, figures, query))
        columns = figures.columns(query)
        columns["key"] = key_struct(keys, self.metric.key)
        if self._timeline:
            grid = self._timeline.grid
            for name, pane in (("window_start", first), ("window_end", first + grid.span)):
                columns[name] = pa.repeat(pa.scalar(grid.start(pane), TIME), len(keys))
        if isinstance(samples, Release):
            columns["epsilon"] = pa.repeat(samples.epsilon, len(keys))
        return pa.record_batch([columns[name] for name in schema.names], schema=schema)
