"""A path, pipe or file object as a stream of byte chunks."""

from __future__ import annotations

import io
import os
import select
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import chain
from typing import IO, Any

from streambound.readers.options import MAX_SPOOL, MIB, ReadJob

Readable = str | os.PathLike[str] | IO[bytes]
Progress = Callable[[int, int | None], object]
Chunks = Iterator[bytes]

CHUNK = 4 * MIB
# An empty chunk says that the source is about to wait. Each stage passes it on, after
# everything complete that it holds.
PAUSE = b""
_QUIET = 0.01  # seconds of silence that count as a pause
_GATHER = 0.1  # the longest that a steady trickle is held back


@dataclass
class Stream:
    """Chunks of bytes, and the file behind them if it can be read in any order."""

    chunks: Chunks
    file: IO[bytes] | None = None

    def peek(self, enough: Callable[[bytes], object]) -> bytes:
        """Look at the start without using it up, waiting only until there is `enough`."""
        head, paused = b"", False
        for chunk in self.chunks:
            head += chunk
            paused = not chunk
            if enough(head) or len(head) >= CHUNK:
                break
        put_back = [head] if head else []
        if paused:
            put_back.append(PAUSE)
        self.chunks = chain(put_back, self.chunks)
        return head

    def seekable(self, job: ReadJob, stack: ExitStack) -> IO[bytes]:
        """The content as a file, for the formats that keep their index at the end."""
        if self.file is not None:
            job.check_size(self.file.seek(0, os.SEEK_END))
            self.file.seek(0)
            return self.file
        copy = stack.enter_context(tempfile.SpooledTemporaryFile(8 * CHUNK))  # noqa: SIM115
        for chunk in self.chunks:
            job.check_size(copy.tell() + len(chunk), MAX_SPOOL, "; pass it as a plain file")
            copy.write(chunk)
        copy.seek(0)
        return copy


def name_of(source: Readable) -> str:
    """What messages call a source."""
    if not isinstance(source, str | os.PathLike):
        return "input"
    name = "standard input" if source == "-" else os.fsdecode(source)
    return name if name.isprintable() and name else repr(name)


def open_source(
    source: Readable, job: ReadJob, stack: ExitStack, progress: Progress | None
) -> Stream:
    """Open a source. `stack` closes what is opened here, and never a caller's file."""
    file = _open(source, job, stack)
    if not file.seekable() or file.isatty():
        return Stream(metered(_arriving(file), job, progress))
    start = file.tell()
    total = file.seek(0, os.SEEK_END) - start
    file.seek(start)
    chunks = metered(iter(lambda: file.read(CHUNK), b""), job, progress, total)
    return Stream(chunks, None if start else file)


def metered(
    chunks: Chunks,
    job: ReadJob,
    progress: Progress | None = None,
    total: int | None = None,
    done: int = 0,
) -> Chunks:
    """Count the bytes that pass, for `max_bytes` and the progress bar."""
    for chunk in chunks:
        done += len(chunk)
        job.check_size(done)
        if progress is not None and chunk:
            progress(done, total)
        yield chunk


def _open(source: Readable, job: ReadJob, stack: ExitStack) -> IO[bytes]:
    if not isinstance(source, str | os.PathLike):
        return source
    if source != "-":
        try:
            return stack.enter_context(io.FileIO(source))
        except ValueError:
            raise job.error("this is not a valid file name") from None
    if sys.stdin is None:
        raise job.error("it is closed; name a file to read")
    try:
        # A thread that waits in sys.stdin's buffer holds a lock that Python needs at exit.
        return stack.enter_context(io.FileIO(sys.stdin.fileno(), closefd=False))
    except io.UnsupportedOperation:  # replaced by an object in memory
        return sys.stdin.buffer


def _arriving(file: Any) -> Chunks:
    """Read a pipe: in full chunks while it is fast, and without delay while it is slow."""
    take = getattr(file, "read1", file.read)
    parts: list[bytes] = []
    size, deadline = 0, 0.0
    while (part := take(CHUNK // 4)) != b"":
        if part is None:  # the descriptor is non-blocking
            _ready(file, None)
            continue
        if not parts:
            deadline = time.monotonic() + _GATHER
        parts.append(part)
        size += len(part)
        slow = not _ready(file, _QUIET) or time.monotonic() > deadline
        if slow or size >= CHUNK:
            yield b"".join(parts)
            parts, size = [], 0
        if slow:
            yield PAUSE
    if parts:
        yield b"".join(parts)


def _ready(file: Any, timeout: float | None) -> bool:
    try:
        return bool(select.select([file], [], [], timeout)[0])
    except (OSError, ValueError, TypeError):  # no descriptor, or a pipe on Windows
        return False
