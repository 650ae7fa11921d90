"""Recognise binary formats by their first bytes, and take compression off."""

from __future__ import annotations

import io
import re
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from typing import IO, Any, NamedTuple

import pyarrow as pa

from streambound.errors import InputError
from streambound.readers.folders import data_files
from streambound.readers.options import ReadJob, ReadOptions
from streambound.readers.source import CHUNK, Chunks, Progress, Stream, metered

_MAX_LAYERS = 3
_SIGNATURES = {
    "gzip": rb"\x1f\x8b",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
    "zip": rb"PK\x03\x04|PK\x05\x06",
    "parquet": rb"PAR1[\x00-\x08\x15-\x1f]",  # the byte after tells it from a column named PAR1
}
_UNREAD = {
    rb"\xd0\xcf\x11\xe0": "an old or password-protected Excel file; save it as plain xlsx or CSV",
    rb"(?s)PK.{28}mimetypeapplication/vnd\.oasis": "an OpenDocument file; save it as xlsx or CSV",
    rb"BZh\d1AY&SY": "compressed with bzip2; pipe it in through bzcat",
    rb"\xfd7zXZ": "compressed with xz; pipe it in through xzcat",
    rb"(?s).{257}ustar(\x00|  \x00)": "a tar archive; unpack it and name its files",
    rb"ARROW1\x00": "an Arrow file; save it as Parquet",
    rb"SQLite format 3\x00": "an SQLite database; export the table as CSV",
    rb"%PDF-": "a PDF; export the table as CSV",
}


def kind_of(head: bytes) -> str:
    """The container that these first bytes begin, or "text"."""
    return next((kind for kind, sign in _SIGNATURES.items() if re.match(sign, head)), "text")


class Content(NamedTuple):
    """`kind` is parquet, xlsx or text. An archive's `members` are read in its place."""

    kind: str
    stream: Stream
    members: Iterable[tuple[str, Stream]] | None = None


def unwrap(stream: Stream, job: ReadJob, stack: ExitStack, progress: Progress | None) -> Content:
    for _ in range(job.layers, _MAX_LAYERS + 1):
        head = stream.peek(lambda head: len(head) >= 10 or b"\n" in head or b"\r" in head)
        for signature, what in _UNREAD.items():
            if re.match(signature, head):
                raise job.error(f"this is {what}")
        kind = kind_of(head)
        if kind in ("text", "parquet"):
            return Content(kind, stream)
        if kind == "zip":
            file = stream.seekable(job, stack)
            members = _members(file, job, stack, progress)
            return Content("xlsx" if members is None else "zip", Stream(iter(()), file), members)
        stream = Stream(metered(_decompress(stream.chunks, kind, job), job))
    raise job.error(f"it is compressed more than {_MAX_LAYERS} times over; unpack it first")


def unpacked(content: bytes, name: str, most: int) -> bytes:
    """Text that may be compressed, and may not grow past `most` bytes."""
    job = ReadJob(name, (), ReadOptions(max_bytes=most), None)
    with ExitStack() as stack:
        return b"".join(unwrap(Stream(iter([content])), job, stack, None).stream.chunks)


class _ChunkFile(io.RawIOBase):
    """Chunks as the file object that decompressors expect."""

    def __init__(self, chunks: Chunks) -> None:
        self._chunks = filter(None, chunks)
        self._held = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._held = self._held or memoryview(next(self._chunks, b""))
        size = min(len(buffer), len(self._held))
        buffer[:size], self._held = self._held[:size], self._held[size:]
        return size


def _decompress(chunks: Chunks, kind: str, job: ReadJob) -> Chunks:
    with pa.CompressedInputStream(io.BufferedReader(_ChunkFile(chunks)), kind) as file:
        yield from _drain(file.read, f"{kind} data", job)


def _drain(take: Callable[[int], bytes], what: str, job: ReadJob) -> Chunks:
    """Expand a chunk at a time, so that memory does not depend on the compression ratio."""
    import zipfile

    try:
        while chunk := take(CHUNK):
            yield chunk
    except InputError:
        raise
    except (OSError, EOFError, ValueError, zlib.error, zipfile.BadZipFile) as error:
        raise job.damaged(what, error) from None


def _members(
    file: IO[bytes], job: ReadJob, stack: ExitStack, progress: Progress | None
) -> Iterator[tuple[str, Stream]] | None:
    """Each file in a zip archive with its name, or None if the archive is a workbook."""
    import zipfile

    faults = (zipfile.BadZipFile, NotImplementedError, OSError, ValueError)
    try:
        archive = stack.enter_context(zipfile.ZipFile(file))
    except faults as error:
        raise job.damaged("zip archive", error) from None
    if "[Content_Types].xml" in archive.namelist():
        return None
    infos = {info.filename: info for info in archive.infolist() if not info.is_dir()}
    if len(infos) < sum(not info.is_dir() for info in archive.infolist()):
        raise job.error("the zip archive holds two files of one name; unpack it first")
    names = data_files(infos, job)
    for info in map(infos.__getitem__, names):
        if info.flag_bits & 1:
            raise job.error("the zip archive needs a password; unpack it first")
        check_method(info.compress_type, job)
    total = sum(infos[name].file_size for name in names)

    def opened() -> Iterator[tuple[str, Stream]]:
        done = 0
        for name in names:
            try:
                member = archive.open(infos[name])
            except faults as error:
                raise job.damaged("zip archive", error) from None
            with member:
                chunks = _drain(member.read, "zip archive", job)
                yield (
                    name if len(names) > 1 or "=" in name else "",
                    Stream(metered(chunks, job, progress, total, done)),
                )
            done += infos[name].file_size

    return opened()


def check_method(method: int, job: ReadJob) -> None:
    """Allow stored and deflated members: zipfile expands the others without a bound."""
    if method not in (0, 8):
        raise job.error("the zip archive uses a method other than deflate; unpack it first")
