"""Writes flags and commands on one line, so that a POSIX shell passes them on unchanged."""

from __future__ import annotations

import os
import re
import shlex
import sys

from streambound.cli.flags import FlagValues
from streambound.cli.input.rereadable import Rereadable
from streambound.cli.output.terminal import CONTROL_CHARACTERS

# A seed gives a subscriber metric's hash key. Neither changes a figure that is counted exactly.
SECRET_FIELDS = ("hash_key", "seed")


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


def report_command(files: Rereadable, flags: FlagValues, more: FlagValues) -> str:
    """Return the command that reports on these files, with these flags but no secret."""
    paths = [f"./{name}" if name[:1] == "-" and name != "-" else name for name in files.sources]
    reading = {name: value for name, value in files.flags.items() if value}
    shown = {name: value for name, value in flags.items() if name not in SECRET_FIELDS}
    parts = ["streambound report", *map(quoted, paths), flag_words(shown | reading | more)]
    return " ".join(filter(None, parts))


def _can_be_printed(word: str) -> bool:
    try:
        word.encode(getattr(sys.stdout, "encoding", None) or "utf-8")
    except UnicodeEncodeError:
        return False
    return True
