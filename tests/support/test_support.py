import pickle
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import streambound as sb
from streambound.support.observed import AMBIGUOUS, INVALID, MISSING, Matcher

TIERS = sb.Support("free=0,basic=9.99,pro=24.99")


def read(support, values, decimal=None):
    return Matcher(sb.Support.of(support), decimal).categories(values).categories.tolist()


@pytest.mark.parametrize(
    ("spec", "values"),
    [
        ("3,1,2,1", [1, 2, 3]),
        ("-2..1", [-2, -1, 0, 1]),
        ("0.5..2:0.5", [0.5, 1, 1.5, 2]),
        ("0..0.3:0.1, 1e3", [0, 0.1, 0.2, 0.3, 1000]),
        ("a=1, b = -2,c=1", [-2, 1]),
        ("$0 - $24,999=1,<=5=2", [1, 2]),
    ],
)
def test_specs(spec, values):
    assert sb.Support(spec).values.tolist() == values


@pytest.mark.parametrize(
    ("declared", "message"),
    [
        ("", "not a number"),
        ("5..1", "must rise"),
        ("0..1:0", "must rise"),
        ("0..1:0.3", "does not end on a step"),
        ("0..1e12", "10,001"),
        ("1e999", "finite"),
        ("low,high", "'low' is not a number"),
        ("a=1,a=2", "twice"),
        ("a=1,b", "'b' is not label=number"),
        ("a=x,b=2", "'a=x' is not label=number"),
        ([], "no values"),
        ([1, float("nan")], "finite"),
        (["a"], "must be a number"),
        (range(10**12), "10,001"),
        (7, "expected a list"),
    ],
)
def test_bad_declarations(declared, message):
    with pytest.raises(sb.InputError, match=message):
        sb.Support(declared)


@pytest.mark.parametrize("edges", [[1], [1, 1], [2, 1], "a=1,b=2"])
def test_bad_edges(edges):
    with pytest.raises(sb.InputError, match="edges"):
        sb.Support.from_edges(edges)


@pytest.mark.parametrize(
    "support", [TIERS, sb.Support([1, 2], cap=True), sb.Support.from_edges([0, 1])]
)
def test_a_support_survives_pickle_and_repr(support):
    assert (
        pickle.loads(pickle.dumps(support))
        == support
        == eval(repr(support), vars(sb) | {"Support": sb.Support})
    )
    assert support != sb.Support([1, 2])


def test_spellings_of_one_value():
    assert read("1..5", [4, "4", "4.0", " 4 ", "+4", "4,0", "4e0", "\uff14", Decimal(4)]) == [3] * 9
    prices = ["9.99", "9,99", "$9.99", "9,99\u00a0€", "US$ 9.99", "Basic", "basic ", 9.99]
    assert read(TIERS, prices) == [1] * 8
    assert read([-1234.5, 0], ["-1,234.50", "-1.234,5", "-$1 234.5", "($1,234.50)"]) == [0] * 4
    assert read("0,1", ["TRUE", "true", True, "False"]) == [1, 1, 1, 0]
    assert read("1..5", ["true"]) == [INVALID]


def test_labels_that_differ_only_in_case_match_only_as_written():
    assert read({"pro": 1, "Pro": 2}, ["pro", " Pro", "PRO"]) == [0, 1, INVALID]


def test_numeric_labels_are_never_taken_for_values():
    assert read({1: 10, 2: 1}, [1, "2", "2.0", 10]) == [1, 0, 0, INVALID]


def test_a_declared_label_wins_over_a_missing_mark():
    marks = ["", " ", "NA", "N/A", "null", "NaN", None, float("nan")]
    assert read("1..5", marks) == [MISSING] * 8
    assert read({"NA": 0, "EU": 1}, ["NA", "na", "N/A"]) == [0, 0, MISSING]


def test_only_float_rounding_is_forgiven():
    assert read([0, 0.3], [0.1 + 0.2, 0.1 + 0.2 - 0.3, 0.3000001, 0.2]) == [1, 0, INVALID, INVALID]
    assert read(TIERS.values, pa.array([9.99], pa.float32())) == [1]
    assert read([1e15, 1e15 + 2], [1e15 + 1]) == [INVALID]


def test_a_cap_moves_only_what_is_beyond_the_ends():
    matcher = Matcher(sb.Support("1..3", cap=True))
    found = matcher.categories([0, 1, 2.5, 3, 99, float("inf"), "x", None])
    assert found.categories.tolist() == [0, 0, INVALID, 2, 2, 2, INVALID, MISSING]
    assert np.flatnonzero(found.capped).tolist() == [0, 4, 5]


def test_a_bin_holds_its_left_edge_and_the_last_holds_both():
    bins = sb.Support.from_edges([0, 10, 50])
    assert read(bins, [-1, 0, 9.9, 10, 50, 50.1]) == [INVALID, 0, 0, 1, 1, INVALID]


@pytest.mark.parametrize("padding", [[], [str(n) for n in range(300)]])
def test_a_separator_that_could_be_either_is_never_guessed(padding):
    bins = sb.Support.from_edges([0, 10, 2000])

    def first(values, decimal=None):
        return read(bins, pa.array(values + padding), decimal)[0]

    assert [first(["1,234"]), first(["1,234"], "."), first(["1,234"], ",")] == [AMBIGUOUS, 1, 0]
    assert [first(["1.234"]), first(["1.234", "9,99"]), first(["1.234"], ",")] == [0, AMBIGUOUS, 1]
    assert first(["0,125"]) == 0


@given(
    st.lists(st.integers(-40, 40), min_size=2, max_size=8, unique=True),
    st.lists(st.integers(-90, 90), min_size=1),
    st.booleans(),
    st.booleans(),
)
def test_one_value_and_any_column_agree(declared, observed, binned, cap):
    points, numbers = sorted(n / 5 for n in declared), [n / 10 for n in observed]
    support = sb.Support.from_edges(points, cap=cap) if binned else sb.Support(points, cap=cap)

    def alone(number):
        try:
            return Matcher(support).category(number)
        except sb.InputError:
            return INVALID

    expected = list(map(alone, numbers))
    for column in (numbers, pa.array(numbers), pa.array(map(str, numbers))):
        assert read(support, column) == expected
