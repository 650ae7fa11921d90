"""Lists the fields of JSON events, with dotted names for those inside objects."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

import msgspec

from streambound.readers.envelopes import events_inside
from streambound.readers.json_frames import frames
from streambound.readers.options import Header, ReadJob
from streambound.readers.source import Chunks
from streambound.text.normalize import Record

# Objects that use ids as their keys have no end of fields.
MOST_FIELDS = 1000
_DEEPEST = 8
_CONTENT = re.compile(r"[^\s\ufeff]")


def json_header(chunks: Chunks, job: ReadJob) -> Header:
    """Return the fields of all the events, in the order in which they first occur."""
    is_nested: dict[str, bool] = {}
    objects: set[str] = set()

    def visit(record: Record, prefix: str, depth: int) -> None:
        for key, value in record.items():
            name = prefix + key
            if type(value) is dict and depth < _DEEPEST:
                if len(objects) < MOST_FIELDS:
                    objects.add(name)
                visit(value, f"{name}.", depth + 1)
            elif name in is_nested or len(is_nested) < MOST_FIELDS:
                is_nested[name] = is_nested.get(name) or type(value) in (list, dict)

    for frame in islice(frames(chunks, job), 1 if job.lists_start else None):
        records = [each for each in _values(frame.text) if isinstance(each, dict)]
        for record in records:
            for event in events_inside(record, alone=len(records) == 1):
                visit(event, "", 0)
    names = [name for name in is_nested if name not in objects]
    nested = frozenset(at for at, name in enumerate(names) if is_nested[name])
    return Header(job.name, names, nested=nested, has_positions=False)


def _values(text: bytes) -> Iterator[Any]:
    """Yield the values and the items of arrays, up to any fault. A read says where that is."""
    try:
        values = msgspec.json.Decoder().decode_lines(text)
    except (msgspec.DecodeError, RecursionError, ValueError):
        values = list(_values_slowly(text.decode()))
    for value in values:
        yield from value if isinstance(value, list) else [value]


def _values_slowly(text: str) -> Iterator[Any]:
    decoder, end = json.JSONDecoder(), 0
    while found := _CONTENT.search(text, end):
        try:
            value, end = decoder.raw_decode(text, found.start())
        except (RecursionError, ValueError):
            return
        yield value
