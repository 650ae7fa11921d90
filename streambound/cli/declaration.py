"""From flags, a configuration file and stored state to a metric and the reads to make of it."""

from __future__ import annotations

import os
from dataclasses import asdict
from typing import Any

from streambound.bounds import METHODS, Rule
from streambound.cli.flags import GuaranteeFlags, MetricFlags
from streambound.errors import InputError
from streambound.metric import Metric, delta_for
from streambound.query import Options

HASH_KEY_VARIABLE = "STREAMBOUND_HASH_KEY"
_METHOD_OPTIONS = ("clusters", "failures")


def given(flags: Any) -> dict[str, Any]:
    """The flags that were given, under the names of a metric's fields."""
    fields = {name: value for name, value in asdict(flags).items() if value not in (None, [])}
    if "confidence" in fields:
        if "delta" in fields:
            raise InputError("give --delta or --confidence, not both")
        fields["delta"] = delta_for(fields.pop("confidence"))
    return fields


def reads_for(flags: GuaranteeFlags, methods: str) -> list[Options]:
    """One read for each of the methods, with the settings that it takes."""
    fields = given(flags)
    shared = {name: fields[name] for name in ("delta", "side", "target") if name in fields}
    names = [Rule(name.strip().replace("-", "_")).method for name in methods.split(",")]
    reads: list[Any] = [
        {"method": name, **shared, **{o: fields[o] for o in METHODS[name].options if o in fields}}
        for name in dict.fromkeys(names)
    ]
    for option in _METHOD_OPTIONS:
        if option in fields and not any(option in read for read in reads):
            # The rule's own error says which method takes it.
            Rule(names[0], **{option: fields[option]})
    return reads


def declare(flags: MetricFlags, stored: Metric | None = None) -> tuple[Metric, list[Options]]:
    """Flags override the configuration. With no values in either, the stored metric serves."""
    fields = given(flags)
    config, name = fields.pop("config", None), fields.pop("metric", None)
    if name and not config:
        raise InputError("--metric names a metric of a configuration file; give --config too")
    declares_values = "values" in fields or "bins" in fields
    base: dict[str, Any] = {}
    if config:
        base = dict(Metric.from_toml(config, name))
    elif stored and not declares_values:
        base = dict(stored)
    if declares_values:
        base |= {"values": None, "bins": None}
    reads = reads_for(flags, fields.get("method") or base.get("method", "nest"))
    if reads[0]["method"] != base.get("method"):
        base |= dict.fromkeys(_METHOD_OPTIONS)
    fields = base | {k: v for k, v in fields.items() if k not in _METHOD_OPTIONS} | dict(reads[0])
    if isinstance(size := fields.get("size"), str) and size.isdecimal() and len(size) < 20:
        fields["size"] = int(size)
    if fields.get("unit") and not fields.get("hash_key"):
        fields["hash_key"] = os.environ.get(HASH_KEY_VARIABLE) or None
    return Metric(**fields), reads
