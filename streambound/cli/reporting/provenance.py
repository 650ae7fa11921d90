"""Says how a report was made: its command, and its metrics' declarations. Neither has a secret."""

from __future__ import annotations

import json
import re
import shlex
from collections.abc import Iterable, Sequence
from typing import Any

from streambound.cli.flags import FlagValues
from streambound.metric.config import read_metric_tables

# A seed gives a subscriber metric's hash key. Neither changes a figure that is counted exactly.
_SECRET = ("hash_key", "seed")
# These say nothing of the figures, and alerts name an operator's webhooks.
_FOR_THE_SERVICE = ("alerts", "feed")


def flag_words(flags: FlagValues) -> list[str]:
    """Return the shell words of the flags that were given, each not yet quoted.

    >>> flag_words({"key": ["a", "b"], "range": "-5..5", "cap": True, "ratio": False})
    ['--key', 'a', '--key', 'b', '--range=-5..5', '--cap']
    """
    words = []
    for name, given in flags.items():
        flag = f"--{name.replace('_', '-')}"
        is_default = given is None or given is False or (name == "skip_rows" and not given)
        if is_default or name in _SECRET:
            continue
        if given is True:
            words.append(flag)
            continue
        for value in map(str, given if isinstance(given, list) else [given]):
            words += [f"{flag}={value}"] if value.startswith("-") else [flag, value]
    return words


def command_of(sources: Sequence[str], flags: FlagValues) -> str:
    """Return the command that makes the report again."""
    files = (f"./{name}" if name.startswith("-") and name != "-" else name for name in sources)
    return shlex.join(["streambound", "report", *files, *flag_words(flags)])


def declarations(metrics: Iterable[FlagValues]) -> str:
    """Return the tables of those metrics that came from a configuration file, as TOML."""
    tables = []
    for flags in metrics:
        if "config" in flags:
            fields = read_metric_tables(flags["config"])[flags["metric"]]
            shown = (name for name in fields if name not in (*_SECRET, *_FOR_THE_SERVICE))
            lines = (f"{name} = {_toml(fields[name])}\n" for name in shown)
            tables.append(f"[metrics.{_toml_key(flags['metric'])}]\n{''.join(lines)}")
    return "\n".join(tables)


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{_toml_key(k)} = {_toml(v)}' for k, v in value.items())} }}"
    return json.dumps(value, ensure_ascii=False, default=str)


def _toml_key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _toml(name)
