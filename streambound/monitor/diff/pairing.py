"""Decides which rows are compared, and whether the two samples of each pair are independent."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple, cast

import numpy as np

from streambound.bounds.arrays import Ints, Sample
from streambound.bounds.statistics import statistic_of
from streambound.bounds.twosample.contrast import Contrast
from streambound.errors import InputError, setting, show
from streambound.metric import is_carried, is_sliding
from streambound.monitor.diff.baseline import Baseline
from streambound.monitor.read.members import InBoth
from streambound.monitor.read.reading import Reading, View
from streambound.monitor.read.source import SomeRows
from streambound.monitor.windowing import ranges
from streambound.query import Key, Query
from streambound.results.rows import flat_keys, key_order
from streambound.sampling.base import Rows
from streambound.state.keys import parts_of

_KEYS_LISTED = 30
# The size of an arm that cannot be checked against a planned split.
_UNKNOWN_SIZE = -1


class Fallback(IntEnum):
    """Why a pair gets two separate intervals, in place of the narrower two-sample one."""

    NONE = 0
    PRIVATE = 1
    STREAM = 2
    OVERLAP = 3
    RETURNING = 4
    PART_OF_TOTAL = 5
    SHARED_SUBSCRIBERS = 6
    QUANTILE = 7
    METHOD = 8


@dataclass(frozen=True, eq=False)
class Pairs:
    """One window's keys in order, each with its baseline. A baseline with no events has row -1."""

    view: View
    other: View
    keys: list[Key]
    baselines: list[Key]
    rows: Rows
    other_rows: Rows

    def places_of(self, wanted: set[Key] | None) -> Rows:
        """Return the positions of the `wanted` keys, or of all keys."""
        return np.flatnonzero([wanted is None or key in wanted for key in self.keys])


class CopiedCounts(NamedTuple):
    """Copies of the counts of some pairs, which can be compared without holding a lock.

    Attributes
    ----------
    places
        The positions of these pairs in `pairs`.
    first, second
        The counts of the keys, and of their baselines.
    fallback
        Each pair's `Fallback`.
    seen, sizes
        The numbers that were sampled from, and those that a planned split is judged by (-1 if
        unknown). Each has a column for the key and one for its baseline.
    sparse_edge
        Whether either window has rows only because it happened to get a few events.
    running
        Whether the input stops inside the window.
    in_both
        For a paired comparison, the subscribers who are in both windows.
    """

    pairs: Pairs
    places: Rows
    first: Sample
    second: Sample
    fallback: Ints
    seen: Ints
    sizes: Ints
    sparse_edge: bool
    running: bool
    in_both: InBoth | None


class Pairing:
    """Pairs each row of a reading with its baseline.

    The metric must not change while a pairing is made, or during `copy_counts`. The reading's
    windows become all that must be viewed, which may include the one before each.

    Attributes
    ----------
    windows
        The windows whose rows are compared.
    queries
        The query of each statistic.
    cautions
        Warnings of the input that matter to this comparison.
    """

    def __init__(self, reading: Reading, against: Baseline, cautions: list[str]) -> None:
        source = reading.source
        self.reading = reading
        self.against = against
        self.cautions = cautions
        self.metric = source.metric
        self.asked = reading.asked
        self.marks_partial = source.marks_partial
        self.has_roster = source.has_roster
        self.queries = self.asked.each()
        self.windows = list(reading.windows)
        for query in self.queries:
            self.contrast(query)  # Refuses a statistic that cannot be compared this way.
            if against.paired:
                self._check_paired(query)

        index = source.index
        with_rows = set(index.all())
        previous = {window: index.previous(window) for window in self.windows}
        self._previous = {w: p for w, p in previous.items() if p is not None and p in with_rows}
        self._windows_before = {window: index.windows_before(window) for window in self.windows}
        earlier = list(self._previous.values())
        if not against.previous:
            # One is enough to tell a baseline that is quiet just now from a misspelled one.
            earlier = earlier[:1]
        reading.windows = sorted({*self.windows, *earlier})

    def contrast(self, query: Query) -> Contrast:
        statistic = statistic_of(query.statistic, query.support)
        against = self.against
        return Contrast(statistic, query.support, query.rule, against.ratio, against.split)

    def windows_before(self, window: int) -> int:
        """Return how many windows there have been before this one, deleted ones included."""
        return self._windows_before[window]

    def needed(self, keys: list[Key] | None) -> list[Key] | None:
        """Return the keys to view in order to compare these, or None if all must be viewed."""
        if keys is None or self.reading.simultaneous:
            return None
        return list(dict.fromkeys([*keys, *map(self.against.baseline_of, keys)]))

    def pairs(self, views: Iterable[View], *, strict: bool = True) -> list[Pairs]:
        """Return the pairs of each window. With `strict`, refuse a baseline that no view has."""
        viewed = {view.number: (view, _rows_by_key(view)) for view in views if not view.stat}
        if strict and not self.against.previous:
            self._check_baseline([rows for _, rows in viewed.values()])
        found = []
        for window in self.windows:
            other = self._previous.get(window) if self.against.previous else window
            if window in viewed and other in viewed:
                pairs = self._pairs_between(*viewed[window], *viewed[other])
                if pairs.keys:
                    found.append(pairs)
        return found

    def share_among(self, pairs: int) -> None:
        """In a simultaneous read, divide delta among this many pairs of all statistics."""
        if self.reading.simultaneous:
            self.queries = self.asked.shared_among(pairs).each()

    def query_for_interval(self, query: Query, counts: CopiedCounts) -> Query:
        """Return the query with its delta divided further if a window is a sparse edge."""
        return query.shared_among(ranges.MOST_WINDOWS) if counts.sparse_edge else query

    def copy_counts(self, pairs: Pairs, places: Rows) -> CopiedCounts:
        """Copy the counts of the pairs at these positions, and find which are independent."""
        rows = pairs.rows[places]
        others = pairs.other_rows[places]
        has_baseline = others >= 0
        first = pairs.view.counts.sample(rows, self.asked.target)
        second = self._baseline_counts(pairs.other, others, first)

        fallback = np.full(len(rows), self._fallback_of_all())
        if self.metric.rollup:
            for at, place in enumerate(places.tolist()):
                if not fallback[at] and _is_nested(pairs.keys[place], pairs.baselines[place]):
                    fallback[at] = Fallback.PART_OF_TOTAL

        others_seen = np.zeros(len(rows), np.int64)
        others_seen[has_baseline] = pairs.other.counts.seen(others[has_baseline])
        seen = np.column_stack([pairs.view.counts.seen(rows), others_seen])
        sizes = seen.copy()
        if is_carried(self.metric):
            sizes[:] = _UNKNOWN_SIZE  # Those who left say nothing of how the arms were filled.
        elif self.asked.noisy and self.metric.unit:
            # Nor does a private number, or one that is estimated from a sample.
            is_estimate = (sizes != np.column_stack([first.n, second.n])).any(axis=1)
            sizes[bool(first.secret_n) | is_estimate] = _UNKNOWN_SIZE
        elif self.metric.unit and not self.against.previous:
            _compare_members(cast(Any, pairs.view.counts).sampler, rows, others, fallback, sizes)
        sizes[fallback == Fallback.PART_OF_TOTAL] = _UNKNOWN_SIZE

        sparse_edge = self.reading.is_picked(pairs.view) or self.reading.is_picked(pairs.other)
        running = bool(self.reading.source.is_running(pairs.view.number))
        both = None
        if self.against.paired:
            both = self.reading.source.in_both(
                SomeRows(pairs.view.number, pairs.view.counts, rows),
                SomeRows(pairs.other.number, pairs.other.counts, others),
            )
        return CopiedCounts(
            pairs, places, first, second, fallback, seen, sizes, sparse_edge, running, both
        )

    def _check_paired(self, query: Query) -> None:
        if not self.contrast(query).statistic.as_mean:
            why = f"a change in {show(query.statistic)} is no mean of changes; leave it out"
        elif query.target == "stream" and self.metric.size != "exact":
            why = f"target 'stream' needs every subscriber; set {setting('size')} exact"
        else:
            return
        raise InputError(f"{setting('paired')}: {why}", setting="paired")

    def _pairs_between(
        self, view: View, ours: dict[Key, int], other: View, theirs: dict[Key, int]
    ) -> Pairs:
        baseline_of = self.against.baseline_of
        if self.against.previous:
            keys = [key for key in ours if key in theirs]
        else:
            keys = [key for key in ours if baseline_of(key) != key]
        if len(keys) > 1:
            order = key_order(*flat_keys(keys, view.key_names, rollup=view.rollup))
            keys = [keys[at] for at in order.tolist()]
        baselines = list(map(baseline_of, keys))
        rows = np.array([ours[key] for key in keys])
        other_rows = np.array([theirs.get(key, -1) for key in baselines])
        return Pairs(view, other, keys, baselines, rows, other_rows)

    def _baseline_counts(self, view: View, rows: Rows, first: Sample) -> Sample:
        """Return the counts of these rows, which may repeat. Row -1 has no events."""
        exists = rows >= 0
        distinct, at = np.unique(rows[exists], return_inverse=True)
        found = view.counts.sample(distinct, self.asked.target).rows(at).placed(exists)
        return found._replace(secret_n=first.secret_n)

    def _fallback_of_all(self) -> Fallback:
        """Return the reason, if any, why no pair of this comparison can be pooled."""
        if self.asked.noisy:
            return Fallback.PRIVATE
        if self.asked.target == "stream":
            return Fallback.STREAM
        if self.against.previous and is_sliding(self.metric):
            return Fallback.OVERLAP
        if self.against.previous and self.metric.unit:
            return Fallback.RETURNING
        return Fallback.NONE

    def _check_baseline(self, windows: list[dict[Key, int]]) -> None:
        """Refuse a baseline that has no row in any of these windows, and list those that have."""
        against = self.against
        if not any(windows) or any(key in rows for rows in windows for key in against.one):
            return
        parts = dict(against.parts)
        keys = (parts_of(key) for rows in windows for key in rows)
        present = {
            tuple(key[at] for at in parts or range(len(key)))
            for key in keys
            if len(key) > max(parts, default=0)
        }
        wanted = tuple(parts.values()) or parts_of(against.one[0])
        if wanted not in present:
            names = sorted(map(_joined_parts, present))
            raise InputError(
                f"{setting('baseline')}: there is no row for {show(_joined_parts(wanted))}; "
                f"choose from {show(names[:_KEYS_LISTED], 600)}"
            )


def _joined_parts(parts: tuple[Any, ...]) -> str:
    return ", ".join(str(part or "") for part in parts)


def _rows_by_key(view: View) -> dict[Key, int]:
    start = view.start or 0
    keys = view.counts.index.keys[start : start + view.length]
    return {key: row for row, key in enumerate(keys, start)}


def _is_nested(key: Key, other: Key) -> bool:
    """Return whether one of these keys of a rollup is a total that includes the other."""
    return all(a == b for a, b in zip(parts_of(key), parts_of(other), strict=False))


def _compare_members(sampler: Any, rows: Rows, others: Rows, fallback: Ints, sizes: Ints) -> None:
    """Mark the pairs that share a sampled subscriber, and make their `sizes` comparable.

    A full sample holds the subscribers with the lowest hashes. Both arms are therefore counted
    only up to the lowest hash at which either was cut off.
    """
    members: dict[int, Any] = {}
    for at in np.flatnonzero(others >= 0).tolist():
        other = others.item(at)
        if other not in members:
            members[other] = sampler.entries(others[at : at + 1]).hashes
        both = sampler.entries(rows[at : at + 1]).hashes, members[other]
        if not fallback[at] and len(np.intersect1d(*both, assume_unique=True)):
            fallback[at] = Fallback.SHARED_SUBSCRIBERS
        complete = sampler.complete(np.array([rows[at], other]))
        cuts = [hashes[-1] for hashes, all_kept in zip(both, complete, strict=True) if not all_kept]
        if cuts:
            sizes[at] = [hashes.searchsorted(min(cuts), "right") for hashes in both]
