"""Parquet and xlsx."""

import io
import uuid
from datetime import date, datetime
from decimal import Decimal

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from streambound.errors import LimitError
from tests.readers.helpers import CSV, EVENTS, Pieces, batches, places, refusal, rows

TABLE = [("plan", "stars"), *EVENTS]


def parquet(**columns):
    file = io.BytesIO()
    pq.write_table(pa.table(columns), file)
    return file.getvalue()


def xlsx(hidden=(), **sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, table in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title in hidden else "visible"
        for row in table:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


FILES = {"parquet": parquet(Plan=["pro", "free"], Stars=["4", "5"]), "xlsx": xlsx(a=TABLE)}


@pytest.mark.parametrize("kind", FILES)
def test_files_and_pipes(kind):
    data = FILES[kind]
    assert rows(data) == rows(Pieces(data, 3), format=kind) == rows(data, [1, 2]) == EVENTS
    assert [batch.data.shape for batch in batches(data, [])] == [(2, 0)]
    assert "did you mean" in refusal(data, ["star"])
    assert "cut short or damaged" in refusal(data[:-30])
    assert "--input-format" in refusal(data, format="csv")
    assert "--input-format" in refusal(CSV, format=kind)


@pytest.mark.parametrize("kind", FILES)
def test_damage_anywhere_is_read_or_refused(kind):
    data = FILES[kind]
    for at in range(4, len(data), len(data) // 60):
        try:
            rows(data[:at] + b"\xff\x7f" + data[at + 2 :])
        except ValueError as error:
            assert str(error).startswith("in")  # noqa: PT017


def test_parquet_keeps_types():
    values = [2**63 - 1, Decimal("9.99"), datetime(2024, 1, 13), True]
    data = parquet(**{f"c{i}": [value] for i, value in enumerate(values)})
    assert rows(data, [1, 2, 3, 4]) == [tuple(values)]


def test_parquet_bytes_become_text():
    key = uuid.UUID(int=2**127)
    data = parquet(a=[b"pro", None], b=pa.array([key.bytes, None], pa.binary(16)))
    assert rows(data, ["a", "b"]) == [("pro", str(key)), (None, None)]


def test_parquet_structs():
    data = parquet(user=[{"plan": "pro", "tags": ["a"]}, None], **{"a.b": [1, 2]})
    assert rows(data, ["user.plan", "a.b"]) == [("pro", 1), (None, 2)]
    assert "not single values" in refusal(data, ["user.tags"])


def test_parquet_rows_are_numbered_across_batches_and_limited():
    data = parquet(a=pa.repeat(1, 200_000))
    *_, last = batches(data, ["a"])
    assert last.locate(len(last.data) - 1) == "in, row 200000"
    assert len(data) < 100_000
    assert "100,000 bytes" in refusal(data, ["a"], max_bytes=100_000, kind=LimitError)


def test_a_sheet_with_a_title_an_offset_and_blank_rows():
    table = [["Report"], [], [None, "Plan", "Stars"], [None, "pro", 4], [" "], [None, "free"]]
    assert rows(xlsx(a=table)) == [("pro", 4), ("free", None)]
    assert places(xlsx(a=table)) == ["in, row 4", "in, row 6"]


def test_a_sheet_with_a_second_header_or_none():
    data = xlsx(a=[TABLE[0], ("name", "1 to 5"), *EVENTS])
    assert rows(data, skip_rows=1) == rows(data, [1, 2], header=False, skip_rows=2) == EVENTS


def test_cells_of_mixed_types_become_text():
    cells = [7, "007", True, 9.99, date(2024, 1, 13), datetime(2024, 1, 13, 15, 4), "#DIV/0!"]
    assert [cell for (cell,) in rows(xlsx(a=[[cell] for cell in ["v", *cells]]), ["v"])] == [
        *("7", "007", "true", "9.99", "2024-01-13", "2024-01-13T15:04:00", "#DIV/0!")
    ]


def test_choosing_a_sheet():
    other, notes = [TABLE[0], ("x", "1")], []
    data = xlsx(hidden=["Old"], Old=other, Notes=[["hello"], ["you"]], Data=TABLE, More=other)
    assert rows(data, notes=notes) == EVENTS
    assert "reading the sheet 'Data'" in notes[0]
    assert places(data)[0] == "in, sheet 'Data', row 2"
    assert rows(data, sheet="more") == rows(data, sheet="1") == [("x", "1")]
    assert "did you mean 'Data'" in refusal(data, sheet="Date")


def test_empty_sheets():
    assert rows(xlsx(a=[])) == rows(xlsx(a=TABLE[:1])) == []


def test_a_workbook_is_limited_by_its_unzipped_size():
    data = FILES["xlsx"]
    assert "limit" in refusal(data, max_bytes=len(data) + 1, kind=LimitError)
