"""Warnings for the operator about messages that have not reached their webhooks."""

from __future__ import annotations

from streambound.monitor.alerts import Outbox
from streambound.service.registry import Registry
from streambound.text.formatting import counted


def delivery_notes(registry: Registry, outbox: Outbox) -> list[str]:
    """Return warnings about alert messages that were dropped or cannot be delivered."""
    notes = []
    if outbox.given_up:
        notes.append(
            f"The oldest {outbox.given_up:,} messages for webhooks were given up, "
            "as too many waited."
        )
    for name, count in outbox.waiting().items():
        worker = registry.webhook_workers.get(name)
        why = worker.trouble if worker else "the configuration file no longer has it"
        if why:
            notes.append(f"Webhook {name} has {counted(count, 'message')} waiting: {why}.")
    return notes
