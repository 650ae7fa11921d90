"""The chances that a comparison states, against the binomial law."""

import warnings

import numpy as np
import pytest
from scipy.stats import binom, binomtest

import streambound as sb

COUNTRIES, PEOPLE = 1000, 100

pytestmark = pytest.mark.filterwarnings("ignore::streambound.errors.StreamboundWarning")


def is_called_broken(treated):
    """Everyone is enrolled. The arms are even, but for so many treated in the first country."""
    country, place = np.indices((COUNTRIES, PEOPLE)).reshape(2, -1)
    arm = np.where(place < np.where(country, PEOPLE // 2, treated), "trial", "control")
    roster = {"country": country, "arm": arm, "user": np.arange(len(arm))}
    monitor = sb.Monitor(
        sb.Metric(key=["country", "arm"], unit="user", values="0,1", cap=True, size="exact")
    )
    monitor.enrol(roster)
    monitor.add({name: column[::5] for name, column in roster.items()})
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        assert len(monitor.diff("arm=control", split=1, method="nest")) == COUNTRIES
    return any("contradict" in str(warning.message) for warning in told)


def test_a_sound_assignment_is_called_broken_at_most_once_in_a_thousand_over_all_rows():
    # By luck alone, some country is this uneven in more than one experiment of a thousand.
    sizes = np.arange(PEOPLE // 2 + 1, PEOPLE)
    in_any = 1 - (1 - 2 * binom.sf(sizes - 1, PEOPLE, 0.5)) ** COUNTRIES
    assert not is_called_broken(sizes[in_any > 0.001].max())
    assert is_called_broken(95)


@pytest.mark.parametrize("ratio", [False, True])
@pytest.mark.parametrize("side", ["lower", "upper"])
def test_one_end_of_a_subtracted_comparison_is_from_the_two_ends_that_face_each_other(side, ratio):
    liked, people = {"new": 140, "old": 80}, 200
    monitor = sb.Monitor(sb.Metric(key="arm", value="liked", values="0,1", size="exact"))
    for arm, count in liked.items():
        monitor.add({"arm": [arm] * people, "liked": [1] * count + [0] * (people - count)})
    (row,) = monitor.diff("old", method="nest", side=side, ratio=ratio)
    # Each end of Clopper and Pearson's 95% interval misses with half of delta.
    new, old = (binomtest(count, people).proportion_ci(0.95) for count in liked.values())
    ours, theirs = (new.low, old.high) if side == "lower" else (new.high, old.low)
    end = row["low" if side == "lower" else "high"]
    assert end == pytest.approx(ours / theirs if ratio else ours - theirs)
    assert row["verdict"] == ("higher" if side == "lower" else "undecided")
