"""One read of an engine. None spends privacy, or changes what a later one sees."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from streambound.errors import InputError
from streambound.monitor import gaps, guarantee
from streambound.monitor.shown import WindowChoice
from streambound.query import Bound, Query
from streambound.sampling.base import Counts, Rows
from streambound.state import estimates
from streambound.state.counts import KeyedCounts
from streambound.state.keys import Key
from streambound.state.rows import (
    Block,
    Estimates,
    Row,
    arrow_rows,
    key_struct,
    no_estimates,
    shared_columns,
    stored_key,
)
from streambound.state.widening import Widening, widening
from streambound.windows import Window

if TYPE_CHECKING:
    from streambound.monitor.engine import Engine

# With so many active subscribers, a window had next to no chance of being empty.
_SURELY_NOT_EMPTY = 50
# Joining even an empty pane takes about as long as this many rows.
_ROWS_PER_JOIN = 100


@dataclass(frozen=True)
class View:
    """One window's keys. Its first `length` rows keep their numbers while events arrive."""

    number: int
    window: Window | None
    held: KeyedCounts
    key_names: list[str]
    length: int

    def find(self, keys: list[Key] | None) -> Rows:
        """The rows of those of these keys that are held, or of all."""
        rows = np.arange(self.length) if keys is None else self.held.index.find(keys)
        return rows[rows >= 0]

    def keys(self, rows: Rows) -> pa.Array:
        return key_struct(self.held.index.column(rows), self.key_names)


class Reading:
    """A query over some windows, to be used while nothing else uses the engine.

    Attributes
    ----------
    windows
        The numbers of the windows read. A caller may narrow them before anything else.
    """

    def __init__(self, engine: Engine, query: Query, window: WindowChoice, *, together: bool):
        self._engine, self._asked, self._together = engine, query, together
        self._grid = engine.timeline.grid if engine.timeline else None
        self._span = self._grid.span if self._grid else 1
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
        return self.shared_among(view.length for view in self.views())

    def shared_among(self, lengths: Iterable[int]) -> Query:
        """Divide delta, if it is to be, among the rows of views that the caller has already."""
        self.query = self._asked.shared_among(sum(lengths)) if self._together else self._asked
        return self.query

    def view(self, number: int) -> View:
        held = self._engine.panes.window(range(number, number + self._span))
        window = self._grid.window(number) if self._grid else None
        return View(number, window, held, self._engine.metric.key, len(held))

    def views(self) -> Iterator[View]:
        return map(self.view, self.windows)

    def rows_to_join(self) -> int:
        """The work of joining the panes of the windows, if they slide, in rows."""
        if self._span == 1:
            return 0
        samples = self._engine.panes.samples
        panes, starts = sorted(samples), np.array(self.windows, np.int64)
        before = np.cumsum([0, *(len(samples[pane]) + _ROWS_PER_JOIN for pane in panes)])
        first, last = np.searchsorted(panes, starts), np.searchsorted(panes, starts + self._span)
        return int((before[last] - before[first]).sum())

    def estimates(self, view: View, rows: Rows) -> Estimates:
        if len(rows) != 1:
            return estimates.estimates(view.held, self._level(view), rows)
        found = estimates.bound(view.held, self._level(view), view.held.index.keys[rows[0]])
        return {name: np.array([getattr(found, name)]) for name in no_estimates()}

    def block(self, view: View, rows: Rows, found: Estimates) -> Block:
        keys = list(map(view.held.index.keys.__getitem__, rows.tolist()))
        return Block(view.key_names, keys, found, self._shared(view.window))

    def widening(self, view: View, rows: Rows, found: Estimates) -> Widening:
        return widening(view.held, self.query, rows, found, self._engine.metric.epsilon)

    def computed(self, keys: Iterable[Any] | None = None) -> Iterator[tuple[View, Rows, Estimates]]:
        """Each window that has any of these keys, or any at all, with their rows."""
        names = self._engine.metric.key
        wanted = None if keys is None else list(dict.fromkeys(stored_key(k, names) for k in keys))
        for view in self.views():
            if len(rows := view.find(wanted)):
                yield view, rows, self.estimates(view, rows)

    def table(self, keys: Iterable[Any] | None = None) -> pa.Table:
        batches = [
            arrow_rows(view.keys(rows), found, self._shared(view.window))
            for view, rows, found in self.computed(keys)
        ]
        if not batches:
            nobody = key_struct(pa.nulls(0), self._engine.metric.key)
            shared = self._shared(self._grid.window(0) if self._grid else None)
            batches = [arrow_rows(nobody, no_estimates(), shared)]
        return pa.Table.from_batches(batches)

    def rows(self, keys: Iterable[Any] | None = None) -> list[Row]:
        return [row for found in self.computed(keys) for row in self.block(*found).rows()]

    def bound(self, key: Any) -> Bound:
        """One key's row in the first window."""
        key, self.windows = stored_key(key, self._engine.metric.key), self.windows[:1]
        for view in self.views():
            found = estimates.bound(view.held, level := self._level(view), key)
            return found if level is self.query else replace(found, delta=self.query.rule.delta)
        return estimates.unseen(key, self._asked)

    def counts(self, key: Key, views: Iterable[View]) -> Counts:
        for view in views:
            return estimates.counts(view.held, self._asked, key)
        return np.zeros(len(self._asked.support), np.int64)

    def sentence(self, rows: str | None = None) -> str:
        """The promise in words. `rows` names those that hold together, if they do."""
        engine, roster = self._engine, self._engine.panes.roster
        metric, shown = engine.metric, engine.shown if len(roster) else None
        rows = rows or ("all rows of this window" if self._of_one else "all rows")
        sentences = [guarantee.promise(metric, self._asked, rows if self._together else None)]
        if metric.unit:
            reach = roster.reach(window + self._span - 1 for window in self.windows)
            lean = not (self._together or engine.policy.noisy) and bool(self._thin_picks)
            without_rows = shown.without_rows(self.windows) if shown else 0
            sentences.append(guarantee.enrolment(metric, reach, without_rows, lean=lean))
        if engine.policy.noisy:
            sentences.append(guarantee.privacy(metric, edges_show=bool(self._thin_picks)))
        return " ".join(sentences + guarantee.left_out(engine.counters()))

    @cached_property
    def _thin_picks(self) -> set[int]:
        """The windows that have rows only because they have events, and have few."""
        shown, panes = self._engine.shown, self._engine.panes
        picked = shown.picked_by_events() if shown and len(panes.roster) else set()
        views = map(self.view, picked.intersection(self.windows))
        return {view.number for view in views if panes.active(view.held) < _SURELY_NOT_EMPTY}

    def _level(self, view: View) -> Query:
        """A thin pick is the one shown of many windows that might have been."""
        stricter = self._together and view.number in self._thin_picks
        return self.query.shared_among(gaps.MOST_WINDOWS) if stricter else self.query

    def _shared(self, window: Window | None) -> Row:
        return shared_columns(self.query, window, self._engine.metric.epsilon)
