"""The process-wide cache of binomial inversions.

An inversion depends only on (n, k, level), and a reservoir keeps n small, so all keys share a few
tables. An entry is exactly what `invert` returns: the cache changes the time taken, never a result.
"""

from __future__ import annotations

import math
import os
import threading
from typing import NamedTuple

import numpy as np

from streambound.bounds.arrays import Floats, Ints
from streambound.bounds.inversion import invert

_MAX_BYTES = 64 << 20
_DENSE_N = 2048  # A full triangle up to here is 17 MB.
_SPARSE_ENTRIES = 1 << 16
_SPARSE_ENTRY_BYTES = 200  # A dict slot, a tuple, two ints and a float.
_TABLE_BYTES = 1024


class InversionCacheInfo(NamedTuple):
    """Look-ups answered from memory, inversions computed, and memory held and allowed."""

    hits: int
    misses: int
    bytes: int
    max_bytes: int


class _Table:
    """One level's limits: a triangle for small n, with NaN for unknown, and a dict for the rest."""

    def __init__(self, level: float) -> None:
        self.level = level
        self.largest = -1
        self.dense: Floats = np.empty(0)
        self.cells = self.dense.data  # Indexing a memoryview gives Python floats, and is quick.
        self.sparse: dict[tuple[int, int], float] = {}

    def bytes(self) -> int:
        return _TABLE_BYTES + self.dense.nbytes + _SPARSE_ENTRY_BYTES * len(self.sparse)

    def read_dense(self, n: Ints, k: Ints) -> tuple[Floats, int]:
        if (needed := int(n.max())) > self.largest:
            largest = 1 << max(needed - 1, 1).bit_length()
            grown = np.full((largest + 1) * (largest + 2) // 2, np.nan)
            grown[: len(self.dense)] = self.dense
            self.dense, self.cells, self.largest = grown, grown.data, largest
        places = (n * (n + 1) // 2)[:, None] + k
        limits = self.dense.take(places)
        unknown = np.isnan(limits)
        if not unknown.any():
            return limits, 0
        fresh = np.unique(places[unknown])
        fresh_n = (np.sqrt(8 * fresh + 1).astype(np.int64) - 1) // 2
        self.dense[fresh] = invert(fresh_n, fresh - fresh_n * (fresh_n + 1) // 2, self.level)
        return self.dense.take(places), len(fresh)

    def read_sparse(self, n: Ints, k: Ints) -> tuple[Floats, int]:
        pairs = list(zip(np.repeat(n, k.shape[1]).tolist(), k.ravel().tolist(), strict=True))
        known = self.sparse
        if fresh := list(set(pairs).difference(known)):
            fresh_n, fresh_k = np.array(fresh).T
            known.update(zip(fresh, invert(fresh_n, fresh_k, self.level).tolist(), strict=True))
        if len(known) > _SPARSE_ENTRIES:
            self.sparse = {}
        return np.array([known[pair] for pair in pairs]).reshape(k.shape), len(fresh)


class _Cache:
    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.tables: dict[float, _Table] = {}  # Least recently used first.
        self.hits = self.misses = self.bytes = 0


_cache = _Cache()


def lower_limits(n: Ints, k: Ints, level: float) -> Floats:
    """The paper's p-(n, k, level), for a vector n and a matrix k with a row for each n."""
    small = n <= _DENSE_N
    if small.any() and not small.all():
        limits = np.empty(k.shape)
        for part in (small, ~small):
            limits[part] = lower_limits(n[part], k[part], level)
        return limits
    cache = _cache
    with cache.lock:
        if table := cache.tables.pop(level, None):
            cache.bytes -= table.bytes()
        else:
            table = _Table(level)
        limits, misses = table.read_dense(n, k) if small.any() else table.read_sparse(n, k)
        cache.hits += k.size - misses
        cache.misses += misses
        cache.tables[level] = table
        cache.bytes += table.bytes()
        while cache.bytes > _MAX_BYTES:
            cache.bytes -= cache.tables.pop(next(iter(cache.tables))).bytes()
    return limits


def lower_limits_of(n: int, ks: list[int], level: float) -> list[float]:
    """`lower_limits` for one row, without numpy where every entry is known."""
    cache = _cache
    with cache.lock:
        if table := cache.tables.get(level):
            if n <= table.largest:
                cells, start = table.cells, n * (n + 1) // 2
                limits: list[float] = [cells[start + k] for k in ks]
            else:
                limits = [table.sparse.get((n, k), math.nan) for k in ks]
            if not math.isnan(sum(limits)):
                cache.hits += len(ks)
                return limits
    return list(lower_limits(np.array([n]), np.array([ks]), level)[0].tolist())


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
