"""The binary format of every stored state, which docs/internals/snapshots.md describes.

A snapshot is a header, a JSON document, the arrays that the document refers to, and a checksum.
"""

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
_ARRAY_TYPES = ("|u1", "<u2", "<i4", "<i8", "<u8", "<f4", "<f8")
_IF_NEWER = "if a newer release wrote it, upgrade streambound"
_OPENERS = {"bounder": "Bounder.from_bytes", "monitor": "Monitor.from_bytes"}

# The content of a snapshot: nested JSON values and numeric arrays. `Family.fields` lists its keys.
Tree = dict[str, Any]


@dataclass(frozen=True)
class Family:
    """One kind of snapshot, such as a monitor's or a digest's, and the versions of its format.

    Attributes
    ----------
    fields
        The top-level fields that the current version may have.
    upgrades
        Functions that each change a tree in place to the next version, starting from version 1.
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
        """Check a snapshot, and yield its tree, upgraded to the current version.

        If the caller's block fails on the content, for example with a `KeyError`, that is raised as
        a `SnapshotError`.
        """
        found = family_of(data)
        if found != self.name:
            remedy = f"open it with {_OPENERS[found]}" if found in _OPENERS else _IF_NEWER
            raise SnapshotError(
                f"expected a {self.name} snapshot, found family {show(found)}; {remedy}"
            )
        version = _HEAD.unpack_from(data)[2]
        if version > self.version:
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
    """Raise `SnapshotError` if `stored` has a field that this release does not know.

    A newer release wrote such a field, and ignoring it could silently change what the rest means.
    """
    for name in stored.keys() - known:
        raise newer(f"{what} has the field {show(name)}")


@contextmanager
def stored_settings() -> Iterator[None]:
    """Report an `InputError` in the block as a snapshot that comes from a newer release.

    The settings were valid when they were stored, so only an older release can refuse them.
    """
    try:
        yield
    except InputError as error:
        raise newer(f"the snapshot has settings that are unknown here ({error})") from None


def pack(family: str, version: int, state: Tree, *, plain: bool = False) -> bytes:
    """Encode a tree of JSON values and numeric arrays as a snapshot.

    Pass `plain` for a much faster encoder, but only if the tree has no infinity and no unpaired
    surrogate.
    """
    arrays: list[NDArray[Any]] = []
    array_bytes = 0

    def to_reference(array: NDArray[Any]) -> dict[str, Any]:
        nonlocal array_bytes
        little_endian = array.dtype.newbyteorder("<")
        reference = {"$array": [little_endian.str, array_bytes, array.size]}
        arrays.append(np.ascontiguousarray(array, little_endian).reshape(-1))
        array_bytes += array.nbytes
        return reference

    if plain:
        document = msgspec.json.encode(state, enc_hook=to_reference)
    else:
        document = json.dumps(state, default=to_reference, separators=(",", ":")).encode()
    head = _HEAD.pack(_MAGIC, family.encode(), version, len(document), array_bytes)
    parts: list[Any] = [head, document, *(array.data for array in arrays)]
    checksum = hashlib.sha256()
    for part in parts:
        checksum.update(part)
    return b"".join([*parts, checksum.digest()])


def narrowed(array: NDArray[Any]) -> NDArray[Any]:
    """Return 64-bit integers as 8 or 16 bits, if all of them fit.

    Most stored numbers are small, and a log pays for each byte several times.
    """
    if array.dtype == np.int64 and array.size and 0 <= array.min() <= array.max() < 2**16:
        return array.astype(np.min_scalar_type(array.max()))
    return array


def family_of(data: bytes) -> str:
    """Return the name of the family in a snapshot's header."""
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
    """Check a snapshot's length and checksum, and yield its tree as it was stored."""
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

    def from_reference(node: dict[str, Any]) -> Any:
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
        yield json.loads(bytes(data[_HEAD.size : arrays_start]), object_hook=from_reference)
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
