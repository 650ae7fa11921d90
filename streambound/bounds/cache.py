"""The process-wide cache of binomial inversions.

An inversion depends only on (n, k, level), and a reservoir keeps n small, so all keys share a few
tables. An entry is exactly what `invert` returns: the cache changes the time taken, never a result.
"""

from __future__ import annotations

import math
import os
import threading
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from streambound.bounds.arrays import Floats, Ints
from streambound.bounds.inversion import invert, invert_one

Found = TypeVar("Found")

_MAX_BYTES = 64 << 20
_DENSE_N = 2048  # A full triangle up to here is 17 MB.
_SPARSE_ENTRIES = 1 << 16
_SPARSE_ENTRY_BYTES = 160  # A dict slot with its spare room, an int and a float.
_TABLE_BYTES = 1024
_FEW = 12  # Limits that are quicker to compute one by one.


class InversionCacheInfo(NamedTuple):
    """Look-ups answered from memory, inversions computed, and memory held and allowed."""

    hits: int
    misses: int
    bytes: int
    max_bytes: int


class _Table:
    """One level's limits, each at place n (n + 1) / 2 + k.

    Those for n up to `largest` are in an array, with NaN for unknown. The rest are in a dict.
    """

    def __init__(self, level: float) -> None:
        self.level = level
        self.largest = -1
        self.dense: Floats = np.empty(0)
        self.entries: Any = self.dense.data  # A memoryview gives Python floats, and quickly.
        self.sparse: dict[int, float] = {}

    def bytes(self) -> int:
        return _TABLE_BYTES + self.dense.nbytes + _SPARSE_ENTRY_BYTES * len(self.sparse)

    def grow(self, n: int, wanted: int) -> None:
        """Extend the array to `n`, once the entries asked for are enough to be worth its memory."""
        largest = 1 << max(n - 1, 1).bit_length()
        entries = (largest + 1) * (largest + 2) // 2
        if n > self.largest and 128 * (wanted + len(self.sparse)) >= entries:
            grown = np.full(entries, np.nan)
            grown[: len(self.dense)] = self.dense
            for place in [place for place in self.sparse if place < entries]:
                grown[place] = self.sparse.pop(place)
            self.dense, self.entries, self.largest = grown, grown.data, largest

    def read(self, n: Ints, k: Ints) -> tuple[Floats, int]:
        """The limits, and how many of them had to be computed."""
        self.grow(int(n.max(where=n <= _DENSE_N, initial=0)), k.size)
        small = n <= self.largest
        if small.all():
            return self._read_dense(n, k)
        limits, misses = np.empty(k.shape), 0
        if small.any():
            limits[small], misses = self._read_dense(n[small], k[small])
        limits[~small], more = self._read_sparse(n[~small], k[~small])
        return limits, misses + more

    def read_row(self, n: int, ks: list[int]) -> tuple[list[float], int]:
        """`read` for one row."""
        if len(ks) > _FEW:
            return self._read_as_array(n, ks)
        if n <= _DENSE_N:
            self.grow(n, len(ks))
        if len(self.sparse) > _SPARSE_ENTRIES:
            self.sparse = {}
        dense, start, misses = n <= self.largest, n * (n + 1) // 2, 0
        known = self.entries if dense else self.sparse
        limits: list[float] = []
        for k in ks:
            limit = known[start + k] if dense else known.get(start + k, math.nan)
            if math.isnan(limit):
                limit = invert_one(n, k, self.level)
                if limit is None:
                    limits, more = self._read_as_array(n, ks)
                    return limits, misses + more
                known[start + k] = limit
                misses += 1
            limits.append(limit)
        return limits, misses

    def _read_as_array(self, n: int, ks: list[int]) -> tuple[list[float], int]:
        limits, misses = self.read(np.array([n]), np.array([ks]))
        return limits[0].tolist(), misses

    def _read_dense(self, n: Ints, k: Ints) -> tuple[Floats, int]:
        places = (n * (n + 1) // 2)[:, None] + k
        limits = self.dense.take(places)
        unknown = np.isnan(limits)
        if not unknown.any():
            return limits, 0
        wanted = places[unknown]
        fresh = np.sort(wanted)
        fresh = fresh[np.append(True, fresh[1:] > fresh[:-1])]
        fresh_n = (np.sqrt(8 * fresh + 1).astype(np.int64) - 1) // 2
        self.dense[fresh] = invert(fresh_n, fresh - fresh_n * (fresh_n + 1) // 2, self.level)
        limits[unknown] = self.dense.take(wanted)
        return limits, len(fresh)

    def _read_sparse(self, n: Ints, k: Ints) -> tuple[Floats, int]:
        starts = [size * (size + 1) // 2 for size in n.tolist()]  # These can pass 64 bits.
        places = [start + x for start, row in zip(starts, k.tolist(), strict=True) for x in row]
        known = self.sparse
        if fresh := {place: i for i, place in enumerate(places) if place not in known}:
            rows, columns = np.divmod(list(fresh.values()), k.shape[1])
            limits = invert(n[rows], k[rows, columns], self.level)
            known.update(zip(fresh, limits.tolist(), strict=True))
        if len(known) > _SPARSE_ENTRIES:
            self.sparse = {}
        return np.array([known[place] for place in places]).reshape(k.shape), len(fresh)


class _Cache:
    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.tables: dict[float, _Table] = {}  # Evicted from the front; a batch moves one last.
        self.hits = self.misses = self.bytes = 0


_cache = _Cache()


def lower_limits(n: Ints, k: Ints, level: float) -> Floats:
    """The paper's p-(n, k, level), for a vector n and a matrix k with a row for each n."""
    return _read_table(level, k.size, lambda table: table.read(n, k))


def _read_table(level: float, wanted: int, read: Callable[[_Table], tuple[Found, int]]) -> Found:
    cache = _cache
    with cache.lock:
        if table := cache.tables.pop(level, None):
            cache.bytes -= table.bytes()
        table = table or _Table(level)
        limits, misses = read(table)
        cache.hits += wanted - misses
        cache.misses += misses
        cache.tables[level] = table
        cache.bytes += table.bytes()
        while cache.bytes > _MAX_BYTES:
            cache.bytes -= cache.tables.pop(next(iter(cache.tables))).bytes()
    return limits


def lower_limits_of(n: int, ks: list[int], level: float) -> list[float]:
    """`lower_limits` for one row, without numpy where every entry is known."""
    cache = _cache
    # No lock: an entry is right or absent, and `entries` is replaced before `largest` rises.
    try:
        table = cache.tables[level]
        known, start = table.entries if n <= table.largest else table.sparse, n * (n + 1) // 2
        limits: list[float] = []
        for k in ks:
            limits.append(known[start + k])
    except KeyError:
        pass
    else:
        if not math.isnan(sum(limits)):
            cache.hits += len(ks)
            return limits
    return _read_table(level, len(ks), lambda table: table.read_row(n, ks))


def inversion_cache_info() -> InversionCacheInfo:
    """Report on the inversion cache, which all threads and bounders of the process share."""
    cache = _cache
    with cache.lock:
        return InversionCacheInfo(cache.hits, cache.misses, cache.bytes, _MAX_BYTES)


def clear_inversion_cache() -> None:
    """Free the inversion cache and zero its counters. No result changes."""
    global _cache
    _cache = _Cache()


if hasattr(os, "register_at_fork"):
    # A child would otherwise inherit a lock held by a thread that it does not have.
    os.register_at_fork(after_in_child=clear_inversion_cache)
