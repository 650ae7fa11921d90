import gzip
import io
import json
import zipfile

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from streambound.readers import ReadOptions, read
from streambound.readers.listing import list_columns

EVENTS = [{"user": {"id": 1, "plan": "pro"}, "tags": ["a"]}, {"user": {"id": 2}, "late": 4}]


def selectors(content, **options):
    source = io.BytesIO(content) if isinstance(content, bytes) else content
    return [column.selector for column in list_columns([source], ReadOptions(**options))]


def zipped(content):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as writer:
        writer.writestr("events.csv", content)
    return archive.getvalue()


@pytest.mark.parametrize("pack", [bytes, gzip.compress, zipped])
def test_a_table_is_listed_under_its_title_and_in_any_container(pack):
    assert selectors(pack(b"Export\n\nplan;stars;day\npro;4;1\nfree;5;2\n")) == [
        "plan",
        "stars",
        "day",
    ]


def test_a_name_that_cannot_be_typed_gives_way_to_a_position():
    content = b'a,,n,n,"x\x1by"\n1,2,3,4,5\n'
    found = selectors(content)
    (batch,) = read(io.BytesIO(content), found)
    assert found == ["a", "2", "3", "4", "5"]
    assert [cells[0] for cells in batch.data.to_pydict().values()] == ["1", "2", "3", "4", "5"]


def test_a_position_that_names_another_column_is_not_offered():
    assert selectors(b"n,n,1\n7,8,9\n") == [None, "2", "1"]


@pytest.mark.parametrize(
    "content", [b"a,b,\n1,2\n", b"a,b,\n1,2,\n", b"Details,,\na,b,\n1,2,\n3,4,\n"]
)
def test_a_last_delimiter_and_a_heading_over_all_add_nothing(content):
    assert selectors(content) == ["a", "b"]


def test_without_a_header_there_are_only_positions():
    assert selectors(b"pro,4\n", header=False) == ["1", "2"]


def test_columns_under_one_heading_go_by_the_row_below():
    content = b"id,Rank these,,,Age\n,Tea,Coffee,Milk,Response\n1,1,2,3,30\n2,2,1,3,40\n"
    assert [column[:2] for column in list_columns([io.BytesIO(content)])] == [
        ("id", "id"),
        ("Tea (Rank these)", "2"),
        ("Coffee (Rank these)", "3"),
        ("Milk (Rank these)", "4"),
        ("Age", "Age"),
    ]


@pytest.mark.parametrize(
    "text",
    [
        "\n".join(map(json.dumps, EVENTS)),
        json.dumps(EVENTS, indent=2),
        json.dumps({"data": EVENTS, "next": None}),
    ],
)
def test_json_has_the_fields_of_all_its_events(text):
    assert selectors(text.encode()) == ["user.id", "user.plan", None, "late"]


def test_parquet_has_dotted_names_and_no_lists(tmp_path):
    pq.write_table(pa.Table.from_pylist(EVENTS), tmp_path / "events.parquet")
    assert selectors(tmp_path / "events.parquet") == ["user.id", "user.plan", None]


def test_a_workbook_lists_the_sheet_that_is_asked_for(tmp_path):
    book = openpyxl.Workbook()
    for sheet, names in (book.active, ["a", "b"]), (book.create_sheet("more"), ["c", "d"]):
        sheet.append(names)
        sheet.append([1, 2])
    book.save(tmp_path / "book.xlsx")
    assert selectors(tmp_path / "book.xlsx") == ["a", "b"]
    assert selectors(tmp_path / "book.xlsx", sheet="more") == ["c", "d"]


def test_a_folder_offers_what_all_its_files_have(tmp_path):
    for plan, text in ("pro", "Stars,note\n4,x\n"), ("free", "stars\n5\n"):
        (tmp_path / f"plan={plan}").mkdir()
        (tmp_path / f"plan={plan}" / "part.csv").write_text(text)
    assert [column[:3] for column in list_columns([tmp_path])] == [
        ("stars", "stars", ""),
        ("plan", "plan", ""),
        ("note", None, "not in every file"),
    ]
