"""Spelling decides stored keys and ids, so these results can never change."""

from datetime import date, datetime
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest

import streambound as sb
from streambound.readers.arrays import column_of

METRIC = sb.Metric(key="k", value="v", values="0..1", on_invalid="skip")
# A value; then its text as a key or id, in a file's column of mixed types, and as a label.
TEXTS = [
    (7, "7", "7", "7"),
    (7.0, "7", "7", "7"),
    (-0.0, "0", "0", "0"),
    (np.float64(2.5), "2.5", "2.5", "2.5"),
    (1e-7, "1e-07", "1e-07", "1e-07"),
    (2.0**53 - 1, "9007199254740991", "9007199254740991", "9007199254740991"),
    (1e17, "100000000000000000", "1e+17", "100000000000000000"),
    (10**20, "100000000000000000000", "100000000000000000000", "100000000000000000000"),
    (float("inf"), "inf", "inf", "inf"),
    (float("nan"), None, "nan", "nan"),
    (True, "true", "true", "true"),
    (None, None, None, ""),
    (" a ", "a", " a ", "a"),
    (Decimal("1.50"), "1.50", "1.50", "1.50"),
    (date(2024, 1, 2), "2024-01-02", "2024-01-02", "2024-01-02"),
    (datetime(2024, 1, 2, 3), "2024-01-02 03:00:00", "2024-01-02T03:00:00", "2024-01-02 03:00:00"),
]


@pytest.mark.parametrize(("value", "key", "mixed", "label"), TEXTS)
def test_a_value_keeps_its_text(value, key, mixed, label):
    monitor = sb.Monitor(METRIC)
    monitor.add({"k": [value], "v": [1]})
    assert monitor.rows()[0]["key"] == {"k": key}
    assert column_of([value, "text"]).to_pylist() == [mixed, "text"]
    assert list(sb.Support({value: 1}).labels) == [label]


@pytest.mark.parametrize(
    ("mark", "as_value", "as_time", "as_id"),
    [
        *((mark, "missing", "missing", "missing") for mark in ("", "NA", "n/a", "#N/A", "NULL")),
        ("NaN", "missing", "missing", "missing"),
        *((mark, "missing", "missing", "missing") for mark in ("\\N", "<NA>")),
        ("None", "invalid", "missing", "missing"),
        ("NaT", "invalid", "missing", "events"),
        ("-", "invalid", "invalid", "events"),
    ],
)
def test_a_mark_keeps_its_meaning(mark, as_value, as_time, as_id):
    metric = METRIC.replace(time="t", window="1d", unit="u", aggregate="max")
    for field, counted_as in {"v": as_value, "t": as_time, "u": as_id}.items():
        monitor = sb.Monitor(metric)
        monitor.add(
            pa.table({"k": ["a"], "v": ["1"], "t": ["2024-01-01"], "u": ["x"], field: [mark]})
        )
        assert [name for name, count in monitor.tally().items() if count] == [counted_as]
