"""The container that holds every stored state. docs/snapshots.md describes the format."""

from __future__ import annotations

import hashlib
import json
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streambound.errors import LimitError, MergeError, SnapshotError, require, show

VERSIONS = {"bounder": 1, "monitor": 2, "digest": 1, "consumer": 1}

_MAGIC = b"STRMBND\x00"
# Magic, family, format version, length of the document, length of the arrays.
_HEAD = struct.Struct("<8s8sIQQ")
_CHECKSUM_BYTES = 32
_ARRAY_TYPES = ("|u1", "<u2", "<i4", "<i8", "<u8", "<f8")
_OPENERS = {"bounder": "Bounder.from_bytes", "monitor": "Monitor.from_bytes"}


def pack(family: str, state: dict[str, Any]) -> bytes:
    """Store a tree of JSON values and numeric arrays."""
    arrays: list[bytes] = []
    stored = 0

    def set_aside(array: NDArray[Any]) -> dict[str, Any]:
        nonlocal stored
        little_endian = array.dtype.newbyteorder("<")
        reference = {"$array": [little_endian.str, stored, array.size]}
        arrays.append(array.astype(little_endian, copy=False).tobytes())
        stored += len(arrays[-1])
        return reference

    document = json.dumps(state, default=set_aside, separators=(",", ":")).encode()
    head = _HEAD.pack(_MAGIC, family.encode(), VERSIONS[family], len(document), stored)
    body = b"".join([head, document, *arrays])
    return body + hashlib.sha256(body).digest()


def family_of(data: bytes) -> str:
    """Name a snapshot's family, once it is known to be whole and of a version we read."""
    if not isinstance(data, bytes | bytearray | memoryview):
        raise SnapshotError(f"a snapshot is bytes, got {show(data)}")
    if not _MAGIC.startswith(bytes(data[: len(_MAGIC)])):
        raise SnapshotError(
            f"this is not a streambound snapshot: it starts with {bytes(data[:8])!r}, "
            f"not {_MAGIC!r}"
        )
    if len(data) < _HEAD.size:
        raise SnapshotError(f"the snapshot is truncated at {len(data)} bytes; restore a backup")
    _, family, version, document_bytes, array_bytes = _HEAD.unpack_from(data)
    name = str(family.rstrip(b"\x00").decode("ascii", "replace"))
    if version > VERSIONS.get(name, version):
        raise SnapshotError(
            f"the snapshot has format version {version}, newer than version {VERSIONS[name]} "
            "that this release reads; upgrade streambound"
        )
    expected = _HEAD.size + document_bytes + array_bytes + _CHECKSUM_BYTES
    if len(data) != expected:
        cause = "truncated" if len(data) < expected else "altered"
        raise SnapshotError(
            f"the snapshot is {cause}: expected {expected} bytes, found {len(data)}; "
            "restore a backup"
        )
    view = memoryview(data)
    if hashlib.sha256(view[:-_CHECKSUM_BYTES]).digest() != view[-_CHECKSUM_BYTES:]:
        raise SnapshotError("the snapshot is altered: its checksum differs; restore a backup")
    return name


def version_of(data: bytes) -> int:
    return int(_HEAD.unpack_from(data)[2])


@contextmanager
def unpacked(family: str, data: bytes) -> Iterator[dict[str, Any]]:
    """Yield the stored tree. Content that the caller cannot make sense of is a SnapshotError."""
    found = family_of(data)
    if found != family:
        remedy = f"; open it with {_OPENERS[found]}" if found in _OPENERS else ""
        raise SnapshotError(f"expected a {family} snapshot, found family {show(found)}{remedy}")
    arrays_start = _HEAD.size + _HEAD.unpack_from(data)[3]
    arrays = memoryview(data)[arrays_start:-_CHECKSUM_BYTES]
    unclaimed = len(arrays)

    def bring_back(node: dict[str, Any]) -> Any:
        nonlocal unclaimed
        if node.keys() != {"$array"} or not isinstance(node["$array"], list):
            return node
        kind, offset, count = node["$array"]
        require(kind in _ARRAY_TYPES and count >= 0, "an array has an unknown type")
        array = np.frombuffer(arrays, kind, count, offset)
        unclaimed -= array.nbytes
        require(unclaimed >= 0, "arrays overlap")
        return array.astype(array.dtype.newbyteorder("="))

    try:
        yield json.loads(bytes(data[_HEAD.size : arrays_start]), object_hook=bring_back)
    except (SnapshotError, LimitError, MergeError):
        raise
    except (
        LookupError,
        TypeError,
        ValueError,
        AttributeError,
        ArithmeticError,
        RecursionError,
    ) as error:
        raise SnapshotError(f"the snapshot's content is malformed: {error}") from error
