"""Intervals on noisy counts, with n public or secret, beside convolution and enumeration."""

import itertools
import math

import numpy as np
import pytest
from scipy.stats import binom, binomtest

from streambound.bounds import Rule, gaffke
from streambound.bounds.arrays import Sample
from streambound.bounds.compute import intervals
from streambound.bounds.noisy import allowances, worst_counts
from streambound.bounds.noisy.intervals import noisy_intervals
from streambound.bounds.statistics import statistic_of
from streambound.support import Support
from tests.monitor.privacy.people import noise_law

STARS, CHANCES = Support.of("1..5"), np.array([0.06, 0.11, 0.27, 0.34, 0.22])


def noise(random, scale, shape):
    up, down = random.geometric(-math.expm1(-1 / scale), (2, *shape))
    return up - down


@pytest.mark.parametrize("scale", [0.02, 0.5, 3, 40])
@pytest.mark.parametrize("terms", [1, 2, 9])
def test_an_allowance_is_enough_and_hardly_more(scale, terms):
    sums, law = noise_law(scale, terms)
    chances = np.array([0.4, 0.01, 1e-6, 1e-12])
    found = allowances.least_allowance(chances, np.array([terms]), scale)
    for chance, allowance in zip(chances, found, strict=True):
        assert law[sums > allowance].sum() <= chance
        assert allowance == 0 or law[sums > allowance - 1].sum() > 0.97 * chance


@pytest.mark.parametrize(("secret", "scale", "most"), [(False, 2, 1.3), (True, 1, 1.25)])
def test_gaffke_on_five_stars_costs_little_more_than_without_noise(secret, scale, most):
    random, rule = np.random.default_rng(0), Rule("gaffke")
    counts = random.multinomial(1000, CHANCES, 50)
    noisy = counts + noise(random, scale, counts.shape)
    low, high = noisy_intervals(noisy, 1000, scale, STARS, rule, secret_n=secret)
    plain = intervals(counts, STARS, rule)
    assert 1 < (high - low).mean() / (plain[1] - plain[0]).mean() <= most


@pytest.mark.parametrize("method", ["nest", "gaffke"])
@pytest.mark.parametrize("secret", [False, True])
@pytest.mark.parametrize(("n", "scale"), [(8, 2.0), (60, 1.0)])
def test_coverage_by_enumeration(method, secret, n, scale):
    sums, law = noise_law(scale, 1, reach=12)
    cells = np.arange(sums[0], n + sums[-1] + 1)
    noisy, rule = np.array(list(itertools.product(cells, cells))), Rule(method, 0.1, "upper")
    _, high = noisy_intervals(noisy, n, scale, Support.of("0,1"), rule, secret_n=secret)
    _, unaware = intervals(noisy.clip(0), Support.of("0,1"), rule)
    misses = []
    for p in np.linspace(0.02, 0.98, 49):
        chance = sum(
            binom.pmf(k, n, p) * np.outer(np.pad(law, (n - k, k)), np.pad(law, (k, n - k)))
            for k in range(n + 1)
        )
        misses.append([1 - chance.reshape(-1)[end >= p].sum() for end in (high, unaware)])
    ours, without_allowance = np.max(misses, axis=0)
    assert ours <= 0.1 < without_allowance


@pytest.mark.parametrize("n", [30, 1000, 100_000])
@pytest.mark.parametrize("secret", [False, True])
def test_coverage_of_each_statistic(n, secret):
    random, runs = np.random.default_rng(n), 200
    noisy = random.multinomial(n, CHANCES, runs) + noise(random, 2, (runs, 5))
    sizes = noisy.sum(axis=1).clip(0) if secret else np.full(runs, n)
    sample = Sample(noisy, sizes, sizes < 0, np.full(runs, 2.0), secret)
    truths = {"mean": CHANCES @ STARS.values, "at_least:4": 0.56, "median": 4}
    for method, (name, truth) in itertools.product(("nest", "merged", "gaffke"), truths.items()):
        _, low, high = statistic_of(name, STARS).estimate(sample, STARS, Rule(method, 0.2))
        missed = int(((low > truth) | (high < truth)).sum())
        assert binomtest(missed, runs, 0.2, alternative="greater").pvalue > 1e-3
        assert n < 1000 or name == "median" or (high - low).max() < 15 / n**0.5


def test_the_search_for_the_worst_cut_finds_what_trying_all_does():
    random, values = np.random.default_rng(2), np.array([0, 1, 2, 5, 9, 10.0])
    noisy = random.multinomial(60, [0.5, 0.2, 0, 0.2, 0.05, 0.05], 8) + noise(random, 1.5, (8, 6))
    ends = [
        gaffke.upper_at(
            (noisy + np.where(np.arange(6) < cut, -slack, slack)).clip(0), values, np.full(8, level)
        )
        for slack, level in zip(*allowances.of_counts(tuple(values), 1.5, 0.025), strict=True)
        for cut in range(1, 6)
    ]
    found = worst_counts.upper_of_secret_n(noisy, values, 1.5, 0.025)
    assert found == pytest.approx(np.max(ends, axis=0), abs=1e-7)


@pytest.mark.parametrize("secret", [False, True])
@pytest.mark.parametrize(("scale", "delta"), [(0.01, 0.05), (2000, 0.05), (2, 1e-60), (2, 0.99)])
def test_extreme_settings_give_sound_ends(secret, scale, delta):
    noisy = np.array([[0, 0, 0, 0, 0], [-9, -3, -1, 0, -2], [0, 0, 0, 0, 10**9], [5, 0, 0, 0, 0]])
    for method in ("nest", "gaffke"):
        low, high = noisy_intervals(
            noisy, [1, 3, 10**9, 5], scale, STARS, Rule(method, delta), secret_n=secret
        )
        assert ((low >= 1) & (low <= high) & (high <= 5)).all()
        assert low[2] > 4.99
