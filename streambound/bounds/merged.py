"""The nest over merged categories, of Bax and Ouimet."""

from __future__ import annotations

import numpy as np

from streambound.bounds import nest
from streambound.bounds.arrays import Floats, Ints
from streambound.bounds.clustering import cluster_ends
from streambound.errors import InputError


def upper(counts: Ints, values: Floats, delta: float, clusters: int) -> Floats:
    """Upper ends that fall below the mean with chance at most `delta`.

    Neighbouring categories are joined into `clusters` runs, each valued at its top, so that `delta`
    is divided among fewer limits.
    """
    if clusters == 1:
        return np.full(len(counts), values[-1])
    ends = cluster_ends(values, clusters)
    joined = np.add.reduceat(counts, np.append(0, ends[:-1] + 1), axis=1)
    return nest.upper(joined, values[ends], delta)


def check(m: int, clusters: int) -> None:
    """Refuse more clusters than categories."""
    if clusters > m:
        raise InputError(
            f"clusters={clusters} is more than the {m} distinct values: "
            f"give 1 to {m}, or leave it out for a default"
        )


def candidates(m: int) -> list[int]:
    """The numbers of clusters that the default is chosen from: all to 32, then ever fewer."""
    options = list(range(2, min(m, 32) + 1))
    while options[-1] < m:
        options.append(min(m, options[-1] * 5 // 4))
    return options[::-1]
