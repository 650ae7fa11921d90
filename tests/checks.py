"""Statistical checks, and a clock, that several suites share."""

from collections import Counter
from itertools import product

import numpy as np
from scipy import stats

from streambound.monitor.snapshot import FAMILY

# A correct sampler fails one such check in a thousand seeds.
LEVEL = 1e-3


def fit(observations, probabilities):
    """The chi-squared p-value of observed outcomes, with the rare ones pooled."""
    observed = Counter(observations)
    assert observed.keys() <= probabilities.keys()
    expected = np.array(list(probabilities.values())) * observed.total()
    found = np.array([observed[outcome] for outcome in probabilities])
    rare = expected < 5
    if rare.any():
        found = np.append(found[~rare], found[rare].sum())
        expected = np.append(expected[~rare], expected[rare].sum())
    return stats.chisquare(found, expected).pvalue


def multinomial_fit(count_vectors, size, population):
    shares = np.array(population) / sum(population)
    outcomes = [k for k in product(range(size + 1), repeat=len(shares)) if sum(k) == size]
    law = dict(zip(outcomes, stats.multinomial.pmf(outcomes, size, shares), strict=True))
    return fit([tuple(map(int, counts)) for counts in count_vectors], law)


def misses(table, truth):
    low, high = np.array(table["low"]), np.array(table["high"])
    return int(((truth < low - 1e-12) | (truth > high + 1e-12)).sum())


def covers(table, truth, delta=0.05):
    """Whether the rows miss no more often than delta, by a binomial test."""
    test = stats.binomtest(misses(table, truth), len(table), delta, alternative="greater")
    return test.pvalue > LEVEL


class Clock:
    def __init__(self, now):
        self.now = now

    def __call__(self):
        return self.now


def public(data):
    """All of a snapshot but its noisy counts and its random secrets."""

    def plain(node):
        if isinstance(node, dict):
            return {k: plain(v) for k, v in node.items() if k not in ("noisy", "secret")}
        return list(map(plain, node)) if isinstance(node, list | np.ndarray) else node

    with FAMILY.unpacked(data) as state:
        return plain(state)
