"""The shape of results: one list of columns, as an Arrow table and as the rows of JSON."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from streambound.arrow_columns import as_text
from streambound.errors import InputError, show
from streambound.query import Key, Query
from streambound.state.keys import key_column, parts_of
from streambound.state.rollup import flattened
from streambound.support.numerals import PLAIN
from streambound.windows import Window, rfc3339

Row: TypeAlias = dict[str, Any]
Places: TypeAlias = NDArray[np.int64]
Estimates: TypeAlias = dict[str, NDArray[Any]]

# After ``key``. Windowed metrics alone have the first group, and private ones `epsilon`.
WINDOW_COLUMNS = {"window_start": datetime, "window_end": datetime}
ESTIMATE_COLUMNS = {"seen": int, "n": int, "mean": float, "low": float, "high": float}
SETTING_COLUMNS = {"method": str, "delta": float, "target": str, "epsilon": float}
# Only where late events are, or have been, counted.
REVISION_COLUMNS = {"amended": bool, "revision": int}
# `level` is in flat rows of a rollup, `stat` and `estimate` where statistics are named,
# `epsilon_spent` where people are hidden, `running` where subscribers are carried, and `partial`
# where a figure needs its whole window.
COLUMNS: dict[str, type] = {
    "level": int,
    **WINDOW_COLUMNS,
    "stat": str,
    **dict(list(ESTIMATE_COLUMNS.items())[:3]),
    "estimate": float,
    **ESTIMATE_COLUMNS,
    **SETTING_COLUMNS,
    "epsilon_spent": float,
    **REVISION_COLUMNS,
    "running": bool,
    "partial": bool,
}

# What a table for people shows in a key column that a rollup has summed over.
ROLLED_UP_LABEL = "(all)"

_ARROW = {
    datetime: pa.timestamp("us", "UTC"),
    int: pa.int64(),
    float: pa.float64(),
    str: pa.string(),
    bool: pa.bool_(),
}


class StatedRows(list[Row]):
    """Rows, with their `guarantee` in words and any `notes`."""

    def __init__(
        self, rows: Iterable[Row] = (), guarantee: str = "", notes: Iterable[str] = ()
    ) -> None:
        super().__init__(rows)
        self.guarantee, self.notes = guarantee, list(notes)


def shared_columns(query: Query, window: Window | None = None, epsilon: float | None = None) -> Row:
    """The columns that are the same in every row of one window."""
    ends = (window.start, window.end) if window else (None, None)
    values = (*ends, query.rule.method, query.rule.delta, query.target, epsilon)
    pairs = zip(WINDOW_COLUMNS | SETTING_COLUMNS, values, strict=True)
    named = {"stat": query.statistic} if query.stats else {}
    return {name: value for name, value in pairs if value is not None} | named


def arrow_rows(keys: pa.Array, estimates: Estimates, shared: Row) -> pa.RecordBatch:
    columns = {"key": keys}
    for name, kind in COLUMNS.items():
        if name in estimates:
            columns[name] = pa.array(estimates[name], _ARROW[kind])
        elif name in shared:
            columns[name] = pa.repeat(pa.scalar(shared[name], _ARROW[kind]), len(keys))
    return pa.record_batch(columns)


def no_estimates(query: Query, rows: int = 0) -> Estimates:
    kinds = ESTIMATE_COLUMNS | ({"estimate": float} if query.stats else {})
    return {name: np.zeros(rows, kind) for name, kind in kinds.items()}


@dataclass(frozen=True)
class RowBlock:
    """The rows of one window under one query, which no later event changes."""

    key_names: list[str]
    keys: Sequence[Key]
    estimates: Estimates
    shared: Row
    rollup: bool = False

    def rows(self) -> list[Row]:
        """As dicts for JSON. Not through Arrow, whose every call gives up the interpreter."""
        keys = self.keys
        columns: dict[str, list[Any]] = {"key": [key_object(key, self.key_names) for key in keys]}
        for name, kind in COLUMNS.items():
            if name in self.estimates:
                columns[name] = self.estimates[name].tolist()
            elif (value := self.shared.get(name)) is not None:
                columns[name] = [rfc3339(value) if kind is datetime else value] * len(keys)
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def key_object(key: Key, names: list[str]) -> Row:
    return dict(zip(names, parts_of(key), strict=False))


def key_part_label(part: object) -> str:
    """Return one part of a key as text for people. A missing part is labelled as blank."""
    return "(blank)" if part is None else str(part)


def label_of_parts(parts: Iterable[object]) -> str:
    """Return the parts of a key as one text for people. A key with no parts is "all"."""
    return ", ".join(map(key_part_label, parts)) or "all"


def key_label(key: Row) -> str:
    """Return a key, given as a dict by key column, as one text for people."""
    return label_of_parts(key.values())


def window_mark(row: Mapping[str, Any]) -> str:
    """The word with which a table or chart marks an unfinished window, or an empty text."""
    return next((mark for mark in ("partial", "running") if row.get(mark)), "")


def flat_keys(keys: Sequence[Key], names: list[str], *, rollup: bool) -> tuple[pa.Array, Estimates]:
    """A struct of the keys, and for a rollup the column `level`."""
    if not rollup:
        return key_struct(key_column(keys), names), {}
    padded, levels = flattened(keys, len(names))
    return key_struct(key_column(padded), names), {"level": levels}


def key_struct(keys: pa.Array, names: list[str]) -> pa.Array:
    if not (names and len(keys)):
        kind = pa.struct(dict.fromkeys(names, pa.string()))
        return pa.repeat(pa.scalar({}, kind), len(keys))
    return pa.StructArray.from_arrays([keys] if len(names) == 1 else keys.flatten(), names)


def key_order(keys: pa.Array, more: Estimates) -> Places:
    """The order that people expect: numbers in numeric order, and a total before its parts."""
    columns = []
    for depth, part in enumerate(keys.flatten()):
        columns += [pa.array(more["level"] > depth)] if more else []
        numeric = pc.if_else(pc.match_substring_regex(part, f"^{PLAIN}$"), part, None)
        columns += [numeric.cast(pa.float64()), pc.utf8_lower(part), part]
    names = [str(index) for index in range(len(columns))]
    order = pc.sort_indices(pa.table(columns, names), [(name, "ascending") for name in names])
    return np.asarray(order.to_numpy(), np.int64)


def stored_key(key: Any, names: list[str], *, rollup: bool = False) -> Key:
    """The key as a monitor holds it, from a value, a tuple, or a dict by column."""
    if isinstance(key, Mapping):
        given = names[: len(key)]
        parts = [key[name] for name in given] if key.keys() == set(given) else None
    elif isinstance(key, tuple | list):
        parts = list(key)
    else:
        parts = [] if key is None and not names else [key]
    if parts is None or not (0 if rollup else len(names)) <= len(parts) <= len(names):
        raise InputError(f"a key must have one part for each of {show(names)}, not {show(key)}")
    text = as_text(parts).to_pylist()
    return tuple(text) if len(names) > 1 or len(text) < len(names) else next(iter(text), None)
