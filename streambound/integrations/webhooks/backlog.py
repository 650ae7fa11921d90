"""Tracks the messages that keep failing, and finds the ones that may go ahead of them."""

from __future__ import annotations

import copy
from collections.abc import Container, Iterable
from dataclasses import dataclass
from typing import NamedTuple

from streambound.metric import Metric
from streambound.monitor.alerts import Notification, Outbox

# A metric's messages keep their order until the first has failed this many times.
_TRIES_IN_ORDER = 3
# A message is given up once it has failed for this long, and been passed over this many times.
_GIVE_UP_SECONDS = 3600.0
_GIVE_UP_PASSES = 5
# As in the outbox: a message that is not on disk by then is sent all the same.
_STORING_SECONDS = 3.0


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


class Backlog:
    """Looks behind the first message of outboxes, for one webhook."""

    def __init__(self, webhook: str) -> None:
        self._webhook = webhook
        self._first_seen: dict[tuple[str, str], float] = {}

    def queues(
        self, sources: Iterable[AlertSource], tried: Container[tuple[str, str]], now: float
    ) -> list[list[Pending]]:
        """Return the messages that may be sent, in one queue for each metric, rule and key.

        Each queue must be sent in order, so that no RESOLVED overtakes its FIRING. `tried` has
        the ids of those that were sent before, which need not wait for the disk again.
        """
        queues: dict[object, list[Pending]] = {}
        first_seen = {}
        unstored = set()
        for source in sources:
            # A dump tells its outbox that it is being stored, so a copy is dumped.
            waiting = copy.copy(source.outbox).dump()["letters"]
            stored = not source.outbox.changed
            for notification in waiting:
                if notification.webhook != self._webhook:
                    continue
                pending, body = Pending(source, notification), notification.body
                seen = first_seen[pending.id] = self._first_seen.get(pending.id, now)
                alert = source.name, body["alert"], frozenset(body["key"].items())
                if not (stored or pending.id in tried or now - seen >= _STORING_SECONDS):
                    unstored.add(alert)
                if alert not in unstored:
                    queues.setdefault(alert, []).append(pending)
        self._first_seen = first_seen
        return list(queues.values())
