"""Cut ascending values into runs whose largest range is the least possible.

This is the optimum of the paper's dynamic program. Bisecting on the range reaches it in about
h log m steps a trial, where the program takes h m^2 in all.
"""

from __future__ import annotations

import heapq
import math
from bisect import bisect_left, bisect_right
from functools import lru_cache

import numpy as np

from streambound.bounds.arrays import Floats, Ints


def cluster_ends(values: Floats, clusters: int) -> Ints:
    """The index of the last value in each of exactly `clusters` runs.

    Examples
    --------
    >>> cluster_ends(np.array([0.0, 10.0, 11.0]), 2).tolist()
    [0, 2]
    """
    return _cluster_ends(values.tobytes(), clusters)


@lru_cache(maxsize=128)
def _cluster_ends(packed: bytes, clusters: int) -> Ints:
    values: list[float] = np.frombuffer(packed).tolist()
    best = [(0, len(values) - 1)]
    # `high` is the largest range of `best`, and no range under `low` can be reached.
    low, high = 0.0, values[-1] - values[0]
    while low < high:
        trial = min((low + high) / 2, math.nextafter(high, 0))
        runs = _cover(values, trial, clusters)
        if runs[-1][1] == len(values) - 1:
            best, high = runs, max(values[last] - values[first] for first, last in runs)
        else:
            low = min(values[last + 1] - values[first] for first, last in runs)
    ends = np.array(_split(values, best, clusters), dtype=np.int64)
    ends.flags.writeable = False
    return ends


def _cover(values: list[float], reach: float, most: int) -> list[tuple[int, int]]:
    """Up to `most` runs from the left, each as long as a range of `reach` allows."""
    runs: list[tuple[int, int]] = []
    first, m = 0, len(values)
    while first < m and len(runs) < most:
        start = values[first]
        stop = bisect_right(values, start + reach, first)
        # The sum above and the differences that define a range can round apart.
        while values[stop - 1] - start > reach:
            stop -= 1
        while stop < m and values[stop] - start <= reach:
            stop += 1
        runs.append((first, stop - 1))
        first = stop
    return runs


def _split(values: list[float], runs: list[tuple[int, int]], clusters: int) -> list[int]:
    """Spend the clusters that the optimum leaves over on halving the widest runs."""

    def entry(first: int, last: int) -> tuple[float, int, int, int]:
        return values[first] - values[last], first - last, first, last

    heap = [entry(*run) for run in runs]
    heapq.heapify(heap)
    while len(heap) < clusters:
        _, _, first, last = heapq.heappop(heap)
        cut = bisect_left(values, (values[first] + values[last]) / 2, first + 1, last)
        heapq.heappush(heap, entry(first, cut - 1))
        heapq.heappush(heap, entry(cut, last))
    return sorted(last for *_, last in heap)
