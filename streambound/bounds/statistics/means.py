"""The mean as a statistic: for a matrix of counts, and to the same bits for one row."""

from __future__ import annotations

import numpy as np

from streambound.bounds.arrays import Floats, Ints, Points, Sample, chunks, row_sums
from streambound.bounds.compute import interval_of, intervals
from streambound.bounds.noisy.intervals import noisy_intervals
from streambound.bounds.rule import Rule
from streambound.support import Support


def estimate(sample: Sample, support: Support, rule: Rule) -> tuple[Floats, Floats, Floats]:
    counts, n, whole, noise, secret_n, _ = sample
    if noise is not None:
        low, high = noisy_intervals(counts, n, noise, support, rule, secret_n=secret_n)
        return np.clip(point(sample, support), low, high), low, high
    low, high = np.full(len(n), support.lower[0]), np.full(len(n), support.upper[-1])
    low[~whole], high[~whole] = intervals(counts[~whole], support, rule)
    if rule.side != "upper":
        low[whole] = sample_means(counts[whole], support.lower)
    if rule.side != "lower":
        high[whole] = sample_means(counts[whole], support.upper)
    return sample_means(counts, support.values), low, high


def point(sample: Sample, support: Support) -> Floats:
    """Return each row's mean, and NaN for an empty row."""
    if sample.histograms:
        means = np.full(len(sample.n), np.nan)
        for rows, cells in sample.histograms.blocks():
            mean = row_sums(cells.counts * cells.mean) / sample.n[rows]
            means[rows] = mean.clip(cells.low[:, 0], cells.high[:, -1])
        return means
    if sample.noise is None:
        return sample_means(sample.counts, support.values)
    # Measured from the values' centre, the noise in the counts' total cancels.
    centre = support.values.mean()
    mean = centre + row_sums(sample.counts * (support.values - centre)) / sample.n.clip(1)
    return np.asarray(np.clip(mean, support.lower[0], support.upper[-1]))


def edges(sample: Sample, support: Support, most: bool) -> Points:
    return Points(sample.counts, support.upper if most else support.lower)


def estimate_one(counts: list[int], support: Support, rule: Rule) -> tuple[float, float, float]:
    low, high = interval_of(counts, support, rule)
    return sample_mean(counts, support.values.tolist()), low, high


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
