"""Intervals from noisy counts, against direct convolution and full enumeration."""

from itertools import product

import numpy as np
import pytest
from scipy.signal import fftconvolve
from scipy.stats import binom, dlaplace

from streambound.bounds import METHODS, Rule, intervals
from streambound.bounds.noisy.intervals import NOISY_METHODS, _invert, noisy_intervals
from streambound.bounds.noisy.tail import NoisyCount
from streambound.errors import InputError
from streambound.support import Support
from tests.bounds.helpers import chances, hard_distributions, outcomes

STARS, SHARES = Support.of("1..5"), np.array([0.06, 0.11, 0.27, 0.34, 0.22])


def noisy_sample(n, p, scale, rows):
    rng = np.random.default_rng(0)
    counts = rng.multinomial(n, p, rows)
    return counts + dlaplace.rvs(1 / scale, size=counts.shape, random_state=rng)


def noise_law(terms, scale):
    reach = int(70 * scale) + 2
    one = law = dlaplace.pmf(np.arange(-reach, reach + 1), 1 / scale)
    # The direct sum keeps the far tails; the FFT is for long laws, tested at mild levels only.
    convolve = np.convolve if len(one) * terms < 20_000 else fftconvolve
    for _ in range(terms - 1):
        law = convolve(law, one)
    return np.arange(-reach * terms, reach * terms + 1), law


@pytest.mark.parametrize("n", [1, 30, 5000, 10**12])
@pytest.mark.parametrize(
    ("terms", "scale", "level"),
    [
        (1, 0.01, 0.01),
        (2, 0.3, 1e-19),
        (1, 2, 0.4),
        (3, 2, 1e-9),
        (40, 1, 1e-4),
        (1, 200, 1e-3),
        (2, 100, 0.01),
    ],
)
def test_limit_is_just_under_the_one_from_direct_convolution(n, terms, scale, level):
    s = np.unique(np.clip([1, 9, 25, 1500, n // 3, n - 700, n - 1, n], 1, n))
    count = NoisyCount(s.astype(float), *(np.full(len(s), float(x)) for x in (n, terms, 1 / scale)))
    noise, law = noise_law(terms, scale)
    noise, law = noise[law > 1e-7 * level], law[law > 1e-7 * level]
    for seen, p in zip(s, _invert(count, level), strict=True):
        nearer = min(p + 0.003 * (seen / n - p) + 1e-14, 1)
        assert p == 0 or law @ binom.sf(seen - noise - 1, n, p) <= level
        assert law @ binom.sf(seen - noise - 1, n, nearer) >= 0.997 * level


@pytest.mark.parametrize(
    ("values", "n", "scale", "reach", "rule", "least"),
    [
        ([0, 1], 12, 1.0, 12, Rule(delta=0.1, side="upper"), 0.099),
        ([0, 1], 5, 0.4, 5, Rule(delta=0.8, side="lower"), 0.4),
        ([0, 1, 4], 6, 0.5, 5, Rule(delta=0.3), 0.03),
        ([0, 1, 4], 6, 0.5, 5, Rule("merged", 0.3, clusters=2), 0.03),
        ([0, 3, 4, 9], 3, 0.25, 2, Rule("merged", 0.3, "upper"), 0.03),
    ],
)
def test_exact_miss_rate_over_samples_and_noise(values, n, scale, reach, rule, least):
    m = len(values)
    counts = outcomes(n, m)
    noise = np.array(list(product(range(-reach, reach + 1), repeat=m)))
    weights = dlaplace.pmf(noise, 1 / scale).prod(axis=1)
    seen, which = np.unique((counts[:, None] + noise).reshape(-1, m), axis=0, return_inverse=True)
    low, high = noisy_intervals(seen, n, scale, Support.of(values), rule)
    chance_of_seen = np.zeros((len(counts), len(seen)))
    np.put_along_axis(chance_of_seen, which.reshape(len(counts), -1), weights, axis=1)

    p = hard_distributions(values, np.concatenate([low, high]), rows=600)
    means = (p @ values)[:, None]
    # Noise beyond `reach` counts as a miss.
    covered = (chances(counts, p) @ chance_of_seen * ((low <= means) & (means <= high))).sum(axis=1)
    assert least < 1 - covered.min() <= rule.delta


@pytest.mark.parametrize(("n", "scale"), [(30, 20), (1000, 20), (10**12, 5000)])
def test_simulated_coverage_and_why_the_plain_nest_will_not_do(n, scale):
    p = np.array([1 - 20 / n, 20 / n])
    noisy = noisy_sample(n, p, scale, 300)
    low, high = noisy_intervals(noisy, n, scale, Support.of([0, 1]), Rule())
    assert binom.sf(((p[1] < low) | (p[1] > high)).sum() - 1, 300, 0.05) > 1e-3
    low, high = noisy_intervals(noisy, n, 0, Support.of([0, 1]), Rule())
    assert ((p[1] < low) | (p[1] > high)).mean() > 0.3


@pytest.mark.parametrize(
    ("n", "events", "epsilon", "most"),
    [(100, 100, 1, 1.4), (1000, 1000, 1, 1.1), (1000, 1000, 0.1, 3.4), (1024, 10**6, 0.1, 1.05)],
)
def test_width_against_the_nest_without_noise(n, events, epsilon, most):
    scale = 2 / np.log1p(np.expm1(epsilon) * events / n)
    low, high = noisy_intervals(noisy_sample(n, SHARES, scale, 100), n, scale, STARS, Rule())
    plain_low, plain_high = intervals(
        np.random.default_rng(0).multinomial(n, SHARES, 100), STARS, Rule()
    )
    assert 1 < (high - low).mean() / (plain_high - plain_low).mean() <= most


@pytest.mark.parametrize("method", NOISY_METHODS)
@pytest.mark.parametrize("support", [Support.of(2.0 ** np.arange(12)), Support.from_edges("0..12")])
def test_no_noise_gives_the_ordinary_interval(method, support):
    counts = np.random.default_rng(0).multinomial([0, 1, 40, 10**9], np.full(12, 1 / 12))
    plain = np.array(intervals(counts, support, Rule(method)))
    n = counts.sum(axis=1)
    assert (noisy_intervals(counts, n, np.zeros(4), support, Rule(method)) == plain).all()
    faint = noisy_intervals(counts, n, np.full(4, 1e-9), support, Rule(method))
    widening = (faint - plain) * [[-1], [1]] / (plain[1] - plain[0])
    assert ((widening >= 0) & (widening < 1e-3)).all()


@pytest.mark.parametrize("method", NOISY_METHODS)
@pytest.mark.parametrize("m", [1, 3, 300])
def test_any_noisy_counts_give_an_interval_of_their_own(method, m):
    rng = np.random.default_rng(m)
    n, scale = np.array(list(product([0, 1, 50, 10**12], [0, 0.01, 3, 5000, 1e12, np.inf]))).T
    counts = (rng.normal(0.5, 1, (24, m)) * (n[:, None] / m + 5)).astype(np.int64)
    support, rule = Support.of(range(m)), Rule(method, delta=1e-12)
    low, high = noisy_intervals(counts, n, scale, support, rule)
    assert ((low >= 0) & (low <= high) & (high <= m - 1)).all()
    alone = noisy_intervals(counts[20:21], n[20:21], scale[20:21], support, rule)
    assert alone == (low[20], high[20])


@pytest.mark.parametrize("method", [name for name in METHODS if name not in NOISY_METHODS])
def test_other_methods_are_refused_by_name(method):
    with pytest.raises(InputError, match=f"'{method}' cannot.*nest, merged or gaffke"):
        noisy_intervals(np.ones((1, 5), dtype=int), [5], [1.0], STARS, Rule(method))


@pytest.mark.parametrize(("n", "scale"), [(-1, 1), (5, -1), (5, np.nan)])
def test_bad_size_or_scale_is_refused(n, scale):
    with pytest.raises(InputError, match="at least 0"):
        noisy_intervals(np.ones((1, 5), dtype=int), [n], [scale], STARS, Rule())
