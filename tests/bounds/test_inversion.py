"""Binomial inversion against 60-digit sums, and its cache."""

from concurrent.futures import ThreadPoolExecutor

import mpmath
import numpy as np
import pytest

from streambound.bounds import (
    cache,
    clear_inversion_cache,
    inversion,
    inversion_cache_info,
    mean_bounds,
)
from streambound.bounds.inversion import invert


def at_least(n, k, p):
    """P(Binomial(n, p) >= k), summed from whichever end is nearer."""
    with mpmath.workdps(160):
        p = mpmath.mpf(p)
        if 2 * k > n + 1:
            return 1 - at_least(n, n - k + 1, 1 - p)
        term, below = (1 - p) ** n, 0
        for i in range(k):
            below += term
            term *= (n - i) * p / ((i + 1) * (1 - p))
        return 1 - below


@pytest.mark.parametrize("level", [1e-100, 1e-19, 0.025, 0.9])
@pytest.mark.parametrize(
    ("n", "k"),
    [
        (1, 1),
        (40, 13),
        (10**9 + 999, 1000),  # Where scipy's own quantile is wrong.
        (10**9 + 999, 10**9),
        (904_684_984, 20),  # Where its forward function is off by 3e-9 at level 0.9.
        (10**7, 10_001),
        (2**48, 2),
        (2**48, 2**48 - 5),
    ],
)
def test_limit_is_just_under_the_true_one(n, k, level):
    (p,) = invert(np.array([n]), np.array([k]), level).tolist()
    assert at_least(n, k, p) <= level
    assert at_least(n, k, min(p + 1e-9 * min(p, 1 - p) + 4e-15, 1)) >= level


@pytest.mark.parametrize("guess", [np.nan, 0.0, 0.3, 1.0])
def test_a_wrong_quantile_is_repaired(monkeypatch, guess):
    n, k = np.array([10, 500, 10**9]), np.array([5, 1, 1000])
    right = invert(n, k, 0.025)
    monkeypatch.setattr(inversion, "betaincinv", lambda *_: guess)
    assert invert(n, k, 0.025) == pytest.approx(right, rel=1e-9)


def test_without_a_forward_function_the_limit_is_zero(monkeypatch):
    monkeypatch.setattr(inversion, "betainc", lambda a, *_: np.full(len(a), np.nan))
    assert not invert(np.array([10, 10**6]), np.array([5, 10**5]), 0.025).any()


@pytest.mark.parametrize("n", [50, 2000, 10**7])
def test_a_second_read_computes_nothing(n):
    counts = np.random.default_rng(0).multinomial(n, [0.2] * 5, 300)
    clear_inversion_cache()
    assert inversion_cache_info()[:3] == (0, 0, 0)
    mean_bounds(counts, range(5))
    first = inversion_cache_info()
    mean_bounds(counts, range(5))
    mean_bounds(counts[0], range(5))
    second = inversion_cache_info()
    assert 0 < first.misses == second.misses
    assert second.hits - first.hits == 8 * 301


def test_one_sample_takes_little_memory():
    clear_inversion_cache()
    mean_bounds([500, 700, 800], [1, 2, 3])
    assert inversion_cache_info().bytes < 10_000


def test_entries_survive_the_move_from_dict_to_array():
    clear_inversion_cache()
    one = mean_bounds([100, 150], [0, 1])
    misses = inversion_cache_info().misses
    assert (mean_bounds([[100, 150]] * 1000, [0, 1]).low == one.low).all()
    assert inversion_cache_info().bytes > 200_000
    assert inversion_cache_info().misses == misses


def test_threads_agree_while_a_small_cache_evicts(monkeypatch):
    monkeypatch.setattr(cache, "_MAX_BYTES", 100_000)
    monkeypatch.setattr(cache, "_SPARSE_ENTRIES", 50)
    clear_inversion_cache()

    def work(seed):
        rng = np.random.default_rng(seed)
        n = rng.integers(1, rng.choice([60, 250, 10**5]), 100)
        k, level = rng.integers(0, n[:, None] + 1, (100, 3)), 0.01 * (1 + seed % 9)
        expected = invert(np.repeat(n, 3), k.ravel(), level).reshape(k.shape)
        assert (cache.lower_limits(n, k, level) == expected).all()
        assert cache.lower_limits_of(int(n[0]), k[0].tolist(), level) == expected[0].tolist()
        assert 0 <= inversion_cache_info().bytes <= 100_000

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, range(120)))


@pytest.mark.parametrize("level", [0.4, 0.00625, 1e-13])
def test_one_limit_alone_has_the_bits_of_a_batch(level):
    random = np.random.default_rng(1)
    n = np.append(np.rint(10 ** random.uniform(0, 12, 3000)).astype(np.int64), 10**9 + 999)
    k = np.append(np.minimum(np.rint(10 ** random.uniform(-1, 5, 3000)), n[:-1]), 1000)
    k = np.where(np.arange(len(n)) % 2, n - k, k).astype(np.int64)
    alone = [
        inversion.invert_one(*pair, level) for pair in zip(n.tolist(), k.tolist(), strict=True)
    ]
    answered = np.array([limit is not None for limit in alone])
    assert 0.7 < answered.mean() < 1
    assert inversion.invert(n, k, level)[answered].tolist() == np.array(alone)[answered].tolist()
