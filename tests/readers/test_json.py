import json

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streambound.errors import LimitError
from streambound.readers.options import MAX_RECORD
from tests.readers.helpers import EVENTS, Pieces, batches, places, refusal, rows

PRO, FREE = ({"plan": plan, "stars": stars} for plan, stars in EVENTS)
A, B = json.dumps(PRO), json.dumps(FREE)
SHAPES = {
    "lines": f"{A}\n{B}\n",
    "blank lines": f"\r\n{A}\r\n  \r\n{B}",
    "byte-order marks": f"\ufeff{A}\n\ufeff{B}\n",
    "array": f"[{A},{B}]",
    "array of lines": f"[\n{A},\n{B}\n]\n",
    "indented array": json.dumps([PRO, FREE], indent=2),
    "indented objects": json.dumps(PRO, indent=2) + "\n" + json.dumps(FREE, indent=0),
    "several arrays": f"[{A}]\n[]\n[{B}]",
    "spelling changes": f'{A}\n{{"Plan": "free", "STARS ": "5"}}\n',
    "NaN elsewhere": f'{A}\n{B[:-1]}, "x": NaN}}\n',
}


@pytest.mark.parametrize("text", SHAPES.values(), ids=SHAPES)
@pytest.mark.parametrize("piece", [1, 9, 1000])
def test_shapes(text, piece):
    assert rows(Pieces(text.encode(), piece)) == EVENTS


TRICKY = st.text('a{}[],"\\\né', max_size=6)
NESTED = st.recursive(TRICKY, lambda x: st.lists(x) | st.dictionaries(TRICKY, x), max_leaves=5)


@given(
    st.lists(st.fixed_dictionaries({"x": NESTED, "plan": TRICKY}), max_size=5),
    st.sampled_from([None, 0, 2]),
    st.booleans(),
    st.integers(1, 60),
)
def test_no_cut_changes_the_events(events, indent, as_array, piece):
    text = "\n".join(json.dumps(v, indent=indent) for v in ([events] if as_array else events))
    assert rows(Pieces(text.encode(), piece), ["plan"]) == [(event["plan"],) for event in events]


TEXT_OR_FLOAT = pa.sparse_union([pa.field("0", pa.string()), pa.field("1", pa.float64())])


@pytest.mark.parametrize(
    ("values", "expected", "kind"),
    [
        ([2**53 + 1, None], [2**53 + 1, None], pa.int64()),
        ([0, 9.99], [0, 9.99], pa.float64()),
        ([True, None, False], [True, None, False], pa.bool_()),
        (["2024-01-01", None, "é"], ["2024-01-01", None, "é"], pa.string()),
        ([7, "007", True, 9.99, None], ["7", "007", "true", 9.99, None], TEXT_OR_FLOAT),
        ([2**53 + 1, 0.5], [str(2**53 + 1), 0.5], TEXT_OR_FLOAT),
        ([10**30 + 1, 1], [str(10**30 + 1), "1"], pa.string()),
        ([None], [None], pa.null()),
    ],
)
def test_types(values, expected, kind):
    (batch,) = batches("\n".join(json.dumps({"v": value}) for value in values), ["v"])
    assert (batch.data["v"].to_pylist(), batch.data["v"].type) == (expected, kind)


def test_dotted_names():
    events = [{"user": {"Plan": "a"}}, {"user.plan": "b"}, {"user": 3}, {}]
    assert rows(json.dumps(events), ["user.plan"]) == [("a",), ("b",), (None,), (None,)]
    assert "dotted name" in refusal(json.dumps(events), ["user"])


def test_fields_that_differ_only_in_case():
    text = '{"id": 1, "ID": 2}\n{"ID": 3}'
    assert rows(text, ["id"]) == [(1,), (None,)]
    assert "type one exactly" in refusal(text, ["Id"])


def test_a_field_may_first_appear_late():
    notes = []
    stream = Pieces(f'{{"plan": "x"}}\n{A}\n'.encode(), 5)
    assert rows(stream, notes=notes) == [("x", None), EVENTS[0]]
    assert "so far, no event has the field 'stars'" in notes[0]


@pytest.mark.parametrize("piece", [5, 1000])
def test_a_field_that_never_appears(piece):
    assert refusal(Pieces(b'{"a": {"stars": 1}, "b": 2}\n', piece), ["a.star"]) == (
        "in: no event has the field 'a.star'; did you mean 'a.stars'? The fields are 'a.stars', 'b'"
    )


@pytest.mark.parametrize("piece", [4, 1000])
def test_places(piece):
    assert places(Pieces(f"\n{A}\n\n{B}\n".encode(), piece)) == ["in, line 2", "in, line 4"]
    assert places(Pieces(f"[{A},\n{B}]".encode(), piece)) == ["in, item 1", "in, item 2"]


@pytest.mark.parametrize(
    ("text", "start"),
    [
        (f"{A}\n{B[:-1]}\n{A}\n", "in, line 2: this is not valid JSON: it is cut short"),
        (f"{A}\n{B[:12]}\n{A}\n", "in, line 2: this is not valid JSON"),
        (f"[{A},\n{B}\n", "in, line 2: this is not valid JSON: it is cut short"),
        (f"{A}\n\n{{'plan': 1}}\n", "in, line 3: this is not valid JSON"),
        (f"// note\n{A}\n", "in, line 1: this is not valid JSON"),
        (f"{A}\nnull\n", "in, line 2: an event must be a JSON object"),
        (f"[{A}, 3]", "in, item 2: an event must be a JSON object"),
        ('{"plan": "\\ud800", "stars": 1}', "in, line 1: 'plan' is '\\ud800'"),
    ],
)
def test_faults_have_a_place(text, start):
    assert refusal(text).startswith(start)


def test_lines_above_can_be_skipped():
    assert rows(f"a log\n\n{A}\n{B}", skip_rows=1) == EVENTS
    assert places(f"a log\n\n{A}", skip_rows=1) == ["in, line 3"]


def test_no_events_and_no_columns():
    assert list(batches(" [ ] ")) == list(batches("", format="jsonl")) == []
    assert [batch.data.shape for batch in batches(SHAPES["lines"], [])] == [(2, 0)]


def test_an_array_longer_than_the_limit_on_a_value_is_streamed():
    event = json.dumps(PRO | {"x": [{"y": "z" * 2000}] * 2})
    count = MAX_RECORD // len(event) + 100
    sizes = [len(batch.data) for batch in batches(f"[{','.join([event] * count)}]")]
    assert sum(sizes) == count > 2 * max(sizes)


def test_limits():
    assert "32 parts" in refusal(A, ["a." * 32 + "a"], kind=LimitError)
    deep = '{"x": ' + "[" * 100_000 + "]" * 100_000 + "}"
    assert "line 2: a JSON value is nested" in refusal(f"{A}\n{deep}", kind=LimitError)
    assert "line 2" in refusal(f'{A}\n{{"plan": {"9" * 5000}, "stars": 1}}', kind=LimitError)
    assert "line 2" in refusal(f'{A}\n{{"x": "{"y" * (MAX_RECORD + 1)}"}}', kind=LimitError)
