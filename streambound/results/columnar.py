"""Result rows stored by column: the one form that the command line ranks and prints."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from itertools import chain, groupby, pairwise
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from streambound.results.rows import (
    COLUMNS,
    Places,
    Row,
    RowBlock,
    flat_keys,
    key_object,
    key_order,
)
from streambound.state.keys import KeyIndex
from streambound.windows import rfc3339

# A long result is cut into tables of this many rows, which limits the memory used to print it.
_ROWS_AT_ONCE = 1 << 19


class EncodedColumn(NamedTuple):
    """A dictionary-encoded column, in which row i holds ``values[codes[i]]``.

    A printer formats each of `values` once, however many rows share it.
    """

    values: list[Any]
    codes: NDArray[np.integer[Any]]

    def to_numpy(self) -> NDArray[Any]:
        return np.array(self.values).take(self.codes)

    def take(self, row_numbers: Places) -> EncodedColumn:
        """Return the given rows, without the values that none of them holds."""
        used, codes = _encode_numbers(self.codes[row_numbers].astype(np.int64))
        return EncodedColumn([self.values[code] for code in used], codes)


class ColumnarRows(dict[str, EncodedColumn]):
    """A table of results, which maps each column's name to the column, in the order of printing.

    The values of the column `key`, if there is one, are dicts by key column.
    """

    @classmethod
    def from_rows(cls, rows: Sequence[Row]) -> ColumnarRows:
        """Build a table from dicts. A row that lacks one of the columns gets None there."""
        names = dict.fromkeys(chain.from_iterable(rows))
        return cls({name: _encode_objects([row.get(name) for row in rows]) for name in names})

    @property
    def row_count(self) -> int:
        return next((len(column.codes) for column in self.values()), 0)

    def rows(self) -> Iterator[Row]:
        columns = (map(values.__getitem__, codes.tolist()) for values, codes in self.values())
        return (dict(zip(self, row, strict=True)) for row in zip(*columns, strict=True))

    def take(self, row_numbers: Places) -> ColumnarRows:
        """Return the rows with these numbers, in this order."""
        return ColumnarRows({name: column.take(row_numbers) for name, column in self.items()})

    def with_full_keys(self, key_names: Sequence[str]) -> ColumnarRows:
        """Give every key all of `key_names`. The parts that a rollup's total lacks become None."""
        keys, codes = self["key"]
        blank = dict.fromkeys(key_names)
        return ColumnarRows(self, key=EncodedColumn([blank | key for key in keys], codes))

    def with_level(self, key_names: Sequence[str]) -> ColumnarRows:
        """Flatten a rollup for a table or CSV: fill the keys, and add `level` after them.

        The level is the number of parts that a key had. It tells a total from a blank key.
        """
        keys, codes = self["key"]
        level = EncodedColumn([len(key) for key in keys], codes)
        filled = self.with_full_keys(key_names)
        return ColumnarRows(key=filled.pop("key"), level=level, **filled)


def rows_of(tables: Iterable[ColumnarRows]) -> Iterator[Row]:
    """Yield the rows of all the tables as dicts."""
    return chain.from_iterable(table.rows() for table in tables)


def take_across(tables: Sequence[ColumnarRows], row_numbers: Places) -> Iterator[ColumnarRows]:
    """Yield the rows with these numbers, where the numbering runs on from table to table."""
    joined = [_concatenate(list(alike)) for _, alike in groupby(tables, key=list)]
    starts = np.cumsum([0, *(table.row_count for table in joined)])
    owners = np.searchsorted(starts, row_numbers, side="right") - 1
    # Tables with different columns stay apart, so cut wherever the next row is in another.
    cuts = {*range(0, len(owners), _ROWS_AT_ONCE), *(np.flatnonzero(np.diff(owners)) + 1).tolist()}
    for start, end in pairwise([*sorted(cuts), len(owners)]):
        owner = owners[start]
        yield joined[owner].take(row_numbers[start:end] - starts[owner])


def columnar_rows(blocks: Sequence[RowBlock]) -> Iterator[ColumnarRows]:
    """Turn blocks into tables, with the rows in the order in which people read them.

    That is by window, then by key with numbers in numeric order, then in the order of `blocks`.
    A new table begins where the set of columns changes, and after `_ROWS_AT_ONCE` rows.
    """
    ordered = sorted(blocks, key=_window_start)
    for _, alike in groupby(ordered, lambda block: (*block.shared, *block.estimates)):
        yield from _tables_of(list(alike))


def _tables_of(blocks: list[RowBlock]) -> Iterator[ColumnarRows]:
    """Turn blocks that have the same columns, and are sorted by window, into tables."""
    first = blocks[0]
    index, key_codes, order = _reading_order(blocks)
    block_of_row = np.repeat(np.arange(len(blocks)), [len(block.keys) for block in blocks])
    estimates = {
        name: np.concatenate([block.estimates[name] for block in blocks])
        for name in first.estimates
    }
    for start in range(0, len(order), _ROWS_AT_ONCE):
        rows = order[start : start + _ROWS_AT_ONCE]
        used_keys, codes = _encode_numbers(key_codes[rows])
        keys = [key_object(index.keys[code], first.key_names) for code in used_keys]
        table = ColumnarRows(key=EncodedColumn(keys, codes))
        used_blocks, block_codes = _encode_numbers(block_of_row[rows])
        for name, kind in COLUMNS.items():
            if name in estimates:
                table[name] = _encode_numbers(estimates[name][rows])
            elif name in first.shared:
                values = [blocks[number].shared[name] for number in used_blocks]
                if kind is datetime:
                    values = list(map(rfc3339, values))
                table[name] = EncodedColumn(values, block_codes)
        yield table


def _window_start(block: RowBlock) -> Any:
    return block.shared.get("window_start", 0)


def _reading_order(blocks: list[RowBlock]) -> tuple[KeyIndex, Places, Places]:
    """Return the distinct keys, each row's position among them, and the sorted row numbers."""
    first = blocks[0]
    keys = [key for block in blocks for key in block.keys]
    index = KeyIndex()
    index.extend(list(dict.fromkeys(keys)))
    codes = index.find(keys)
    ranks = np.zeros(len(index), np.int64)
    if len(index) > 1:
        order = key_order(*flat_keys(index.keys, first.key_names, rollup=first.rollup))
        ranks[order] = np.arange(len(index))
    sizes = [sum(len(block.keys) for block in own) for _, own in groupby(blocks, _window_start)]
    windows = np.repeat(np.arange(len(sizes)), sizes)
    return index, codes, np.argsort(windows * len(index) + ranks[codes], kind="stable")


def _concatenate(tables: list[ColumnarRows]) -> ColumnarRows:
    """Join tables that have the same columns, one below another."""
    joined = ColumnarRows()
    for name in tables[0]:
        values: list[Any] = []
        codes = []
        for table in tables:
            codes.append(table[name].codes + len(values))
            values += table[name].values
        joined[name] = EncodedColumn(values, np.concatenate(codes))
    return joined


def _encode_numbers(numbers: NDArray[Any]) -> EncodedColumn:
    """Encode 64-bit numbers. They are compared by their bits, so -0.0 and 0.0 stay apart."""
    encoded = pa.array(numbers.view(np.int64)).dictionary_encode()
    values = encoded.dictionary.to_numpy().view(numbers.dtype).tolist()
    return EncodedColumn(values, encoded.indices.to_numpy())


def _encode_objects(values: list[Any]) -> EncodedColumn:
    """Encode a column of Python objects. Equal texts and equal keys share a code.

    Numbers never do, because 0, 0.0 and -0.0 are equal but print differently.
    """
    if isinstance(values[0], dict):
        items, codes = _encode_hashable([tuple(key.items()) for key in values])
        return EncodedColumn(list(map(dict, items)), codes)
    if isinstance(values[0], str):
        return _encode_hashable(values)
    return EncodedColumn(values, np.arange(len(values)))


def _encode_hashable(values: list[Any]) -> EncodedColumn:
    code_of = {value: code for code, value in enumerate(dict.fromkeys(values))}
    return EncodedColumn(list(code_of), np.array([code_of[value] for value in values]))
