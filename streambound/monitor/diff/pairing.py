"""Which rows are compared, and whether each two samples are independent."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from streambound.bounds.arrays import Ints, Sample
from streambound.bounds.statistics import statistic_of
from streambound.bounds.twosample.contrast import Contrast
from streambound.errors import InputError, setting, show
from streambound.monitor.diff.baseline import Baseline
from streambound.monitor.read.reading import Reading, View
from streambound.monitor.windowing import ranges
from streambound.query import Key, Query
from streambound.results.rows import flat_keys, key_order
from streambound.sampling.base import Rows
from streambound.state.keys import parts_of

if TYPE_CHECKING:
    from streambound.monitor.engine import Engine

_KEYS_LISTED = 30


class Why(IntEnum):
    """Why two intervals are subtracted, where they are."""

    POOLED, PRIVATE, STREAM, OVERLAP, RETURNING, PART, SHARED, QUANTILE, METHOD = range(9)


@dataclass(frozen=True, eq=False)
class Pairs:
    """One window's keys in order, each with its baseline. A baseline with no events has row -1."""

    view: View
    other: View
    keys: list[Key]
    baselines: list[Key]
    rows: Rows
    other_rows: Rows


class Taken(NamedTuple):
    """Copies of some pairs' counts.

    `seen` are the numbers that were sampled from, and `sizes` those that a split is judged by, or
    -1. Each has a column for the key and one for its baseline.
    """

    pairs: Pairs
    places: Rows
    first: Sample
    second: Sample
    why: Ints
    seen: Ints
    sizes: Ints
    picked: bool
    running: bool


class Pairing:
    """Only making one, and `take`, need the engine to stand still.

    The reading's windows become those that must be viewed, which may include one before each.
    """

    def __init__(self, engine: Engine, reading: Reading, against: Baseline, asked: Query) -> None:
        self.metric, self.against, self.reading, self.asked = engine.metric, against, reading, asked
        self._noisy, self._carrier = engine.policy.noisy, engine.carrier
        self.marks_partial, self.has_roster = engine.marks_partial, len(engine.panes.roster) > 0
        self.cautions = [] if against.previous else engine.diagnostics.across_keys()
        self._grid = engine.timeline.grid if engine.timeline else None
        self.queries, self.windows = asked.each(), list(reading.windows)
        for query in self.queries:
            self.contrast(query)
        shown = set(engine.shown.all() if engine.shown else ())
        dropped = engine.timeline.dropped if engine.timeline else ()
        self._first_window = min([*shown, *(gone.start for gone in dropped)], default=0)
        self._before = {w: b for w in self.windows if (b := self._step_back(w)) in shown}
        # A baseline that is only quiet in the newest window is no misspelling.
        more = self._before.values() if against.previous else list(self._before.values())[:1]
        reading.windows = sorted({*self.windows, *more})

    def contrast(self, query: Query) -> Contrast:
        statistic, against = statistic_of(query.statistic, query.support), self.against
        return Contrast(statistic, query.support, query.rule, against.ratio, against.split)

    def windows_before(self, window: int) -> int:
        """How many windows there have been before this one, dropped ones included."""
        return max(window - self._first_window, 0) // (self._grid.step if self._grid else 1)

    def needed(self, keys: list[Key] | None) -> list[Key] | None:
        """The keys to view for these, unless delta is divided among all."""
        if keys is None or self.reading.simultaneous:
            return None
        return list(dict.fromkeys([*keys, *map(self.against.baseline_of, keys)]))

    def pairs(self, views: Iterable[View], *, strict: bool = True) -> list[Pairs]:
        """With `strict`, a baseline that none of the views has is refused."""
        held = {v.number: (v, _rows_by_key(v)) for v in views if not v.stat}
        baseline_of, previous, found = self.against.baseline_of, self.against.previous, []
        if strict and not previous:
            self._check_baseline([rows for _, rows in held.values()])
        for number in self.windows:
            if (
                number not in held
                or (against := self._before.get(number) if previous else number) not in held
            ):
                continue
            (view, ours), (other, theirs) = held[number], held[against]
            keys = [k for k in ours if (k in theirs if previous else baseline_of(k) != k)]
            if len(keys) > 1:
                order = key_order(*flat_keys(keys, view.key_names, rollup=view.rollup))
                keys = [keys[at] for at in order.tolist()]
            if baselines := list(map(baseline_of, keys)):
                rows = [ours[key] for key in keys], [theirs.get(key, -1) for key in baselines]
                found.append(
                    Pairs(view, other, keys, baselines, np.array(rows[0]), np.array(rows[1]))
                )
        return found

    def share_among(self, rows: int) -> None:
        """Divide delta, if it is to be, among so many pairs of all statistics."""
        if self.reading.simultaneous:
            self.queries = self.asked.shared_among(rows).each()

    def level(self, query: Query, taken: Taken) -> Query:
        return query.shared_among(ranges.MOST_WINDOWS) if taken.picked else query

    def take(self, pairs: Pairs, places: Rows) -> Taken:
        rows, others, target = pairs.rows[places], pairs.other_rows[places], self.asked.target
        first, known = pairs.view.counts.sample(rows, target), others >= 0
        distinct, at = np.unique(others[known], return_inverse=True)
        held = pairs.other.counts.sample(distinct, target).rows(at)
        parts: list[Any] = [None if part is None else _spread(part, known) for part in held[:-1]]
        second = Sample._make([*parts, first.secret_n])
        why = np.full(len(rows), self._why())
        for index, place in enumerate(places.tolist() if self.metric.rollup else ()):
            if not why[index] and _nested(pairs.keys[place], pairs.baselines[place]):
                why[index] = Why.PART
        seen = np.column_stack(
            [pairs.view.counts.seen(rows), _spread(pairs.other.counts.seen(others[known]), known)]
        )
        sizes = seen.copy()
        if self._carrier or (self._noisy and self.metric.unit):
            # Those who left, or an estimate, say nothing of how the arms were filled.
            sampled = (sizes != np.column_stack([first.n, second.n])).any(axis=1)
            sizes[bool(self._carrier or first.secret_n) | sampled] = -1
        elif self.metric.unit and not self.against.previous:
            _compare_members(cast(Any, pairs.view.counts).sampler, rows, others, why, sizes)
        sizes[why == Why.PART] = -1
        picked = self.reading.is_picked(pairs.view) or self.reading.is_picked(pairs.other)
        running = bool(self._grid and self._carrier and self._carrier.is_running(pairs.view.number))
        return Taken(pairs, places, first, second, why, seen, sizes, picked, running)

    def _why(self) -> Why:
        previous, grid = self.against.previous, self._grid
        reasons = {
            Why.PRIVATE: self._noisy,
            Why.STREAM: self.asked.target == "stream",
            Why.OVERLAP: previous and grid and grid.span > grid.step,
            Why.RETURNING: previous and self.metric.unit,
        }
        return next((why for why, holds in reasons.items() if holds), Why.POOLED)

    def _step_back(self, window: int) -> int:
        """The clocks can skip a whole window."""
        if not (grid := self._grid):
            return window
        before = window - grid.step
        return (
            before
            if grid.start(before) < grid.start(before + grid.span)
            else self._step_back(before)
        )

    def _check_baseline(self, windows: list[dict[Key, int]]) -> None:
        against, parts = self.against, dict(self.against.parts)
        if not any(windows) or any(key in rows for rows in windows for key in against.one):
            return
        own = (parts_of(key) for rows in windows for key in rows)
        seen = {
            tuple(k[at] for at in parts or range(len(k)))
            for k in own
            if len(k) > max(parts, default=0)
        }
        if (wanted := tuple(parts.values()) or parts_of(against.one[0])) not in seen:
            names = sorted(", ".join(part or "" for part in key) for key in cast(Any, seen))
            raise InputError(
                f"{setting('baseline')}: there is no row for "
                f"{show(', '.join(str(p or '') for p in wanted))}; "
                f"choose from {show(names[:_KEYS_LISTED], 600)}"
            )


def _rows_by_key(view: View) -> dict[Key, int]:
    start = view.start or 0
    return {
        key: row
        for row, key in enumerate(view.counts.index.keys[start : start + view.length], start)
    }


def _spread(column: Any, known: Any) -> Any:
    whole = np.zeros((len(known), *column.shape[1:]), column.dtype)
    whole[known] = column
    return whole


def _nested(key: Key, other: Key) -> bool:
    return all(a == b for a, b in zip(parts_of(key), parts_of(other), strict=False))


def _compare_members(sampler: Any, rows: Rows, others: Rows, why: Ints, sizes: Ints) -> None:
    """Mark the pairs that share a sampled subscriber, and count both arms up to one hash."""
    members: dict[int, Any] = {}
    for index in np.flatnonzero(others >= 0).tolist():
        if (other := others.item(index)) not in members:
            members[other] = sampler.entries(others[index : index + 1]).hashes
        both = sampler.entries(rows[index : index + 1]).hashes, members[other]
        if not why[index] and len(np.intersect1d(*both, assume_unique=True)):
            why[index] = Why.SHARED
        whole = sampler.complete(np.array([rows[index], other]))
        if ceilings := [
            hashes[-1] for hashes, all_kept in zip(both, whole, strict=True) if not all_kept
        ]:
            sizes[index] = [hashes.searchsorted(min(ceilings), "right") for hashes in both]
