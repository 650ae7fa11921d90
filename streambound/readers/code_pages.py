"""Guess the legacy code page of text that is not UTF-8."""

from __future__ import annotations

import codecs
import re

from charset_normalizer import from_bytes

STRAY_BYTES = "streambound.cp1252"
_PAGES = ["cp1252", "mac_roman", "cp1250", "cp1251", "cp932", "gbk", "cp949", "cp950"]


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
    lines = [line for line in re.split(rb"[\r\n]", data) if not line.isascii()]
    best = from_bytes(b"\n".join(lines[:200]), cp_isolation=_PAGES).best()
    return "latin-1" if best is None else best.encoding
