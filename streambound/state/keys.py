"""Keys: checking them, encoding a column of them, giving each a row, and showing them in tables."""

from __future__ import annotations

import json
from collections.abc import Sequence
from itertools import repeat
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from streambound.arrow_columns import Codes, as_column, as_list, factorize, pair_codes
from streambound.errors import InputError, LimitError, show
from streambound.query import Key, KeyPart


def check_key(key: object) -> Key:
    """Return the key in plain Python types, or raise `InputError` if it cannot be a key."""
    if type(key) is str and key.isascii():
        return key
    if isinstance(key, tuple):
        return tuple(map(_check_part, key))
    return _check_part(key)


def _check_part(part: object) -> KeyPart:
    if isinstance(part, str):
        try:
            part.encode()
        except UnicodeError:
            raise InputError(f"the key {show(part)} is not valid Unicode text") from None
        return str.__str__(part)
    if part is None:
        return None
    if isinstance(part, int | np.integer | np.bool_):
        if int(part).bit_length() > 1024:
            raise InputError("an int key may have at most 1,024 bits; pass it as text")
        return int(part)
    raise InputError(
        f"a key must be a str, an int, None or a tuple of those, got {show(part)}; "
        "convert it with str()"
    )


def parts_of(key: Key) -> tuple[KeyPart, ...]:
    """Return the key as a tuple, even if it has only one part."""
    return key if isinstance(key, tuple) else (key,)


def key_from_json(stored: object) -> Key:
    """Return the key that a JSON value stands for. JSON stores a tuple as a list."""
    return check_key(tuple(stored) if isinstance(stored, list) else stored)


def factorize_keys(data: Any) -> tuple[list[Key], Codes]:
    """Return a column's distinct keys, and for each row the position of its key among them.

    For a data frame or a struct column, each key is a tuple.
    """
    if hasattr(data, "columns"):
        import narwhals

        frame = pa.table(data) if isinstance(data, pa.RecordBatch) else data
        columns = narwhals.from_native(frame, eager_only=True).iter_columns()
        return join_keys([factorize_keys(column.to_native()) for column in columns])
    column = as_column(data, "keys")
    if not isinstance(column, list) and pa.types.is_struct(column.type):
        return join_keys([factorize_keys(field) for field in column.flatten()])
    distinct, codes = factorize(column)
    keys = as_list(distinct)
    if isinstance(distinct, list) or distinct.type not in (pa.string(), pa.large_string()):
        keys = list(map(check_key, keys))
    return without_repeats(keys, codes)


def without_repeats(keys: list[Key], codes: Codes) -> tuple[list[Key], Codes]:
    """Merge the codes of keys that were written differently but are equal once converted."""
    if len(set(keys)) < len(keys):
        merged, merged_codes = factorize(keys, by_type=False)
        return as_list(merged), merged_codes[codes]
    return keys, codes


def join_keys(parts: Sequence[tuple[list[Any], Codes]]) -> tuple[list[Key], Codes]:
    """Combine several factorized columns into one, whose keys are tuples."""
    if not parts:
        raise InputError("a frame of keys needs at least one column")
    codes = parts[0][1]
    picks: list[Codes] = [np.arange(len(parts[0][0]))]
    for distinct, part_codes in parts[1:]:
        earlier, pick, codes = pair_codes(codes, part_codes, len(distinct))
        picks = [*(previous[earlier] for previous in picks), pick]
    columns = [
        map(distinct.__getitem__, pick.tolist())
        for (distinct, _), pick in zip(parts, picks, strict=True)
    ]
    return list(zip(*columns, strict=True)), codes


class KeyIndex:
    """Gives each key a row, in order of arrival."""

    def __init__(self) -> None:
        self.keys: list[Key] = []
        self.rows: dict[Key, int] = {}
        self._column = pa.nulls(0, pa.string())

    def __len__(self) -> int:
        return len(self.keys)

    def find(self, keys: Sequence[Key]) -> NDArray[np.int64]:
        """Return each key's row, or -1 for a key that has none."""
        return np.fromiter(map(self.rows.get, keys, repeat(-1)), np.int64, len(keys))

    def held(self, keys: Sequence[Key] | None) -> NDArray[np.int64]:
        """Return the rows of these keys, leaving out unknown keys. For None, return all rows."""
        rows = np.arange(len(self)) if keys is None else self.find(keys)
        return rows[rows >= 0]

    def append(self, key: Key) -> None:
        self.rows[key] = len(self.keys)
        self.keys.append(key)

    def extend(self, new_keys: Sequence[Key]) -> None:
        self.rows.update(zip(new_keys, range(len(self), len(self) + len(new_keys)), strict=True))
        self.keys += new_keys

    def name(self, row: int) -> bytes:
        """Return bytes that identify a row's key, and are the same in every process."""
        return json.dumps(self.keys[row]).encode()

    def column(self, rows: NDArray[np.int64] | None = None) -> pa.Array:
        """Return the keys of these rows, or of all, as an Arrow column.

        The column of all keys is cached. A request for under an eighth of them does not build it.
        """
        if rows is not None and 8 * len(rows) < len(self):
            return key_column(list(map(self.keys.__getitem__, rows.tolist())))
        if len(self._column) != len(self):
            self._column = key_column(self.keys)
        return self._column if rows is None else self._column.take(rows)


def check_room(existing: int, new: int, limit: int) -> None:
    """Raise `LimitError` if the new keys would take the total past `max_keys`."""
    if new and existing + new > limit:
        raise LimitError(
            f"this would make {existing + new:,} keys, and max_keys is {limit:,}; "
            "raise max_keys, or check that the key is not an id that differs for each event",
            setting="max_keys",
            value=limit,
        )


def key_column(keys: Sequence[Key]) -> pa.Array:
    """Return keys as an Arrow column of text, of integers, or of structs for tuples.

    Keys of mixed types are written as JSON text.
    """
    column = _uniform_column(keys)
    if column is None:
        return pa.array([json.dumps(key, ensure_ascii=False) for key in keys], pa.string())
    return column


def _uniform_column(keys: Sequence[Any]) -> pa.Array | None:
    """Return the keys as a typed column, or None if no one Arrow type fits them all."""
    kinds = set(map(type, keys))
    if kinds <= {str, type(None)}:
        return pa.array(keys, pa.string())
    if kinds <= {int, type(None)}:
        try:
            return pa.array(keys, pa.int64())
        except OverflowError:
            return None
    if kinds == {tuple} and len(set(map(len, keys))) == 1 and keys[0]:
        fields = [_uniform_column(part) for part in zip(*keys, strict=True)]
        if all(field is not None for field in fields):
            return pa.StructArray.from_arrays(fields, [str(i) for i in range(len(fields))])
    return None
