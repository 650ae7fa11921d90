"""From messages to a table of events, with fields found as in a JSON Lines file."""

from __future__ import annotations

import json
import re
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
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


class Messages:
    """Each is an event, or the reason that it is none. A field is found once, for all who ask.

    >>> messages = Messages(map(parse, [b'{"stars": 4}', b'{"stars": 5}{"stars": 5}', None]))
    >>> decoded = messages.decoded(["stars"])
    >>> decoded.table.to_pylist(), [fault.position for fault in decoded.faults]
    ([{'stars': 4}], [1, 2])
    """

    def __init__(self, parsed: Iterable[Record | str]) -> None:
        found = list(parsed)
        self._faults = {at: Fault(at, why) for at, why in enumerate(found) if isinstance(why, str)}
        self._records = [{} if isinstance(each, str) else each for each in found]
        self._columns: dict[str, tuple[pa.Array | None, dict[int, Fault]]] = {}

    def __len__(self) -> int:
        return len(self._records)

    def decoded(self, columns: Sequence[str], without: Collection[int] = ()) -> Decoded:
        """`without` are the positions of messages to pass over."""
        arrays, faults, count = {}, dict(self._faults), len(self._records)
        for name in columns:
            if name not in self._columns:
                self._columns[name] = _column(self._records, name)
            arrays[name], faults = self._columns[name][0], self._columns[name][1] | faults
        present = {name for name, array in arrays.items() if array is not None}
        table = table_of({n: pa.nulls(count) if a is None else a for n, a in arrays.items()}, count)
        kept: Sequence[int] = range(count)
        if faults or without:
            kept = [at for at in kept if at not in faults and at not in without]
            table = table.take(column_of(kept)) if kept else table[:0]
        return Decoded(table, kept, [f for at, f in faults.items() if at not in without], present)


def parse(value: bytes | None) -> Record | str:
    """The event, or why there is none. A reason never quotes the message.

    Each is parsed alone, so that none can run into the next, or be two events.
    """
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


def _column(records: list[Record], name: str) -> tuple[pa.Array | None, dict[int, Fault]]:
    faults: dict[int, Fault] = {}
    if (items := _field(records, name, faults)) is None:
        return None, faults
    with suppress(TypeError, UnicodeEncodeError):
        return column_of(items), faults
    for at, item in enumerate(items):
        if isinstance(item, dict | list):
            faults.setdefault(at, Fault(at, "it is an object or a list", name))
        elif isinstance(item, str) and _HALF_PAIR.search(item):
            faults.setdefault(at, Fault(at, "it has half of a surrogate pair", name))
    return column_of([None if at in faults else item for at, item in enumerate(items)]), faults
