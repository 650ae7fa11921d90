"""Writes the declarations of a report's metrics as TOML, without their secrets."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable
from typing import Any

from streambound.cli.flags import FlagValues
from streambound.cli.profile.shell import SECRET_FIELDS
from streambound.metric.config import read_metric_tables

# These say nothing of the figures, and alerts name an operator's webhooks.
_FOR_THE_SERVICE = ("alerts", "feed")


def declarations(metrics: Iterable[FlagValues]) -> str:
    """Return the tables of those metrics that came from a configuration file, as TOML."""
    tables = []
    for flags in metrics:
        if "config" in flags:
            fields = read_metric_tables(flags["config"])[flags["metric"]]
            shown = (name for name in fields if name not in (*SECRET_FIELDS, *_FOR_THE_SERVICE))
            lines = (f"{name} = {_toml(fields[name])}\n" for name in shown)
            tables.append(f"[metrics.{_toml_key(flags['metric'])}]\n{''.join(lines)}")
    return "\n".join(tables)


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{_toml_key(k)} = {_toml(v)}' for k, v in value.items())} }}"
    return json.dumps(value, ensure_ascii=False, default=str)


def _toml_key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _toml(name)
