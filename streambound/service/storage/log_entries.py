"""The entries of a metric's log: a batch, a new declaration, or a snapshot that was merged in."""

from __future__ import annotations

from streambound.metric import Metric
from streambound.monitor import SNAPSHOTS, Digest, Engine, metric_in
from streambound.state.snapshot import Family, family_of

DECLARATIONS = Family("declared", ("metric",))


def declaring(metric: Metric) -> bytes:
    return DECLARATIONS.pack({"metric": metric.model_dump()})


def replay(engine: Engine, entry: bytes) -> bool:
    """Make the change again, and say whether it brought data."""
    if (family := family_of(entry)) == DECLARATIONS.name:
        with DECLARATIONS.unpacked(entry) as state:
            engine.redeclare(metric_in(state))
        return False
    if family == SNAPSHOTS.name:
        engine.merge(Engine.from_bytes(entry, live=True))
        return True
    engine.apply(digest := Digest.from_bytes(entry))
    return bool(digest.parts)
