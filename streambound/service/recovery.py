"""Rebuilding a monitor from its snapshot and the batches logged since."""

from __future__ import annotations

from streambound.monitor import Digest
from streambound.monitor.monitor import Clock
from streambound.service.served import ServedMonitor
from streambound.service.store import Stored


def recover(stored: Stored, clock: Clock) -> tuple[ServedMonitor, bool]:
    """The monitor, and whether it has ever held data."""
    if not stored.log:
        return ServedMonitor.from_bytes(stored.snapshot, clock=clock), stored.used
    # Each batch is applied at its own time, as that decides which windows an enrolment joins.
    then, used = stored.log[0][0], stored.used
    monitor = ServedMonitor.from_bytes(stored.snapshot, clock=lambda: then)
    for then, data in stored.log:  # noqa: B007 (the clock reads it)
        digest = Digest.from_bytes(data)
        monitor.apply(digest)
        used |= bool(digest.parts)
    return ServedMonitor.from_bytes(monitor.to_bytes(), clock=clock), used
