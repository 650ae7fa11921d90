"""What an operator should know before it costs events: limits that are near, damage and losses."""

from __future__ import annotations

from streambound.errors import show
from streambound.monitor import Engine
from streambound.monitor.alerts import Outbox
from streambound.service.limits import MORE_DISK
from streambound.service.registry import Registry
from streambound.service.storage.durable import DurableMetric
from streambound.text.formatting import counted
from streambound.windows import rfc3339

_NEAR = 0.8
_LISTED = 5
_RECENT_SECONDS = 3600


def usage(registry: Registry, durable: DurableMetric | None = None) -> dict[str, float]:
    """The share of each limit that is used."""
    # Only in whole percent, as a private metric's size depends on its values.
    shares = {"disk_bytes": int(100 * registry.disk_used / registry.limits.disk_bytes) / 100}
    if durable and not durable.engine.policy.hides_people:
        with durable.lock:
            shares["max_keys"] = durable.engine.most_keys() / durable.metric.max_keys
    return shares


def warnings(registry: Registry, durable: DurableMetric | None = None) -> list[str]:
    """Those of the whole service, and of one metric."""
    shares, limits = usage(registry, durable), registry.limits
    found = [
        f"Metric {show(name)} cannot be opened, and is set aside untouched: {why}."
        for name, why in registry.damaged.items()
    ]
    found += registry.database.witness.losses(registry.clock())
    if shares["disk_bytes"] >= _NEAR:
        found.append(
            f"The store uses {shares['disk_bytes']:.0%} of the limit disk_bytes, "
            f"{limits.disk_bytes:,}, at which batches are refused; {MORE_DISK}."
        )
    if durable and shares.get("max_keys", 0) >= _NEAR:
        metric = durable.metric
        found.append(
            f"{'A window' if metric.window else 'This metric'} has {shares['max_keys']:.0%} of the "
            f"{metric.max_keys:,} keys that max_keys allows; {limits.more_keys(metric)}."
        )
    if durable:
        with durable.lock:
            found += damage_notes(durable.engine)
            if not durable.engine.publisher.accountant.room(durable.metric):
                found += durable.engine.publisher.standing_notes()
        found += _delivery_notes(registry, durable.engine.alerts.outbox)
        if (skipped := durable.last_skipped) and registry.clock() - skipped[0] < _RECENT_SECONDS:
            found.append(
                "Events from a Segment SDK were skipped in the last hour, such as this: "
                f"{skipped[1]}"
            )
    return found


def _delivery_notes(registry: Registry, outbox: Outbox) -> list[str]:
    found = [
        f"The oldest {outbox.given_up:,} messages for webhooks were given up, as too many waited."
    ] * bool(outbox.given_up)
    for name, count in outbox.waiting().items():
        courier = registry.couriers.get(name)
        if why := courier.trouble if courier else "the configuration file no longer has it":
            found.append(f"Webhook {name} has {counted(count, 'message')} waiting: {why}.")
    return found


def damage_notes(engine: Engine) -> list[str]:
    if not (damaged := engine.damaged_windows()):
        return []
    spans = [f"from {rfc3339(each.start)} to {rfc3339(each.end)}" for each in damaged[-_LISTED:]]
    spans += [f"at {len(damaged) - _LISTED:,} earlier times"] * (len(damaged) > _LISTED)
    return [
        f"What was stored of the time {', '.join(spans)} is damaged, and is set aside: windows "
        "over it have no rows, and take no events. Restore a backup to get them back."
    ]
