"""Build Arrow arrays from Python values.

pyarrow.array would import pandas where that is installed, which takes longer than all the rest
of a small run. It would also let large integers pass through floats.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from datetime import date, time
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streambound.errors import InputError, show
from streambound.text.normalize import text_of

_EXACT = 2**53  # floats hold every integer below this


def column_of(values: Sequence[Any], *, keeps_floats: bool = False) -> pa.Array:
    """An array of the values' one type, or of text if they have several. None is null.

    With `keeps_floats`, floats stay floats beside text, in a union. As text, 1.234 would
    be over a thousand under a decimal comma.
    """
    column = _of_one_type(values)
    if not (keeps_floats and column.type == pa.string() and float in set(map(type, values))):
        return column
    is_float = np.array([type(value) is float for value in values], np.int8)
    floats = _of_one_type([value if type(value) is float else None for value in values])
    kinds = pa.Array.from_buffers(pa.int8(), len(values), [None, pa.py_buffer(is_float)])
    return pa.UnionArray.from_sparse(kinds, [column, floats])


def _of_one_type(values: Sequence[Any]) -> pa.Array:
    kinds = set(map(type, values))
    if dict in kinds or list in kinds:
        raise TypeError("a column holds single values")
    valid = None
    if type(None) in kinds:
        kinds.remove(type(None))
        if not kinds:
            return pa.nulls(len(values))
        valid = _bits([value is not None for value in values])
        filler = "" if str in kinds else next(value for value in values if value is not None)
        values = [filler if value is None else value for value in values]
    if kinds == {bool}:
        return pa.Array.from_buffers(pa.bool_(), len(values), [valid, _bits(values)])
    if kinds <= {int, float}:
        try:
            numbers = np.array(values, np.float64 if float in kinds else np.int64)
        except OverflowError:
            pass
        else:
            if len(kinds) == 1 or not np.any(np.abs(numbers) >= _EXACT):
                kind = pa.from_numpy_dtype(numbers.dtype)
                return pa.Array.from_buffers(kind, len(values), [valid, pa.py_buffer(numbers)])
    return _strings(values if kinds == {str} else list(map(item_text, values)), valid)


def single_values(values: list[Any], name: str, locate: Callable[[int], str]) -> pa.Array:
    """`column_of` for JSON values, with an error that names the place of a list or an object."""
    try:
        return column_of(values, keeps_floats=True)
    except (TypeError, UnicodeEncodeError):
        for row, value in enumerate(values):
            if isinstance(value, dict | list):
                cause = "not one value; a field inside an object goes by a dotted name"
            elif isinstance(value, str) and re.search("[\ud800-\udfff]", value):
                cause = "which has half of a Unicode surrogate pair"
            else:
                continue
            raise InputError(f"{locate(row)}: {show(name)} is {show(value)}, {cause}") from None
        raise


def item_text(value: object) -> str:
    """A file's typed item as text. A float too large to be a sure integer keeps its exponent."""
    return value.isoformat() if isinstance(value, date | time) else text_of(value, _EXACT)


def contains(text: bytes, pattern: str) -> bool:
    """Search with Arrow's regular expressions: in linear time, and without holding the GIL."""
    offsets = pa.py_buffer(np.array([0, len(text)], np.int64))
    whole = pa.Array.from_buffers(pa.large_binary(), 1, [None, offsets, pa.py_buffer(text)])
    return bool(pc.match_substring_regex(whole, pattern)[0].as_py())


def is_varied(distinct: int, rows: int) -> bool:
    """Whether a dictionary would cost more to build than it saves."""
    return distinct > max(1000, rows / 3)


def _bits(flags: Sequence[bool]) -> pa.Buffer:
    return pa.py_buffer(np.packbits(np.array(flags, bool), bitorder="little"))


def _strings(values: Sequence[str], valid: pa.Buffer | None) -> pa.Array:
    joined = "".join(values)
    sizes = map(len, values) if joined.isascii() else map(len, map(str.encode, values))
    offsets = np.zeros(len(values) + 1, np.int32)
    np.cumsum(np.fromiter(sizes, np.int32, len(values)), out=offsets[1:])
    buffers = [valid, pa.py_buffer(offsets), pa.py_buffer(joined.encode())]
    return pa.Array.from_buffers(pa.string(), len(values), buffers)
