"""Finding which registered schema a message's key or value names, in Confluent's wire format.

A schema's id is a version byte and a number. It comes before the payload, or in a Kafka header.

    00, then 4 bytes     a big-endian id, which is positive
    01, then 16 bytes    a GUID
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple
from uuid import UUID

from streambound.readers.messages import parse

KEY_HEADER = "__key_schema_id"
VALUE_HEADER = "__value_schema_id"

SchemaId = int | UUID
Headers = Sequence[tuple[str, bytes | None]]

# The length of an id with its version byte, by that byte.
_SIZES = {b"\0": 5, b"\1": 17}
_IDS = range(1, 2**31)


class Frame(NamedTuple):
    """A payload and the id of its schema, which is None if no registry could have given that id."""

    schema: SchemaId | None
    payload: bytes


def split(data: bytes) -> Frame | None:
    r"""Return the id that the bytes start with, and the rest. Return None if they have no id.

    >>> split(b"\0\0\0\0\7rest"), split(b'{"stars": 4}')
    (Frame(schema=7, payload=b'rest'), None)
    """
    size = _SIZES.get(data[:1])
    if size is None or len(data) < size or _is_wide_json(data):
        return None
    if data[0] == 1:
        return Frame(UUID(bytes=data[1:size]), data[size:])
    number = int.from_bytes(data[1:size])
    return Frame(number if number in _IDS else None, data[size:])


def last_header(headers: Headers, name: str) -> bytes | None:
    """Return the last header of this name, since a producer may pass on those that it received."""
    return next((value for key, value in reversed(headers) if key == name), None)


def has_unknown_version(header: bytes) -> bool:
    """Return whether a header's id may be in a later version of the wire format."""
    return len(header) > 1 and header[:1] not in _SIZES


def _is_wide_json(data: bytes) -> bool:
    # JSON in UTF-16 or UTF-32 can start with a zero too, and has its brace within four bytes.
    return data.startswith((b"\0{\0", b"\0\0\0{\0\0\0")) and isinstance(parse(data), dict)
