"""Warnings for the operator about messages that have not reached their webhooks."""

from __future__ import annotations

from streambound.errors import show
from streambound.monitor.alerts import Outbox, Refusal
from streambound.service.registry import Registry
from streambound.text.formatting import counted

_RECENT_SECONDS = 24 * 3600


def delivery_notes(registry: Registry, outbox: Outbox) -> list[str]:
    """Return warnings about alert messages that were dropped or refused, or that are stuck."""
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
    return notes + _refusal_notes(outbox.refusals(), registry.clock())


def _refusal_notes(refusals: list[Refusal], now: float) -> list[str]:
    """Return a warning for each webhook that has refused messages lately, with its last reason."""
    recent: dict[str, list[Refusal]] = {}
    for refusal in refusals:
        if now - refusal.at < _RECENT_SECONDS:
            recent.setdefault(refusal.webhook, []).append(refusal)
    notes = []
    for name, own in recent.items():
        last = own[-1]
        notes.append(
            f"Webhook {name} had {counted(len(own), 'message')} set aside in the last day. "
            f"The latest was a {'FIRING' if last.body['firing'] else 'RESOLVED'} of "
            f"{show(last.body['alert'])}: {last.reason}. Check the webhook's format."
        )
    return notes
