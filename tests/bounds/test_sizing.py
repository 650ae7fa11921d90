"""Planned sample sizes, against every sample of that size."""

import numpy as np
import pytest

from streambound.bounds import METHODS, Rule, mean_bounds, sample_size
from streambound.bounds.sizing import interval_widths
from streambound.errors import InputError, LimitError
from streambound.support import Support
from tests.bounds.helpers import outcomes


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("support", "width", "side"),
    [
        (Support.of([0, 1, 5]), 3.0, "both"),
        (Support.of([0, 4, 5]), 1.7, "upper"),
        (Support.from_edges([0, 1, 4, 5]), 4.0, "both"),
    ],
    ids=["values", "one side", "bins"],
)
def test_plan_is_for_the_worst_of_all_samples(method, support, width, side):
    n = sample_size(support, width, method=method, side=side)
    rule = Rule(method, side=side)
    assert interval_widths(outcomes(n, 3), support, rule).max() <= width
    assert interval_widths(outcomes(n - 1, 3), support, rule).max() > width


def test_hoeffding_has_its_closed_form():
    assert sample_size([0, 3, 10], 0.01, method="hoeffding") == np.ceil(2e6 * np.log(40))


@pytest.mark.parametrize("method", ["nest", "gaffke"])
def test_expected_proportions_follow_the_order_of_the_values(method):
    n = sample_size([10, 0], 0.5, method=method, proportions=[0.1, 0.9])
    assert n == sample_size([0, 10, 0], 0.5, method=method, proportions=[45, 10, 45])
    assert n < sample_size([0, 10], 0.5, method=method) / 2
    result = mean_bounds([round(n / 10), n - round(n / 10)], [10, 0], method=method)
    assert 0.495 < result.high - result.low <= 0.5


@pytest.mark.parametrize("width", [2, 0.3])
def test_reservoir_size_has_enough_distinct_events_at_its_dip(width):
    n, size = (sample_size("1..5", width, reservoir=flag) for flag in (False, True))
    slots = np.sort(np.random.default_rng(0).integers(size + 1, size=(500, size)))
    distinct = 1 + np.count_nonzero(np.diff(slots), axis=1)
    assert n <= distinct.min() <= 1.3 * n


def test_a_width_that_any_sample_meets():
    assert sample_size([0, 1], 5) == sample_size([3], 1e-9) == 1


def test_bins_set_a_floor():
    with pytest.raises(LimitError, match=r"even 2\*\*48 events leave 10\b.*finer bins"):
        sample_size(Support.from_edges("0..100:10"), 5)


@pytest.mark.parametrize("width", [0, -1, np.nan, np.inf, "1", None, True])
def test_bad_width(width):
    with pytest.raises(InputError, match="width must be"):
        sample_size([0, 1], width)


@pytest.mark.parametrize("proportions", [[0, 0], [1], [-1, 2], [np.nan, 1], [[1, 1]], "ab"])
def test_bad_proportions(proportions):
    with pytest.raises(InputError, match="proportions"):
        sample_size([0, 1], 0.1, proportions=proportions)
