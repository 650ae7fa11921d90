"""Counts the subscribers who are current at each window's end, or who left during it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from streambound.arrow_columns import factorize
from streambound.errors import InputError, LimitError, setting
from streambound.metric import grid_of, is_churn
from streambound.monitor.digest import Digest
from streambound.monitor.ingest.reduction import Fields, Reducer
from streambound.monitor.windowing.ranges import MOST_WINDOWS
from streambound.sampling.entries import run_starts
from streambound.state.rollup import with_subtotals
from streambound.subscribers.figures import Floats, Ints, count_of
from streambound.subscribers.input_end import input_end
from streambound.subscribers.outcome import FIGURE, Changes, Outcome
from streambound.subscribers.plan import Plan
from streambound.subscribers.subscriptions.checks import check_periods, count_gaps, short_gaps
from streambound.subscribers.subscriptions.periods import Periods, for_each_part
from streambound.subscribers.subscriptions.ranges import with_shifted
from streambound.subscribers.subscriptions.rows import RowReader
from streambound.subscribers.subscriptions.standing import Spells, spells_of
from streambound.subscribers.survey import Survey
from streambound.subscribers.tables import Table
from streambound.support.observed import Matcher
from streambound.timestamps.readings import distinct_numbers
from streambound.windows import moment_text

_CELLS_AT_ONCE = 1 << 20


class WindowStage:
    """Reads a table for `current` or `churn`. `known` is as in `Stage`."""

    def __init__(self, plan: Plan, table: Table, known: Survey | None = None) -> None:
        self._plan = plan
        self._reader = reader = RowReader(plan, table, frozenset())
        self._survey = known or reader.survey
        self._end = input_end(plan, self._survey).end
        self._matcher = Matcher(plan.metric.support)
        self._grid = grid = grid_of(plan.metric)
        # Without windows there is one, which is numbered 0 and ends with the input.
        self._windows, self._span = range(1), 0
        self._edges = np.array([self._end])
        if grid:
            first = min(reader.store.oldest, self._end - 1)
            oldest, newest = (grid.windows_over(grid.pane(t)).start for t in (first, self._end - 1))
            self._windows, self._span = range(oldest, newest + 1, grid.step), grid.span
            if len(self._windows) > MOST_WINDOWS or newest - oldest > 10 * MOST_WINDOWS:
                raise LimitError(
                    f"the rows from {moment_text(first)} to {moment_text(self._end)} need over "
                    f"{MOST_WINDOWS:,} windows; lengthen {setting('window')}, or leave out stray "
                    f"times with {setting('where')} or {setting('as_of')}"
                )
            self._edges = np.array(list(map(grid.start, range(oldest, newest + grid.span + 1))))
        self._moments = np.minimum(np.maximum.accumulate(self._edges), self._end)
        # A spell that is moved by a window must not reach another subscriber's. With a power of
        # two, a moment's number is the low bits.
        self._width = 1 << (len(self._moments) + self._span + self._windows.step).bit_length()

    def outcome(self) -> Outcome:
        """Count each window's subscribers by key and value."""
        reader = self._reader
        outcome = Outcome(self._survey, self._end, reader.account, set(reader.keys))
        parts = for_each_part(
            reader.store, self._plan.metric, self._end, self._count, reader.account.counts
        )
        for digests, changes in parts:
            outcome.digests[FIGURE, ""] += digests
            outcome.changes += changes
        return outcome

    def amounts(self) -> Floats:
        """Return the values that subscribers have at windows' ends, to suggest a range from."""
        metric = self._plan.metric

        def values(periods: Periods, counts: Counter[str]) -> Floats:
            return spells_of(periods, self._moments, self._width, metric, counts).values

        parts = for_each_part(self._reader.store, metric, self._end, values, Counter())
        return np.concatenate([np.zeros(0), *parts])

    def _count(self, periods: Periods, counts: Counter[str]) -> tuple[list[Digest], list[Changes]]:
        metric = self._plan.metric
        spells = spells_of(periods, self._moments, self._width, metric, counts)
        self._check(periods, spells, counts)
        if is_churn(metric):
            return list(self._digests(*self._leavers(spells), edge=0)), []
        spells = self._with_stored_values(spells, counts)
        changes = list(self._changes(spells)) if self._plan.is_paired else []
        return list(self._digests(spells, np.ones(len(spells.keys)), self._span)), changes

    def _check(self, periods: Periods, spells: Spells, counts: Counter[str]) -> None:
        metric, moments = self._plan.metric, self._moments
        check_periods(periods, metric, self._end, counts)
        if metric.until or metric.lapse:
            gaps = short_gaps(periods, metric)
            before, after = (moments.searchsorted(t, "right") for t in (gaps.stops, gaps.starts))
            count_gaps(gaps, before != after, counts)
        # Each run of spells that does not reach the last moment is a leaving.
        is_last = np.append(spells.stops[:-1] != spells.firsts[1:], True)[: len(spells.stops)]
        stays = count_of(spells.stops & self._width - 1 == len(moments))
        counts["stays"] += stays
        counts["leaves"] += len(run_starts(periods.people)) + count_of(is_last) - 2 * stays

    def _leavers(self, spells: Spells) -> tuple[Spells, Floats]:
        """Return weighted spells: all count as 1, and those who stay are moved to 0."""
        firsts, stops, own, _ = with_shifted(spells.firsts, spells.stops, -self._span)
        all_spells, staying = spells[:3], (firsts, stops, spells.keys[own])
        parts: list[Any] = [
            Spells(*columns, np.full(len(columns[0]), has_left, np.int8))
            for columns, has_left in ((all_spells, 1), (staying, 0), (staying, 1))
        ]
        weights = np.repeat([1.0, 1.0, -1.0], [len(part.keys) for part in parts])
        return Spells._make(map(np.concatenate, zip(*parts, strict=True))), weights

    def _with_stored_values(self, spells: Spells, counts: Counter[str]) -> Spells:
        """Return the spells with categories for values, or for a range with amounts in it."""
        metric = self._plan.metric
        categories, capped = self._matcher.locate(spells.values)
        is_allowed = categories >= 0
        if metric.on_invalid != "skip" and not is_allowed.all():
            raise InputError(
                "a subscriber's subscriptions add up to "
                f"{spells.values[is_allowed.argmin()]:.15g}, which is not allowed; allowed "
                f"values: {metric.support}. {setting('range')} takes any total between its ends",
                setting="values",
            )
        for cause, which in ("total_capped", capped), ("total_invalid", ~is_allowed):
            counts[cause] += len(run_starts(spells.firsts[which] // self._width))
        stored = spells.values.clip(*metric.support.extremes) if metric.range else categories
        return spells._replace(values=stored.astype(np.float64)).pick(is_allowed)

    def _digests(self, spells: Spells, weights: Floats, edge: int) -> Iterator[Digest]:
        """Count spells in each window, at the moment that is `edge` panes after its start."""
        metric, grid = self._plan.metric, self._grid
        reducer = Reducer(self._plan.metric_of_figures(), None)
        labels = spells.keys, spells.values
        for rows, windows, counts in self._tallies(
            labels, spells.firsts, spells.stops, weights, edge
        ):
            values = spells.values[rows]
            fields: Fields = {"codes": spells.keys[rows], "weights": counts}
            fields["values"] = values if metric.range else values.astype(np.int32)
            if grid:
                fields["times"] = self._edges[windows - self._windows.start]
            yield Digest(reducer.parts(self._reader.keys, fields, enrols=False))

    def _changes(self, spells: Spells) -> Iterator[Changes]:
        """Count those with the same key at two windows' ends running, by their two values."""
        metric = self._plan.metric
        firsts, stops, after, before = with_shifted(spells.firsts, spells.stops, self._windows.step)
        keys, by_level = with_subtotals(self._reader.keys, len(metric.key) if metric.rollup else 0)
        for level in by_level:
            codes = level[spells.keys[after]]
            (same,) = np.nonzero(codes == level[spells.keys[before]])
            labels = codes[same], spells.values[before[same]], spells.values[after[same]]
            found = self._tallies(labels, firsts[same], stops[same], np.ones(len(same)), self._span)
            for rows, windows, counts in found:
                yield Changes(
                    keys, windows, labels[0][rows], labels[1][rows], labels[2][rows], counts
                )

    def _tallies(
        self,
        labels: tuple[NDArray[Any], ...],
        firsts: Ints,
        stops: Ints,
        weights: Floats,
        edge: int,
    ) -> Iterator[tuple[Ints, Ints, Ints]]:
        """Add up the weights of the spells that have the same labels, in each window.

        Yield, for each sum that is not 0, a spell with those labels, the window, and the sum.
        """
        if not len(firsts):
            return
        groups = np.zeros(len(firsts), np.int64)
        for column in labels:
            codes = factorize(pa.array(column)).codes if column.dtype.kind == "f" else column
            groups = distinct_numbers(groups * (int(codes.max()) + 1) + codes)[1]
        examples = np.zeros(groups.max() + 1, np.int64)
        examples[groups] = np.arange(len(groups))
        width, windows = self._width, np.array(self._windows)
        firsts, stops = (groups * width + (each & width - 1) for each in (firsts, stops))
        at_once = max(_CELLS_AT_ONCE // width, 1)
        for first in range(0, len(examples), at_once):
            own: Any = slice(None)
            if len(examples) > at_once:
                own = (groups >= first) & (groups < first + at_once)
            size = min(at_once, len(examples) - first) * width
            entering, leaving = (
                np.bincount(each[own] - first * width, weights[own], size)
                for each in (firsts, stops)
            )
            sums = (entering - leaving).cumsum().reshape(-1, width)[:, windows - windows[0] + edge]
            rows, columns = sums.nonzero()
            if len(rows):
                yield examples[first + rows], windows[columns], sums[rows, columns].astype(np.int64)
