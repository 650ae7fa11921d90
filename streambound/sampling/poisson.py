"""A sample with replacement from all subscribers, out of those with the smallest hashes.

Each subscriber's hash is the first arrival of a rate-1 Poisson process, and seeds its later
arrivals. The earliest arrivals over all subscribers are independent uniform draws from them,
and the first `size` of those can only belong to the `size` kept subscribers.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from streambound.sampling.entries import order_by_key, ranks
from streambound.sampling.randomness import to_unit_interval


def draws_with_replacement(hashes: NDArray[np.uint64]) -> NDArray[np.int64]:
    """How often each subscriber is drawn. A row holds one key's hashes, ascending."""
    keys, size = hashes.shape
    flat = hashes.reshape(-1)
    owners, times = np.arange(len(flat)), _exponential(flat)
    horizon = times[size - 1 :: size]
    all_owners, all_times = [owners], [times]
    while len(owners):
        times = times + _exponential(_splitmix(flat[owners], len(all_owners)))
        early = times < horizon[owners // size]
        owners, times = owners[early], times[early]
        all_owners.append(owners)
        all_times.append(times)
    owners = np.concatenate(all_owners)
    # Times are not negative, so their bits are in the same order.
    owners = owners[order_by_key(owners // size, (np.concatenate(all_times) + 0.0).view(np.uint64))]
    earliest = ranks(np.bincount(owners // size)) < size
    return np.bincount(owners[earliest], minlength=len(flat)).reshape(keys, size)


def _exponential(words: NDArray[np.uint64]) -> NDArray[np.float64]:
    return -np.log1p(-to_unit_interval(words))


def _splitmix(seeds: NDArray[np.uint64], index: int) -> NDArray[np.uint64]:
    """The index-th output of the SplitMix64 generator that each seed starts."""
    words = seeds + np.uint64(index * 0x9E3779B97F4A7C15 % 2**64)
    words = (words ^ words >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ words >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return np.asarray(words ^ words >> np.uint64(31))
