"""The shape of results: an Arrow table, and the rows of JSON that every front writes."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import datetime
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from streambound.columns import as_text
from streambound.errors import InputError, show
from streambound.keys import Key
from streambound.metric import Metric
from streambound.support.numerals import PLAIN
from streambound.windows import to_datetime

TIME = pa.timestamp("us", "UTC")
WINDOW_COLUMNS = ("window_start", "window_end")


def result_schema(metric: Metric) -> pa.Schema:
    fields = {"key": pa.struct([(name, pa.string()) for name in metric.key])}
    fields |= dict.fromkeys(WINDOW_COLUMNS if metric.window else (), TIME)
    fields |= dict.fromkeys(("seen", "n"), pa.int64())
    fields |= dict.fromkeys(("mean", "low", "high"), pa.float64())
    fields |= {"method": pa.string(), "delta": pa.float64(), "target": pa.string()}
    return pa.schema(fields | ({"epsilon": pa.float64()} if metric.epsilon else {}))


def key_struct(keys: pa.Array, names: list[str]) -> pa.Array:
    if not names:
        return pa.StructArray.from_buffers(pa.struct([]), len(keys), [None], children=[])
    return pa.StructArray.from_arrays([keys] if len(names) == 1 else keys.flatten(), names)


def stored_key(key: Any, names: list[str]) -> Key:
    """The key as a monitor holds it, from a value, a tuple, or a dict by column."""
    if isinstance(key, Mapping):
        parts = [key[name] for name in names] if key.keys() == set(names) else None
    elif isinstance(key, tuple | list):
        parts = list(key)
    else:
        parts = [] if key is None and not names else [key]
    if parts is None or len(parts) != len(names):
        raise InputError(f"a key must have one part for each of {show(names)}, not {show(key)}")
    text = as_text(parts).to_pylist()
    return tuple(text) if len(text) > 1 else next(iter(text), None)


def rfc3339(moment: datetime) -> str:
    return moment.isoformat().replace("+00:00", "Z")


def json_rows(table: pa.Table) -> list[dict[str, Any]]:
    for name in set(WINDOW_COLUMNS).intersection(table.column_names):
        encoded = table[name].cast(pa.int64()).combine_chunks().dictionary_encode()
        times = [rfc3339(to_datetime(time)) for time in encoded.dictionary.to_pylist()]
        text = pa.array(times, pa.string()).take(encoded.indices)
        table = table.set_column(table.column_names.index(name), name, text)
    return list(table.to_pylist())


def key_order(table: pa.Table) -> pa.Array:
    """A stable order of rows: by window, then by key, with numbers in numeric order."""
    columns = [table[name] for name in WINDOW_COLUMNS[:1] if name in table.column_names]
    for part in table["key"].flatten():
        numeric = pc.if_else(pc.match_substring_regex(part, f"^{PLAIN}$"), part, None)
        columns += [numeric.cast(pa.float64()), pc.utf8_lower(part), part]
    if not columns:
        return pa.array(range(len(table)), pa.int64())
    names = [str(index) for index in range(len(columns))]
    return pc.sort_indices(pa.table(columns, names), [(name, "ascending") for name in names])
