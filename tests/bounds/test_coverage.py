"""The guarantee itself: exact miss rates, by enumerating every outcome."""

import numpy as np
import pytest

from streambound.bounds import METHODS, mean_bounds
from streambound.support import Support
from tests.bounds.helpers import chances, outcomes, worst_miss_rate

SETTINGS = [{"method": method} for method in METHODS] + [
    {"method": "merged", "clusters": 2},
    {"method": "nearly_uniform", "failures": 1},
]
CASES = [([0, 1, 2], 1), ([0, 10, 11], 4), ([-3, -2, 40], 14), ([1, 2, 4, 8], 7)]


@pytest.mark.parametrize("options", SETTINGS, ids=str)
@pytest.mark.parametrize(("delta", "side"), [(0.05, "both"), (0.2, "upper"), (0.8, "lower")])
def test_miss_rate_is_at_most_delta(options, delta, side):
    for values, n in CASES:
        counts = outcomes(n, len(values))
        result = mean_bounds(counts, values, delta=delta, side=side, **options)
        assert worst_miss_rate(counts, result.low, result.high, values) <= delta


@pytest.mark.parametrize(("method", "values"), [("nest", [0, 1]), ("gaffke", [0, 1, 3])])
def test_sharp_methods_use_all_of_delta(method, values):
    """This also shows that the search above would catch an interval that is slightly narrow."""
    counts = outcomes(6, len(values))
    result = mean_bounds(counts, values, method=method, side="upper")
    assert 0.0499 < worst_miss_rate(counts, result.low, result.high, values) <= 0.05


@pytest.mark.parametrize("options", SETTINGS, ids=str)
def test_bins_cover_wherever_the_events_lie_within_them(options):
    support = Support.from_edges([0, 1, 5, 6, 30])
    counts = outcomes(8, 4)
    result = mean_bounds(counts, support, delta=0.3, **options)
    p = np.random.default_rng(0).dirichlet(np.full(4, 0.3), 1000)
    too_low, too_high = (
        result.high < (p @ support.upper)[:, None],
        result.low > (p @ support.lower)[:, None],
    )
    assert (chances(counts, p) * (too_low | too_high)).sum(axis=1).max() <= 0.3
