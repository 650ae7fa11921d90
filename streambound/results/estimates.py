"""A query put to keys with counts. Only rows that changed since it was last put are computed."""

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
    stamps, results = keyed.stamps(rows), keyed.cache.of(query, len(keyed))
    (stale,) = np.nonzero(stamps != results["stamp"][rows])
    keyed.cache.hits += len(rows) - len(stale)
    for part in chunks(len(stale), len(query.support)):
        _refresh(keyed, query, rows[stale[part]], stamps[stale[part]], results)
    remembered = {name: results[name][rows] for name in (results.dtype.names or ())[1:]}
    return {"seen": keyed.seen(rows), **remembered}


def bound(keyed: KeyedCounts, query: Query, key: Key) -> Bound:
    """One row of `estimates`, without the overhead of arrays."""
    row = keyed.index.rows.get(key)
    return unseen(key, query) if row is None else bound_at(keyed, query, row)


def bound_at(keyed: KeyedCounts, query: Query, row: int) -> Bound:
    key, rule = keyed.index.keys[row], query.rule
    if query.stats:
        found = {name: of.item() for name, of in estimates(keyed, query, np.array([row])).items()}
        return StatBound(key, **found, **_settings(query), stat=query.statistic)
    stamp, seen, plain = keyed.peek(row, query.target)
    results = keyed.cache.of(query, len(keyed.index.keys))
    remembered_stamp, n, mean, low, high = results.item(row)
    if remembered_stamp == stamp:
        keyed.cache.hits += 1
    elif plain and (estimate_one := statistic_of(query.statistic, query.support).estimate_one):
        keyed.cache.misses += 1
        counts = keyed.row_counts(row, query.target)
        n, (mean, low, high) = sum(counts), estimate_one(counts, query.support, rule)
        results[row] = stamp, n, mean, low, high
    else:
        _refresh(keyed, query, np.array([row]), np.array([stamp]), results)
        _, n, mean, low, high = results.item(row)
    return Bound(key, seen, n, mean, low, high, rule.method, rule.delta, query.target)


def counts(keyed: KeyedCounts, query: Query, key: Key) -> Counts:
    if (row := keyed.index.rows.get(key)) is None:
        return np.zeros(len(query.support), np.int64)
    return np.asarray(keyed.sample(np.array([row]), query.target).counts[0])


def unseen(key: Key, query: Query) -> Bound:
    low, high = float(query.support.lower[0]), float(query.support.upper[-1])
    if not query.stats:
        return Bound(key, 0, 0, None, low, high, **_settings(query))
    low, high = (0.0, 1.0) if statistic_of(query.statistic, query.support).is_share else (low, high)
    named: dict[str, Any] = {"stat": query.statistic, "estimate": None}
    return StatBound(key, 0, 0, None, low, high, **_settings(query) | named)


def _settings(query: Query) -> dict[str, Any]:
    return {"method": query.rule.method, "delta": query.rule.delta, "target": query.target}


def _refresh(
    keyed: KeyedCounts, query: Query, rows: Rows, stamps: Rows, results: NDArray[np.void]
) -> None:
    sample, fresh = keyed.sample(rows, query.target), np.zeros(len(rows), results.dtype)
    found = statistic_of(query.statistic, query.support).estimate(sample, query.support, query.rule)
    fresh["stamp"], fresh["n"], fresh["mean"], fresh["low"], fresh["high"] = (
        stamps,
        sample.n,
        *found,
    )
    if query.stats:
        fresh["estimate"] = found[0]
        fresh["mean"] = found[0] if query.statistic == "mean" else point(sample, query.support)
    results[rows] = fresh
    keyed.cache.misses += len(rows)
