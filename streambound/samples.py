"""Keys with their samples, and each key's interval remembered until its sample changes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from streambound.bounds import interval_of, intervals
from streambound.bounds.arrays import chunks
from streambound.bounds.means import sample_mean, sample_means
from streambound.errors import require
from streambound.keys import Key, KeyIndex, key_from_json
from streambound.query import Bound, Query
from streambound.sampling.base import Counts, Rows, Sampler, grown
from streambound.sampling.events import EventSampler
from streambound.support import Support

SamplerT = TypeVar("SamplerT", bound=Sampler)

_QUERIES_REMEMBERED = 8
_RESULT = np.dtype([("stamp", "i8"), ("n", "i8"), ("mean", "f8"), ("low", "f8"), ("high", "f8")])


class Figures(NamedTuple):
    """The numeric columns of a table."""

    seen: NDArray[np.int64]
    n: NDArray[np.int64]
    mean: NDArray[np.float64]
    low: NDArray[np.float64]
    high: NDArray[np.float64]

    def columns(self, query: Query) -> dict[str, pa.Array]:
        settings = {"method": query.rule.method, "delta": query.rule.delta, "target": query.target}
        return {
            **{name: pa.array(column) for name, column in self._asdict().items()},
            **{name: pa.repeat(value, len(self.n)) for name, value in settings.items()},
        }


class KeyedSamples(Generic[SamplerT]):
    """The state behind a `Bounder`, or behind one stretch of time in a `Monitor`."""

    def __init__(self, support: Support, make_sampler: Callable[[KeyIndex], SamplerT]) -> None:
        self.support = support
        self.index = KeyIndex()
        self.sampler = make_sampler(self.index)
        self.hits = self.misses = 0
        self._results: dict[Query, NDArray[np.void]] = {}
        self._latest: tuple[Query | None, NDArray[np.void]] = (None, np.zeros(0, _RESULT))

    def __len__(self) -> int:
        return len(self.index.keys)

    def check(self, keys: Sequence[Key], batch: Any) -> int:
        """Raise if the batch cannot be added; else return how many of its keys are new."""
        rows = self.index.find(keys)
        self.sampler.check(rows, batch)
        return int((rows < 0).sum())

    def add(self, keys: Sequence[Key], batch: Any) -> None:
        self.sampler.add(self._rows_for(keys), batch)

    def check_merge(self, other: KeyedSamples[SamplerT]) -> int:
        rows = self.index.find(other.index.keys)
        self.sampler.check_merge(rows, other.sampler)
        return int((rows < 0).sum())

    def merge(self, other: KeyedSamples[SamplerT]) -> None:
        self.sampler.merge(self._rows_for(other.index.keys), other.sampler)

    def counts(self, key: Key, target: str) -> Counts:
        row = self.index.rows.get(key)
        if row is None:
            return np.zeros(len(self.support), np.int64)
        self.sampler.read(row)
        return np.array(self.sampler.row_counts(row, target), np.int64)

    def bound(self, key: Key, query: Query) -> Bound:
        """One row of `figures`, without the overhead of arrays."""
        row = self.index.rows.get(key)
        if row is None:
            return unseen(key, query)
        stamp, seen, complete = self.sampler.read(row)
        results = self._results_of(query)
        remembered_stamp, n, mean, low, high = results.item(row)
        if remembered_stamp == stamp:
            self.hits += 1
        elif complete and query.target == "stream":
            self._refresh(np.array([row]), query, results)
            _, n, mean, low, high = results.item(row)
        else:
            self.misses += 1
            counts = self.sampler.row_counts(row, query.target)
            n, mean = sum(counts), sample_mean(counts, self.support.values.tolist())
            low, high = interval_of(counts, self.support, query.rule)
            results[row] = stamp, n, mean, low, high
        rule = query.rule
        return Bound(key, seen, n, mean, low, high, rule.method, rule.delta, query.target)

    def figures(self, query: Query, rows: Rows | None = None) -> Figures:
        rows = np.arange(len(self)) if rows is None else rows
        self.sampler.settle(rows)
        results = self._results_of(query)
        stale = rows[self.sampler.stamps(rows) != results["stamp"][rows]]
        self.hits += len(rows) - len(stale)
        for part in chunks(len(stale), len(self.support)):
            self._refresh(stale[part], query, results)
        columns = (results[name][rows] for name in ("n", "mean", "low", "high"))
        return Figures(self.sampler.seen(rows), *columns)

    def dump(self) -> dict[str, Any]:
        return {"keys": self.index.keys, **self.sampler.dump(len(self))}

    def load(self, state: dict[str, Any]) -> None:
        keys = list(map(key_from_json, state["keys"]))
        self._rows_for(keys)
        require(len(self.index.rows) == len(keys), "a key is repeated")
        self.sampler.load(len(keys), state)

    def _rows_for(self, keys: Sequence[Key]) -> Rows:
        rows = self.index.find(keys)
        if len(new := np.flatnonzero(rows < 0)):
            self.sampler.reserve(len(self) + len(new))
            rows[new] = np.arange(len(self), len(self) + len(new))
            self.index.extend(list(map(keys.__getitem__, new.tolist())))
        return rows

    def _results_of(self, query: Query) -> NDArray[np.void]:
        latest, results = self._latest
        if latest is not query or len(results) < len(self.index.keys):
            results = grown(self._results.pop(query, np.zeros(0, _RESULT)), len(self))
            if len(self._results) >= _QUERIES_REMEMBERED:
                del self._results[next(iter(self._results))]
            self._results[query] = results
            self._latest = query, results
        return results

    def _refresh(self, rows: Rows, query: Query, results: NDArray[np.void]) -> None:
        support = self.support
        counts = self.sampler.counts(rows, query.target)
        fresh = np.zeros(len(rows), _RESULT)
        fresh["stamp"], fresh["n"] = self.sampler.stamps(rows), counts.sum(axis=1)
        fresh["mean"] = sample_means(counts, support.values)
        known = self.sampler.complete(rows) & (query.target == "stream")
        fresh["low"][~known], fresh["high"][~known] = intervals(counts[~known], support, query.rule)
        if known.any():
            side, counts = query.rule.side, counts[known]
            low, high = sample_means(counts, support.lower), sample_means(counts, support.upper)
            fresh["low"][known] = support.lower[0] if side == "upper" else low
            fresh["high"][known] = support.upper[-1] if side == "lower" else high
        results[rows] = fresh
        self.misses += len(rows)


def event_samples(support: Support, size: int | None, secret: bytes) -> KeyedSamples[EventSampler]:
    return KeyedSamples(
        support,
        lambda index: EventSampler(len(support), size, lambda row: secret + index.name(row)),
    )


def unseen(key: Key, query: Query) -> Bound:
    low, high = float(query.support.lower[0]), float(query.support.upper[-1])
    return Bound(key, 0, 0, None, low, high, query.rule.method, query.rule.delta, query.target)
