"""Guess the legacy code page of text that is not UTF-8."""

from __future__ import annotations

import codecs
import re
from contextlib import suppress
from itertools import islice

import chardet

STRAY_BYTES = "streambound.cp1252"
# Fewer candidates make for better guesses from the few words that a table of events has.
_PAGES = [
    *("cp1252", "mac_roman", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256"),
    *("cp932", "gb18030", "cp949", "big5"),
]
_SAMPLE = 1 << 16


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "backslashreplace"), error.end


codecs.register_error(STRAY_BYTES, _as_cp1252)


def is_mostly_utf8(data: bytes) -> bool:
    """Whether characters beyond ASCII are valid UTF-8 at least as often as not."""
    text = data.decode("utf-8", "replace")
    broken = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) - broken >= broken


def guess(data: bytes) -> str:
    """The likeliest code page that can decode all of the data."""
    # Only cells beyond ASCII tell anything, and a repeated one tells nothing new.
    cells = (cell for cell in re.split(rb'[\r\n\t,;"]', data) if not cell.isascii())
    sample = b"\n".join(islice(dict.fromkeys(cells), 1000))[:_SAMPLE]
    ranked = chardet.detect_all(sample, ignore_threshold=True, include_encodings=_PAGES)
    for name in [*(result["encoding"] for result in ranked), "cp1252"]:
        with suppress(LookupError, UnicodeError):
            codecs.getincrementaldecoder(name or "")().decode(data)
            return codecs.lookup(name or "").name
    return "mac_roman"  # which has a character for every byte
