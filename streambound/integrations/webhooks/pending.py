"""Tracks the messages that keep failing, and finds the ones that may go ahead of them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from streambound.metric import Metric
from streambound.monitor.alerts import Notification, Outbox

# A metric's messages keep their order until the first has failed this many times.
_TRIES_IN_ORDER = 3
# A message is given up once it has failed for this long, and been passed over this many times.
_GIVE_UP_SECONDS = 3600.0
_GIVE_UP_PASSES = 5


class AlertSource(NamedTuple):
    """A metric, with the outbox that holds its notifications until they are delivered."""

    name: str
    metric: Metric
    outbox: Outbox


class Pending(NamedTuple):
    """A notification that waits, with its metric."""

    source: AlertSource
    notification: Notification

    @property
    def id(self) -> tuple[str, str]:
        return self.source.name, self.notification.body["id"]


@dataclass
class Failures:
    """The failed tries of one message.

    Attributes
    ----------
    since
        The time of the first.
    accepted
        How many messages the receiver had accepted at the time of the latest.
    passes
        How often the receiver took another message between two of them.
    throttled
        Whether the answer to the latest asked for a pause.
    """

    since: float
    accepted: int
    count: int = 0
    passes: int = 0
    throttled: bool = False

    @property
    def may_be_overtaken(self) -> bool:
        return self.count >= _TRIES_IN_ORDER

    def add(self, now: float, accepted: int, *, throttled: bool) -> bool:
        """Count a failure. Return whether it is now clear that the message itself is at fault."""
        passed_over = accepted > self.accepted and not throttled
        self.count += 1
        self.passes += passed_over
        self.accepted, self.throttled = accepted, throttled
        return (
            passed_over and self.passes >= _GIVE_UP_PASSES and now - self.since >= _GIVE_UP_SECONDS
        )


def queues_by_alert(sources: Iterable[AlertSource], webhook: str) -> list[list[Pending]]:
    """Return the messages that may be sent, in one queue for each metric, rule and key.

    Each queue must be sent in order, so that no RESOLVED overtakes its FIRING.
    """
    queues: dict[object, list[Pending]] = {}
    for source in sources:
        for notification in source.outbox.ready(webhook):
            alert = (
                source.name,
                notification.body["alert"],
                frozenset(notification.body["key"].items()),
            )
            queues.setdefault(alert, []).append(Pending(source, notification))
    return list(queues.values())
