"""A quantile: the least value with at least a share q of all at or under it."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from streambound.bounds.arrays import Floats, Ints, Sample
from streambound.bounds.rule import Rule
from streambound.bounds.statistics.shares import cumulative_shares, limits
from streambound.support import Support


def estimate(
    sample: Sample, support: Support, rule: Rule, *, q: float
) -> tuple[Floats, Floats, Floats]:
    """Delta is not divided among the cuts: an end misses only if the one beside the truth fails."""
    rows, top = len(sample.n), len(support) - 1
    cuts, low, high = np.arange(top), np.zeros(rows, np.int64), np.full(rows, top)
    middle = _first_of_the_last(cumulative_shares(sample.counts, sample.n)[:, :-1] >= q)
    if top and rule.side != "lower":
        high = np.where(sample.whole, middle, _first_of_the_last(limits(sample, cuts, rule) >= q))
    if top and rule.side != "upper":
        above = limits(sample, cuts, rule, from_top=True) > 1 - q
        low = np.where(sample.whole, middle, top - _first_of_the_last(above))
    low, high = np.minimum(low, high), np.maximum(low, high)
    return support.values[middle.clip(low, high)], support.lower[low], support.upper[high]


def _first_of_the_last(passes: NDArray[np.bool_]) -> Ints:
    """The first cut from which all pass. Under noise, an earlier one can pass by chance alone."""
    return np.asarray(passes.shape[1] - np.cumprod(passes[:, ::-1], axis=1).sum(axis=1), np.int64)
