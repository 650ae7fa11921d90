"""The columns of a result, and how rows and keys are built, labelled and ordered."""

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

# One result as JSON has it: `key`, a dict by key column, and then some of `COLUMNS`.
Row: TypeAlias = dict[str, Any]
# Positions in a sequence, such as row numbers.
Places: TypeAlias = NDArray[np.int64]
# The columns that differ from row to row, by their names in `COLUMNS`.
Estimates: TypeAlias = dict[str, NDArray[Any]]

# Only a metric with windows has these.
WINDOW_COLUMNS = {"window_start": datetime, "window_end": datetime}
ESTIMATE_COLUMNS = {"seen": int, "n": int, "mean": float, "low": float, "high": float}
# Only a private metric has `epsilon`.
SETTING_COLUMNS = {"method": str, "delta": float, "target": str, "epsilon": float}
# Only where late events are, or have been, counted.
REVISION_COLUMNS = {"amended": bool, "revision": int}
# Every column that can follow `key`, in order. Some more are optional:
# - `level`: a rollup, where each part of the key has its own column
# - `within`: the span after each subscriber's own start
# - `stat` and `estimate`: the query names its statistics
# - `epsilon_spent`: person-level privacy
# - `running`: subscribers are carried forward from window to window
# - `partial`: the aggregate needs its whole window
COLUMNS: dict[str, type] = {
    "level": int,
    **WINDOW_COLUMNS,
    "within": str,
    "stat": str,
    "seen": int,
    "n": int,
    "mean": float,
    "estimate": float,
    "low": float,
    "high": float,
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
    """A list of rows that also carries their `guarantee` in words, and any `notes`."""

    def __init__(
        self, rows: Iterable[Row] = (), guarantee: str = "", notes: Iterable[str] = ()
    ) -> None:
        super().__init__(rows)
        self.guarantee = guarantee
        self.notes = list(notes)


def shared_columns(query: Query, window: Window | None = None, epsilon: float | None = None) -> Row:
    """Return the columns that have the same value in every row of one window."""
    ends = (window.start, window.end) if window else (None, None)
    values = (*ends, query.rule.method, query.rule.delta, query.target, epsilon)
    pairs = zip(WINDOW_COLUMNS | SETTING_COLUMNS, values, strict=True)
    named = {"stat": query.statistic} if query.stats else {}
    return {name: value for name, value in pairs if value is not None} | named


def arrow_rows(keys: pa.Array, estimates: Estimates, shared: Row) -> pa.RecordBatch:
    """Return rows as an Arrow batch, with the columns in the order of `COLUMNS`."""
    columns = {"key": keys}
    for name, kind in COLUMNS.items():
        if name in estimates:
            columns[name] = pa.array(estimates[name], _ARROW[kind])
        elif name in shared:
            columns[name] = pa.repeat(pa.scalar(shared[name], _ARROW[kind]), len(keys))
    return pa.record_batch(columns)


def no_estimates(query: Query, rows: int = 0) -> Estimates:
    """Return the query's estimate columns, filled with `rows` zeros."""
    kinds = ESTIMATE_COLUMNS | ({"estimate": float} if query.stats else {})
    return {name: np.zeros(rows, kind) for name, kind in kinds.items()}


@dataclass(frozen=True)
class RowBlock:
    """The computed rows of one window under one query. Later events do not change them.

    `estimates` has a value for each of `keys`, and `shared` has one value for all of them.
    """

    key_names: list[str]
    keys: Sequence[Key]
    estimates: Estimates
    shared: Row
    rollup: bool = False

    def rows(self) -> list[Row]:
        """Return the rows as dicts for JSON.

        This avoids Arrow, because each call to Arrow releases the GIL to other threads.
        """
        keys = self.keys
        columns: dict[str, list[Any]] = {"key": [key_object(key, self.key_names) for key in keys]}
        for name, kind in COLUMNS.items():
            if name in self.estimates:
                columns[name] = self.estimates[name].tolist()
            elif (value := self.shared.get(name)) is not None:
                columns[name] = [rfc3339(value) if kind is datetime else value] * len(keys)
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def key_object(key: Key, names: list[str]) -> Row:
    """Return a key as a dict by key column. A rollup's total has fewer parts than `names`."""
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
    """Return the word with which a table or chart marks an unfinished window, or ""."""
    return next((mark for mark in ("partial", "running") if row.get(mark)), "")


def flat_keys(keys: Sequence[Key], names: list[str], *, rollup: bool) -> tuple[pa.Array, Estimates]:
    """Return the keys as an Arrow struct, and a dict that for a rollup has the column `level`."""
    if not rollup:
        return key_struct(key_column(keys), names), {}
    padded, levels = flattened(keys, len(names))
    return key_struct(key_column(padded), names), {"level": levels}


def key_struct(keys: pa.Array, names: list[str]) -> pa.Array:
    """Return a column of keys as an Arrow struct with a field for each key column."""
    if not (names and len(keys)):
        kind = pa.struct(dict.fromkeys(names, pa.string()))
        return pa.repeat(pa.scalar({}, kind), len(keys))
    return pa.StructArray.from_arrays([keys] if len(names) == 1 else keys.flatten(), names)


def key_order(keys: pa.Array, levels: Estimates) -> Places:
    """Return the row numbers that sort keys as people expect. It takes what `flat_keys` returns.

    Numbers come in numeric order, then other texts in alphabetical order. A total comes before its
    parts.
    """
    columns = []
    for depth, part in enumerate(keys.flatten()):
        if levels:
            columns.append(pa.array(levels["level"] > depth))
        numeric = pc.if_else(pc.match_substring_regex(part, f"^{PLAIN}$"), part, None)
        columns += [numeric.cast(pa.float64()), pc.utf8_lower(part), part]
    names = [str(index) for index in range(len(columns))]
    order = pc.sort_indices(pa.table(columns, names), [(name, "ascending") for name in names])
    return np.asarray(order.to_numpy(), np.int64)


def stored_key(key: Any, names: list[str], *, rollup: bool = False) -> Key:
    """Return a key in the form in which a monitor stores it.

    The user may give a single value, a tuple, or a dict by key column. In a rollup, fewer parts
    than `names` mean a total.
    """
    if isinstance(key, Mapping):
        given = names[: len(key)]
        parts = [key[name] for name in given] if key.keys() == set(given) else None
    elif isinstance(key, tuple | list):
        parts = list(key)
    else:
        parts = [] if key is None and not names else [key]
    fewest = 0 if rollup else len(names)
    if parts is None or not fewest <= len(parts) <= len(names):
        raise InputError(f"a key must have one part for each of {show(names)}, not {show(key)}")
    text = as_text(parts).to_pylist()
    if len(names) > 1 or len(text) < len(names):
        return tuple(text)
    return text[0] if text else None
