"""Quantiles and shares: against scipy, and their coverage by enumeration."""

import itertools

import numpy as np
import pytest
from scipy import stats

import streambound as sb
from streambound.bounds import Rule
from streambound.bounds.arrays import Sample
from streambound.bounds.statistics import statistic_of
from tests.checks import LEVEL


def ends(name, counts, support, *, noise=None, n=None, whole=False, **rule):
    counts, support = np.atleast_2d(counts), sb.Support.of(support)
    sizes = counts.sum(axis=1) if n is None else np.full(len(counts), n)
    scales = noise and np.full(len(counts), noise)
    sample = Sample(counts, sizes, np.full(len(counts), whole), scales)
    return np.column_stack(statistic_of(name, support).estimate(sample, support, Rule(**rule)))


@pytest.mark.parametrize(
    ("name", "method", "ranks"),
    [
        ("median", "nest", [500, 469, 532]),
        ("p95", "gaffke", [950, 936, 964]),
        ("median", "anytime", [500, 445, 556]),
        ("p95", "anytime", [950, 923, 972]),
    ],
)
def test_the_ranks_of_a_thousand(name, method, ranks):
    assert ends(name, [1] * 1000, "1..1000", method=method).tolist() == [ranks]


@pytest.mark.parametrize("q", [0.1, 0.5, 0.9])
def test_a_quantile_is_scipys(q):
    counts = np.random.default_rng(0).multinomial(200, np.ones(12) / 12, 30)
    for row, found in zip(counts, ends(f"p{100 * q:g}", counts, "0..11"), strict=True):
        values = np.repeat(np.arange(12), row)
        middle = np.quantile(values, q, method="inverted_cdf")
        assert found.tolist() == [middle, *stats.quantile_test(values, p=q).confidence_interval()]
        assert ends(f"p{100 * q:g}", row, "0..11", whole=True).tolist() == [[middle] * 3]


@pytest.mark.parametrize(
    ("name", "inside"), [("at_least:4", 17), ("above:4", 7), ("at_most:2", 5), ("below:2.5", 5)]
)
def test_a_share_is_clopper_and_pearsons(name, inside):
    (found,) = ends(name, [2, 3, 8, 10, 7], "1..5")
    assert found == pytest.approx([inside / 30, *stats.binomtest(inside, 30).proportion_ci()])
    (watched,) = ends(name, [2, 3, 8, 10, 7], "1..5", method="anytime")
    two = sb.mean_bounds([30 - inside, inside], [0, 1], method="anytime")
    assert watched[1:] == pytest.approx([two.low, two.high])
    assert ends(name, [2, 3, 8, 10, 7], "1..5", whole=True).tolist() == [[inside / 30] * 3]


@pytest.mark.parametrize("q", [0.5, 0.8])
@pytest.mark.parametrize("n", [8, 25])
def test_no_end_of_a_quantile_misses_too_often(q, n):
    counts = np.array([(i, j, n - i - j) for i in range(n + 1) for j in range(n + 1 - i)])
    _, low, high = ends(f"p{100 * q:g}", counts, "0..2").T
    grid, worst = [0.001, 0.2, q - 1e-6, q, q + 1e-6, 0.9, 0.999], 0
    for a, b in itertools.combinations(grid, 2):
        truth, chances = (a < q) + (b < q), stats.multinomial.pmf(counts, n, [a, b - a, 1 - b])
        worst = max(worst, chances[high < truth].sum(), chances[low > truth].sum())
    assert 0.003 < worst <= 0.025


@pytest.mark.parametrize(("name", "truth"), [("median", 19), ("at_least:10", 0.501)])
def test_noise_makes_no_end_miss_too_often(name, truth):
    """Many empty cuts lie just under the median, and noise can lift any one of them."""
    random, runs, stay = np.random.default_rng(0), 1500, -np.expm1(-1 / 20)
    counts = random.multinomial(1000, [0.499, *[0] * 18, 0.501], runs)
    counts += random.geometric(stay, counts.shape) - random.geometric(stay, counts.shape)
    _, low, high = ends(name, counts, "0..19", noise=20.0, n=1000).T
    for misses in ((high < truth).sum(), (low > truth).sum()):
        assert stats.binomtest(int(misses), runs, 0.025, "greater").pvalue > LEVEL


def test_bins_give_their_outer_edges():
    bins = sb.Support.from_edges("0..30:10")
    assert ends("median", [10, 80, 10], bins).tolist() == [[15, 10, 20]]
    exact = {
        name: ends(f"{name}:10", [1, 8, 1], bins, whole=True)[0, 1:].tolist() for name in SIDES
    }
    assert exact == dict(zip(SIDES, ([0.9, 0.9], [0.1, 0.9], [0.1, 0.9], [0.1, 0.1]), strict=True))
    with pytest.raises(sb.InputError, match="an edge between two bins"):
        statistic_of("at_least:15", bins)


SIDES = ("at_least", "above", "at_most", "below")


@pytest.mark.parametrize("name", ["p0", "p100", "mode", "at_least:", "at_least:1", "above:5", ""])
def test_refusals(name):
    with pytest.raises(sb.InputError, match=r"^stat: "):
        sb.Metric(value="v", values="1..5", stat=name)


def test_a_read_can_name_them_and_only_then_do_rows_gain_columns():
    bounder = sb.Bounder({"free": 0, "basic": 10, "pro": 25})
    bounder.update_many(["a"] * 100, ["free"] * 60 + ["pro"] * 40)
    table = bounder.table(stat=["median", "at_least:basic"], simultaneous=True).to_pydict()
    assert [table[n] for n in ("estimate", "mean", "delta")] == [[0, 0.4], [10, 10], [0.025] * 2]
    assert bounder.get("a", stat="p90").estimate == 25
    assert bounder.get("b", stat="at_least:10").high == 1
    assert "estimate" not in bounder.table().column_names
    with pytest.raises(sb.InputError, match="name one stat"):
        bounder.get("a", stat="mean,median")
