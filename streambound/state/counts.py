"""Keys with counts: all that a read needs to know of a sample, or of a private release."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from streambound.bounds.arrays import Sample
from streambound.query import Query
from streambound.sampling.base import Rows, grown
from streambound.state.keys import KeyIndex

_QUERIES_REMEMBERED = 8
_RESULT = np.dtype([("stamp", "i8"), ("n", "i8"), ("mean", "f8"), ("low", "f8"), ("high", "f8")])
_NAMED_RESULT = np.dtype([*_RESULT.descr, ("estimate", "f8")])


class ResultCache:
    """The results of the latest queries, by row, each with the stamp that it was computed at."""

    def __init__(self) -> None:
        self.hits = self.misses = 0
        self._results: dict[Query, NDArray[np.void]] = {}
        self._latest: tuple[Query | None, NDArray[np.void]] = (None, np.zeros(0, _RESULT))

    def of(self, query: Query, rows: int) -> NDArray[np.void]:
        latest, results = self._latest
        if latest is not query or len(results) < rows:
            blank = np.zeros(0, _NAMED_RESULT if query.stats else _RESULT)
            results = grown(self._results.pop(query, blank), rows)
            if len(self._results) >= _QUERIES_REMEMBERED:
                del self._results[next(iter(self._results))]
            self._results[query] = results
            self._latest = query, results
        return results


class KeyedCounts(Protocol):
    """A key keeps its row of `index` for good. `stamps` and `sample` settle the rows first."""

    index: KeyIndex
    cache: ResultCache

    def __len__(self) -> int: ...

    def seen(self, rows: Rows) -> NDArray[np.int64]: ...

    def stamps(self, rows: Rows) -> NDArray[np.int64]:
        """Non-zero numbers that change whenever a row's counts do."""

    def sample(self, rows: Rows, target: str) -> Sample: ...

    def peek(self, row: int, target: str) -> tuple[int, int, bool]:
        """One row's stamp and `seen`, and whether `row_counts` is all that its sample says."""

    def row_counts(self, row: int, target: str) -> list[int]: ...


class StackedCounts:
    """The `KeyedCounts` of several, one after another, as they stood for one target.

    Small windows are estimated together, since a call costs as much as a hundred rows.
    """

    def __init__(self, parts: Sequence[KeyedCounts], target: str) -> None:
        self.index, self.cache = KeyIndex(), ResultCache()
        self.index.extend([key for part in parts for key in part.index.keys])
        samples = [part.sample(np.arange(len(part)), target) for part in parts]
        columns: list[Any] = [
            None if column[0] is None else np.concatenate(column)
            for column in list(zip(*samples, strict=True))[:-1]
        ]
        self._sample = Sample._make([*columns, samples[0].secret_n])
        self._seen = np.concatenate([part.seen(np.arange(len(part))) for part in parts])
        for part in parts:
            part.cache.misses += len(part)

    def __len__(self) -> int:
        return len(self.index)

    def seen(self, rows: Rows) -> NDArray[np.int64]:
        return self._seen[rows]

    def stamps(self, rows: Rows) -> NDArray[np.int64]:
        return np.ones_like(rows)

    def sample(self, rows: Rows, target: str) -> Sample:
        return self._sample.rows(rows)

    def peek(self, row: int, target: str) -> tuple[int, int, bool]:
        return 1, self._seen.item(row), False

    def row_counts(self, row: int, target: str) -> list[int]:
        return list(self._sample.counts[row].tolist())
