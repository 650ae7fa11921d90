"""The rows of many windows as columns, in the order in which people read them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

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

_ROWS_AT_ONCE = 1 << 19


class Coded(NamedTuple):
    """Row i holds ``values[codes[i]]``, so that each value need be spelled only once."""

    values: list[Any]
    codes: Any


class ColumnarRows(dict[str, Coded]):
    """The columns of `RowBlock.rows`, `key` first."""

    def rows(self) -> Iterator[Row]:
        columns = (map(values.__getitem__, codes.tolist()) for values, codes in self.values())
        return (dict(zip(self, row, strict=True)) for row in zip(*columns, strict=True))


def columnar_rows(blocks: Sequence[RowBlock]) -> Iterator[ColumnarRows]:
    """By window, then by key with numbers in numeric order, then as the blocks come."""
    ordered = sorted(blocks, key=_start)
    for _, run in groupby(ordered, lambda block: (*block.shared, *block.estimates)):
        alike = list(run)
        index, keys, order = _in_order(alike)
        owners = np.repeat(np.arange(len(alike)), [len(block.keys) for block in alike])
        first, estimates = alike[0], {}
        for name in first.estimates:
            estimates[name] = np.concatenate([block.estimates[name] for block in alike])
        for start in range(0, len(order), _ROWS_AT_ONCE):
            rows = order[start : start + _ROWS_AT_ONCE]
            used, codes = _coded(keys[rows])
            sheet = ColumnarRows(
                key=Coded([key_object(index.keys[k], first.key_names) for k in used], codes)
            )
            used, codes = _coded(owners[rows])
            for name, kind in COLUMNS.items():
                if name in estimates:
                    sheet[name] = _coded(estimates[name][rows])
                elif name in first.shared:
                    values = [alike[at].shared[name] for at in used]
                    sheet[name] = Coded(
                        list(map(rfc3339, values)) if kind is datetime else values, codes
                    )
            yield sheet


def _start(block: RowBlock) -> Any:
    return block.shared.get("window_start", 0)


def _in_order(blocks: list[RowBlock]) -> tuple[KeyIndex, Places, Places]:
    """All the keys, each row's place among them, and the order of the rows."""
    index, first, keys = KeyIndex(), blocks[0], [key for block in blocks for key in block.keys]
    index.extend(list(dict.fromkeys(keys)))
    codes, ranks = index.find(keys), np.zeros(len(index), np.int64)
    if len(index) > 1:
        order = key_order(*flat_keys(index.keys, first.key_names, rollup=first.rollup))
        ranks[order] = np.arange(len(index))
    sizes = [sum(len(block.keys) for block in own) for _, own in groupby(blocks, _start)]
    windows = np.repeat(np.arange(len(sizes)), sizes)
    return index, codes, np.argsort(windows * len(index) + ranks[codes], kind="stable")


def _coded(numbers: Any) -> Coded:
    # By their bits, so that -0.0 and 0.0 stay apart.
    coded = pa.array(numbers.view(np.int64)).dictionary_encode()
    return Coded(coded.dictionary.to_numpy().view(numbers.dtype).tolist(), coded.indices.to_numpy())
