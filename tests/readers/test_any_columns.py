"""A column is read in the same way whichever others are read with it."""

import io
from itertools import combinations

import openpyxl
import pytest

from streambound.readers import source
from tests.readers.helpers import Pieces, refusal, rows


def purchases(count):
    """Right-aligned numbers, whose gap closes when the last one fills its column."""
    events = [(f"{n:05}", "19970101", "1", "11.77") for n in range(count)]
    events.append(("99999", "19970102", "10", "163.35"))
    lines = [f" {who} {day} {cds:>2} {paid:>7}" for who, day, cds, paid in events]
    text = "\r\n".join([" customer  date cds  paid", *lines, ""])
    return text, ["customer", "date", "cds", "paid"], events


def ratings(count):
    """Nothing near the top says whether `id plan` is one column or two."""
    events = [(f"u{n}", "pro", "4") for n in range(count)] + [("last", "pro", "10")]
    lines = [f"{who} {plan} {stars:>2}" for who, plan, stars in events]
    return "\n".join(["id plan  stars", *lines, ""]), ["id", "plan", "stars"], events


TWO = [("1", "pro", "4"), ("2", "free", "5")]
TABLES = {
    "a gap that closes": purchases(54),
    "a gap that closes far down": purchases(700),
    "a gap between words that closes": ratings(700),
    "spaces in cells": (
        "full name  stars\nAnn Lee  4\nBo Wu  5\n",
        ["full name", "stars"],
        [("Ann Lee", "4"), ("Bo Wu", "5")],
    ),
    "aligned, with decimal commas": (
        "plan  price\npro   9,99\nfree  0,00\n",
        ["plan", "price"],
        [("pro", "9,99"), ("free", "0,00")],
    ),
    "aligned, with spaces in thousands": (
        "plan  yearly price\npro   1 200\nteam  2 400\n",
        ["plan", "yearly price"],
        [("pro", "1 200"), ("team", "2 400")],
    ),
    "single spaces between numbers": ("a b\n1 2\n3 4\n", ["a", "b"], [("1", "2"), ("3", "4")]),
    "padded commas": ("a,  b\nx,  y\nz,  w\n", ["a", "b"], [("x", "y"), ("z", "w")]),
    "headings above": (
        "Who,,What\nid,plan,stars\n1,pro,4\n2,free,5\n",
        ["Who", "plan", "stars"],
        TWO,
    ),
    "a name in both rows": (
        "id,,\nid,plan,stars\n1,pro,4\n2,free,5\n",
        ["id", "plan", "stars"],
        TWO,
    ),
    "answers as names": (
        "id,Seen?,,Rank\nno,Film A,Film B,Film A\n1,Film A,,2\n2,,Film B,1\n3,,,1\n",
        ["id", "Seen?", "Film B"],
        [("1", "Film A", ""), ("2", "", "Film B"), ("3", "", "")],
    ),
    "a comment with a name": (
        "# by id,plan,today\nid,plan,stars\n1,pro,4\n2,free,5\n",
        ["id", "plan", "stars"],
        TWO,
    ),
    "an index with no name": (
        ",plan,stars\nann,pro,NA\nbo,free,5\n",
        ["plan", "stars"],
        [("pro", "NA"), ("free", "5")],
    ),
    "the header again, spaced": ("a,b\n1,2\na, b \n3,4\n", ["a", "b"], [("1", "2"), ("3", "4")]),
}


def trimmed(*args, **options):
    return [tuple(cell.strip() for cell in row) for row in rows(*args, **options)]


@pytest.mark.parametrize(("text", "names", "events"), TABLES.values(), ids=TABLES)
def test_each_column_alone_and_each_pair(text, names, events):
    for size in (1, 2):
        for chosen in combinations(range(len(names)), size):
            wanted = [names[at] for at in chosen]
            if size == 1 or {"Who", "Film B"}.isdisjoint(wanted):  # Those are of another row.
                assert trimmed(text, wanted) == [tuple(e[at] for at in chosen) for e in events]


# One has a column more than its names. In the other, only a name can vouch for the header.
@pytest.mark.parametrize(
    "name", sorted(TABLES.keys() - {"an index with no name", "the header again, spaced"})
)
def test_each_position_alone(name):
    text, names, events = TABLES[name]
    for at in range(len(names)):
        assert trimmed(text, [at + 1]) == [(event[at],) for event in events]


@pytest.mark.parametrize("name", ["a gap that closes", "headings above"])
def test_a_pipe_that_brings_a_line_at_a_time(name):
    text, names, events = TABLES[name]
    for at, column in enumerate(names):
        assert rows(Pieces(text.encode(), 9), [column]) == [(event[at],) for event in events]


def test_a_sheet_with_headings_above_its_names():
    book = openpyxl.Workbook()
    for row in (["Who", None, "What"], ["id", "plan", "stars"], [1, "pro", 4], [2, "free", 5]):
        book.active.append(row)
    book.save(file := io.BytesIO())
    notes = []
    assert (
        rows(file.getvalue(), ["What"], notes) == rows(file.getvalue(), ["stars"]) == [(4,), (5,)]
    )
    assert notes == ["in, row 2: skipping this row, as it belongs to the header"]


def test_a_name_that_is_a_number():
    assert rows("plan 2024\npro 4\nfree 5\n", ["2024"]) == [("4",), ("5",)]


def test_labels_with_single_spaces_are_one_column():
    text = "Overall rating\nVery good\nVery bad\n"
    assert rows(text, [1]) == rows(text, ["overall rating"]) == [("Very good",), ("Very bad",)]


def test_names_find_a_header_that_the_rows_cannot():
    assert rows("Who,,What\nname,plan,mood\nann,pro,good\n", ["plan"]) == [("pro",)]


@pytest.mark.parametrize("chunk", [4 << 20, 16])
@pytest.mark.parametrize(
    ("top", "line"),
    [
        ("plan  stars\npro   4\nfree  5\n", "  pro   4   more"),
        ("plan  stars\npro   4\nfree  5\n", "pro"),
        ("plan,stars\npro,4\nfree,5\n", '"a, b", "4",x'),
        ('plan,stars\n"a \\"b\\", c",4\nfree,5\n', '"c \\"d\\"",4,x'),
    ],
)
def test_an_error_quotes_the_line_as_it_is_written(top, line, chunk, monkeypatch):
    monkeypatch.setattr(source, "CHUNK", chunk)
    for column in ("plan", "stars"):
        message = refusal(f"{top}{line}\n", [column])
        assert message.startswith("in, line 4: this row has")
        assert repr(line) in message
        assert "\\t" not in message
