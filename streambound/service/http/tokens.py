"""Loads the read and write tokens, and checks a request's token against them."""

from __future__ import annotations

import hashlib
import hmac
import os
import re
from collections.abc import Iterable
from pathlib import Path

from streambound.errors import InputError

VARIABLES = {"read": "STREAMBOUND_READ_TOKEN", "write": "STREAMBOUND_WRITE_TOKEN"}
HOW_TO_SET = (
    f"set {' and '.join(VARIABLES.values())}, or pass --read-token-file and --write-token-file"
)

_TOKEN = re.compile(r"[!-~]{16,512}")


class Tokens:
    """The valid read and write tokens.

    Only their hashes are kept. Those all have one length, so they can be compared in constant time.
    """

    def __init__(self, read: Iterable[str], write: Iterable[str]) -> None:
        self._hashes = {"read": _hashes("read", read), "write": _hashes("write", write)}
        if set(self._hashes["read"]) & set(self._hashes["write"]):
            raise InputError("a read token is also a write token; make them differ")

    def role(self, token: bytes) -> str | None:
        """Return "read" or "write" for a valid token, and None for any other."""
        given = hashlib.sha256(token).digest()
        found = None
        for role, hashes in self._hashes.items():
            for known in hashes:
                if hmac.compare_digest(given, known):
                    found = role
        return found


def load_tokens(read_file: Path | None, write_file: Path | None) -> Tokens | None:
    """Load the tokens from the files, or else from the environment. Return None if none is set.

    Each file or variable may hold several tokens, so that they can be rotated.
    """
    texts = [
        os.environ.get(variable) if path is None else _text_of(path)
        for variable, path in zip(VARIABLES.values(), (read_file, write_file), strict=True)
    ]
    # Only an unset token means "no tokens". An empty one is an error, and must not leave the
    # service open.
    if all(text is None for text in texts):
        return None
    return Tokens(*((text or "").split() for text in texts))


def _text_of(path: Path) -> str:
    try:
        return path.read_text("utf-8-sig", errors="replace")
    except OSError as error:
        raise InputError(f"cannot read the token file {path}: {error.strerror}") from None


def _hashes(role: str, tokens: Iterable[str]) -> list[bytes]:
    """Check that one role has well-formed tokens, and return their hashes."""
    tokens = list(tokens)
    if not tokens:
        raise InputError(f"there is no {role} token, and both kinds are needed; {HOW_TO_SET}")
    if not all(map(_TOKEN.fullmatch, tokens)):
        raise InputError(
            f"a {role} token must be 16 to 512 printable ASCII characters; "
            "make one with: openssl rand -hex 32"
        )
    return [hashlib.sha256(token.encode()).digest() for token in tokens]
