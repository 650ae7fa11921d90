"""What is done in bulk, or in threads, gives what is done one at a time."""

import csv
import io
import json
from contextlib import redirect_stdout

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

import streambound as sb
from streambound.cli.flags import Format
from streambound.cli.output.printer import Printer
from streambound.cli.output.ranking import Ranking
from streambound.monitor.monitor import engine_of
from streambound.readers import parquet
from streambound.results import columnar
from streambound.sampling.entries import order_by_key

STARS = {"key": "plan", "value": "stars", "values": "1..5", "seed": 1, "size": 16}
KEYS = ["10", "9", "=1+1", 'a,"b"', "line\nbreak", "é\u202e", None, "A", "a b"]


def events(count, hours=60):
    random = np.random.default_rng(0)
    return pa.table(
        {
            "plan": pa.array(KEYS).take(random.integers(0, len(KEYS), count)),
            "stars": random.integers(1, 6, count),
            "user": random.integers(0, count // 4, count).astype(str),
            "at": 1_700_000_000 + np.sort(random.integers(0, hours * 3600, count)),
        }
    )


def monitor_of(table, **fields):
    monitor = sb.Monitor(sb.Metric(**STARS | fields))
    monitor.add(table)
    return monitor


@pytest.mark.parametrize(
    "fields",
    [
        {"window": "1h", "stat": "mean,p90", "target": "stream"},
        {"window": "9h", "slide": "1h"},
        {"window": "3h", "slide": "1h", "rollup": True, "size": "exact"},
        {"window": "3h", "slide": "1h", "unit": "user", "aggregate": "max"},
    ],
)
def test_many_windows_read_together_equal_each_read_alone(fields):
    together, apart = (monitor_of(events(2000), time="at", **fields) for _ in range(2))
    assert together.rows() == [row for w in apart.windows() for row in apart.rows(window=w)]
    assert (
        together.table().to_pylist()[-1] == apart.table(window=apart.windows()[-1]).to_pylist()[-1]
    )


@pytest.mark.parametrize("style", [Format.csv, Format.jsonl])
@pytest.mark.parametrize("key", [[], ["plan"], ["plan", "stars"]])
def test_columns_print_as_rows_do(monkeypatch, style, key):
    monkeypatch.setattr(columnar, "_ROWS_AT_ONCE", 3)
    reading = engine_of(monitor_of(events(200, 5), key=key, time="at", window="1h")).read()
    found = list(columnar.columnar_rows([reading.block(*each) for each in reading.computed()]))
    rows = list(columnar.rows_of(found))
    with redirect_stdout(by_row := io.StringIO()):
        Printer(style).write([columnar.ColumnarRows.from_rows(rows)])
    with redirect_stdout(by_column := io.StringIO()):
        Printer(style).write(found)
    assert by_column.getvalue() == by_row.getvalue() != ""
    by_column.seek(0)
    if style is Format.jsonl:
        assert list(map(json.loads, by_column)) == rows
    else:
        assert [float(row["low"]) for row in csv.DictReader(by_column)] == [r["low"] for r in rows]


@pytest.mark.parametrize("top", [None, 4])
def test_rows_are_ranked_across_tables_whatever_their_columns(monkeypatch, top):
    monkeypatch.setattr(columnar, "_ROWS_AT_ONCE", 2)
    rows = [{"key": {"k": str(at)}, "mean": at * 5 % 4} for at in range(9)]
    rows[6:] = [row | {"revision": 1} for row in rows[6:]]
    tables = [columnar.ColumnarRows.from_rows(rows[at : at + 3]) for at in (0, 3, 6)]
    ranked = columnar.rows_of(Ranking("-mean", top).apply(tables))
    assert list(ranked) == sorted(rows, key=lambda row: -row["mean"])[:top]


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"unit": "user", "aggregate": "last"},
        {"unit": "user", "aggregate": "sum", "cap": True, "time": "at", "window": "1d"},
    ],
)
def test_large_batches_in_threads_equal_one_batch(run, monkeypatch, fields):
    monkeypatch.setattr(parquet, "_ROWS", 25_000)
    pq.write_table(table := events(160_000), "events.parquet", row_group_size=13_000)
    flags = [f"--{n}" if v is True else f"--{n} {v}" for n, v in (STARS | fields).items()]
    rows = run(f"bounds events.parquet {' '.join(flags)} --format jsonl").rows
    assert sorted(map(json.dumps, rows)) == sorted(
        map(json.dumps, monitor_of(table, **fields).rows())
    )


def test_of_two_faults_in_large_batches_the_first_is_named(run, monkeypatch):
    monkeypatch.setattr(parquet, "_ROWS", 25_000)
    stars = np.ones(150_000, np.int64)
    stars[[74_000, 76_000]] = 7, 8
    pq.write_table(pa.table({"stars": stars}), "events.parquet")
    assert "row 74001" in run("bounds events.parquet --value stars --values 1..5").err


HASHES = st.integers(0, 2**64 - 1) | st.integers(0, 9) | st.integers(2**63, 2**63 + 9)


@given(st.lists(st.tuples(st.integers(0, 3) | st.sampled_from([2**40, 2**59]), HASHES)))
def test_entries_are_ordered_as_by_a_plain_sort(pairs):
    keys, hashes = (np.array([p[at] for p in pairs], kind) for at, kind in enumerate(("i8", "u8")))
    assert [pairs[at] for at in order_by_key(keys, hashes)] == sorted(pairs)
