"""The quick path for JSON Lines gives what the decoder gives, or leaves the block to it."""

import io
import json

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from streambound.errors import InputError
from streambound.readers import json_events, read
from streambound.readers.json_uniform import UniformLines

TEXTS = st.text('ab ,:"\\{}[]\né\ud800', max_size=4)
NUMBERS = st.integers(-9, 9) | st.integers(-(2**70), 2**70) | st.floats()
KINDS = st.sampled_from([TEXTS, st.text("abé", max_size=3), st.integers(0, 9), NUMBERS])
ODD = st.none() | st.booleans() | TEXTS | NUMBERS | st.just({"k": "x"}) | st.just([1])
NAMES = st.lists(st.sampled_from(["k", "v", "K", "a,b", "u.k", "é"]), min_size=1, unique=True)


@st.composite
def blocks(draw):
    kinds = {name: draw(KINDS) for name in draw(NAMES)}
    kinds |= {"u": st.fixed_dictionaries({"k": draw(KINDS)})} if draw(st.booleans()) else {}
    events = draw(st.lists(st.fixed_dictionaries(kinds), min_size=1, max_size=6))
    if draw(st.booleans()):
        draw(st.sampled_from(events))[draw(st.sampled_from(list(kinds)))] = draw(ODD)
    style = {"separators": draw(st.sampled_from([(",", ":"), (", ", " : ")]))}
    style["ensure_ascii"] = draw(st.booleans())
    text = "".join(f"{json.dumps(event, **style)}\n" for event in events)
    if draw(st.integers(0, 3)) == 0:
        at = draw(st.integers(0, len(text) - 1))
        text = text[:at] + draw(st.sampled_from(["", *'",\\0\n} '])) + text[at + 1 :]
    wanted = draw(st.lists(st.sampled_from([*kinds, "u.k"]), min_size=1, max_size=3, unique=True))
    return text.encode(errors="backslashreplace"), wanted


def outcome(text, columns, least):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(json_events, "_WORTH_PROVING", least)
        try:
            return repr([batch.data.to_pydict() for batch in read(io.BytesIO(text), columns)])
        except InputError as error:
            return str(error)


@settings(max_examples=600)
@given(blocks())
@example((b'{"k":1e999}\n', ["k"]))
@example((b'{"k":1,"k":2}\n', ["k"]))
@example((b'{"k":"a","v":1}\n{"k":"a","v":01}\n', ["k"]))
@example((b'{"k":1}\n{"k":2}', ["k"]))
def test_both_paths_agree(block):
    assert outcome(*block, least=1) == outcome(*block, least=10**9)


@pytest.mark.parametrize("note", ["plain", 'a "quote"', "a, comma", None])
def test_usual_exports_take_the_quick_path_block_after_block(note):
    events = [
        {"id": f"u{n}", "note": note, "user": {"plan": "café"}, "n": n, "x": n / 8}
        for n in range(4000)
    ]
    text = "".join(f"{json.dumps(event)}\n" for event in events).encode()
    reader = UniformLines(["id", "note", "user.plan", "n", "x"])
    for _ in range(2):
        assert reader.read(text).to_pylist() == [
            {"user.plan": event["user"]["plan"]} | {k: v for k, v in event.items() if k != "user"}
            for event in events
        ]
