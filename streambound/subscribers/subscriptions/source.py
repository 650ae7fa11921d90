"""Gives an engine's reads the windows that the stage has counted."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np

from streambound.metric import grid_of, is_churn
from streambound.monitor import Engine
from streambound.monitor.panes.window_index import WindowIndex
from streambound.monitor.read import guarantee
from streambound.monitor.read.members import InBoth
from streambound.monitor.read.source import PaneSource, SomeRows
from streambound.state.counts import KeyedCounts
from streambound.state.keyed import KeyedSamples, SampleFactory
from streambound.subscribers.input_end import covered_until
from streambound.subscribers.outcome import FIGURE, Outcome
from streambound.subscribers.plan import Plan
from streambound.subscribers.subscriptions import notes
from streambound.subscribers.subscriptions.periods import grace_of
from streambound.text.statements import Statement, stated
from streambound.windows import DAY


def engine_for(plan: Plan, outcome: Outcome) -> Engine:
    """Return an engine that holds no events, and whose reads give the outcome's windows."""
    engine = Engine(
        plan.metric.model_copy(update={"until": None, "subscription": None}), live=False
    )
    engine.source = _CountedSource(engine, plan, outcome)
    return engine


class _ListedIndex(WindowIndex):
    """Lists windows that were found elsewhere, and lie `step` panes apart."""

    def __init__(self, windows: list[int], step: int) -> None:
        self._windows = windows
        self._step = step

    def all(self) -> list[int]:
        return self._windows

    def previous(self, window: int) -> int:
        return window - self._step


class _CountedSource(PaneSource):
    def __init__(self, engine: Engine, plan: Plan, outcome: Outcome) -> None:
        self._plan = plan
        self._outcome = outcome
        self._grid = grid = grid_of(plan.metric)
        self._reach = covered_until(plan, outcome.survey)
        factory = SampleFactory(plan.metric.support, None)
        self._counts: defaultdict[int, KeyedSamples[Any]] = defaultdict(lambda: factory.blank(b""))
        for digest in outcome.digests[FIGURE, ""]:
            for part in digest.parts:
                self._counts[part.pane].add(part.keys, part.batch)
        index = _ListedIndex(sorted(self._counts), grid.step if grid else 1)
        super().__init__(engine.panes, engine.timeline, index, engine.coverage)

    @property
    def marks_partial(self) -> bool:
        return self._grid is not None

    def counts(self, window: int) -> KeyedCounts:
        return self._counts[window]

    def scanner(self, windows: list[int]) -> Any:
        return self.counts

    def describe_subscribers(self, windows: list[int], *, edges_lean: bool) -> list[Statement]:
        metric = self._plan.metric
        end = notes.of_end(
            self._outcome.end, running=bool(windows and self.is_running(windows[-1]))
        )
        return [stated(notes.who_is_current(metric)), guarantee.carried_figure(metric), end]

    def describe_partial(self, windows: list[int]) -> Statement:
        found = self.timeline.windows(windows)
        return guarantee.partial(self._plan.metric, found, "as_of", live=False)

    def is_running(self, window: int) -> bool | None:
        grid = self._grid
        return grid.start(window + grid.span) > self._outcome.end if grid else None

    def is_partial(self, window: int) -> bool:
        if not (grid := self._grid):
            return False
        metric, outcome = self._plan.metric, self._outcome
        start, end = grid.start(window), grid.start(window + grid.span)
        first, _, quiet = outcome.survey.events.of_most(metric.timezone)
        # No row falls on the very edge of an export, so the usual time between rows is excused.
        slack = min(quiet - DAY, grid.length // 100)
        if not is_churn(metric):
            start = end = min(end, outcome.end)
        if metric.lapse and not metric.until and start - grace_of(metric) < first - slack:
            return True
        return end > self._reach + (slack if outcome.survey.events.has_times_of_day else 0)

    def partial_windows(self, windows: list[int]) -> list[int]:
        return list(filter(self.is_partial, windows))

    def in_both(self, after: SomeRows, before: SomeRows) -> InBoth:
        places = {after.counts.index.keys[row]: at for at, row in enumerate(after.rows.tolist())}
        columns = [[np.zeros(0, kind)] for kind in (np.int64, float, float, np.int64)]
        for changes in self._outcome.changes:
            (own,) = np.nonzero(changes.windows == after.window)
            used, codes = np.unique(changes.codes[own], return_inverse=True)
            rows = np.array([places.get(changes.keys[at], -1) for at in used.tolist()], np.int64)[
                codes
            ]
            own = own[rows >= 0]
            found = rows[rows >= 0], changes.after[own], changes.before[own], changes.counts[own]
            for parts, part in zip(columns, found, strict=True):
                parts.append(part)
        rows, later, earlier, weights = map(np.concatenate, columns)
        values = self._panes.factory.subscriber_values
        assert values
        n = np.bincount(rows, weights, len(places)).astype(np.int64)
        return InBoth(rows, values.numbers(later), values.numbers(earlier), n, weights)
