"""Columns from any library, as Arrow arrays and as codes into their distinct values."""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from streambound.errors import InputError, show
from streambound.text.normalize import text_of

Column: TypeAlias = "pa.Array | list[Any]"
Codes: TypeAlias = NDArray[np.signedinteger[Any]]


class Factors(NamedTuple):
    """A column in which row i holds ``distinct[codes[i]]``."""

    distinct: Column
    codes: Codes


def as_column(data: Any, name: str) -> Column:
    """One Arrow array, or a list where the items are Python objects."""
    if isinstance(data, pa.ChunkedArray | pa.Array):
        # The readers give a union where each item must keep its own type.
        return data.to_pylist() if pa.types.is_union(data.type) else _plain_layout(data)
    if isinstance(data, str | bytes | Mapping | set) or not isinstance(data, Iterable):
        raise InputError(f"{name} must be a list or a column, got {show(data)}")
    if getattr(data, "ndim", 1) != 1:
        raise InputError(f"{name} must be one column, not a table")
    if isinstance(data, np.ndarray):
        return pa.array(data) if data.dtype.kind in "biufM" else data.tolist()
    if hasattr(data, "isna"):
        return _from_pandas(data)
    if hasattr(data, "dtype"):
        import narwhals

        series: Any = narwhals.from_native(data, series_only=True, pass_through=True)
        if isinstance(series, narwhals.Series) and series.dtype != narwhals.Object:
            return _plain_layout(series.to_arrow())
    return data if isinstance(data, list) else list(data)


def _from_pandas(data: Any) -> Column:
    if data.dtype != object:
        if (zone := getattr(data.dtype, "tz", None)) is None:
            return _plain_layout(pa.array(data, from_pandas=True))
        # Arrow reads times with a zone by a route that pandas warns of.
        in_utc = pa.array(
            np.asarray(getattr(data, "array", data).tz_convert(None)), from_pandas=True
        )
        return in_utc.cast(pa.timestamp(in_utc.type.unit, zone))
    # Objects may be tuples or of mixed types, which Arrow would refuse or convert.
    objects = np.array(data)
    objects[np.asarray(data.isna())] = None
    return list(objects.tolist())


def _plain_layout(array: pa.Array | pa.ChunkedArray) -> pa.Array:
    kind = array.type
    if pa.types.is_string_view(kind):
        array = array.cast(pa.large_string())
    elif pa.types.is_dictionary(kind) and pa.types.is_string_view(kind.value_type):
        array = array.cast(pa.dictionary(pa.int32(), pa.large_string()))
    if not isinstance(array, pa.ChunkedArray):
        return array
    if array.num_chunks == 1:
        return array.chunk(0)
    if pa.types.is_string(kind) and array.nbytes >= 2**31:
        array = array.cast(pa.large_string())
    return array.combine_chunks()


def as_list(column: Column) -> list[Any]:
    return column if isinstance(column, list) else list(column.to_pylist())


def item(column: Column, position: int) -> Any:
    return column[position] if isinstance(column, list) else column[position].as_py()


def factorize(column: Column, *, by_type: bool = True) -> Factors:
    """Find the distinct values, nulls included. A dictionary may bring unused ones.

    Python holds True, 1 and 1.0 equal, so without `by_type` the first stands for the others.
    """
    if isinstance(column, list):
        if by_type and len(set(map(type, column)) - {str, type(None)}) > 1:
            pairs, codes = _factorize_list([(type(value), value) for value in column])
            return Factors([value for _, value in pairs], codes)
        return _factorize_list(column)
    if pa.types.is_null(column.type):
        column = column.cast(pa.string())
    if not pa.types.is_dictionary(column.type):
        try:
            column = pc.dictionary_encode(column, null_encoding="encode")
        except pa.ArrowNotImplementedError:
            raise InputError(f"a column must hold text or numbers, not {column.type}") from None
    distinct, indices = column.dictionary, column.indices
    if indices.type != pa.int32():
        indices = indices.cast(pa.int32())
    if indices.null_count:
        indices = indices.fill_null(len(distinct))
        distinct = pa.concat_arrays([distinct, pa.nulls(1, distinct.type)])
    return Factors(distinct, indices.to_numpy())


def _factorize_list(column: list[Any]) -> Factors:
    try:
        index = {value: code for code, value in enumerate(dict.fromkeys(column))}
    except TypeError as error:
        raise InputError(f"a column must hold text or numbers: {error}") from None
    codes = np.fromiter(map(index.__getitem__, column), np.int32, len(column))
    return Factors(list(index), codes)


def pair_codes(left: Codes, right: Codes, right_count: int) -> tuple[Codes, Codes, Codes]:
    """Number the distinct pairs. Returns each pair's two codes, then each row's pair."""
    pairs, codes = factorize(pa.array(left.astype(np.int64) * right_count + right))
    return *np.divmod(np.asarray(pairs), max(right_count, 1)), codes


def as_decimals(floats: pa.Array) -> pa.Array:
    """Widen floats. A float32 9.99 means the decimal that it prints as, not 9.98999977."""
    return (floats.cast(pa.string()) if floats.type == pa.float32() else floats).cast(pa.float64())


def as_text(column: Column) -> pa.Array:
    """Spell each item as a file would, trimmed and with composed accents. Blank is null."""
    try:
        if isinstance(column, list):
            column = pa.array([_spell(value) for value in column], pa.large_string())
        if pa.types.is_floating(column.type):
            return as_text(as_decimals(column).to_pylist())
        text = _tidied(column.cast(pa.large_string()))
    except (pa.ArrowException, UnicodeError) as error:
        raise InputError(f"a column cannot be read as text: {error}") from None
    if np.diff(offsets_of(text)).all():
        return text
    return pc.if_else(pc.equal(pc.binary_length(text), 0), None, text)


def _tidied(text: pa.Array) -> pa.Array:
    offsets = offsets_of(text)
    used = bytes_of(text)[offsets[0] : offsets[-1]]
    # Most ids have no space at all, and this look is ten times quicker than trimming.
    if used.min(initial=255) > ord(" ") and used.max(initial=0) < 128:
        return text
    text = pc.utf8_trim_whitespace(text)
    accented = pc.invert(pc.string_is_ascii(text))
    if not accented.true_count:
        return text
    composed = [unicodedata.normalize("NFC", each) for each in text.filter(accented).to_pylist()]
    return pc.replace_with_mask(text, accented.fill_null(False), pa.array(composed, text.type))


def bytes_of(text: pa.Array) -> NDArray[np.uint8]:
    return np.frombuffer(text.buffers()[2] or b"", np.uint8)


def offsets_of(text: pa.Array) -> NDArray[np.int64]:
    """Where each item of a large_string array begins in its data, and where the last ends."""
    return np.frombuffer(text.buffers()[1], np.int64)[text.offset :][: len(text) + 1]


def _spell(value: object) -> str | None:
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, Mapping | Sequence):
        raise InputError(f"a column must hold text or numbers, got {show(value)}")
    return None if isinstance(value, float) and math.isnan(value) else text_of(value)
