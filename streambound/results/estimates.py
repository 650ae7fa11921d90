"""Computes each key's interval from its counts, and caches it until those counts change.

Each row of a `KeyedCounts` has a stamp, which changes whenever its counts do. A cached result is
used as long as it carries the row's current stamp.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from streambound.bounds.arrays import chunks
from streambound.bounds.statistics import statistic_of
from streambound.bounds.statistics.means import point
from streambound.query import Bound, Key, Query, StatBound
from streambound.results.rows import Estimates
from streambound.sampling.base import Counts, Rows
from streambound.state.counts import KeyedCounts


def estimates(keyed: KeyedCounts, query: Query, rows: Rows) -> Estimates:
    """Return the result columns of these rows, computing only those that are not cached."""
    stamps = keyed.stamps(rows)
    results = keyed.cache.of(query, len(keyed))
    (stale,) = np.nonzero(stamps != results["stamp"][rows])
    keyed.cache.hits += len(rows) - len(stale)
    for part in chunks(len(stale), query.support.read_size):
        _refresh(keyed, query, rows[stale[part]], stamps[stale[part]], results)
    names = [name for name in results.dtype.names or () if name != "stamp"]
    cached = {name: results[name][rows] for name in names}
    return {"seen": keyed.seen(rows), **cached}


def bound(keyed: KeyedCounts, query: Query, key: Key) -> Bound:
    """Return one key's interval. A key without events gets `unseen`."""
    row = keyed.index.rows.get(key)
    return unseen(key, query) if row is None else bound_at(keyed, query, row)


def bound_at(keyed: KeyedCounts, query: Query, row: int) -> Bound:
    """Return one row of `estimates` as a `Bound`, without the overhead of arrays where possible."""
    key = keyed.index.keys[row]
    rule = query.rule
    if query.stats:
        columns = estimates(keyed, query, np.array([row]))
        found = {name: column.item() for name, column in columns.items()}
        return StatBound(key, **found, **_settings(query), stat=query.statistic)
    stamp, seen, counts_suffice = keyed.peek(row, query.target)
    results = keyed.cache.of(query, len(keyed.index.keys))
    cached_stamp, n, mean, low, high = results.item(row)
    if cached_stamp == stamp:
        keyed.cache.hits += 1
        return Bound(key, seen, n, mean, low, high, rule.method, rule.delta, query.target)
    estimate_one = statistic_of(query.statistic, query.support).estimate_one
    if counts_suffice and estimate_one:
        keyed.cache.misses += 1
        counts = keyed.row_counts(row, query.target)
        n = sum(counts)
        mean, low, high = estimate_one(counts, query.support, rule)
        results[row] = stamp, n, mean, low, high
    else:
        _refresh(keyed, query, np.array([row]), np.array([stamp]), results)
        _, n, mean, low, high = results.item(row)
    return Bound(key, seen, n, mean, low, high, rule.method, rule.delta, query.target)


def counts(keyed: KeyedCounts, query: Query, key: Key) -> Counts:
    """Return how often each value occurs in one key's sample. An unknown key has all zeros."""
    if (row := keyed.index.rows.get(key)) is None:
        return np.zeros(len(query.support), np.int64)
    return np.asarray(keyed.sample(np.array([row]), query.target).counts[0])


def unseen(key: Key, query: Query) -> Bound:
    """Return the interval of a key without events, which is the whole range of the statistic."""
    low, high = float(query.support.lower[0]), float(query.support.upper[-1])
    if not query.stats:
        return Bound(key, 0, 0, None, low, high, **_settings(query))
    if statistic_of(query.statistic, query.support).is_share:
        low, high = 0.0, 1.0
    named: dict[str, Any] = {"stat": query.statistic, "estimate": None}
    return StatBound(key, 0, 0, None, low, high, **_settings(query) | named)


def _settings(query: Query) -> dict[str, Any]:
    return {"method": query.rule.method, "delta": query.rule.delta, "target": query.target}


def _refresh(
    keyed: KeyedCounts, query: Query, rows: Rows, stamps: Rows, results: NDArray[np.void]
) -> None:
    """Compute these rows, and store them with their `stamps` in the cache's array `results`."""
    sample = keyed.sample(rows, query.target)
    statistic = statistic_of(query.statistic, query.support)
    estimate, low, high = statistic.estimate(sample, query.support, query.rule)
    fresh = np.zeros(len(rows), results.dtype)
    fresh["stamp"] = stamps
    fresh["n"] = sample.n
    fresh["low"], fresh["high"] = low, high
    if query.stats:
        fresh["estimate"] = estimate
        fresh["mean"] = estimate if query.statistic == "mean" else point(sample, query.support)
    else:
        fresh["mean"] = estimate
    results[rows] = fresh
    keyed.cache.misses += len(rows)
