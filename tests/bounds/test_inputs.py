"""The forms that `mean_bounds` and `Rule` accept, and what they say to the rest."""

import dataclasses
import pickle
from decimal import Decimal

import numpy as np
import pytest

from streambound.bounds import Rule, mean_bounds
from streambound.errors import InputError
from streambound.support import Support


@pytest.mark.parametrize(
    ("counts", "values"),
    [
        ([10, 60, 30], [24.99, 0, 9.99]),
        ([25, 10, 30, 35], [0, 24.99, 9.99, -0.0]),
        ([10, 50, 30, 10], {"pro": 24.99, "free": 0, "basic": 9.99, "trial": 0}),
        ([60, 30, 10], Support.of([24.99, 0, 9.99])),
        ((10, 60, 30), "pro=24.99,free=0,basic=9.99"),
        (np.array([10.0, 30.0, 60.0]), np.array([24.99, 9.99, 0], dtype=np.float32)),
        (np.array([60, 30, 10], dtype=np.uint8), [0, Decimal("9.99"), Decimal("24.99")]),
    ],
)
def test_every_spelling_of_a_sample_agrees(counts, values):
    expected = mean_bounds([60, 30, 10], [0, 9.99, 24.99])
    assert mean_bounds(counts, values) == expected
    assert mean_bounds([counts, counts], values).high.tolist() == [expected.high] * 2


def test_small_integer_types_do_not_overflow():
    assert mean_bounds(np.array([200, 200, 200], dtype=np.uint8), [0, 0, 1]).n == 600


def test_results_are_plain_and_frozen():
    result = mean_bounds([1, 3], [0, 1])
    assert [type(field) for field in dataclasses.astuple(result)] == [float, float, float, int]
    assert mean_bounds([0, 0], [0, 1]).mean is None
    table = mean_bounds([[0, 0], [1, 3]], [0, 1])
    np.testing.assert_array_equal(table.mean, [np.nan, 0.75])
    assert table.n.tolist() == [0, 4]
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.low = 0


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        ([1, 2, 3], "got 3 counts for 2 values"),
        ([1, -2], "at least 0, not -2"),
        ([1, np.nan], "finite"),
        ([0.6, 0.4], "whole numbers of events, not 0.6"),
        ([2**48, 1], r"at most 2\*\*48"),
        ([2**63 - 1, 2**63 - 1], r"at most 2\*\*48"),
        ([10**30, 1], r"at most 2\*\*48"),
        ([1e308, 1e308], r"at most 2\*\*48"),
        ([[[1, 2]]], "3-dimensional"),
        *(
            (counts, "list of numbers")
            for counts in (5, None, ["1", "2"], [1, None], [[1, 2], [3]], [True, False])
        ),
    ],
)
def test_bad_counts(counts, message):
    with pytest.raises(InputError, match=message):
        mean_bounds(counts, [0, 1])


@pytest.mark.parametrize("values", [[], [0, np.inf], ["a", "b"], {0, 1}, 3, None, [[0, 1]]])
def test_bad_values(values):
    with pytest.raises(InputError):
        mean_bounds([1, 1], values)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "Gafke"}, r"did you mean 'gaffke'\?\): choose from nest, merged"),
        ({"method": ["nest"]}, "unknown method"),
        *(({"delta": delta}, "above 0 and below 1") for delta in (0, 1, 95, np.nan, "0.05", True)),
        ({"delta": 1e-200}, "at least 1e-100"),
        ({"side": "two"}, "'both', 'upper' or 'lower'"),
        ({"clusters": 2}, "'nest' does not take clusters.*'merged'"),
        ({"method": "merged", "failures": 0}, "'nearly_uniform'"),
        *(({"method": "merged", "clusters": h}, "at least 1") for h in (0, 1.5, True, "2")),
        ({"method": "merged", "clusters": 4}, "give 1 to 3"),
        ({"method": "nearly_uniform", "failures": -1}, "at least 0"),
        ({"method": "nearly_uniform", "failures": 2}, "give 0 to 1"),
    ],
)
def test_bad_settings_are_refused_even_for_an_empty_sample(options, message):
    with pytest.raises(InputError, match=message):
        mean_bounds([0, 0, 0], [1, 2, 3], **options)


def test_failures_that_would_take_minutes_are_refused():
    support = Support.of(range(10_000))
    with pytest.raises(InputError, match="at most 447"):
        Rule("nearly_uniform", failures=5000).check(support)
    Rule("nearly_uniform", failures=447).check(support)


def test_a_rule_is_a_value():
    rule = Rule("merged", np.float64(0.1), clusters=np.int64(3))
    assert {rule: 1}[pickle.loads(pickle.dumps(rule))] == 1
    assert repr(rule) == repr(Rule("merged", 0.1, "both", 3))
