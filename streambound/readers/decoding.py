"""Text in any encoding, with any line ends, as UTF-8 with line feeds."""

from __future__ import annotations

import codecs
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streambound.errors import InputError, setting
from streambound.readers.options import ReadJob
from streambound.readers.source import Chunks, Stream

_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32-le"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_REMEDY = f"pass {setting('encoding')} with the right one"
# One stage after another asks for the lines of the same chunk.
_latest = [(b"", 0)]


def count_lines(text: bytes) -> int:
    """Count line feeds, several times as fast as bytes.count."""
    counted, lines = _latest[0]
    if counted is not text:
        _latest[0] = text, (lines := _count(np.frombuffer(text, np.uint8), 10))
    return lines


def _count(codes: NDArray[Any], code: int) -> int:
    step = 1 << 17  # keeps the comparison's result in the processor's cache
    return sum(
        int(np.count_nonzero(codes[i : i + step] == code)) for i in range(0, len(codes), step)
    )


def decode(stream: Stream, job: ReadJob) -> Chunks:
    """Recode a stream. Clean UTF-8 is checked and passed on, with no copy."""
    head = stream.peek(lambda head: len(head) >= 4 or head.endswith((b"\n", b"\r")))
    mark, encoding = next(
        (pair for pair in _MARKS if head.startswith(pair[0])), (b"", job.options.encoding)
    )
    decoder = _Decoder(encoding or _unmarked_wide(head, job), job)
    skip, after_return = len(mark), False
    for chunk in stream.chunks:
        if not chunk:
            yield chunk
            continue
        text, skip = decoder.recode(chunk[skip:]), 0
        if not text:
            continue
        split_pair = after_return and text.startswith(b"\n")
        after_return = text.endswith(b"\r")
        text = _line_feeds(text[split_pair:])
        decoder.line += count_lines(text)
        if text:
            yield text
    if text := decoder.recode(b"", final=True):
        yield _line_feeds(text)


def _line_feeds(text: bytes) -> bytes:
    if b"\r" not in text:
        return text
    # Deleting one byte is much faster than replacing two, and is right if each was half a CRLF.
    stripped = text.replace(b"\r", b"")
    pairs = (np.frombuffer(text, "<u2", (len(text) - odd) // 2, odd) for odd in (0, 1))
    if sum(_count(codes, 0x0A0D) for codes in pairs) == len(text) - len(stripped):
        return stripped
    return text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _unmarked_wide(head: bytes, job: ReadJob) -> str | None:
    """Recognise UTF-16 by the zero half of its ASCII characters, and refuse binary data."""
    head = head[:1024]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) <= len(head) / 20:
        if job.options.isolated:
            raise _undeclared_encoding(job)
        encoding = "utf-16-le" if odd > even else "utf-16-be"
        job.notify(f"reading it as {encoding}; if that is wrong, {_REMEDY}")
        return encoding
    controls = len(re.findall(rb"[\x02-\x08\x0e-\x1a]", head))
    if controls > 2 + len(head) / 50 or b"\0" in head[:4]:
        raise job.error(
            "this is not CSV, JSON, Parquet or xlsx, but other binary data; "
            f"if it is text after all, pass {setting('encoding')}"
        )
    return None


def _undeclared_encoding(job: ReadJob) -> InputError:
    return job.undeclared(
        "the encoding of text that is not UTF-8",
        f"pass {setting('encoding')}, such as cp1252, mac_roman or utf-16-le",
    )


class _Decoder:
    """Reads UTF-8 until a byte says otherwise, however late, unless the encoding is known."""

    def __init__(self, encoding: str | None, job: ReadJob) -> None:
        self.line = 1
        self._job = job
        self._encoding = encoding
        self._codec = codecs.getincrementaldecoder(encoding or "utf-8")()
        self._is_utf8 = codecs.lookup(encoding or "utf-8").name == "utf-8"
        self._proven = False  # whether more than ASCII has been read as UTF-8

    def recode(self, chunk: bytes, final: bool = False) -> bytes:
        held = self._codec.getstate()[0]
        if self._is_utf8 and not held and chunk.isascii():
            return chunk
        try:
            text = self._codec.decode(chunk, final)
            self._proven = self._proven or not text.isascii()
            if self._is_utf8 and not held and not self._codec.getstate()[0]:
                return chunk
            return text.encode()
        except UnicodeDecodeError as error:
            before = error.object[: error.start].decode(self._encoding or "utf-8", "replace")
            place = f"line {self.line + count_lines(_line_feeds(before.encode()))}"
            isolated = self._job.options.isolated
            if self._encoding is not None:
                byte = "a byte" if isolated else f"the byte 0x{error.object[error.start]:02X}"
                cause = f"{byte} is not {self._encoding} text; {_REMEDY}"
                raise self._job.error(cause, place) from None
            if isolated:
                raise _undeclared_encoding(self._job) from None
        except UnicodeError:
            raise self._job.error(f"this is not {self._encoding} text; {_REMEDY}") from None
        self._guess(held + chunk, place)
        return self.recode(held + chunk, final)

    def _guess(self, data: bytes, place: str) -> None:
        from streambound.readers import code_pages

        if self._proven or code_pages.is_mostly_utf8(data):
            self._encoding, how = "utf-8", "reading such stray bytes as cp1252"
            self._codec = codecs.getincrementaldecoder("utf-8")(code_pages.STRAY_BYTES)
        else:
            self._encoding = code_pages.guess(data)
            self._codec = codecs.getincrementaldecoder(self._encoding)()
            how = f"reading the input as {self._encoding}"
        self._is_utf8 = False
        self._job.notify(f"not UTF-8, so {how}; if names look wrong, {_REMEDY}", place)
