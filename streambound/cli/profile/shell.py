"""Writes flags and commands on one line, so that a POSIX shell passes them on unchanged."""

from __future__ import annotations

import os
import re
import shlex
import sys
from collections.abc import Sequence

from streambound.cli.flags import FlagValues
from streambound.cli.output.terminal import CONTROL_CHARACTERS


def quoted(word: str) -> str:
    r"""Return a word for a shell. What a terminal could not show is spelled for `printf`.

    >>> print(quoted("my file"), quoted("a\tb"))
    'my file' "$(printf 'a\011b')"
    """
    if not CONTROL_CHARACTERS.search(word) and _can_be_printed(word):
        is_clearer_in_double = "'" in word and not re.search(r'["$`\\!]', word)
        return f'"{word}"' if is_clearer_in_double else shlex.quote(word)
    spelled = (chr(b) if b < 128 and chr(b).isalnum() else f"\\{b:03o}" for b in os.fsencode(word))
    return f"\"$(printf '{''.join(spelled)}')\""


def flag_words(flags: FlagValues) -> str:
    """Return flags as a shell takes them. One that is off, or not given, is left out.

    >>> flag_words({"key": ["Tariff Plan"], "range": "-5..5", "cap": True, "no_header": False})
    "--key 'Tariff Plan' --range=-5..5 --cap"
    """
    words = []
    for name, given in flags.items():
        flag = f"--{name.replace('_', '-')}"
        for value in given if isinstance(given, list) else [given]:
            if value is True:
                words.append(flag)
            elif value is not None and value is not False:
                words.append(
                    f"{flag}{'=' if str(value).startswith('-') else ' '}{quoted(str(value))}"
                )
    return " ".join(words)


def report_command(sources: Sequence[str], flags: FlagValues, more: Sequence[str]) -> str:
    """Return the command that reports on these files. `more` are further words, not yet quoted."""
    files = [f"./{name}" if name.startswith("-") and name != "-" else name for name in sources]
    parts = ["streambound report", *map(quoted, files), flag_words(flags), *map(quoted, more)]
    return " ".join(filter(None, parts))


def _can_be_printed(word: str) -> bool:
    try:
        word.encode(getattr(sys.stdout, "encoding", None) or "utf-8")
    except UnicodeEncodeError:
        return False
    return True
