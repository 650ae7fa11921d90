"""Each closed form and dynamic program against a general solver or brute force."""

from itertools import combinations, pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog
from scipy.stats import beta

from streambound.bounds import METHODS, mean_bounds
from streambound.bounds.clustering import cluster_ends


def random_sample(seed):
    rng = np.random.default_rng(seed)
    m = rng.integers(2, 9)
    counts = rng.multinomial(rng.choice([1, 5, 40, 900]), rng.dirichlet(np.full(m, 0.7)))
    return counts, np.sort(rng.normal(size=m))


def lower_limit(n, k, level):
    return np.where(k > 0, beta.ppf(level, np.maximum(k, 1), n - k + 1), 0)


def largest_mean(values, **constraints):
    return -linprog(-values, A_eq=[np.ones(len(values))], b_eq=[1], **constraints).fun


@pytest.mark.parametrize("seed", range(20))
def test_nest_solves_its_linear_program(seed):
    counts, values = random_sample(seed)
    m, result = len(values), mean_bounds(counts, values)
    below = np.tri(m - 1, m)
    for sets, sign, end in (below, 1, result.high), (1 - below, -1, result.low):
        t = lower_limit(counts.sum(), sets @ counts, 0.025 / (m - 1))
        assert sign * end == pytest.approx(largest_mean(sign * values, A_ub=-sets, b_ub=-t))


@pytest.mark.parametrize("seed", range(20))
def test_box_solves_its_linear_program(seed):
    counts, values = random_sample(seed)
    n, level = counts.sum(), 0.05 / (2 * len(values))
    box = np.transpose([lower_limit(n, counts, level), 1 - lower_limit(n, n - counts, level)])
    result = mean_bounds(counts, values, method="box")
    assert result.high == pytest.approx(largest_mean(values, bounds=box))
    assert result.low == pytest.approx(-largest_mean(-values, bounds=box))
    assert mean_bounds(counts, values, method="box", side="upper").high == result.high


@pytest.mark.parametrize("seed", range(40))
def test_nearly_uniform_is_the_worst_way_to_drop_limits(seed):
    counts, values = random_sample(seed)
    m = len(values)
    for failures in range(m - 1):
        t = lower_limit(counts.sum(), np.cumsum(counts)[:-1], (failures + 1) * 0.05 / (m - 1))
        means = []
        for dropped in combinations(range(m - 1), failures):
            kept = np.where(np.isin(range(m - 1), dropped), 0, t)
            means.append(np.diff(np.maximum.accumulate(kept), prepend=0, append=1) @ values)
        result = mean_bounds(
            counts, values, method="nearly_uniform", side="upper", failures=failures
        )
        assert result.high == pytest.approx(max(means), abs=1e-9)


def largest_range(values, ends):
    return max(values[last] - values[before + 1] for before, last in pairwise([-1, *ends]))


@given(st.lists(st.integers(0, 12) | st.floats(0, 1e6), min_size=1, max_size=9))
def test_clusters_have_the_least_largest_range(numbers):
    values = np.sort(np.array(numbers, dtype=float))
    m = len(values)
    for h in range(1, m + 1):
        ends = cluster_ends(values, h).tolist()
        every = [[*cuts, m - 1] for cuts in combinations(range(m - 1), h - 1)]
        assert ends in every
        assert largest_range(values, ends) == min(largest_range(values, other) for other in every)


@pytest.mark.parametrize(("h", "least"), [(50, 284.8233387), (20, 18228.69368)])
def test_clusters_of_the_papers_exponential_values(h, least):
    values = 2 ** (np.arange(100) / 5)
    assert largest_range(values, cluster_ends(values, h)) == pytest.approx(least, rel=1e-9)


def test_options_at_their_limits():
    counts, values = [5, 0, 9, 3], [1, 2, 4, 9]
    nest = mean_bounds(counts, values)
    assert mean_bounds(counts, values, method="merged", clusters=4) == nest
    assert mean_bounds(counts, values, method="nearly_uniform", failures=0) == nest
    one = mean_bounds(counts, values, method="merged", clusters=1)
    assert (one.low, one.high) == (1, 9)


@pytest.mark.parametrize(
    ("method", "values"), [("merged", 2.0 ** np.arange(16)), ("nearly_uniform", np.arange(32))]
)
def test_default_is_the_narrowest_at_equal_counts_whatever_the_counts(method, values):
    m, option = len(values), METHODS[method].option

    def widths(counts, **options):
        result = mean_bounds(counts, values, method=method, **options)
        return result.high - result.low

    explicit = {x: widths(np.full(m, 64 // m), **{option.name: x}) for x in option.candidates(m)}
    best = min(explicit, key=explicit.get)
    assert best not in (0, m)  # Or the plain nest would pass.
    rng = np.random.default_rng(0)
    uneven = rng.multinomial(rng.integers(46, 91, 50), rng.dirichlet(np.full(m, 0.2), 50))
    assert (widths(uneven) == widths(uneven, **{option.name: best})).all()
