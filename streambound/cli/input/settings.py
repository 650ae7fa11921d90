"""Builds a `Metric` and the options for reading it from flags, configuration and stored state."""

from __future__ import annotations

import csv
import math
import os
from typing import Any

from streambound.bounds import METHODS, Rule
from streambound.cli.flags import FlagValues
from streambound.errors import InputError
from streambound.fields import EXACT_DEFAULTS, VALUE_FIELDS, WHOLE_INPUT_FIELDS
from streambound.metric import Metric
from streambound.metric.alert_rules import keeping_stored_rules
from streambound.query import Options
from streambound.sampling.aggregates import AGGREGATES
from streambound.text.normalize import with_delta

HASH_KEY_VARIABLE = "STREAMBOUND_HASH_KEY"
_METHOD_OPTIONS = ("clusters", "failures")


def reads_for(flags: FlagValues, methods: str) -> list[Options]:
    """Return the options of one read for each of the comma-separated `methods`.

    Each gets the flags that its method takes. A flag that no method takes is an error.
    """
    fields = with_delta(flags)
    shared = {name: fields[name] for name in ("delta", "side", "target", "stat") if name in fields}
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


def declare(
    flags: FlagValues, stored: Metric | None = None, *, exact: bool = False
) -> tuple[Metric, list[Options]]:
    """Return the metric and its reads. Flags override the configuration file.

    Without a configuration file, flags override the `stored` metric, unless they declare a whole
    metric themselves. With `exact`, a size that nobody named is the stored one, or else "exact".
    """
    fields = with_delta(flags)
    config = fields.pop("config", None)
    name = fields.pop("metric", None)
    if name and not config:
        raise InputError("--metric names a metric of a configuration file; give --config too")
    declares_values = any(name in fields for name in VALUE_FIELDS)
    counts_exactly = any(name in fields for name in ("range", *WHOLE_INPUT_FIELDS))
    base: dict[str, Any] = {}
    if config:
        configured = Metric.from_toml(config, name)
        base = dict(configured)
        if counts_exactly:
            base |= {
                k: v for k, v in EXACT_DEFAULTS.items() if k not in configured.model_fields_set
            }
        if "size" in configured.model_fields_set:
            exact = False
    elif stored and not (declares_values and fields.keys() & {"value", "unit"}):
        base = dict(stored)
    if exact:
        base["size"] = stored.size if stored else "exact"
    if stored and fields.get("key") == [",".join(stored.key)]:
        fields["key"] = stored.key
    if declares_values:
        base |= dict.fromkeys(VALUE_FIELDS)
    if counts_exactly:
        base = EXACT_DEFAULTS | base
    reads = reads_for(flags, fields.get("method") or base.get("method", "nest"))
    if reads[0]["method"] != base.get("method"):
        base |= dict.fromkeys(_METHOD_OPTIONS)
    fields = base | {k: v for k, v in fields.items() if k not in _METHOD_OPTIONS} | dict(reads[0])
    size = fields.get("size")
    if isinstance(size, str) and size.isdecimal() and len(size) < 20:
        fields["size"] = int(size)
    if "public_keys" in flags:
        keys = list(csv.reader(flags["public_keys"]))
        several = len(fields.get("key", ())) > 1
        fields["public_keys"] = keys if several else [key for each in keys for key in each]
    if fields.get("unit") and not fields.get("hash_key"):
        fields["hash_key"] = os.environ.get(HASH_KEY_VARIABLE) or None
    with keeping_stored_rules(applies=bool(stored and fields.get("alerts") == stored.alerts)):
        return Metric(**fields), reads


def has_values(flags: FlagValues) -> bool:
    """Return whether the flags say what a value can be, or leave that to a configuration file."""
    aggregate = AGGREGATES.get(flags.get("aggregate", ""))
    is_implied = aggregate is not None and aggregate.is_yes_or_no
    return is_implied or any(map(flags.get, (*VALUE_FIELDS, "successes", "config")))


def check_every(every: float | None) -> None:
    if every is not None and not 0 < every < math.inf:
        raise InputError(f"--every must be a number of seconds above 0, not {every}")
