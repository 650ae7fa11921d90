"""Enumeration and strategies shared by the tests of the bounds."""

from itertools import combinations

import numpy as np
from hypothesis import strategies as st
from scipy.special import gammaln, xlogy


def outcomes(n, m):
    """Every way to put n events in m categories."""
    bars = np.array(list(combinations(range(n + m - 1), m - 1)))
    return np.diff(bars, prepend=-1, append=n + m - 1) - 1


def chances(counts, p):
    """The multinomial chance of each row of `counts` (columns) under each row of `p` (rows)."""
    ways = gammaln(counts.sum(axis=1) + 1) - gammaln(counts + 1).sum(axis=1)
    return np.exp(ways + xlogy(counts, p[:, None, :]).sum(axis=2))


def hard_distributions(values, ends, seed=0, rows=1500):
    """Distributions whose means lie just past the given ends, where the miss rate peaks."""
    rng = np.random.default_rng(seed)
    values = np.asarray(values, dtype=float)
    nudge = 1e-7 * np.ptp(values)
    means = rng.choice(np.concatenate([ends - nudge, ends + nudge]), rows)
    means = np.clip(means, values[0] + nudge, values[-1] - nudge)
    p = rng.dirichlet(np.full(len(values), 0.3), rows)
    # Mix in the extreme value that brings the mean to its target.
    extreme = np.where(p @ values < means, len(values) - 1, 0)
    share = (means - p @ values) / (values[extreme] - p @ values)
    return p * (1 - share[:, None]) + np.eye(len(values))[extreme] * share[:, None]


def worst_miss_rate(counts, low, high, values):
    """The largest exact chance of a miss, over hard distributions. `counts` lists every outcome."""
    p = hard_distributions(values, np.concatenate([low, high]))
    means = (p @ np.asarray(values, dtype=float))[:, None]
    return (chances(counts, p) * ((means < low) | (means > high))).sum(axis=1).max()


@st.composite
def samples(draw, largest=10**12):
    """Counts and distinct ascending values, both of very mixed sizes."""
    hundredths = st.integers(-500, 500) | st.integers(-(10**8), 10**8)
    values = sorted(draw(st.sets(hundredths, min_size=2, max_size=7)))
    count = st.integers(0, 3) | st.integers(0, 200) | st.integers(0, largest)
    return [draw(count) for _ in values], [value / 100 for value in values]


deltas = st.sampled_from([1e-19, 1e-12, 1e-3, 0.05, 0.3, 0.9])
sides = st.sampled_from(["both", "upper", "lower"])
