"""JSON Lines in which every line has the same fields in the same order, as exports do.

One regular expression proves that of a whole block. Each value then lies at a known distance from
two delimiters, and is cut out without holding the interpreter. Any other block is left to the
JSON decoder.
"""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from streambound.readers.arrays import column_of, contains, is_varied
from streambound.text.normalize import fold

Places = NDArray[np.int32]

_LONGEST_LINE, _CACHED = 8192, 1 << 19
_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*"( *:)?|[-0-9a-z][-+.0-9a-zA-Z]*|[][{}]')
_BARE = r"-?(?:0|[1-9][0-9]*)(?:\.[0-9]+)?(?:[eE][-+]?[0-9]+)?|true|false|null"
_ESCAPE = r"\\[\\/bfnrt]|\\u[0-9a-fA-F]{4}"
_TEXT = {
    ",": rf'"(?:[^",\\\x00-\x1f]|\\"|{_ESCAPE})*"',
    '"': rf'"(?:[^"\\\x00-\x1f]|{_ESCAPE})*"',
}


class _Cell(NamedTuple):
    """A value is in one `piece` of its line, with so many bytes `before` and `after` it there."""

    piece: int
    before: int
    after: int
    unquoted: bool


class _Shape(NamedTuple):
    """Cut at commas, a text may hold none. Cut at quotes, it may hold none, and cannot be null."""

    delimiter: str
    pattern: str
    pieces: int
    cells: dict[str, _Cell]


class UniformLines:
    """Safe to share between threads."""

    def __init__(self, columns: Sequence[str]) -> None:
        self._columns, self._varied = columns, set[str]()

    def read(self, text: bytes) -> pa.Table | None:
        """The columns as the decoder would give them, or None."""
        line = text[: text.find(b"\n", 0, _LONGEST_LINE) + 1].decode()
        shapes = (_shape(line, self._columns, delimiter) for delimiter in _TEXT)
        if not (shape := next((s for s in shapes if s and contains(text, s.pattern)), None)):
            return None
        codes = np.frombuffer(text, np.uint8)
        ends = _places(codes, ord(shape.delimiter)).reshape(-1, shape.pieces)
        try:
            return pa.table(
                {name: self._column(name, text, ends, c) for name, c in shape.cells.items()}
            )
        except msgspec.DecodeError:  # A number out of range, or half of a surrogate pair.
            return None

    def _column(self, name: str, text: bytes, ends: Places, cell: _Cell) -> pa.Array:
        starts = ends[:, cell.piece - 1] + 1 if cell.piece else np.append(0, ends[:-1, -1] + 1)
        starts, stops = starts + cell.before, ends[:, cell.piece] - cell.after
        codes = np.frombuffer(text, np.uint8)
        quoted = not cell.unquoted and bool((codes[starts] == ord('"')).all())
        tokens = _cut_out(text, starts + quoted, stops - quoted)
        values = partial(_values, are_texts=quoted or cell.unquoted)
        if name in self._varied:
            return values(tokens)
        coded = tokens.dictionary_encode()
        if is_varied(len(coded.dictionary), len(coded)):
            self._varied = self._varied | {name}
        found = values(coded.dictionary)
        if found.null_count or pa.types.is_union(found.type):
            return found.take(coded.indices)
        return pa.DictionaryArray.from_arrays(coded.indices, found, safe=False)


def _places(codes: NDArray[np.uint8], delimiter: int) -> Places:
    """Of the delimiters and the line ends, found a cache's worth at a time."""
    found = []
    for start in range(0, len(codes), _CACHED):
        own = codes[start : start + _CACHED]
        found.append(
            ((own == delimiter) | (own == ord("\n"))).nonzero()[0].astype(np.int32) + start
        )
    return np.concatenate(found)


def _cut_out(text: bytes, starts: Places, stops: Places) -> pa.Array:
    edges = np.column_stack([starts, stops]).astype(np.int32, copy=False)
    buffers = [None, pa.py_buffer(edges.reshape(-1)), pa.py_buffer(text)]
    every_other = pa.py_buffer(np.arange(0, edges.size, 2, dtype=np.int32))
    return pa.Array.from_buffers(pa.string(), edges.size - 1, buffers).take(
        pa.Array.from_buffers(pa.int32(), len(edges), [None, every_other])
    )


def _shape(line: str, columns: Sequence[str], delimiter: str) -> _Shape | None:
    if not (columns and (leaves := _leaves(line)) and leaves.keys() >= set(columns)):
        return None
    # The line with each value cut down to its quotes, or to nothing.
    pattern, skeleton, places, at = "", b"", {}, 0
    for name, (start, end) in leaves.items():
        between, quoted = line[at:start].encode(), delimiter == line[start] == '"'
        kinds = [_TEXT[delimiter], _BARE] if delimiter == "," else [_TEXT['"'] if quoted else _BARE]
        pattern += _literal(between) + f"(?:{'|'.join(kinds)})"
        quote = b'"' if quoted else b""
        skeleton += between + quote
        places[name], at = (len(skeleton), quoted), end
        skeleton += quote
    mark, last = delimiter.encode(), line[at:].encode()
    skeleton, cells = skeleton + last[:-1], {}
    for name in columns:
        place, quoted = places[name]
        before, after = skeleton[:place].split(mark), skeleton[place:].split(mark)
        cells[name] = _Cell(len(before) - 1, len(before[-1]), len(after[0]), quoted)
    pattern = rf"\A(?:{pattern}{_literal(last)})*\z"
    return _Shape(delimiter, pattern, skeleton.count(mark) + 1, cells)


def _leaves(line: str) -> dict[str, tuple[int, int]] | None:
    """Where each value is, by its dotted name. None if a name could be taken in two ways."""
    try:
        if not isinstance(msgspec.json.decode(line), dict):
            return None
    except (msgspec.DecodeError, RecursionError):
        return None
    path, leaves, names = list[str](), {}, set[str]()
    for token in _TOKEN.finditer(line):
        if token[1]:
            path[-1] = json.loads(token[0][:-1])
            if "." in path[-1] or (name := fold(".".join(path))) in names:
                return None
            names.add(name)
        elif token[0] == "[":
            return None
        elif token[0] in "{}":
            path = [*path, ""] if token[0] == "{" else path[:-1]
        else:
            leaves[".".join(path)] = token.span()
    return leaves


def _literal(text: bytes) -> str:
    return "".join(f"\\x{byte:02x}" for byte in text)


def _values(tokens: pa.Array, *, are_texts: bool) -> pa.Array:
    """Texts come without their quotes. Those with no escape need no decoding, nor do counts."""
    if are_texts and b"\\" not in bytes(tokens.buffers()[2] or b""):
        return tokens
    if not are_texts and pc.all(pc.ascii_is_decimal(tokens)).as_py():
        with suppress(pa.ArrowInvalid):
            return tokens.cast(pa.int64())
    quote = '"' if are_texts else ""
    return column_of(
        msgspec.json.decode(f"[{quote}{f'{quote},{quote}'.join(tokens.to_pylist())}{quote}]"),
        keeps_floats=True,
    )
