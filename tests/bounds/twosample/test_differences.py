import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import streambound as sb
from benchmarks.differences import welch
from streambound.bounds.arrays import Points
from streambound.bounds.dirichlet import Tail
from streambound.bounds.twosample import pooled
from streambound.bounds.twosample.sample_ratio import contradicts
from tests.bounds import recursion
from tests.bounds.helpers import chances, deltas, outcomes, samples
from tests.checks import LEVEL

STARS, SHARES = [1, 2, 3, 4, 5], [0.06, 0.11, 0.27, 0.34, 0.22]
BOTH = [sb.difference_bounds, sb.ratio_bounds]
CASES = [
    ([18, 12], [25, 5], [0, 1], [-0.035266, 0.476132, 0.882645, 8.255587, -0.156099, 0.583719]),
    (
        [3, 5, 2],
        [10, 6, 4],
        [1, 2, 3],
        [-0.504941, 0.888629, 0.749034, 1.619011, -0.959793, 1.397669],
    ),
    (
        [2, 3, 8, 10, 7],
        [1, 1, 2, 1, 1],
        STARS,
        [-0.893184, 1.970937, 0.781847, 2.111152, -1.834753, 2.940354],
    ),
]


@pytest.mark.parametrize(("a", "b", "values", "ends"), CASES)
def test_reference_values(a, b, values, ends):
    found = [bound(a, b, values) for bound in BOTH] + [BOTH[0](a, b, values, method="anytime")]
    assert [end for r in found for end in (r.low, r.high)] == pytest.approx(ends, abs=4e-6)


@pytest.mark.parametrize(
    ("a", "b", "values"), [c[:3] for c in CASES] + [([100, 4, 2], [1, 1, 5], [0, 5, 99])]
)
@pytest.mark.parametrize("ratio", [False, True])
@pytest.mark.parametrize("split", [None, 3])
def test_an_end_is_never_inside_that_of_a_separate_recursion(a, b, values, ratio, split):
    method = "anytime" if split else "gaffke"
    found = BOTH[ratio](a, b, values, method=method, split=split, side="lower", delta=0.025).low
    exact = recursion.lower(a, b, values, 0.025, ratio, split)
    assert exact - 2e-6 * values[-1] <= found <= exact + 1e-11


def worst_miss(bound, sizes, values, **settings):
    """Exactly, over every outcome of both samples, for pairs of laws that just escape some end."""
    a, b = (outcomes(n, len(values)) for n in sizes)
    low = bound(a.repeat(len(b), 0), np.tile(b, (len(a), 1)), values, side="lower", **settings).low
    random, values = np.random.default_rng(0), np.array(values, float)
    p, q = random.dirichlet(np.full(len(values), 0.3), (2, 3000))
    theirs, ends = q @ values, random.choice(low, len(p)) - 1e-9
    ours = (theirs * ends if bound is sb.ratio_bounds else theirs + ends).clip(
        values[0], values[-1]
    )
    extreme = np.where(p @ values < ours, len(values) - 1, 0)
    mixed = ((ours - p @ values) / (values[extreme] - p @ values + 1e-300)).clip(0, 1)[:, None]
    p = p * (1 - mixed) + np.eye(len(values))[extreme] * mixed
    truth = (
        p @ values / np.maximum(theirs, 1e-300) if bound is sb.ratio_bounds else p @ values - theirs
    )
    missed = low.reshape(len(a), len(b)) > truth[:, None, None] + 1e-12
    return np.einsum("ti,tij,tj->t", chances(a, p), missed, chances(b, q)).max()


@pytest.mark.parametrize("bound", BOTH)
@pytest.mark.parametrize(
    ("sizes", "values", "method"),
    [
        ((9, 9), [0, 1], "gaffke"),
        ((30, 2), [0, 1], "gaffke"),
        ((1, 40), [1, 2], "gaffke"),
        ((4, 3), [0, 1, 10], "gaffke"),
        ((2, 6), [0, 9, 10], "gaffke"),
        ((20, 4), [0, 1], "anytime"),
        ((5, 3), [0, 1, 3], "nest"),
    ],
)
def test_exact_coverage(bound, sizes, values, method):
    assert 0 < worst_miss(bound, sizes, values, method=method, delta=0.1) <= 0.1


def test_enumeration_would_notice_a_test_without_its_extra_event(monkeypatch):
    tail = pooled.positive_tail
    less = np.array([0.05, 1, 1, 1, 1])
    monkeypatch.setattr(
        pooled, "positive_tail", lambda k, r, tolerance: tail(k * less, r, tolerance)
    )
    assert worst_miss(sb.difference_bounds, (9, 9), [0, 1], delta=0.1) > 0.1


def test_a_tail_that_is_not_confirmed_leaves_only_the_corner(monkeypatch):
    usual = sb.difference_bounds([18, 12], [25, 5], [0, 1])
    monkeypatch.setattr(
        pooled,
        "positive_tail",
        lambda k, *_: Tail(*np.array([-99, 1, np.inf, 0])[:, None].repeat(len(k), 1)),
    )
    found = sb.difference_bounds([18, 12], [25, 5], [0, 1])
    assert found.low < usual.low - 0.1
    assert found.high > usual.high + 0.1


@pytest.mark.parametrize("adaptive", [False, True])
def test_anytime_survives_constant_watching_and_one_look_does_not(adaptive):
    """The true pair must not be rejected, after any event, whichever arm the past sends it to."""
    random, runs, values = np.random.default_rng(1), 200, np.array([0.0, 1.0])
    counts, mean = np.zeros((2, runs, 2), np.int64), np.full(runs, 0.3)
    ever = np.zeros((2, runs), np.bool_)
    for step in range(300):
        ahead = np.diff(counts[:, :, 1] / counts.sum(axis=2).clip(1), axis=0)[0] > 0
        arm = ahead ^ (random.random(runs) < 0.3) if adaptive and step > 1 else step % 2
        counts[arm * 1, np.arange(runs), (random.random(runs) < 0.3) * 1] += 1
        if step:
            arms = [Points(each, values) for each in counts]
            ever[0] |= pooled.any_time(*arms, mean, mean, ratio=False, split=1) <= 0.1
            ever[1] |= pooled.one_look(*arms, mean, mean, ratio=False, rough=True) <= 0.1
    watched, once = (stats.binomtest(int(k), runs, 0.1, "greater").pvalue for k in ever.sum(axis=1))
    assert once < LEVEL < watched


@pytest.mark.system
def test_whole_intervals_under_watching():
    random, runs = np.random.default_rng(2), 150
    steps = np.diff(np.geomspace(5, 100_000, 40).astype(int), prepend=0)
    a, b = (
        random.multinomial(steps, [0.7, 0.3], (2, runs, len(steps)))
        .cumsum(axis=2)
        .reshape(2, -1, 2)
    )
    chances = []
    for method in ("anytime", "gaffke"):
        found = sb.difference_bounds(a, b, [0, 1], method=method, delta=0.1)
        missed = ((found.low > 0) | (found.high < 0)).reshape(runs, -1).any(axis=1)
        chances.append(stats.binomtest(int(missed.sum()), runs, 0.1, "greater").pvalue)
    assert chances[1] < LEVEL < chances[0]


@pytest.mark.parametrize(
    ("n", "method", "most"), [(100, "gaffke", 1.15), (1000, "gaffke", 1.06), (1000, "anytime", 1.8)]
)
def test_width_beside_welch(n, method, most):
    a, b = np.random.default_rng(3).multinomial(n, SHARES, (2, 24))
    found, (low, high) = sb.difference_bounds(a, b, STARS, method=method), welch(a, b, STARS)
    assert 1 < np.mean(found.high - found.low) / np.mean(high - low) <= most


@settings(max_examples=40)
@given(samples(), st.data(), deltas, st.sampled_from(["gaffke", "anytime", "nest"]), st.booleans())
def test_any_samples_give_sound_mirrored_answers(sample, data, delta, method, ratio):
    a, values = sample
    b = data.draw(
        st.permutations(a) | st.lists(st.integers(0, 3), min_size=len(a), max_size=len(a))
    )
    values = [value - values[0] for value in values] if ratio else values
    there = BOTH[ratio](a, b, values, method=method, delta=delta, split=4)
    back = BOTH[ratio](b, a, values, method=method, delta=delta, split="1:4")
    with np.errstate(divide="ignore"):
        mirrored = 1 / np.array([back.high, back.low]) if ratio else [-back.high, -back.low]
    assert [there.low, there.high] == pytest.approx(list(mirrored), rel=1e-12)
    if sum(a) and sum(b) and np.dot(b, values) + (not ratio):
        ours, theirs = np.average(values, weights=a), np.average(values, weights=b)
        slack = 1e-12 * (ours / theirs if ratio else np.abs(values).max())
        assert (
            there.low - slack <= (ours / theirs if ratio else ours - theirs) <= there.high + slack
        )


def test_edges():
    assert sb.ratio_bounds([0, 0], [4, 4], [1, 4]) == sb.Difference(0.25, 4, None, 0, 8)
    assert sb.difference_bounds([3], [4], [7]) == sb.Difference(0, 0, 0, 3, 4)
    assert sb.ratio_bounds([9, 0], [9, 0], [0, 1]) == sb.Difference(0, math.inf, None, 9, 9)
    found = sb.ratio_bounds([0, 50], [50, 0], [0, 1])
    assert found.low > 5
    assert found.estimate == found.high == math.inf
    table = sb.difference_bounds([[0, 0], [1, 3]], [2, 2], [0, 1])
    assert table.estimate.tolist() == [None, 0.25]
    assert table.baseline_n.tolist() == [4, 4]
    assert table.low[1] == sb.difference_bounds([1, 3], [2, 2], [0, 1]).low


@pytest.mark.parametrize("sizes", [(10**12, 10**12), (10**12, 10**8), (10**4, 10**8)])
def test_huge_and_unequal_arms_come_close_to_the_normal_interval(sizes):
    a, b = (np.rint(np.array([SHARES]) * n) for n in sizes)
    found, (low, high) = sb.difference_bounds(a, b, STARS), welch(a, b, STARS)
    assert 1 < (found.high - found.low).item() / (high - low).item() < 1.04


def test_rare_events_among_very_many():
    found = sb.ratio_bounds([10**12, 30], [10**12, 100], [0, 1])
    low, high = stats.binomtest(30, 130).proportion_ci()
    assert (found.low, found.high) == pytest.approx((low / (1 - low), high / (1 - high)), rel=0.02)


@pytest.mark.parametrize("bound", BOTH)
def test_bins_hold_wherever_events_lie_in_them(bound):
    found = bound([20, 30, 50], [60, 30, 10], sb.Support.from_edges([0, 1, 2, 3]))
    assert found.low <= bound([20, 30, 50, 0], [0, 60, 30, 10], "0..3").estimate
    assert found.high >= bound([0, 20, 30, 50], [60, 30, 10, 0], "0..3").estimate


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sb.ratio_bounds([1, 1], [1, 1], [-1, 1]), "never negative"),
        (lambda: sb.difference_bounds([[1, 1]] * 2, [[1, 1]] * 3, [0, 1]), "a row of each"),
        (lambda: sb.difference_bounds([1, 1], [1, 1], [0, 1], split="1:0"), "such as 1 or 10:90"),
        (lambda: sb.difference_bounds([1, 1], [1, 1], [0, 1], split=math.nan), "split must be"),
        (lambda: sb.sample_size([0, 1], 0.1, difference=0.1), "either width"),
        (lambda: sb.sample_size([0, 1], difference=1), "between -1 and 1"),
        (lambda: sb.sample_size([0, 1], difference=0.3, proportions=[1, 9]), "a smaller one"),
        (lambda: sb.sample_size([0, 1], difference=0.3, side="upper"), "only the lower end"),
        (lambda: sb.sample_size([0, 1], difference=0.3, power=80), "power must be"),
        (lambda: sb.sample_size(sb.Support.from_edges("0..2"), difference=0.3), "finer bins"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(sb.InputError, match=message):
        call()


@pytest.mark.parametrize(("more", "times"), [({}, 1), ({"method": "anytime", "split": 3}, 3)])
def test_a_planned_experiment_finds_its_difference_as_often_as_asked(more, times):
    n = sb.sample_size([0, 1], difference=-0.05, proportions=[80, 20], power=0.7, **more)
    random = np.random.default_rng(4)
    a, b = random.multinomial(times * n, [0.85, 0.15], 300), random.multinomial(n, [0.8, 0.2], 300)
    found = int(
        (sb.difference_bounds(a, b, [0, 1], side="upper", delta=0.025, **more).high < 0).sum()
    )
    assert stats.binomtest(found, 300, 0.7).pvalue > LEVEL
    assert sb.sample_size([0, 1], difference=-0.05, power=0.7, **more) > n


def test_the_split_is_safe_to_watch_and_finds_a_leak():
    random, steps = np.random.default_rng(5), np.full(50, 200)
    for share, wanted in ((0.1, False), (0.07, True)):
        ours = random.binomial(steps, share, (100, 50)).cumsum(axis=1)
        sizes = ours.ravel(), (steps.cumsum() - ours).ravel()
        warned = contradicts(1 / 9, *sizes, 0.05, anytime=True)
        ever = int(warned.reshape(100, 50).any(axis=1).sum())
        assert (stats.binomtest(ever, 100, 0.05, "greater").pvalue < LEVEL) == wanted
