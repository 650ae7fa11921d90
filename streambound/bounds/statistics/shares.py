"""The share of values on one side of a threshold, and limits on cumulative shares."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from streambound.bounds import anytime
from streambound.bounds.arrays import EPS, Floats, Ints, Points, Sample
from streambound.bounds.cache import lower_limits
from streambound.bounds.methods import METHODS
from streambound.bounds.noisy import intervals
from streambound.bounds.rule import Rule
from streambound.bounds.statistics.means import sample_means
from streambound.support import Support


def limits(sample: Sample, cuts: Ints, rule: Rule, *, from_top: bool = False) -> Floats:
    """For each cut alone, a lower limit on the share of the categories up to and with it.

    Each may fail with one end's part of delta. Of a whole stream it is the share itself.
    """
    counts, n, whole, noise, secret_n, _ = sample
    counts, level = counts[:, :: -1 if from_top else 1], rule.delta / (1 + (rule.side == "both"))
    if noise is not None:
        return intervals.limits_by_cut(counts, None if secret_n else n, noise, cuts, level)
    k = np.cumsum(counts, axis=1)[:, cuts]
    found = k / np.maximum(n, 1)[:, None]
    if (drawn := ~whole & (n > 0)).any():
        solve = _watched_limits if METHODS[rule.method].anytime else lower_limits
        found[drawn] = solve(n[drawn], k[drawn], level)
    return found


def estimate(
    sample: Sample, _: Support, rule: Rule, *, sure: int, possible: int, from_top: bool
) -> tuple[Floats, Floats, Floats]:
    """The share of the `sure` lowest or highest categories. Part of one more may be `possible`."""
    counts, n, rows = sample.counts[:, :: -1 if from_top else 1], sample.n, len(sample.n)
    rest, low, high = counts.shape[1] - possible, np.zeros(rows), np.ones(rows)
    if rule.side != "upper":
        low = limits(sample, np.array([sure - 1]), rule, from_top=from_top)[:, 0]
    if rule.side != "lower" and rest:
        others = limits(sample, np.array([rest - 1]), rule, from_top=not from_top)[:, 0]
        exact = counts[:, :possible].sum(axis=1) / np.maximum(n, 1)
        high = np.where(sample.whole, exact, np.minimum(1 - others + EPS, 1))
    low, high = np.minimum(low, high), np.maximum(low, high)
    return np.clip(cumulative_shares(counts, n)[:, sure - 1], low, high), low, high


def as_two_counts(
    sample: Sample, _: Support, most: bool, *, sure: int, possible: int, from_top: bool
) -> Points:
    """The counts of 0 and of 1, whose mean is the least or the `most` that the share can be."""
    counts = sample.counts
    inside = counts[:, :: -1 if from_top else 1][:, : possible if most else sure].sum(axis=1)
    return Points(np.column_stack([counts.sum(axis=1) - inside, inside]), np.array([0.0, 1.0]))


def point(sample: Sample, support: Support, *, sure: int, possible: int, from_top: bool) -> Floats:
    least = as_two_counts(sample, support, False, sure=sure, possible=possible, from_top=from_top)
    return sample_means(least.counts, least.values)


def cumulative_shares(counts: Ints, n: Ints) -> NDArray[np.float64]:
    """Noisy counts do not add up to n, so the difference is spread evenly over them."""
    cumulative, m = np.cumsum(counts, axis=1), counts.shape[1]
    spread = (n - cumulative[:, -1])[:, None] * np.arange(1, m + 1) / m
    return np.asarray((cumulative + spread) / np.maximum(n, 1)[:, None])


def _watched_limits(n: Ints, k: Ints, level: float) -> Floats:
    pairs, places = np.unique(np.stack([k, n[:, None] - k], -1).reshape(-1, 2), False, True, axis=0)
    others = anytime.upper(pairs, np.array([0.0, 1.0]), level)
    return np.maximum(1 - others - EPS, 0)[places].reshape(k.shape)
