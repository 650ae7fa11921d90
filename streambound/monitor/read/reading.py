"""One read of an engine. None spends privacy, or changes what a later one sees."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np
import pyarrow as pa

from streambound.errors import InputError, StreamboundError
from streambound.metric import is_churn
from streambound.monitor.panes.window_index import WindowChoice
from streambound.monitor.privacy.policy import Use
from streambound.monitor.read import guarantee
from streambound.monitor.read.sliding import SlidingCounts
from streambound.monitor.windowing import ranges
from streambound.query import Bound, Key, Query
from streambound.results import estimates
from streambound.results.rows import (
    ESTIMATE_COLUMNS,
    Estimates,
    Row,
    RowBlock,
    arrow_rows,
    flat_keys,
    key_struct,
    no_estimates,
    shared_columns,
    stored_key,
)
from streambound.results.sampling_cost import SamplingCost, sampling_cost
from streambound.sampling.base import Counts, Rows
from streambound.state.counts import KeyedCounts, StackedCounts
from streambound.windows import Window

if TYPE_CHECKING:
    from streambound.monitor.engine import Engine

# With so many active subscribers, a window had next to no chance of being empty.
_SURELY_NOT_EMPTY = 50
# Joining even an empty pane takes about as long as this many rows.
_ROWS_PER_JOIN = 100
# Stored windows of fewer keys are read together. A larger one remembers its results.
_FEW_KEYS = 500
# From so many windows on they are estimated in runs, each of at most so many.
_MANY_WINDOWS, _MOST_STACKED = 32, 500


@dataclass(frozen=True)
class View:
    """One window's keys. Its first `length` rows keep their numbers while events arrive.

    Stored windows may share what is `held`. Each then has the rows from its `start`, and no keys
    but those that were asked for. A window has a view for each statistic, numbered by `stat`.
    """

    number: int
    window: Window | None
    counts: KeyedCounts
    key_names: list[str]
    length: int
    start: int | None = None
    rollup: bool = False
    stat: int = 0
    partial: bool = False

    def find(self, keys: list[Key] | None) -> Rows:
        """The rows of those of these keys that are held, or of all."""
        if self.start is None and keys is not None:
            return self.counts.index.held(keys)
        return np.arange(self.start or 0, (self.start or 0) + self.length)

    def keys(self, rows: Rows) -> tuple[pa.Array, Estimates]:
        """As `flat_keys`."""
        if not self.rollup:
            return key_struct(self.counts.index.column(rows), self.key_names), {}
        keys = list(map(self.counts.index.keys.__getitem__, rows.tolist()))
        return flat_keys(keys, self.key_names, rollup=True)


Computed = tuple[View, Rows, Estimates]


class Sizes(NamedTuple):
    """For each window: its rows, which if it slides is a most; the rows to join; those on disk."""

    rows: Rows
    to_join: Rows
    to_load: Rows


class Reading:
    """A query over some windows, to be used while nothing else uses the engine.

    Attributes
    ----------
    windows
        The numbers of the windows read. A caller may narrow them before anything else.
    """

    def __init__(self, engine: Engine, query: Query, window: WindowChoice, *, simultaneous: bool):
        self._engine, self._asked = engine, query
        self._grid = engine.timeline.grid if engine.timeline else None
        self._panes, self._maker, self.simultaneous = engine.panes, engine.panes.maker, simultaneous
        if simultaneous:
            engine.policy.permit(Use.ROWS_TOGETHER)
        self._span = self._grid.span if self._grid else 1
        self._slices: SlidingCounts | None = None
        self._of_one = bool(self._grid and window) and not isinstance(window, list | tuple)
        if engine.shown:
            self.windows = engine.shown.chosen(window)
        elif window is None or (isinstance(window, str) and window == "latest"):
            self.windows = list(engine.panes.visible)
        else:
            raise InputError("this metric has no windows; leave window out")

    @cached_property
    def query(self) -> Query:
        """That of each row."""
        return self.shared_among(view.length for view in map(self.view, self.windows))

    @property
    def stats(self) -> int:
        return max(len(self._asked.stats), 1)

    @property
    def joins(self) -> bool:
        """Whether a window's keys are known only once several panes have been joined."""
        return self._span > 1 or self._engine.carrier is not None

    def shared_among(self, lengths: Iterable[int]) -> Query:
        """Divide delta, if it is to be, among the keys of windows that the caller has already."""
        self.query = self._asked.shared_among(sum(lengths)) if self.simultaneous else self._asked
        return self.query

    def view(self, number: int) -> View:
        self._check_current()
        if carrier := self._engine.carrier:
            return self._view(number, carrier.census(number))
        joiner = self._slices or self._panes
        return self._view(number, joiner.window(range(number, number + self._span)))

    def views(self) -> Iterator[View]:
        return self.by_stat(map(self.view, self.windows))

    def by_stat(self, views: Iterable[View]) -> Iterator[View]:
        return (replace(v, stat=at) if at else v for v in views for at in range(self.stats))

    def views_of(self, windows: list[int], keys: list[Key] | None) -> list[View]:
        """Several views at once, for less work where only some `keys` are wanted."""
        self._check_current()
        panes, span = self._panes, self._span
        if not self.joins:
            stored = filter(panes.is_evicted, windows)
            held, rows = panes.stacked(
                [p for p in stored if keys or panes.keys_in(p) < _FEW_KEYS], keys
            )
            return [self._view(w, held, rows[w]) if w in rows else self.view(w) for w in windows]
        if keys is None or self._engine.carrier:
            return list(map(self.view, windows))
        covered = sorted(pane for pane in panes.visible if windows[0] <= pane < windows[-1] + span)
        held, rows = panes.stacked(list(filter(panes.is_evicted, covered)), keys)
        sources = [
            (held, np.array(rows[pane], np.int64))
            if pane in rows
            else (panes.samples[pane], panes.samples[pane].index.held(keys))
            for pane in covered
        ]
        views = []
        for window in windows:
            own = sources[bisect_left(covered, window) : bisect_left(covered, window + span)]
            found = (source for source in own if len(source[1]))
            views.append(
                self._view(window, panes.joined(range(window, window + span), found, keys))
            )
        return views

    def sizes(self, keys: int | None) -> Sizes:
        """What it would take to read so many keys of each window, or all."""
        panes, span, most = self._panes, self._span, keys or np.iinfo(np.int64).max
        if self._engine.carrier:
            held = np.full(len(self.windows), max(map(panes.keys_in, panes.visible), default=0))
            return Sizes(np.minimum(held, most), 0 * held, held + _ROWS_PER_JOIN)
        if span == 1 or not self.windows:
            covered = self.windows
        else:
            last = self.windows[-1] + span
            covered = sorted(pane for pane in panes.visible if self.windows[0] <= pane < last)
        held = np.array([panes.keys_in(pane) for pane in covered], np.int64)
        words = [panes.stored[p].words if panes.is_evicted(p) else 0 for p in covered]
        rows = np.minimum(held, most)
        # Four of a stored key's numbers cost about what a row does.
        stored = np.where(words, _ROWS_PER_JOIN + np.array(words) * rows // held.clip(1) // 4, 0)
        if span == 1:
            return Sizes(rows, 0 * rows, stored.astype(np.int64))
        starts = np.array(self.windows, np.int64)
        first, end = np.searchsorted(covered, starts), np.searchsorted(covered, starts + span)
        sums = (
            np.append(0, of.cumsum()).astype(np.int64)
            for of in (rows, rows + _ROWS_PER_JOIN, stored)
        )
        rows, to_join, to_load = (of[end] - of[first] for of in sums)
        return Sizes(
            np.minimum(rows + len(panes.roster), most), to_join, to_load // (span if keys else 1)
        )

    def alike(self, view: View) -> object:
        """Views that agree in this can have their rows estimated in one call, through either."""
        return id(view.counts), view.stat, self.is_picked(view)

    def estimates(self, view: View, rows: Rows) -> Estimates:
        if len(rows) != 1 or self._asked.stats:
            return estimates.estimates(view.counts, self._level(view), rows)
        found = estimates.bound_at(view.counts, self._level(view), rows.item())
        return {name: np.array([getattr(found, name)]) for name in ESTIMATE_COLUMNS}

    def block(self, view: View, rows: Rows, found: Estimates) -> RowBlock:
        keys = list(map(view.counts.index.keys.__getitem__, rows.tolist()))
        return RowBlock(view.key_names, keys, found, self._shared(view), view.rollup)

    def sampling_cost(self, view: View, rows: Rows, found: Estimates) -> SamplingCost:
        return sampling_cost(
            view.counts, self._query_of(view), rows, found, self._engine.metric.epsilon
        )

    def computed(self, keys: Iterable[Any] | None = None) -> Iterator[Computed]:
        """Each window that has any of these keys, or any at all, with their rows."""
        if keys is None:
            yield from (each for found, _ in self.in_runs() for each in found)
            return
        wanted = list(dict.fromkeys(map(self.stored_key, keys)))
        for view in self.views():
            if len(rows := view.find(wanted)):
                yield view, rows, self.estimates(view, rows)

    def in_runs(self) -> Iterator[tuple[list[Computed], list[Computed]]]:
        """All rows, some windows at a time: by window and statistic, and as they were computed."""
        many = len(self.windows) >= _MANY_WINDOWS and not (self.simultaneous and self._thin_picks)
        if many and self._span > 1:
            self._slices = SlidingCounts.of(
                self._panes, range(self.windows[0], self.windows[-1] + self._span)
            )
        run, rows = list[View](), 0
        for view in filter(lambda view: view.length, map(self.view, self.windows)):
            if small := many and view.length < _FEW_KEYS:
                run.append(view)
                rows += view.length
            if run and (not small or len(run) >= _MOST_STACKED or rows >= 50 * _MOST_STACKED):
                yield self._stacked(run)
                run, rows = [], 0
            if not small:
                found = list(map(self._whole, self.by_stat([view])))
                yield found, found
        if run:
            yield self._stacked(run)
        self._slices = None

    def _whole(self, view: View) -> Computed:
        return view, (rows := view.find(None)), self.estimates(view, rows)

    def _stacked(self, views: list[View]) -> tuple[list[Computed], list[Computed]]:
        stack = StackedCounts([view.counts for view in views], self._asked.target)
        together = list(map(self._whole, self.by_stat([self._view(views[0].number, stack)])))
        apart, end = [], 0
        for view in views:
            own, end = slice(end, end + view.length), end + view.length
            for whole, rows, found in together:
                part = replace(view, counts=stack, start=own.start, stat=whole.stat)
                apart.append((part, rows[own], {name: of[own] for name, of in found.items()}))
        return apart, together

    def table(self, keys: Iterable[Any] | None = None) -> pa.Table:
        def batch(view: View, rows: Rows, found: Estimates) -> pa.RecordBatch:
            struct, levels = view.keys(rows)
            return arrow_rows(struct, found | levels, self._shared(view))

        if not (batches := [batch(*found) for found in self.computed(keys)]):
            nobody = self._view(0, self._maker.blank(b""))
            batches = [batch(nobody, nobody.find(None), no_estimates(self._asked))]
        return pa.Table.from_batches(batches)

    def stored_key(self, key: Any) -> Key:
        return stored_key(key, self._engine.metric.key, rollup=self._engine.metric.rollup)

    def rows(self, keys: Iterable[Any] | None = None) -> list[Row]:
        return [row for found in self.computed(keys) for row in self.block(*found).rows()]

    def bound(self, key: Any) -> Bound:
        """One key's row in the first window."""
        key, self.windows = self.stored_key(key), self.windows[:1]
        self._asked.only()
        for view in self.views():
            found = estimates.bound(view.counts, level := self._level(view), key)
            return found if level is self.query else replace(found, delta=self.query.rule.delta)
        return estimates.unseen(key, self._asked)

    def counts(self, key: Key, views: Iterable[View]) -> Counts:
        for view in views:
            for row in view.find([key])[:1]:
                return np.asarray(view.counts.sample(np.array([row]), self._asked.target).counts[0])
        return np.zeros(len(self._asked.support), np.int64)

    def sentence(self, rows: str | None = None) -> str:
        """The promise in words. `rows` names those that hold together, if they do."""
        rows = rows or ("all rows of this window" if self._of_one else "all rows")
        promise = guarantee.promise(
            self._engine.metric, self._asked, rows if self.simultaneous else None
        )
        return " ".join([promise, *self.provisos()])

    def provisos(self) -> list[str]:
        """Whom the rows are of, whom they protect, and what they leave out."""
        engine, roster, sentences = self._engine, self._engine.panes.roster, []
        metric, shown = engine.metric, engine.shown if len(roster) else None
        if carrier := engine.carrier:
            running = [w for w in self.windows[-1:] if self._grid and carrier.is_running(w)]
            sentences.append(guarantee.carrying(metric, *map(carrier.as_of, running)))
        elif metric.unit:
            reach = roster.reach(window + self._span - 1 for window in self.windows)
            lean = not (self.simultaneous or engine.policy.noisy) and bool(self._thin_picks)
            without_rows = shown.without_rows(self.windows) if shown else 0
            sentences.append(guarantee.enrolment(metric, reach, without_rows, lean=lean))
        sentences += self.of_partial_windows()
        if engine.releases:
            sentences.append(guarantee.privacy(metric, edges_show=bool(self._thin_picks)))
            sentences.append(engine.releases.accountant.words(metric))
        return sentences + guarantee.left_out(engine.total_tally())

    def of_partial_windows(self) -> list[str]:
        """The sentence on the partial windows among those read, if there are any."""
        engine = self._engine
        if not (self._grid and engine.coverage and engine.marks_partial):
            return []
        # Nobody is current before the first event, so the first window of churn has no rows.
        first_event = min(self._panes.visible, default=0) if is_churn(engine.metric) else None
        numbers = (w for w in self.windows if first_event is None or w > first_event)
        partial = [self._grid.window(w) for w in numbers if engine.is_partial(w)]
        if not partial:
            return []
        return [guarantee.partial(engine.metric, partial, live=engine.live)]

    @cached_property
    def _thin_picks(self) -> set[int]:
        """The windows that have rows only because they have events, and have few."""
        shown, panes = self._engine.shown, self._engine.panes
        picked = shown.picked_by_events() if shown and len(panes.roster) else set()
        views = map(self.view, picked.intersection(self.windows))
        return {view.number for view in views if panes.noisy or _active(view) < _SURELY_NOT_EMPTY}

    def _level(self, view: View) -> Query:
        """A thin pick is the one shown of many windows that might have been."""
        query = self._query_of(view)
        return query.shared_among(ranges.MOST_WINDOWS) if self.is_picked(view) else query

    def is_picked(self, view: View) -> bool:
        return self.simultaneous and view.number in self._thin_picks

    def _query_of(self, view: View) -> Query:
        return self.query.each()[view.stat]

    def _shared(self, view: View) -> Row:
        engine, timeline, number = self._engine, self._engine.timeline, view.number
        shared = shared_columns(self._query_of(view), view.window, engine.metric.epsilon)
        if engine.releases and engine.policy.hides_people:
            shared["epsilon_spent"] = engine.releases.accountant.epsilon
        if timeline and engine.carrier:
            shared["running"] = engine.carrier.is_running(number)
        if engine.marks_partial:
            shared["partial"] = view.partial
        if timeline and self._engine.counts_amendments:
            shared |= {
                "amended": number in timeline.revisions,
                "revision": timeline.revisions[number],
            }
        return shared

    def _view(self, number: int, held: KeyedCounts, rows: range | None = None) -> View:
        window = self._grid.window(number) if self._grid else None
        length, start = (len(held), None) if rows is None else (len(rows), rows.start)
        metric, partial = self._engine.metric, self._engine.is_partial(number)
        return View(number, window, held, metric.key, length, start, metric.rollup, partial=partial)

    def _check_current(self) -> None:
        if len(self._panes.maker.support) != len(self._maker.support):
            raise StreamboundError("the metric gained values meanwhile; ask again", code="replaced")


def _active(view: View) -> int:
    """How many of a window's sampled subscribers surely had an event."""
    return int((cast(Any, view.counts).sampler.sample(view.find(None)).figures > 0).sum())
