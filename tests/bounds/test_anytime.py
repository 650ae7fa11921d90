"""The anytime interval: safe to watch, and not much wider for it."""

import mpmath
import numpy as np
import pytest

from streambound.bounds import METHODS, anytime, mean_bounds


def share_that_ever_miss(method, p=0.3, streams=2000, reads=1000):
    """Two-value streams, read after each event."""
    ones = np.cumsum(np.random.default_rng(0).random((streams, reads)) < p, axis=1)
    # Streams pass through the same counts, so each is bounded once.
    states, which = np.unique(np.arange(1, reads + 1) * (reads + 1) + ones, return_inverse=True)
    n, k = np.divmod(states, reads + 1)
    result = mean_bounds(np.column_stack([n - k, k]), [0, 1], method=method)
    return ((p < result.low) | (p > result.high))[which].any(axis=1).mean()


def test_watching_is_safe_and_with_the_nest_is_not():
    assert 0.005 < share_that_ever_miss("anytime") <= 0.05
    assert share_that_ever_miss("nest") > 0.3
    assert [name for name, method in METHODS.items() if method.anytime] == ["anytime"]


@pytest.mark.parametrize("p", [[0.7, 0.1, 0.2], [0.02, 0.5, 0.48]])
def test_exact_chance_of_ever_missing(p):
    """Follow every path of 40 events, removing each at its first miss."""
    values, size = np.array([0, 1, 5]), 41
    alive = np.zeros((size, size))
    alive[0, 0] = 1
    for n in range(1, size):
        alive = p[0] * alive + p[1] * np.roll(alive, 1, 0) + p[2] * np.roll(alive, 1, 1)
        i, j = np.nonzero(alive)
        counts = np.column_stack([n - i - j, i, j])
        result = mean_bounds(counts, values, method="anytime", delta=0.4, side="upper")
        alive[i, j] *= result.high >= values @ p
    assert 0.01 < 1 - alive.sum() <= 0.4


def wealth(counts, values, mean):
    with mpmath.workdps(50):
        room = values[-1] - mpmath.mpf(mean)
        return sum(
            mpmath.exp(log_weight)
            * mpmath.fprod(
                (1 + bet * (mpmath.mpf(mean) - v) / room) ** k
                for k, v in zip(counts, values, strict=True)
            )
            for bet, log_weight in zip(anytime.BETS, anytime.LOG_WEIGHTS, strict=True)
        )


@pytest.mark.parametrize("delta", [1e-12, 0.05, 0.9])
@pytest.mark.parametrize(
    "counts", [[1, 0, 0], [3, 5, 2], [10**9, 1, 0], [0, 3, 10**6], [10**12] * 3], ids=str
)
def test_end_is_where_wealth_reaches_one_over_delta(counts, delta):
    values = [0, 1, 7]
    result = mean_bounds(counts, values, method="anytime", delta=delta, side="upper")
    assert result.high == 7 or wealth(counts, values, result.high) >= 1 / delta
    nearer = result.high - 1e-7 * (result.high - result.mean) - 7e-14
    assert wealth(counts, values, nearer) <= 1 / delta


def test_bets_start_from_a_wealth_of_at_most_one():
    assert np.exp(anytime.LOG_WEIGHTS).sum() <= 1


@pytest.mark.parametrize(("n", "most"), [(1000, 1.8), (10**6, 2.1), (10**12, 2.4)])
def test_width_against_gaffke(n, most):
    counts = np.array([6, 11, 27, 34, 22]) * (n // 100)
    watched, once = (mean_bounds(counts, range(5), method=name) for name in ("anytime", "gaffke"))
    assert 1 < (watched.high - watched.low) / (once.high - once.low) <= most
