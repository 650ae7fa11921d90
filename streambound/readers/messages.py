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
from streambound.readers.envelopes import contents
from streambound.text.normalize import Record, field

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

    def __init__(
        self, parsed: Iterable[Record | str], wanted: Sequence[str] = (), *, isolated: bool = False
    ) -> None:
        """Given the `wanted` fields, an envelope stands for the events inside it.

        Where events are `isolated`, each is read without regard to the others.
        """
        found, self._isolated = list(parsed), isolated
        self._faults = {at: Fault(at, why) for at, why in enumerate(found) if isinstance(why, str)}
        self._records = [{} if isinstance(each, str) else each for each in found]
        self._owners: Sequence[int] = range(len(found))
        self.notes: list[str] = []
        if inside := wanted and contents(
            self._records, wanted, self.notes.append, isolated=isolated
        ):
            own = [inside.get(at, [record]) for at, record in enumerate(self._records)]
            self._records = [event for events in own for event in events]
            self._owners = [at for at, events in enumerate(own) for _ in events]
        self._columns: dict[str, tuple[pa.Array | None, dict[int, Fault]]] = {}

    def __len__(self) -> int:
        return len(self._records)

    def add_field(self, name: str, values: Sequence[Any]) -> None:
        """Give the events of each message a field, unless they have their own of that name."""
        pairs = zip(self._records, self._owners, strict=True)
        self._records = [{name: values[owner], **record} for record, owner in pairs]

    def has(self, name: str) -> bool:
        return _field(self._records, name, {}, self._isolated) is not None

    def values(self, name: str, positions: Collection[int]) -> list[Any]:
        """Return a field as it came, for the events of the messages at these positions."""
        pairs = zip(self._records, self._owners, strict=True)
        records = [record for record, owner in pairs if owner in positions]
        return _field(records, name, {}, self._isolated) or []

    def decoded(self, columns: Sequence[str], without: Collection[int] = ()) -> Decoded:
        """`without` are the positions of messages to pass over."""
        arrays, faults, owners = {}, dict[int, Fault](), self._owners
        for name in columns:
            if name not in self._columns:
                self._columns[name] = _column(self._records, name, self._isolated)
            arrays[name], faults = self._columns[name][0], self._columns[name][1] | faults
        present = {name for name, array in arrays.items() if array is not None}
        table = table_of(
            {n: pa.nulls(len(self)) if a is None else a for n, a in arrays.items()}, len(self)
        )
        found = [
            *self._faults.values(),
            *(f._replace(position=owners[at]) for at, f in faults.items()),
        ]
        if found or without:
            gone = {*without, *self._faults}
            kept = [at for at, owner in enumerate(owners) if at not in faults and owner not in gone]
            table, owners = (
                table.take(column_of(kept)) if kept else table[:0],
                [owners[at] for at in kept],
            )
        return Decoded(table, owners, [f for f in found if f.position not in without], present)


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


def _field(
    records: list[Record], name: str, faults: dict[int, Fault], isolated: bool
) -> list[Any] | None:
    try:
        return field(records, name, isolated=isolated)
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


def _column(
    records: list[Record], name: str, isolated: bool
) -> tuple[pa.Array | None, dict[int, Fault]]:
    faults: dict[int, Fault] = {}
    if (items := _field(records, name, faults, isolated)) is None:
        return None, faults
    with suppress(TypeError, UnicodeEncodeError):
        return column_of(items, keeps_floats=True), faults
    for at, item in enumerate(items):
        if isinstance(item, dict | list):
            faults.setdefault(at, Fault(at, "it is an object or a list", name))
        elif isinstance(item, str) and _HALF_PAIR.search(item):
            faults.setdefault(at, Fault(at, "it has half of a surrogate pair", name))
    sound = [None if at in faults else item for at, item in enumerate(items)]
    return column_of(sound, keeps_floats=True), faults
