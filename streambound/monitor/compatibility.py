"""Which settings give stored data its meaning, and so must agree to merge or resume."""

from __future__ import annotations

from streambound.metric import Metric
from streambound.sampling.randomness import derive, secret_from
from streambound.sampling.siphash import KEY_BYTES
from streambound.windows import parse_duration


def data_settings(metric: Metric) -> dict[str, object]:
    """The rest, such as `method` or `retention`, may change while data is held."""
    names = ("key", "value", "size", "time", "timezone", "unit", "aggregate", "epsilon")
    lengths = {"window": metric.window, "slide": metric.slide or metric.window}
    return {
        "values": metric.support,
        **{name: getattr(metric, name) for name in names},
        **{name: text and f"{parse_duration(text) / 1e6:.15g}s" for name, text in lengths.items()},
    }


def declared_hash_key(metric: Metric) -> bytes | None:
    if metric.hash_key is not None:
        return derive(b"", f"hash key {metric.hash_key}")[:KEY_BYTES]
    if metric.seed is not None:
        return derive(secret_from(metric.seed), "hash key")[:KEY_BYTES]
    return None
