"""A range's intervals hold those of the unrounded sample, and are hardly wider."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats

import streambound as sb
from streambound.bounds import METHODS, spreading
from streambound.bounds.twosample import frontier, pooled
from streambound.sampling.histograms import cells_of
from streambound.state.counts import histograms_of
from streambound.support.ranges import as_bins
from tests.amounts import awkward, monitor_of, revenue, unrounded

RANGES = [(0, 500), (-50, 20), (-9, -1), (990, 1010), (0, 1e9)]


@pytest.fixture(params=[2, 6, None])
def edges(request, monkeypatch):
    """With few edges, even a tiny sample is spread."""
    if request.param:
        monkeypatch.setattr(spreading, "EDGES_OF_ONE", request.param)
        monkeypatch.setattr(spreading, "EDGES_OF_TWO", request.param)
    return request.param


def holds(ours, theirs):
    """Up to the tolerance of the solvers, which both ends of a comparison have."""
    slack = 1e-6 * (theirs.high - theirs.low)
    return ours["low"] <= theirs.low + slack and theirs.high - slack <= ours["high"]


def escapes(method, runs, sizes, delta):
    """The number of awkward samples whose interval lacks part of the unrounded one."""
    random, found = np.random.default_rng(1), 0
    for low, high in RANGES:
        samples = [awkward(random, low, high, random.choice(sizes)) for _ in range(runs)]
        rows = monitor_of(low, high, *samples, method=method, delta=delta).rows()
        for sample, row in zip(samples, rows, strict=True):
            assert row["mean"] == pytest.approx(math.fsum(sample) / len(sample), rel=1e-13)
            exact = sb.mean_bounds(*unrounded(low, high, sample), method=method, delta=delta)
            found += not holds(row, exact)
    return found


@pytest.mark.parametrize("delta", [0.05, 0.9])
@pytest.mark.parametrize("method", ["gaffke", "anytime"])
def test_an_interval_holds_the_unrounded_one(method, delta, edges):
    assert not escapes(method, 12, [1, 2, 5, 9, 30, 120] if edges else [1, 90, 300, 1500], delta)


@pytest.mark.parametrize("edges", [2], indirect=True)
def test_without_the_guard_some_would_not(edges, monkeypatch):
    assert not escapes("gaffke", 40, [4, 5, 9, 30], 0.9)
    monkeypatch.setattr(spreading, "guard", lambda points: -np.inf)
    assert escapes("gaffke", 40, [4, 5, 9, 30], 0.9)


def escapes_of_pairs(method, ratio, runs, sizes, delta):
    random, found = np.random.default_rng(2), 0
    for low, high in [(0, 500), (1, 3) if ratio else (-50, 20)] * runs:
        samples = [awkward(random, low, high, random.choice(sizes)) for _ in range(2)]
        (row,) = monitor_of(low, high, *samples, method=method, delta=delta).diff(1, ratio=ratio)
        bound = sb.ratio_bounds if ratio else sb.difference_bounds
        exact = bound(*unrounded(low, high, *samples), method=method, delta=delta)
        # Both searches stop at nodes that are 1/256 of a line apart.
        slack = 1e-3 * abs(exact.estimate - exact.low) if exact.estimate is not None else 0
        found += row["low"] > exact.low + slack
    return found


@pytest.mark.parametrize("ratio", [False, True])
@pytest.mark.parametrize("method", ["gaffke", "anytime"])
def test_a_comparison_holds_the_unrounded_one(method, ratio, edges):
    assert not escapes_of_pairs(method, ratio, 3, [1, 5, 9, 30] if edges else [60, 120], 0.05)


@pytest.mark.parametrize("edges", [2], indirect=True)
def test_a_spread_pair_never_has_the_lower_p_value(edges, monkeypatch):
    def escaped():
        random, found = np.random.default_rng(3), 0
        for _ in range(30):
            samples = [awkward(random, 0, 1, random.choice([5, 9])) for _ in range(2)]
            *counts, values = unrounded(0, 1, *samples)
            exact = [spreading.Points(each[None].repeat(20, 0), values) for each in counts]
            cells = (cells_of(np.zeros(len(each), int), each) for each in samples)
            spread = [spreading.spread(histograms_of(each, 1), (0, 1), edges) for each in cells]
            spread = [points.rows(np.zeros(20, int)) for points in spread]
            means = [
                (s.mean() + s.std() * random.normal(size=20)).clip(0.001, 0.999) for s in samples
            ]
            p, least = (pooled.one_look(*arms, *means, ratio=False) for arms in (spread, exact))
            found += (p < least * (1 - 1e-4)).any()
        return found

    assert not escaped()
    monkeypatch.setattr(pooled, "_passes_guard", lambda k, r: np.ones(len(k), bool))
    assert escaped()


@pytest.mark.parametrize("edges", [2], indirect=True)
def test_the_corner_of_a_comparison_is_guarded_too(edges):
    sample = np.append(np.linspace(0.001, 0.002, 8), 1)
    points = spreading.spread(histograms_of(cells_of(np.zeros(9, int), sample), 1), (0, 1), edges)
    corner = frontier._Line(points, points, 0.9, False, None)._a
    assert corner == pytest.approx((sample.sum() + 0 + 2 * 0.001 - 1) / 11)


def test_spreading_keeps_the_sum_and_only_moves_events_apart(edges):
    random = np.random.default_rng(4)
    samples = [awkward(random, -50, 20, size) for size in [1, 7, 40, 300, 5000] * 6]
    keys = np.arange(len(samples)).repeat([len(each) for each in samples])
    histograms = histograms_of(cells_of(keys, np.concatenate(samples)), len(samples))
    points = spreading.spread(histograms, (-50, 20), spreading.EDGES_OF_TWO)
    for sample, counts, values in zip(samples, *points[:2], strict=True):
        # One sample majorizes another if its lowest k add up to no more, for every k.
        gains = np.sort(sample).cumsum() - np.sort(values.repeat(counts)).cumsum()
        assert gains.min() > -1e-7
        assert gains[-1] == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize("edges", [2], indirect=True)
@pytest.mark.parametrize("method", ["gaffke", "anytime", "nest"])
def test_coverage_by_enumeration(method, edges):
    values, n = np.array([-3, -2.99, 0.1, 4.7, 4.71, 10]), 7
    picks = np.array(list(itertools.combinations_with_replacement(range(len(values)), n)))
    counts = np.array([np.bincount(each, minlength=len(values)) for each in picks])
    table = monitor_of(-3, 10, *values[picks], method=method, delta=0.2).table()
    low, high = (table[end].to_numpy() for end in ("low", "high"))
    worst = 0
    for law in np.random.default_rng(5).dirichlet([0.3] * len(values), 400):
        chances, mean = stats.multinomial.pmf(counts, n, law), law @ values
        worst = max(worst, chances @ (low > mean), chances @ (high < mean))
    assert worst <= 0.1
    assert worst > 0.09 or method != "gaffke"


@pytest.mark.parametrize(
    ("low", "high", "draw"),
    [
        (0, 500, revenue),
        (0, 100_000, revenue),
        (-500, 500, lambda random, n: revenue(random, n) * random.choice([-1, 1, 1], n)),
        (0, 500, lambda random, n: random.normal(250, 10, n).round(1)),
        (990, 1010, lambda random, n: random.normal(1000, 1, n).round(2)),
    ],
)
def test_an_interval_is_hardly_wider_than_the_unrounded_one(low, high, draw):
    sample = draw(np.random.default_rng(6), 30_000)
    bound = monitor_of(low, high, sample).get(0)
    exact = sb.mean_bounds(*unrounded(low, high, sample), method="gaffke")
    assert 1 <= (bound.high - bound.low) / (exact.high - exact.low) < 1.005


@pytest.mark.parametrize("n", [100_000, 10_000_000])
def test_a_difference_in_revenue_is_nearly_as_narrow_as_welchs(n):
    random = np.random.default_rng(7)
    monitor, variance = sb.Monitor(sb.Metric(key="k", value="v", count="n", range="0..500")), 0
    for key in 0, 1:
        values = np.append(0, revenue(random, n // 10, buyers=1))
        counts = np.append(n - n // 10, np.ones(n // 10, int))
        monitor.add({"k": np.full(len(values), key), "v": values, "n": counts})
        variance += np.cov(values, fweights=counts) / n
    (row,) = monitor.diff(0)
    assert 1 < (row["high"] - row["low"]) / (2 * 1.96 * math.sqrt(variance)) < 1.06


@pytest.mark.parametrize(("low", "high"), RANGES)
@pytest.mark.parametrize("method", [m for m in METHODS if not METHODS[m].spreads])
def test_other_methods_get_the_true_counts_of_fixed_bins(method, low, high):
    sample = np.random.default_rng(8).uniform(low, high, 20_000)
    monitor = monitor_of(low, high, sample, method=method)
    bins = as_bins(monitor.metric.support)
    counts, _ = np.histogram(sample, [*bins.lower, high])
    bound, expected = monitor.get(0), sb.mean_bounds(counts, bins, method=method)
    assert (bound.low, bound.high) == (expected.low, expected.high)
    assert bound.mean == pytest.approx(sample.mean(), rel=1e-13)


def test_a_value_on_an_edge_has_one_bin_whatever_shares_its_cell():
    edge = as_bins(sb.Metric(value="v", range="-50..20").support).lower[5]
    beside = [edge, np.nextafter(edge, -99)]
    alone, together = (monitor_of(-50, 20, s, method="nest").get(0) for s in ([edge] * 2, beside))
    assert (alone.low, alone.high) == (together.low, together.high)


def test_a_row_does_not_depend_on_the_rows_beside_it():
    random = np.random.default_rng(9)
    samples = [revenue(random, size, buyers=0.5) for size in (3000, 4, 200, 50_000)]
    together = monitor_of(0, 500, *samples)
    for key in 1, 2, 3:
        alone = monitor_of(0, 500, samples[0], samples[key])
        assert together.rows()[key] | {"key": 0} == alone.rows(keys=[1])[0] | {"key": 0}
        assert together.diff(0)[key - 1] | {"key": 0} == alone.diff(0)[0] | {"key": 0}
