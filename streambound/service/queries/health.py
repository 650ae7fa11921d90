"""Warnings for the operator: limits that are nearly reached, damage, losses and stuck webhooks."""

from __future__ import annotations

from streambound.errors import as_fields, show
from streambound.monitor import Engine
from streambound.service.limits import MORE_DISK
from streambound.service.queries.delivery import delivery_notes
from streambound.service.registry import Registry
from streambound.service.storage.durable import DurableMetric
from streambound.service.storage.sender_log import RECENT_SECONDS
from streambound.windows import rfc3339

_NEAR = 0.8
_LISTED = 5


def usage(registry: Registry, durable: DurableMetric | None = None) -> dict[str, float]:
    """Return the share that is used of the disk limit and, given a metric, of its `max_keys`.

    The share of `max_keys` is left out for a metric whose keys are secret.
    """
    # Only in whole percent, as a private metric's size depends on its values.
    shares = {"disk_bytes": int(100 * registry.disk_used / registry.limits.disk_bytes) / 100}
    if durable and not durable.engine.policy.hides_people:
        with durable.lock:
            shares["max_keys"] = durable.engine.most_keys() / durable.metric.max_keys
    return shares


def warnings(registry: Registry, durable: DurableMetric | None = None) -> list[str]:
    """Return the warnings about the whole service and, if one is given, about a metric."""
    shares = usage(registry, durable)
    limits = registry.limits
    notes = [
        f"Metric {show(name)} cannot be opened, and is set aside untouched: {why}."
        for name, why in registry.damaged.items()
    ]
    notes += registry.database.commit_marker.losses(registry.clock())
    if not registry.database.writable:
        notes.append(
            "The data folder cannot be written, so batches are refused and no threshold is "
            "watched; give its disk room, or mend it."
        )
    if shares["disk_bytes"] >= _NEAR:
        notes.append(
            f"The store uses {shares['disk_bytes']:.0%} of the limit disk_bytes, "
            f"{limits.disk_bytes:,}, at which batches are refused; {MORE_DISK}."
        )
    if durable and shares.get("max_keys", 0) >= _NEAR:
        metric = durable.metric
        notes.append(
            f"{'A window' if metric.window else 'This metric'} has {shares['max_keys']:.0%} of the "
            f"{metric.max_keys:,} keys that max_keys allows; {limits.more_keys(metric)}."
        )
    if durable:
        with durable.lock:
            notes += damage_notes(durable.engine)
            notes += map(as_fields, durable.engine.unmet_so_far())
            notes += map(as_fields, durable.engine.alerts.warnings())
            if not durable.engine.publisher.accountant.room(durable.metric):
                notes += durable.engine.publisher.standing_notes()
        notes += delivery_notes(registry, durable.engine.alerts.outbox)
        skipped = durable.last_skipped
        if skipped and registry.clock() - skipped.at < RECENT_SECONDS:
            notes.append(
                "Events from a Segment SDK were skipped in the last hour, such as this: "
                f"{skipped.reason}"
            )
    return notes + registry.senders.warnings(durable)


def damage_notes(engine: Engine) -> list[str]:
    """Return a warning that names the damaged windows, if any. The caller holds the lock."""
    damaged = engine.damaged_windows()
    if not damaged:
        return []
    spans = [f"from {rfc3339(each.start)} to {rfc3339(each.end)}" for each in damaged[-_LISTED:]]
    if len(damaged) > _LISTED:
        spans.append(f"at {len(damaged) - _LISTED:,} earlier times")
    return [
        f"What was stored of the time {', '.join(spans)} is damaged, and is set aside: windows "
        "over it have no rows, and take no events. Restore a backup to get them back."
    ]
