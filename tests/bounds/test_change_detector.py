import math
from itertools import product

import numpy as np
import pytest
from scipy import stats

from benchmarks.alerts import STARS, with_mean
from streambound.bounds.change_detector import BETS, Detector
from tests.checks import LEVEL


def fresh(keys):
    return np.full((keys, BETS), -np.inf)


def run(detector, evidence, panes):
    """Each key's first alarm, counted in panes from 1, or infinity."""
    first = np.full(len(evidence), np.inf)
    for number, counts in enumerate(panes, 1):
        evidence[:] = detector.step(evidence, counts)
        rows = detector.alarms(evidence)
        first[rows], evidence[rows] = np.minimum(first[rows], number), -np.inf
    return first


def test_against_plain_products():
    panes, horizon = [(6, 11, 27, 34, 22), (20, 20, 25, 20, 15)], 8760
    weights = [(g + 4.5) ** -2 for g in range(24)]

    def gain(pane, g):
        return math.prod(
            (1 + 0.95 / 1.5**g * (3.5 - v) / 1.5) ** k for v, k in zip(STARS, pane, strict=True)
        )

    def total(kept):
        return sum(
            w * (kept * gain(panes[0], g) + 1) * gain(panes[1], g) for g, w in enumerate(weights)
        ) / sum(weights)

    # The published form stakes twice as much, and writes nothing off.
    assert math.log(total(1) / horizon) == pytest.approx(-0.85429808)
    run(Detector(STARS, 3.5, horizon, 0.05), evidence := fresh(1), np.array(panes)[:, None])
    assert np.exp(evidence).sum() == pytest.approx(total(horizon / (horizon + 1)) / 2 / horizon)


def test_exactly_by_every_path_in_a_later_stretch_too():
    paths = np.array(list(product([0, 1], repeat=14)))
    detector, evidence = Detector(np.array([0.0, 1.0]), 0.8, 4, 0.3), fresh(len(paths))
    alarms = [run(detector, evidence, [np.eye(2, dtype=int)[step]]) == 1 for step in paths.T]
    chances = np.where(paths, 0.8, 0.2).prod(axis=1)
    for start in range(11):
        assert 0 < chances[np.any(alarms[start : start + 4], axis=0)].sum() <= 0.3


def test_events_that_are_all_on_the_threshold_never_raise_an_alarm():
    """Without the write-off they must, once horizon / delta panes have passed."""
    panes = [np.array([[0, 0, 0, 50, 0]])] * 500
    detector = Detector(STARS, 4, 10, 0.05)
    assert run(detector, fresh(1), panes) == np.inf
    detector._kept = 0
    assert run(detector, fresh(1), panes) < 500


@pytest.mark.parametrize("means", [[3.5], [3.5, 3.9, 3.5, 3.6]], ids=["on it", "drifting"])
def test_false_alarms(means):
    random, laws = np.random.default_rng(1), list(map(with_mean, means))
    detector, evidence = Detector(STARS, 3.5, 100, 0.2), fresh(500)
    for _ in range(3):
        panes = (random.multinomial(20, laws[at // 25 % len(laws)], 500) for at in range(100))
        alarms = int(np.isfinite(run(detector, evidence, panes)).sum())
        assert stats.binomtest(alarms, 500, 0.2, "greater").pvalue > LEVEL


@pytest.mark.parametrize("age", [0, 2000, 20_000])
def test_a_fall_is_found_in_time_whatever_the_age(age):
    random, detector, evidence = (
        np.random.default_rng(2),
        Detector(STARS, 3.5, 8760, 0.05),
        fresh(40),
    )
    run(detector, evidence, random.multinomial(100, with_mean(3.55), (age, 40)))
    assert (
        np.median(run(detector, evidence, random.multinomial(100, with_mean(3.35), (60, 40)))) <= 20
    )
