"""The mean of a sample: for a matrix of counts, and to the same bits for one row."""

from __future__ import annotations

import numpy as np

from streambound.bounds.arrays import Floats, Ints, chunks, row_sums


def sample_means(counts: Ints, values: Floats) -> Floats:
    """Each row's mean, and NaN for an empty row."""
    means = np.empty(len(counts))
    for part in chunks(len(counts), len(values)):
        block = counts[part]
        n = block.sum(axis=1)
        means[part] = row_sums(block * values) / np.where(n > 0, n, np.nan)
        # Three events of 9.99 have a mean of 9.99, whatever the rounding of their sum.
        rows, categories = np.nonzero(block == np.maximum(n, 1)[:, None])
        means[part][rows] = values[categories]
    # Rounding must not carry a mean past the edge where its interval stops.
    return np.clip(means, values[0], values[-1])


def sample_mean(counts: list[int], values: list[float]) -> float:
    """`sample_means` for one row that is not empty."""
    n, total = sum(counts), 0.0
    for count, value in zip(counts, values, strict=True):
        if count == n:
            return value
        total += count * value
    return min(max(total / n, values[0]), values[-1])
