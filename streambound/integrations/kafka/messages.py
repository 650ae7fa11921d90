"""From messages to a table of events, with fields found as in a JSON Lines file."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import msgspec
import pyarrow as pa

from streambound.errors import InputError, show
from streambound.readers.arrays import column_of
from streambound.readers.batch import table_of
from streambound.spelling import Record, field

TOMBSTONE = "it is a tombstone"

_DECODER = msgspec.json.Decoder(dict[str, Any])
_HALF_PAIR = re.compile("[\ud800-\udfff]")


class Fault(NamedTuple):
    """Why a message is no event. `position` is its index among the messages."""

    position: int
    reason: str
    field: str | None = None


class Decoded(NamedTuple):
    """`positions` gives each row's message. `present` names the fields that some event has."""

    table: pa.Table
    positions: Sequence[int]
    faults: list[Fault]
    present: set[str]


def decode(values: Sequence[bytes | None], columns: Sequence[str]) -> Decoded:
    """Each message is parsed alone, so that none can run into the next, or be two events.

    >>> decoded = decode([b'{"stars": 4}', b'{"stars": 5}{"stars": 5}', None], ["stars"])
    >>> decoded.table.to_pylist(), [fault.position for fault in decoded.faults]
    ([{'stars': 4}], [1, 2])
    """
    parsed = list(map(_parse, values))
    faults = {at: Fault(at, found) for at, found in enumerate(parsed) if isinstance(found, str)}
    records = [{} if isinstance(found, str) else found for found in parsed]
    found = {name: _field(records, name, faults) for name in columns}
    present = {name: items for name, items in found.items() if items is not None}
    try:
        table, positions = _table(columns, present, len(values), faults)
    except (TypeError, UnicodeEncodeError):
        for name, items in present.items():
            for at, item in enumerate(items):
                if isinstance(item, dict | list):
                    faults.setdefault(at, Fault(at, "it is an object or a list", name))
                elif isinstance(item, str) and _HALF_PAIR.search(item):
                    faults.setdefault(at, Fault(at, "it has half of a surrogate pair", name))
        table, positions = _table(columns, present, len(values), faults)
    return Decoded(table, positions, list(faults.values()), set(present))


def _parse(value: bytes | None) -> Record | str:
    """The event, or why there is none. A reason never quotes the message."""
    if value is None:
        return TOMBSTONE
    try:
        return _DECODER.decode(value)
    except (msgspec.DecodeError, RecursionError, ValueError):
        pass
    try:
        # Slower, but it reads NaN and a byte-order mark, as files may have.
        found = json.loads(value)
    except (RecursionError, ValueError):
        return "it is not one valid JSON value"
    return found if isinstance(found, dict) else "it is not a JSON object"


def _field(records: list[Record], name: str, faults: dict[int, Fault]) -> list[Any] | None:
    try:
        return field(records, name)
    except InputError:
        pass
    # Some record spells the name in two ways, which must not spoil the others.
    items: list[Any] = []
    for at, record in enumerate(records):
        try:
            items += field([record], name) or [None]
        except InputError:
            items.append(None)
            faults.setdefault(at, Fault(at, f"several of its fields fit {show(name)}", name))
    return items


def _table(
    columns: Sequence[str], present: dict[str, list[Any]], count: int, faults: dict[int, Fault]
) -> tuple[pa.Table, Sequence[int]]:
    kept: Sequence[int] = range(count)
    if faults:
        kept = [at for at in kept if at not in faults]
        present = {name: [items[at] for at in kept] for name, items in present.items()}
    arrays = {
        name: column_of(present[name]) if name in present else pa.nulls(len(kept))
        for name in columns
    }
    return table_of(arrays, len(kept)), kept
