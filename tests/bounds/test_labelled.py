from collections import Counter

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import streambound as sb

STARS = [1, 2, 3, 4, 5]
RATINGS = [5] * 50 + [4] * 30 + [1] * 7 + [3] * 13
COUNTS = [7, 0, 13, 30, 50]
SERIES = pd.Series(RATINGS, name="stars")
TIERS = {"pro": 24.99, "free": 0, "trial": 0, "basic": 9.99}
ONE_SAMPLE = {
    "value_counts": SERIES.value_counts(),
    "of text": SERIES.astype(str).value_counts(),
    "of floats": SERIES.astype(float).value_counts(),
    "of a nullable column": SERIES.astype("Int64").value_counts(),
    "of categories": SERIES.astype("category").value_counts(),
    "of a frame": SERIES.to_frame().value_counts(),
    "to_frame": SERIES.value_counts().to_frame(),
    "reset_index": SERIES.value_counts().reset_index(),
    "groupby": SERIES.to_frame().groupby("stars").size().reset_index(),
    "a range that is no default": pd.Series(COUNTS[::-1], range(5, 0, -1)),
    "Counter": Counter(RATINGS),
    "dict": {"5": 50, 4.0: 30, np.int64(1): 7, 3: 13},
    "polars": pl.Series("stars", RATINGS).value_counts(),
    "polars group_by": pl.DataFrame({"stars": RATINGS}).group_by("stars").len(),
    "Arrow": pa.array(RATINGS).value_counts(),
}


@pytest.mark.parametrize("name", ONE_SAMPLE)
@pytest.mark.parametrize("values", [STARS, STARS[::-1], "1..5", sb.Support(STARS)], ids=repr)
def test_labelled_counts_go_by_label(name, values):
    found = sb.mean_bounds(ONE_SAMPLE[name], values)
    assert found == sb.mean_bounds(COUNTS, STARS)
    assert found.mean == pytest.approx(np.mean(RATINGS))


@pytest.mark.parametrize("name", ONE_SAMPLE)
def test_so_do_proportions(name):
    planned = sb.sample_size(STARS, 0.5, proportions=ONE_SAMPLE[name])
    assert planned == sb.sample_size(STARS, 0.5, proportions=COUNTS)
    assert planned != sb.sample_size(STARS, 0.5, proportions=[50, 30, 13, 7, 0])


WIDE = pd.DataFrame([[50, 7, 30, 13], [1, 2, 3, 4]], ["pro", "free"], [5, 1, 4, 3])


@pytest.mark.parametrize(
    "table",
    [
        WIDE,
        pd.concat({"count": WIDE}, axis=1),
        pl.from_pandas(WIDE.rename(columns=str)),
        pa.table(WIDE.rename(columns=str).to_dict("list")),
        [row for _, row in WIDE.iterrows()],
        [Counter(RATINGS), [2, 0, 4, 3, 1]],
    ],
    ids=lambda table: type(table).__module__,
)
def test_a_table_goes_by_its_column_names(table):
    found, right = sb.mean_bounds(table, STARS), sb.mean_bounds([COUNTS, [2, 0, 4, 3, 1]], STARS)
    assert (found.low.tolist(), found.high.tolist()) == (right.low.tolist(), right.high.tolist())


@pytest.mark.parametrize(
    ("counts", "values", "mean"),
    [
        (Counter(free=5, trial=3, Pro=2), TIERS, 4.998),
        (Counter({24.99: 2, 0: 8}), TIERS, 4.998),
        (pd.Series(["free"] * 8 + ["pro"] * 2).value_counts(), pd.Series(TIERS), 4.998),
        (pd.Series([True] * 9 + [False]).value_counts(), [0, 1], 0.9),
        (pl.Series([1] * 9 + [0]).value_counts(), [0, 1], 0.9),
        (pd.Series([0, 0, 0, 1, 1, 2]).value_counts(), [3, 2, 1, 0], 4 / 6),
        (pd.Series([9, 9, 9, 1]).value_counts(), sb.Support("0..3", cap=True), 2.5),
        ({9: 4}, sb.Support("0..3", cap=True), 3),
        (Counter(), STARS, None),
        (SERIES[:0].value_counts(), STARS, None),
    ],
)
def test_labels_are_matched_as_events_are(counts, values, mean):
    assert sb.mean_bounds(counts, values).mean == pytest.approx(mean)


@pytest.mark.parametrize("options", [{}, {"right": False}, {"include_lowest": True}])
def test_bins_are_named_by_their_intervals_edges_or_midpoints(options):
    edges = [0, 10, 50, 100]
    cut = pd.cut(pd.Series([70] * 6 + [5] * 3 + [20]), edges, **options).value_counts()
    bins = sb.Support.from_edges(edges)
    for counts in (cut, {50: 6, 0: 3, 10: 1}, {75: 6, 5: 3, 30: 1}):
        assert sb.mean_bounds(counts, bins) == sb.mean_bounds([3, 1, 6], bins)
    with pytest.raises(sb.InputError, match="100"):
        sb.mean_bounds(pd.Series([3, 1, 6], [10, 50, 100]), bins)


SORTED = pd.DataFrame({"stars": STARS, "n": COUNTS}).sort_values("n")


@pytest.mark.parametrize(
    ("counts", "values"),
    [
        (pd.Series(COUNTS), STARS),
        (pd.Series(COUNTS[::-1]), STARS[::-1]),
        (pl.Series(COUNTS), STARS),
        (pd.Series(COUNTS, list("edcba")), STARS),
        (pd.Series(COUNTS, range(2020, 2025)), sb.Support(STARS, cap=True)),
        (pd.DataFrame([COUNTS]), STARS),
        (pd.DataFrame([COUNTS], [3], list("edcba")), STARS),
        (pl.DataFrame([COUNTS], orient="row"), STARS),
        (SORTED["n"], SORTED["stars"]),
    ],
)
def test_labels_that_name_no_value_go_by_position(counts, values):
    assert sb.mean_bounds(counts, values).low == sb.mean_bounds(COUNTS, STARS).low


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        (pd.Series([0, 1, 2, 3, 4]).value_counts(), r"labels \[0\] are not among.*by position"),
        (pd.Series([1, None]).value_counts(dropna=False), r"\[nan\]"),
        (pd.crosstab([1, 1], [4, 5], margins=True), "'All'"),
        (pl.DataFrame({"plan": [7], "4": [1], "5": [2]}), "'plan'"),
        (Counter(["good", "bad"]), "'good', 'bad'"),
        (pd.Series([1, 2], [5, 5]), "named twice"),
        (pd.DataFrame({"k": ["a", "b"], "v": [4, 5]}).value_counts(), "unstack"),
        (pd.DataFrame({5: [1.0, None]}), "finite"),
        ({5: 0.5}, "whole numbers"),
        (pl.LazyFrame({"5": [1]}), "collect"),
    ],
)
def test_labels_that_only_partly_fit_are_refused(counts, message):
    with pytest.raises(sb.InputError, match=message):
        sb.mean_bounds(counts, STARS)
