"""Gaffke's quantile against exact residues, and what happens when it cannot be confirmed."""

import mpmath
import numpy as np
import pytest
from hypothesis import given
from scipy.stats import beta, norm

from streambound.bounds import dirichlet, gaffke, mean_bounds
from streambound.errors import StreamboundWarning
from tests.bounds.helpers import deltas, samples, sides


def chance_above(weights, values, t):
    """P(values . D > t) exactly, as a sum of residues on the side of t with less weight."""
    with mpmath.workdps(400):
        pairs = [
            (a, mpmath.mpf(v) - t) for a, v in zip(weights, values, strict=True) if a and v != t
        ]
        if sum(a for a, w in pairs if w > 0) <= sum(a for a, w in pairs if w < 0):
            return sum(residue(pairs, a, w) for a, w in pairs if w > 0)
        return 1 - sum(residue(pairs, a, w) for a, w in pairs if w < 0)


def residue(pairs, order, pole):
    # With z = (1 - u) / pole, take the coefficient of u^(order - 1) in the other factors.
    others = [(a, w / pole) for a, w in pairs if w != pole]
    logs = [1 + sum(a * (r / (r - 1)) ** i for a, r in others) for i in range(order)]
    series = [mpmath.fprod((1 - r) ** -a for a, r in others)]
    for i in range(1, order):
        series.append(sum(logs[j] * series[i - j] for j in range(1, i + 1)) / i)
    return series[-1]


def assert_upper_end_is_exact(counts, values, delta):
    result = mean_bounds(counts, values, method="gaffke", delta=delta, side="upper")
    weights = [*counts[:-1], counts[-1] + 1]
    both = mean_bounds(counts, values, method="gaffke", delta=min(delta, 0.05))
    tolerance = 1e-7 * (both.high - both.low) + 1e-13 * (values[-1] - values[0])
    assert chance_above(weights, values, result.high) <= delta
    assert chance_above(weights, values, result.high - tolerance) >= delta


@pytest.mark.parametrize("delta", [1e-19, 1e-12, 0.025, 0.5, 0.95])
@pytest.mark.parametrize(
    "counts",
    [
        [1, 1, 0, 0],
        [3, 0, 5, 2],
        [10**9, 1, 0, 0],
        [1, 10**9, 0, 0],
        [0, 1, 1, 10**9],
        [3, 2, 10**12, 0],
        [40, 10**12, 7, 0],
        [2**47, 20, 3, 30],
    ],
    ids=str,
)
@pytest.mark.parametrize("values", [[0, 1, 2, 3], [1e-3, 1e-2, 1, 1e3]], ids=["even", "spread"])
def test_end_is_the_quantile_rounded_outward(counts, values, delta):
    assert_upper_end_is_exact(counts, values, delta)


@pytest.mark.parametrize("seed", range(60))
def test_random_samples_with_one_dominant_category(seed):
    rng = np.random.default_rng(seed)
    m = rng.integers(3, 8)
    counts = rng.integers(0, rng.choice([2, 5, 25]), m)
    counts[rng.integers(m)] = 10 ** rng.uniform(0, 12)
    values = np.sort(10 ** rng.uniform(0, rng.choice([1, 6]), m)).tolist()
    assert_upper_end_is_exact(counts.tolist(), values, rng.choice([1e-30, 1e-6, 0.025, 0.7]))


@pytest.mark.parametrize("m", [5, 1000])
def test_a_trillion_events_give_the_normal_quantile_with_its_skew(m):
    values = np.geomspace(1, 1e6, m)
    weights = np.full(m, 10**12 // m)
    high = mean_bounds(weights, values, method="gaffke").high
    weights[-1] += 1
    total = weights.sum()
    mean = weights @ values / total
    variance = weights @ (values - mean) ** 2 / total / (total + 1)
    third = 2 * (weights @ (values - mean) ** 3) / total / (total + 1) / (total + 2)
    z = norm.isf(0.025)
    expected = mean + z * variance**0.5 + third / variance * (z * z - 1) / 6
    assert 0 <= high - expected <= 1e-7 * variance**0.5 + 1e-12 * 1e6


@pytest.mark.parametrize("counts", [[1, 1], [7, 93], [10**6, 3]])
def test_two_values_give_clopper_pearson(counts):
    no, yes = counts
    result = mean_bounds(counts, [0, 1], method="gaffke")
    assert result.low == pytest.approx(beta.ppf(0.025, yes, no + 1), rel=1e-8)
    assert result.high == pytest.approx(beta.isf(0.025, yes + 1, no), rel=1e-8)


@given(samples(), deltas, sides)
def test_lies_inside_every_kind_of_nest(sample, delta, side):
    counts, values = sample
    m = len(values)
    inner = mean_bounds(counts, values, method="gaffke", delta=delta, side=side)
    for options in (
        {"method": "nest"},
        *({"method": "merged", "clusters": h} for h in range(2, m)),
        *({"method": "nearly_uniform", "failures": a} for a in range(1, m - 1)),
    ):
        outer = mean_bounds(counts, values, delta=delta, side=side, **options)
        tolerance = 1e-7 * (outer.high - outer.low) + 1e-13 * (values[-1] - values[0])
        assert outer.low - tolerance <= inner.low <= inner.high <= outer.high + tolerance


@pytest.mark.parametrize("delta", [1e-19, 0.05])
def test_wild_samples_need_no_fallback(delta):
    rng = np.random.default_rng(0)
    counts = 10 ** (rng.random((400, 6)) * rng.choice([1, 3, 12], (400, 6))) // 2
    values = 10 ** rng.uniform(0, 6, 6)
    result = mean_bounds(counts, values, method="gaffke", delta=delta)  # A warning would raise.
    assert ((result.low <= result.mean) & (result.mean <= result.high)).all()


@pytest.mark.parametrize(
    ("module", "name", "value"), [(gaffke, "_STEPS", 1), (dirichlet, "_ATTEMPTS", ((1, 0.0),))]
)
def test_unconfirmed_end_is_the_nests_and_warns(monkeypatch, module, name, value):
    """The second case is the straight path, whose integral does not settle on these counts."""
    monkeypatch.setattr(module, name, value)
    with pytest.warns(StreamboundWarning, match="valid but wider"):
        result = mean_bounds([10**9, 1, 0], [0, 1, 2], method="gaffke", side="upper")
    assert result == mean_bounds([10**9, 1, 0], [0, 1, 2], side="upper")
