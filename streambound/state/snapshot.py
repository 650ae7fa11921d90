"""The container that holds every stored state. docs/snapshots.md describes the format."""

from __future__ import annotations

import hashlib
import json
import struct
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from streambound.errors import InputError, LimitError, SnapshotError, newer, require, show

_MAGIC = b"STRMBND\x00"
# Magic, family, format version, length of the document, length of the arrays.
_HEAD = struct.Struct("<8s8sIQQ")
_CHECKSUM_BYTES = 32
_ARRAY_TYPES = ("|u1", "<u2", "<i4", "<i8", "<u8", "<f8")
_IF_NEWER = "if a newer release wrote it, upgrade streambound"
_OPENERS = {"bounder": "Bounder.from_bytes", "monitor": "Monitor.from_bytes"}

Tree = dict[str, Any]


@dataclass(frozen=True)
class Family:
    """One kind of snapshot, whose tree has these `fields`.

    Each of the `upgrades` changes a tree of one version, from 1 on, into one of the next.
    """

    name: str
    fields: tuple[str, ...]
    upgrades: tuple[Callable[[Tree], None], ...] = ()

    @property
    def version(self) -> int:
        return len(self.upgrades) + 1

    def pack(self, state: Tree, *, plain: bool = False) -> bytes:
        return pack(self.name, self.version, state, plain=plain)

    @contextmanager
    def unpacked(self, data: bytes) -> Iterator[Tree]:
        """Yield the tree, upgraded. What the caller makes no sense of is a SnapshotError."""
        if (found := family_of(data)) != self.name:
            remedy = f"open it with {_OPENERS[found]}" if found in _OPENERS else _IF_NEWER
            raise SnapshotError(
                f"expected a {self.name} snapshot, found family {show(found)}; {remedy}"
            )
        if (version := _HEAD.unpack_from(data)[2]) > self.version:
            raise newer(
                f"the snapshot has format version {version}, and this release reads up to "
                f"version {self.version}"
            )
        with _unpacked(data) as state:
            require(version > 0, "there is no version 0")
            for upgrade in self.upgrades[version - 1 :]:
                upgrade(state)
            check_known(state, self.fields, "the snapshot")
            yield state


def check_known(stored: Mapping[str, object], known: Collection[str], what: str) -> None:
    """To drop something that a later release stored would silently change what the rest means."""
    for name in stored.keys() - known:
        raise newer(f"{what} has the field {show(name)}")


@contextmanager
def stored_settings() -> Iterator[None]:
    """Settings that were checked when they were stored can be refused only by an older release."""
    try:
        yield
    except InputError as error:
        raise newer(f"the snapshot has settings that are unknown here ({error})") from None


def pack(family: str, version: int, state: Tree, *, plain: bool = False) -> bytes:
    """Store a tree of JSON values and numeric arrays.

    A `plain` one has no infinity and no half of a surrogate pair, and is encoded far faster.
    """
    arrays: list[NDArray[Any]] = []
    stored = 0

    def set_aside(array: NDArray[Any]) -> dict[str, Any]:
        nonlocal stored
        little_endian = array.dtype.newbyteorder("<")
        reference = {"$array": [little_endian.str, stored, array.size]}
        arrays.append(np.ascontiguousarray(array, little_endian).reshape(-1))
        stored += array.nbytes
        return reference

    if plain:
        document = msgspec.json.encode(state, enc_hook=set_aside)
    else:
        document = json.dumps(state, default=set_aside, separators=(",", ":")).encode()
    head = _HEAD.pack(_MAGIC, family.encode(), version, len(document), stored)
    parts: list[Any] = [head, document, *(array.data for array in arrays)]
    checksum = hashlib.sha256()
    for part in parts:
        checksum.update(part)
    return b"".join([*parts, checksum.digest()])


def narrowed(array: NDArray[Any]) -> NDArray[Any]:
    """Most stored numbers are small, and a log pays for every byte several times."""
    if array.dtype == np.int64 and array.size and 0 <= array.min() <= array.max() < 2**16:
        return array.astype(np.min_scalar_type(array.max()))
    return array


def family_of(data: bytes) -> str:
    """The family that a snapshot names."""
    if not isinstance(data, bytes | bytearray | memoryview):
        raise SnapshotError(f"a snapshot is bytes, got {show(data)}")
    if not _MAGIC.startswith(bytes(data[: len(_MAGIC)])):
        raise SnapshotError(
            f"this is not a streambound snapshot: it starts with {bytes(data[:8])!r}, "
            f"not {_MAGIC!r}"
        )
    if len(data) < _HEAD.size:
        raise SnapshotError(f"the snapshot is truncated at {len(data)} bytes; restore a backup")
    return str(_HEAD.unpack_from(data)[1].rstrip(b"\x00").decode("ascii", "replace"))


@contextmanager
def _unpacked(data: bytes) -> Iterator[Tree]:
    *_, document_bytes, array_bytes = _HEAD.unpack_from(data)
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
    arrays_start = _HEAD.size + document_bytes
    arrays = view[arrays_start:-_CHECKSUM_BYTES]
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
    except (SnapshotError, LimitError):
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
