"""The entries of a metric's write-ahead log: a batch, a new declaration, or a merged snapshot."""

from __future__ import annotations

from streambound.metric import Metric
from streambound.monitor import SNAPSHOTS, Digest, Engine, metric_in
from streambound.state.snapshot import Family, family_of

DECLARATIONS = Family("declared", ("metric",))


def declaration_entry(metric: Metric) -> bytes:
    return DECLARATIONS.pack({"metric": metric.model_dump()})


def replay(engine: Engine, entry: bytes) -> bool:
    """Apply one log entry to the engine, and return whether it brought data."""
    family = family_of(entry)
    if family == DECLARATIONS.name:
        with DECLARATIONS.unpacked(entry) as state:
            engine.redeclare(metric_in(state))
        return False
    if family == SNAPSHOTS.name:
        engine.merge(Engine.from_bytes(entry, live=True))
        return True
    digest = Digest.from_bytes(entry)
    engine.apply(digest)
    return bool(digest.parts)
