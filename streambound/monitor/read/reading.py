"""One read of a metric. A read spends no privacy, and changes nothing that a later one sees."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
import pyarrow as pa

from streambound.bounds.histograms import CellTable
from streambound.errors import StreamboundError
from streambound.metric import aggregate_of
from streambound.monitor.panes.window_index import WindowChoice
from streambound.monitor.privacy.publisher import Publisher
from streambound.monitor.read import guarantee
from streambound.monitor.read.source import FEW_KEYS, ReadCost, WindowSource
from streambound.monitor.windowing import ranges
from streambound.query import Bound, Key, Query
from streambound.results import estimates
from streambound.results.bin_cost import bin_notes, mostly_bins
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
from streambound.text.statements import Statement, joined
from streambound.windows import Window

# With so many active subscribers, a window had next to no chance of being empty.
_SURELY_NOT_EMPTY = 50
# From so many windows on, small ones are estimated in runs.
_MANY_WINDOWS = 32
_MOST_WINDOWS_IN_RUN = 500
_MOST_ROWS_IN_RUN = 25_000


@dataclass(frozen=True)
class View:
    """One window's keys with their counts, for one statistic.

    Attributes
    ----------
    number, window
        The window's number, and its times if the metric has windows.
    length
        The number of its rows. They keep their row numbers while more events arrive.
    start
        Its first row, where `counts` is shared with other windows. It then has only the keys that
        were asked for.
    stat
        Which of the query's statistics it is for.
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
        """Return the rows of those of these keys that the window has, or of all its keys."""
        if self.start is None and keys is not None:
            return self.counts.index.held(keys)
        return np.arange(self.start or 0, (self.start or 0) + self.length)

    def keys(self, rows: Rows) -> tuple[pa.Array, Estimates]:
        """Return these rows' keys as an Arrow struct, and for a rollup the column `level`."""
        if not self.rollup:
            return key_struct(self.counts.index.column(rows), self.key_names), {}
        keys = list(map(self.counts.index.keys.__getitem__, rows.tolist()))
        return flat_keys(keys, self.key_names, rollup=True)


# A view, some of its rows, and their estimates.
Computed = tuple[View, Rows, Estimates]


class Reading:
    """Puts one query to some windows of a source, and gives the results as rows or as a table.

    Nothing may change the metric during a call. With `simultaneous`, delta is divided among all
    rows of the windows read. `tally` gives the metric's counts of events, for the sentence.

    Attributes
    ----------
    windows
        The numbers of the windows read. A caller may narrow them before anything else.
    asked
        The query, before delta is divided.
    notes
        What the reader should be told of the last table or rows.
    """

    def __init__(
        self,
        source: WindowSource,
        publisher: Publisher,
        tally: Callable[[], Mapping[str, int]],
        query: Query,
        window: WindowChoice,
        *,
        simultaneous: bool,
    ) -> None:
        self.source = source
        self.asked = query
        self.simultaneous = simultaneous
        self.windows = source.index.chosen(window)
        self.notes: list[str] = []
        self._publisher = publisher
        self._tally = tally
        self._counts_of: Callable[[int], KeyedCounts] = source.counts
        is_one = window is not None and not isinstance(window, list | tuple)
        self._is_of_one_window = is_one and source.metric.window is not None

    @cached_property
    def query(self) -> Query:
        """The query of each row, with its share of delta."""
        return self.shared_among(view.length for view in map(self.view, self.windows))

    @property
    def stats(self) -> int:
        """The number of statistics, and so of rows for each key."""
        return max(len(self.asked.stats), 1)

    @property
    def joins(self) -> bool:
        """Whether a window's keys are known only once several panes have been merged."""
        return self.source.merges_panes

    def shared_among(self, lengths: Iterable[int]) -> Query:
        """Set `query` from the windows' numbers of keys, where the caller has those already."""
        self.query = self.asked.shared_among(sum(lengths)) if self.simultaneous else self.asked
        return self.query

    def view(self, number: int) -> View:
        self._check_current()
        return self._view(number, self._counts_of(number))

    def views(self) -> Iterator[View]:
        """Yield a view for each window and statistic."""
        return self.by_stat(map(self.view, self.windows))

    def by_stat(self, views: Iterable[View]) -> Iterator[View]:
        """Yield each of these views once for each statistic."""
        return (replace(v, stat=at) if at else v for v in views for at in range(self.stats))

    def views_of(self, windows: list[int], keys: list[Key] | None) -> list[View]:
        """Return several views at once, which is less work where only some `keys` are wanted."""
        self._check_current()
        found = self.source.counts_of(windows, keys)
        return [self._view(number, *own) for number, own in zip(windows, found, strict=True)]

    def sizes(self, keys: int | None) -> ReadCost:
        """Estimate what it would take to read so many keys of each window, or all keys."""
        return self.source.cost(self.windows, keys)

    def alike(self, view: View) -> object:
        """Return a value that is equal for views whose rows can be estimated in one call."""
        return id(view.counts), view.stat, self.is_picked(view)

    def estimates(self, view: View, rows: Rows) -> Estimates:
        query = self._query_for_interval(view)
        if len(rows) != 1 or self.asked.stats:
            return estimates.estimates(view.counts, query, rows)
        found = estimates.bound_at(view.counts, query, rows.item())
        return {name: np.array([getattr(found, name)]) for name in ESTIMATE_COLUMNS}

    def block(self, view: View, rows: Rows, found: Estimates) -> RowBlock:
        """Return these rows with their keys, and with the columns that they all share."""
        keys = list(map(view.counts.index.keys.__getitem__, rows.tolist()))
        return RowBlock(view.key_names, keys, found, self._shared_columns(view), view.rollup)

    def sampling_cost(self, view: View, rows: Rows, found: Estimates) -> SamplingCost:
        epsilon = self.source.metric.epsilon
        return sampling_cost(view.counts, self._query_of(view), rows, found, epsilon)

    def bin_notes(self, computed: Iterable[Computed]) -> list[str]:
        """Return the note on those of these rows whose width comes mostly from the bins."""
        if not self.asked.support.binned:
            return []
        counts = (mostly_bins(v.counts, self._query_of(v), rows, of) for v, rows, of in computed)
        return bin_notes(sum(counts), self.asked)

    def cap_notes(self, computed: Iterable[Computed]) -> list[str]:
        """For a range, return the note on what its cap has moved: events, or these rows' totals."""
        metric, aggregate = self.source.metric, aggregate_of(self.source.metric)
        if not (metric.range and metric.cap):
            return []
        capped = self._tally()["capped"]
        if aggregate and aggregate.totals:
            capped = sum(
                self.source.capped(view.counts, rows) for view, rows, _ in computed if not view.stat
            )
        return [guarantee.capped_note(metric, capped)] if capped else []

    def computed(self, keys: Iterable[Any] | None = None) -> Iterator[Computed]:
        """Yield the estimates of these keys, or of all, for each window that has any."""
        if keys is None:
            yield from (each for by_window, _ in self.in_runs() for each in by_window)
            return
        wanted = list(dict.fromkeys(map(self.stored_key, keys)))
        for view in self.views():
            if len(rows := view.find(wanted)):
                yield view, rows, self.estimates(view, rows)

    def in_runs(self) -> Iterator[tuple[list[Computed], list[Computed]]]:
        """Estimate all rows, a run of windows at a time, since each call has a fixed cost.

        Each run is given twice: by window and statistic, and in the stacks that were computed.
        """
        stacks = len(self.windows) >= _MANY_WINDOWS
        stacks = stacks and not (self.simultaneous and self._sparse_edge_windows)
        if stacks:
            self._counts_of = self.source.scanner(self.windows)
        run: list[View] = []
        rows = 0
        for view in filter(lambda view: view.length, map(self.view, self.windows)):
            is_small = stacks and view.length < FEW_KEYS
            if is_small:
                run.append(view)
                rows += view.length
            is_full = len(run) >= _MOST_WINDOWS_IN_RUN or rows >= _MOST_ROWS_IN_RUN
            if run and (is_full or not is_small):
                yield self._stacked(run)
                run, rows = [], 0
            if not is_small:
                found = list(map(self._all_rows, self.by_stat([view])))
                yield found, found
        if run:
            yield self._stacked(run)
        self._counts_of = self.source.counts

    def table(self, keys: Iterable[Any] | None = None) -> pa.Table:
        """Return the rows of these keys, or of all, as a table, and set `notes`."""

        def batch(view: View, rows: Rows, found: Estimates) -> pa.RecordBatch:
            struct, levels = view.keys(rows)
            return arrow_rows(struct, found | levels, self._shared_columns(view))

        if not (batches := [batch(*found) for found in self._with_notes(keys)]):
            empty = self._view(0, self.source.no_counts())
            batches = [batch(empty, empty.find(None), no_estimates(self.asked))]
        return pa.Table.from_batches(batches)

    def rows(self, keys: Iterable[Any] | None = None) -> list[Row]:
        """Return the rows of these keys, or of all, and set `notes`."""
        return [row for found in self._with_notes(keys) for row in self.block(*found).rows()]

    def stored_key(self, key: Any) -> Key:
        """Turn a key as a user gives it into the form in which it is stored."""
        metric = self.source.metric
        return stored_key(key, metric.key, rollup=metric.rollup)

    def bound(self, key: Any) -> Bound:
        """Return one key's row in the first window."""
        key = self.stored_key(key)
        self.windows = self.windows[:1]
        self.asked.only()
        for view in self.views():
            query = self._query_for_interval(view)
            found = estimates.bound(view.counts, query, key)
            return found if query is self.query else replace(found, delta=self.query.rule.delta)
        return estimates.unseen(key, self.asked)

    def counts(self, key: Key, views: Iterable[View]) -> Counts:
        """Return one key's counts in the first of these views that has it."""
        for view in views:
            if len(rows := view.find([key])):
                return np.asarray(view.counts.sample(rows[:1], self.asked.target).counts[0])
        return np.zeros(len(self.asked.support), np.int64)

    def histogram(self, key: Key, views: Iterable[View]) -> CellTable | None:
        """For a range, return one key's cells in the first of these views that has it."""
        for view in views:
            if len(rows := view.find([key])):
                histograms = view.counts.sample(rows[:1], self.asked.target).histograms
                return histograms and histograms.cells_of(0)
        return None

    def sentence(self, rows: str | None = None) -> str:
        """Return the full text of `statement`."""
        return self.statement(rows).full

    def statement(self, rows: str | None = None) -> Statement:
        """Return the guarantee in words. `rows` names those that hold together, if they do."""
        rows = rows or ("all rows of this window" if self._is_of_one_window else "all rows")
        together = rows if self.simultaneous else None
        promise = guarantee.promise(self.source.metric, self.asked, together)
        return joined([promise, *self.provisos()])

    def provisos(self) -> list[Statement]:
        """Return the sentences on whom the rows are of, whom they protect and what they omit."""
        has_sparse_edges = bool(self._sparse_edge_windows)
        edges_lean = has_sparse_edges and not (self.simultaneous or self.asked.noisy)
        return [
            *self.source.describe_subscribers(self.windows, edges_lean=edges_lean),
            *self.of_partial_windows(),
            *self._publisher.provisos(edges_show=has_sparse_edges),
            *guarantee.left_out(self._tally()),
        ]

    def of_partial_windows(self) -> list[Statement]:
        """Return the sentence on the partial windows among those read, if there are any."""
        partial = self.source.partial_windows(self.windows)
        return [self.source.describe_partial(partial)] if partial else []

    def is_picked(self, view: View) -> bool:
        """Return whether a simultaneous read must allow for this window's being a sparse edge."""
        return self.simultaneous and view.number in self._sparse_edge_windows

    @cached_property
    def _sparse_edge_windows(self) -> set[int]:
        """The windows that have rows only because they have events, and have few of those."""
        if not self.source.has_roster:
            return set()
        picked = self.source.index.picked_by_events().intersection(self.windows)
        if self.asked.noisy:
            return picked  # How many were active is a secret.
        return {n for n in picked if _active_subscribers(self.view(n)) < _SURELY_NOT_EMPTY}

    def _query_for_interval(self, view: View) -> Query:
        """Return the query that this view's intervals are computed with.

        A sparse window at the edge of the data has rows only because it happened to get events. In
        a simultaneous read, its delta is divided by 10,000 to allow for that selection.
        """
        query = self._query_of(view)
        return query.shared_among(ranges.MOST_WINDOWS) if self.is_picked(view) else query

    def _with_notes(self, keys: Iterable[Any] | None) -> Iterable[Computed]:
        support = self.asked.support
        if not support.binned or (support.is_range and not self.asked.stats):
            return self.computed(keys)
        computed = list(self.computed(keys))
        self.notes = self.bin_notes(computed)
        return computed

    def _query_of(self, view: View) -> Query:
        return self.query.each()[view.stat]

    def _all_rows(self, view: View) -> Computed:
        rows = view.find(None)
        return view, rows, self.estimates(view, rows)

    def _stacked(self, views: list[View]) -> tuple[list[Computed], list[Computed]]:
        """Estimate these windows in one call for each statistic, and split the results again."""
        stack = StackedCounts([view.counts for view in views], self.asked.target)
        stacked = list(map(self._all_rows, self.by_stat([self._view(views[0].number, stack)])))
        by_window = []
        end = 0
        for view in views:
            own = slice(end, end + view.length)
            end = own.stop
            for whole, rows, found in stacked:
                part = replace(view, counts=stack, start=own.start, stat=whole.stat)
                by_window.append((part, rows[own], {name: of[own] for name, of in found.items()}))
        return by_window, stacked

    def _shared_columns(self, view: View) -> Row:
        """Return the columns that are the same in all rows of a view."""
        source, metric = self.source, self.source.metric
        shared = shared_columns(self._query_of(view), view.window, metric.epsilon)
        shared |= self._publisher.columns()
        if (running := source.is_running(view.number)) is not None:
            shared["running"] = running
        if source.marks_partial:
            shared["partial"] = view.partial
        if self._shows_revisions:
            shared["amended"] = view.number in source.timeline.revisions
            shared["revision"] = source.timeline.revisions[view.number]
        return shared

    @cached_property
    def _shows_revisions(self) -> bool:
        """Whether late events are, or have been, counted into closed windows."""
        return self.source.metric.window is not None and "amended" in self._tally()

    def _view(self, number: int, counts: KeyedCounts, rows: range | None = None) -> View:
        source, metric = self.source, self.source.metric
        length, start = (len(counts), None) if rows is None else (len(rows), rows.start)
        window = source.timeline.window(number)
        partial = source.is_partial(number)
        return View(number, window, counts, metric.key, length, start, metric.rollup, 0, partial)

    def _check_current(self) -> None:
        held, asked = self.source.support, self.asked.support
        if len(held) != len(asked) or held.extremes != asked.extremes:
            raise StreamboundError("the metric gained values meanwhile; ask again", code="replaced")


def _active_subscribers(view: View) -> int:
    """Return how many of a window's sampled subscribers surely had an event."""
    return int((cast(Any, view.counts).sampler.sample(view.find(None)).figures > 0).sum())
