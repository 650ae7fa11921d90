import csv
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streambound.errors import InputError, LimitError
from streambound.readers import ReadOptions
from streambound.readers.options import MAX_RECORD
from tests.readers.helpers import CSV, EVENTS, Pieces, batches, places, refusal, rows

LAYOUTS = {
    "semicolons": "plan;stars\npro;4\nfree;5\n",
    "tabs": "plan\tstars\npro\t4\nfree\t5\n",
    "bars": "plan|stars\npro|4\nfree|5\n",
    "sep line": "sep=:\nplan:stars\npro:4\nfree:5\n",
    "crlf": "plan,stars\r\npro,4\r\nfree,5\r\n",
    "cr": "plan,stars\rpro,4\rfree,5\r",
    "mixed ends": "plan,stars\rpro,4\r\nfree,5",
    "ctrl-z": "plan,stars\r\npro,4\r\nfree,5\r\n\x1a",
    "quoted": '"plan","stars"\n"pro","4"\n"free","5"',
    "spaces before quotes": 'note, plan, stars\n"", "pro", "4"\n "a,\nb", "free", "5"\n',
    "blank rows": '\n\nplan,stars\n\npro,4\n  \n,\n"",""\nfree,5\n,,,\n\n',
    "bare separators": "plan,stars\npro,4\nfree,5\n,\n",
    "trailing separator": "plan,stars,\npro,4,\nfree,5,\n",
    "trailing on rows": "plan,stars\npro,4,\nfree,5,\n",
    "trailing on header": "plan,stars,\npro,4\nfree,5\n",
    "title": "Ratings, by plan, of 2024\n\nplan;stars\npro;4\nfree;5\n",
    "padded title": "Ratings,\n,\nplan,stars\npro,4\nfree,5\n",
    "comments": "# from: a, b\n# to: c\n# by: d\nplan,stars\npro,4\nfree,5\n",
    "group names above": "Who,,What\nid,plan,stars\n1,pro,4\n2,free,5\n",
    "case and spacing": " PLAN ,St  ars\npro,4\nfree,5\n",
    "other columns": ',stars,note,plan\n0,4,5" disk,pro\n1,5,"Big" shop,free\n',
    "quoted newlines": 'plan,"a\nb",stars\npro,"x\n""y"",\n\nz",4\nfree,,5\n',
    "commas in other cells": "plan;stars;a,b,c\npro;4;1,5\nfree;5;2,5\n",
    "brackets": "[id],plan,stars\n1,pro,4\n2,free,5\n",
}


@pytest.mark.parametrize("text", LAYOUTS.values(), ids=LAYOUTS)
@pytest.mark.parametrize("piece", [1, 7, 1000])
def test_layouts(text, piece):
    assert rows(Pieces(text.encode(), piece)) == EVENTS


@given(
    st.lists(st.tuples(*[st.text('aé,;"\n\t', min_size=1).map("x{}".format)] * 2), min_size=1),
    st.sampled_from(",;\t|"),
    st.integers(1, 50),
)
def test_whatever_the_csv_module_writes_comes_back(events, delimiter, piece):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows([("plan", "stars"), *events])
    # In a TSV, a cell with a line break and a tab can look like two rows with stray quotes.
    unclear = delimiter == "\t" and any({"\t", "\n"} <= set(cell) for row in events for cell in row)
    quotes = "double" if unclear else None
    assert rows(Pieces(text.getvalue().encode(), piece), quotes=quotes) == events


def test_cells_stay_text():
    assert rows("plan,stars\n007,4.0\nNA, 4 \nx,\n") == [
        ("007", "4.0"),
        ("NA", " 4 "),
        ("x", ""),
    ]


def test_a_row_is_an_event_even_if_the_wanted_cells_are_blank():
    assert rows("plan,stars,id\n,,1\n,,\n") == [("", "")]


@pytest.mark.parametrize("column", ["price", 1])
def test_one_column_with_decimal_commas(column):
    assert rows("price\n9,99\n0\n24,99\n", [column]) == [("9,99",), ("0",), ("24,99",)]


def test_a_title_that_is_also_a_column_name():
    assert rows("Stars\nplan,stars\npro,4\nfree,5\n", ["stars"]) == [("4",), ("5",)]


@pytest.mark.parametrize("text", ["", "\n \n", "plan,stars", "plan,stars\n,\n", "\ufeff"])
def test_no_events_give_no_batch(text):
    assert list(batches(text)) == []


def test_no_columns_and_repeated_columns():
    assert [batch.data.shape for batch in batches(CSV, [])] == [(2, 0)]
    (batch,) = batches(CSV, ["stars", "2", "STARS", "stars"])
    assert batch.data.to_pydict() == {name: ["4", "5"] for name in ("stars", "2", "STARS")}


@pytest.mark.parametrize("piece", [3, 1000])
def test_places_are_true_lines(piece):
    text = b'sep=,\r\nTitle\r\n\r\nplan,stars\r\n"a\r\nb",1\r\n\r\n,\r\nc,2\r\n'
    assert places(Pieces(text, piece)) == ["in, line 5", "in, line 9"]


def test_a_large_file_keeps_its_order_and_lines():
    count = 400_000
    body = "".join(f'"{i}\nx",{i % 5},padding padding\n' for i in range(count))
    found = list(batches(f"plan,stars,note\n{body}last,four,\n"))
    assert len(found) > 2
    plans = [plan for batch in found for plan in batch.data["plan"].to_pylist()]
    assert plans == [*(f"{i}\nx" for i in range(count)), "last"]
    assert found[-1].locate(len(found[-1].data) - 1) == f"in, line {2 * count + 2}"


def test_skipped_titles_are_announced():
    notes = []
    rows(CSV, notes=notes)
    assert notes == []
    rows(LAYOUTS["padded title"], notes=notes)
    assert notes == ["in, line 3: taking this as the header, and skipping what is above: 'Ratings'"]


def test_a_second_header_row():
    text = "Title\n\nplan,stars\nname,1 to 5\npro,4\nfree,5\n"
    (batch,) = batches(text)
    assert batch.first_row_hint.endswith("--skip-rows 3")
    assert rows(text, skip_rows=3) == EVENTS


def test_a_full_row_above_the_header_is_not_skipped_unasked():
    text = b"Exported,today\n" + CSV
    assert "If the header is line 2, pass --skip-rows 1" in refusal(text)
    assert rows(text, skip_rows=1) == EVENTS


def test_no_header():
    text = "pro;4\nfree;5\n"
    assert rows(text, [1, 2], header=False) == EVENTS
    assert rows("a;b\n" + text, [1, 2], header=False, skip_rows=1) == EVENTS
    assert rows("1,5;2,5\n3,5;4,5\n", [2], header=False) == [("2,5",), ("4,5",)]
    assert "--no-header" in refusal(text)
    assert "looks like an event" in refusal(text, [1, 2])
    assert "looks like an event" in refusal("a,pro\nb,pro\n", [2])
    assert "position from 1 to 2" in refusal(text, header=False)


def test_unknown_and_doubled_names():
    assert refusal(CSV, ["star"]) == (
        "in, line 1: there is no column 'star'; did you mean 'stars'? "
        "The columns are 1 'plan', 2 'stars'"
    )
    assert "no column '3'" in refusal(CSV, ["3"])
    assert "no column 'x'" in refusal("plan,stars\n", ["x"])
    assert "names columns 1 and 3" in refusal("a,b,a\n1,2,3\n", ["a"])
    assert rows("a,b,A\n1,2,3\n", ["A"]) == [("3",)]
    assert "\x1b" not in refusal("\x1b[2J,b\n1,2\n")
    assert "--delimiter" in refusal("plan:stars\npro:4\n")
    assert rows("plan stars\npro 4\nfree 5", delimiter=" ") == EVENTS


@pytest.mark.parametrize(
    ("tail", "cause"),
    [
        ("pro\n", "1 field where 2"),
        ("pro,9,99\n", "3 fields where 2"),
        ("pro,9,\n", "3 fields where 2"),
        ('pro,"4\nfree,5\n', "quote"),
        ('pro,"4\nfree,"5"\n', "quote"),
        ('pro,"4', "quote"),
    ],
)
@pytest.mark.parametrize("piece", [5, 1000])
def test_broken_rows_are_refused(tail, cause, piece):
    message = refusal(Pieces(CSV + tail.encode(), piece))
    assert message.startswith("in, line 4: ")
    assert cause in message


def test_an_open_quote_in_the_header_or_first_row():
    assert "line 1: a quote" in refusal('plan,stars,"note\npro,4,\nfree,5,\n')
    assert "line 2: a quote" in refusal('plan,stars\n"pro,4\nfree,5\n')


def test_a_filled_cell_after_a_trailing_separator():
    assert "line 3: this row has 3" in refusal("plan,stars\npro,4,\nfree,9,99\n")


def test_a_row_of_totals_is_pointed_out():
    notes = []
    rows(CSV + b"Total,9\n\n", notes=notes)
    assert [note[:44] for note in notes] == ["in, line 4: this looks like a row of totals,"]


@pytest.mark.parametrize("filler", [b"x", b'"' + b"x\n" * 100])
def test_the_limit_on_a_row(filler):
    text = CSV + filler + filler[-2:] * (MAX_RECORD // len(filler[-2:]) + 1)
    assert "line 4" in refusal(text, kind=LimitError)


def test_the_limits_on_the_search_for_a_header():
    assert "20,000 columns" in refusal("a," * 20_000 + "a\n", kind=LimitError)
    assert "50,000 lines" in refusal(b"\n" * 60_000 + CSV, kind=LimitError)


@pytest.mark.parametrize(
    "options", [{"format": "xml"}, {"delimiter": ",,"}, {"skip_rows": -1}, {"encoding": "hex"}]
)
def test_bad_options_name_their_flag(options):
    with pytest.raises(InputError, match=next(iter(options)).replace("_", "-")):
        ReadOptions(**options)
