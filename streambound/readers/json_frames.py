"""Cut a stream of JSON into pieces that can be parsed apart from each other."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streambound.readers.decoding import count_lines
from streambound.readers.options import MAX_RECORD, MIB, ReadJob
from streambound.readers.source import Chunks

_STEP = np.zeros(256, np.int8)
_STEP[list(b"{[")], _STEP[list(b"}]")] = 1, -1
_STRUCTURAL = bytes(code in b'{}[],"' for code in range(256))
# A line that is one object, under a line that does not lead up to it.
_OBJECT_LINE = re.compile(rb"(?:[^:,\[]\n|\A)\{.*\}\s*\n\Z")


class Frame(NamedTuple):
    """Whole JSON values, unless the input is faulty."""

    text: bytes
    line: int
    waiting: bool = False  # the source has paused
    last: bool = False


def frames(chunks: Chunks, job: ReadJob) -> Iterator[Frame]:
    """Cut between objects. A long array comes out as several short ones."""
    held, line = b"", 1
    for chunk in chunks:
        # Cut only when more has come or none will for now, so that a small input is never cut.
        if held and (not chunk or len(held) > MIB):
            text, held = _cut(held)
            if text:
                yield Frame(text, line, waiting=not chunk)
                line += count_lines(text)
        if line > job.options.skip_rows + 1 and (end := _lines_end(held, chunk)):
            # The midst of JSON Lines, with one copy and no second count.
            text, held = b"".join((held, memoryview(chunk)[:end])), chunk[end:]
            lines = count_lines(chunk)
            yield Frame(text, line)
            line += lines
            continue
        held += chunk
        if len(held) > MAX_RECORD and not _cut(held[:MAX_RECORD])[0]:
            raise job.too_long("this JSON value", line, "; is a bracket left open?")
        while line <= job.options.skip_rows and b"\n" in held:
            *skipped, held = held.split(b"\n", job.options.skip_rows + 1 - line)
            line += len(skipped)
    yield Frame(held if line > job.options.skip_rows else b"", line, last=True)


def _lines_end(held: bytes, chunk: bytes) -> int:
    """Where a large chunk can be cut without a closer look, after the start of a line; or 0."""
    if len(chunk) <= MIB or not held.startswith(b"{") or b"\n" in held or len(held) > MIB:
        return 0
    end = chunk.rfind(b"\n") + 1
    start = chunk.rfind(b"\n", 0, max(end - 1, 0)) + 1
    return end if start > 1 and _OBJECT_LINE.match(chunk[start - 2 : end]) else 0


def _cut(text: bytes) -> tuple[bytes, bytes]:
    """Split off the whole values at the start."""
    end = text.rfind(b"\n") + 1
    start = text.rfind(b"\n", 0, max(end - 1, 0)) + 1
    in_array = re.match(rb"\s*\[", text)
    if not in_array and _OBJECT_LINE.match(text[max(start - 2, 0) : end]):
        return text[:end], text[end:]  # JSON Lines needs no closer look
    # Blank out escapes, so that quotes pair up and tell which brackets are inside strings.
    plain = text.replace(b"\\\\", b"  ").replace(b'\\"', b"  ") if b"\\" in text else text
    places = np.flatnonzero(np.frombuffer(plain.translate(_STRUCTURAL), bool))
    marks = np.frombuffer(plain, np.uint8)[places]
    quotes = marks == ord('"')
    outside = ~(np.logical_xor.accumulate(quotes) | quotes)
    places, marks = places[outside], marks[outside]
    depth = np.cumsum(_STEP[marks], dtype=np.int32)
    closed = np.flatnonzero(depth <= 0)
    first_open = int(closed[-1]) + 1 if len(closed) else 0
    if first_open < len(marks) and marks[first_open] == ord("["):
        commas = places[first_open:][((depth == 1) & (marks == ord(",")))[first_open:]]
        if len(commas):
            return text[: commas[-1]] + b"]", b"[" + text[commas[-1] + 1 :]
    end = int(places[closed[-1]]) + 1 if len(closed) else 0
    return (text[:end], text[end:]) if end or text.strip() else (text, b"")
