"""Prints notes on standard error, and escapes text that could control a terminal."""

from __future__ import annotations

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from streambound.cli.output.stdout import discard
from streambound.errors import as_flags

# Controls, line separators, and the marks that reorder the text around them.
CONTROL_CHARACTERS = re.compile("[\x00-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]")


# The list of each `held_notes` block that is running, with the innermost last.
_holders: list[list[str]] = []


def escape_controls(text: str) -> str:
    """Replace each control character with its backslash escape, so that a terminal shows it."""
    return CONTROL_CHARACTERS.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def note(*lines: str) -> None:
    """Print lines on standard error. If that is closed or broken, the command still goes on."""
    if _holders:
        _holders[-1].extend(map(as_flags, lines))
        return
    if not sys.stderr:
        return
    for line in lines:
        try:
            print(
                *map(escape_controls, as_flags(line).split("\n")),
                sep="\n",
                file=sys.stderr,
                flush=True,
            )
        except OSError:
            discard(sys.stderr)


@contextmanager
def held_notes(held: list[str]) -> Iterator[None]:
    """Append the block's notes to `held`, for the caller to show later.

    If the block fails, they are printed at once, as they may explain why.
    """
    already = len(held)
    _holders.append(held)
    try:
        try:
            yield
        finally:
            _holders.pop()
    except BaseException:
        note(*held[already:])
        raise
