"""Guess the legacy code page of text that is not UTF-8."""

from __future__ import annotations

import codecs
import re
from contextlib import suppress
from itertools import islice

import chardet

STRAY_BYTES = "streambound.cp1252"
# Fewer candidates make for better guesses from the few words that a table of events has.
_LATIN = ["cp1252", "mac-roman", "cp1250", "cp1254"]  # the commonest first
_OTHERS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "big5"]
_SAMPLE = 1 << 16
_PUNCTUATION = "\u2019\u2013\u2014\u2026\xa0\xb0\xae\u2122\u201d\xbb"  # may follow a letter


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "backslashreplace"), error.end


codecs.register_error(STRAY_BYTES, _as_cp1252)


def _items(data: bytes) -> list[bytes]:
    """The items that go beyond ASCII, since the others tell nothing."""
    return [item for item in re.split(rb'[\r\n\t,;"]', data) if not item.isascii()]


def is_mostly_utf8(data: bytes) -> bool:
    """Judged by whole items: single characters of East Asian code pages often pass for UTF-8."""
    items = _items(data)
    return 2 * sum("\ufffd" not in item.decode(errors="replace") for item in items) >= len(items)


def guess(data: bytes) -> str:
    """The likeliest code page that can decode all of the data."""
    sample = b"\n".join(islice(dict.fromkeys(_items(data)), 1000))[:_SAMPLE]
    results = chardet.detect_all(sample, ignore_threshold=True, include_encodings=_LATIN + _OTHERS)
    scores = {codecs.lookup(r["encoding"] or "cp1252").name: r["confidence"] for r in results}
    ranked = list(scores)
    # Latin alphabets set their accents among ASCII letters, where other scripts come in runs.
    accents = len(re.findall(rb"[\x80-\xff]", sample))
    runs = [run for run in re.findall(rb"[\x80-\xff]{3,}", sample) if len(set(run)) > 1]
    if sum(map(len, runs)) >= accents / 3:
        ranked.sort(key=lambda name: name in _LATIN)
    else:
        # Windows Western is so much the commonest that another page needs a clear lead.
        likely = [n for n in _LATIN if scores.get(n, 0) > max(2 * scores.get("cp1252", 0), 0.05)]
        likely.sort(key=ranked.index)
        signs = {name: _oddness(sample.decode(name, "replace")) for name in likely + _LATIN}
        if ranked[0] in _LATIN or 0 in signs.values():
            ranked = sorted(signs, key=signs.__getitem__)
    for name in ranked + _LATIN:
        with suppress(UnicodeError):
            codecs.getincrementaldecoder(name)().decode(data)
            break
    return name  # Mac Roman decodes every byte, so some page has been found


def _oddness(text: str) -> int:
    """Count the signs of a wrong code page: capitals and symbols inside words."""
    return sum(
        (letter.isupper() and before.isalpha() and (before.islower() or after.islower()))
        or (before.isalpha() and not letter.isalpha() and letter not in _PUNCTUATION)
        for before, letter, after in zip(f" {text}", text, f"{text[1:]} ", strict=False)
        if not letter.isascii()
    )
