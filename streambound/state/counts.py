"""`KeyedCounts`, the interface through which reads see a sample or a private release."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from streambound.bounds.arrays import Sample
from streambound.bounds.histograms import CellTable, Histograms
from streambound.query import Key, Query
from streambound.sampling.base import Counts, Rows, grown
from streambound.sampling.histograms import RangeCells
from streambound.state.keys import KeyIndex

# The stored form of keys with counts. "keys" is the list of keys. The other fields depend on the
# kind of counts, and are mostly arrays: see `dump` in each sampler and in `Release`.
Dump = dict[str, Any]

_MAX_CACHED_QUERIES = 8
_RESULT = np.dtype([("stamp", "i8"), ("n", "i8"), ("mean", "f8"), ("low", "f8"), ("high", "f8")])
_NAMED_RESULT = np.dtype([*_RESULT.descr, ("estimate", "f8")])


def histograms_of(cells: RangeCells, rows: int) -> Histograms:
    """Return the stored cells of so many rows in the form that the bounds read."""
    lengths = np.bincount(cells.keys, minlength=rows)
    table = CellTable(cells.counts, cells.low, cells.means(), cells.high)
    return Histograms(lengths.cumsum() - lengths, lengths, table)


class ResultCache:
    """Caches the results of the eight queries that were used most recently.

    Each row of results records the stamp of the counts that it was computed from. A read computes
    again only the rows whose stamp has changed.
    """

    def __init__(self) -> None:
        self.hits = self.misses = 0
        self._results: dict[Query, NDArray[np.void]] = {}
        self._latest: tuple[Query | None, NDArray[np.void]] = (None, np.zeros(0, _RESULT))

    def of(self, query: Query, rows: int) -> NDArray[np.void]:
        """Return the query's array of results, with at least this many rows.

        The caller writes new results into it. A row that was never computed has the stamp 0.
        """
        latest, results = self._latest
        if latest is not query or len(results) < rows:
            blank = np.zeros(0, _NAMED_RESULT if query.stats else _RESULT)
            results = grown(self._results.pop(query, blank), rows)
            if len(self._results) >= _MAX_CACHED_QUERIES:
                least_recently_used = next(iter(self._results))
                del self._results[least_recently_used]
            self._results[query] = results
            self._latest = query, results
        return results


class KeyedCounts(Protocol):
    """A table with one row for each key, which counts the key's sample by category.

    A key never changes its row in `index`. `stamps` and `sample` first bring the rows' samples up
    to date.
    """

    index: KeyIndex
    cache: ResultCache

    def __len__(self) -> int: ...

    def seen(self, rows: Rows) -> NDArray[np.int64]:
        """Return how many events or subscribers each row has seen, sampled or not."""

    def stamps(self, rows: Rows) -> NDArray[np.int64]:
        """Return a version number for each row. It is never 0, and changes with the counts."""

    def sample(self, rows: Rows, target: str) -> Sample:
        """Return these rows in the form that the bounds take."""

    def peek(self, row: int, target: str) -> tuple[int, int, bool]:
        """Return one row's stamp, its `seen`, and whether it is a plain random sample.

        If it is, `row_counts` is enough to compute its interval, which is faster than `sample`.
        """

    def row_counts(self, row: int, target: str) -> list[int]:
        """Return one row's count of each category."""


class FixedCounts(ABC):
    """The base class of the `KeyedCounts` whose counts never change, so that every stamp is 1."""

    def __init__(self, keys: Sequence[Key], counts: Counts, seen: NDArray[np.int64]) -> None:
        self.index = KeyIndex()
        self.index.extend(keys)
        self.cache = ResultCache()
        self._counts = counts
        self._seen = seen

    def __len__(self) -> int:
        return len(self.index)

    def seen(self, rows: Rows) -> NDArray[np.int64]:
        return self._seen[rows]

    def stamps(self, rows: Rows) -> NDArray[np.int64]:
        return np.ones(len(rows), np.int64)

    @abstractmethod
    def sample(self, rows: Rows, target: str) -> Sample: ...

    def peek(self, row: int, target: str) -> tuple[int, int, bool]:
        return 1, self._seen.item(row), False

    def row_counts(self, row: int, target: str) -> list[int]:
        return list(self._counts[row].tolist())


class StackedCounts(FixedCounts):
    """A copy of several `KeyedCounts` for one target, with their rows one after another.

    It lets small windows be estimated in one call. The overhead of a call is as much as the work
    for a hundred rows.
    """

    def __init__(self, parts: Sequence[KeyedCounts], target: str) -> None:
        keys = [key for part in parts for key in part.index.keys]
        samples = [part.sample(np.arange(len(part)), target) for part in parts]
        self._sample = Sample.concatenated(samples)
        seen = np.concatenate([part.seen(np.arange(len(part))) for part in parts])
        super().__init__(keys, self._sample.counts, seen)
        for part in parts:
            part.cache.misses += len(part)

    def sample(self, rows: Rows, target: str) -> Sample:
        return self._sample.rows(rows)
