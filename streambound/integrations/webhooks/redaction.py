"""Makes a receiver's answer safe to log, store and show, though it may quote the request."""

from __future__ import annotations

import html
import re
from urllib.parse import unquote, urlsplit

BYTES_READ = 8192
_LONGEST_EXCERPT = 200
# A shorter part of an address, such as "v1", is hidden only where it is a word of its own.
_SHORTEST_SECRET = 6
_JSON_ESCAPE = re.compile(r'\\u([0-9a-fA-F]{4})|\\(["/\\])')


def excerpt(answer: bytes, url: str, token: str | None) -> str:
    r"""Return the start of an answer as one printable line, without the address or the token.

    >>> excerpt(b"no hook\n at /in/s3cret\x1b", "http://localhost/in/s3cret", None)
    'no hook at [hidden]'
    """
    secrets = _secrets(url, token)
    text = _plain(answer.decode(errors="replace"))
    text = re.sub("|".join(map(_pattern, secrets)), "[hidden]", text)
    if len(answer) >= BYTES_READ:
        # The reading may have stopped inside a secret, whose start would then match nothing.
        text = text[: -3 * len(secrets[0])]
    text = " ".join(text.split())
    return text if len(text) <= _LONGEST_EXCERPT else f"{text[: _LONGEST_EXCERPT - 1]}…"


def _secrets(url: str, token: str | None) -> list[str]:
    """Return the texts to hide, longest first, so that a whole is matched before its parts."""
    parts = urlsplit(url)
    found = [url, parts.netloc, parts.hostname, parts.path, parts.query, token]
    found += parts.path.split("/")
    found += [pair.split("=", 1)[-1] for pair in parts.query.split("&")]
    plain = {_plain(each) for each in found if each}
    # A server reads + in a query as a space.
    plain |= {each.replace("+", " ") for each in plain}
    return sorted((each for each in plain if each.strip("/ ")), key=len, reverse=True)


def _pattern(secret: str) -> str:
    escaped = re.escape(secret)
    return f"(?i:{escaped})" if len(secret) >= _SHORTEST_SECRET else rf"(?<!\w){escaped}(?!\w)"


def _plain(text: str) -> str:
    """Undo the escapes of JSON, HTML and URLs, and drop what cannot be printed."""
    text = _JSON_ESCAPE.sub(lambda escape: escape[2] or chr(int(escape[1], 16)), text)
    # Only whole entities: html.unescape alone would read "&copy=1" in a query as one.
    text = re.sub(r"&#?\w{1,10};", lambda entity: html.unescape(entity[0]), text)
    text = unquote(unquote(text))
    return "".join(" " if c.isspace() else c for c in text if c.isprintable() or c.isspace())
