"""Messages that wait for their webhooks. They are stored with the state that raised them."""

from __future__ import annotations

import threading
from collections import Counter
from typing import Any, NamedTuple

# Past this many for one webhook, its oldest are given up, and counted.
MOST_WAITING = 10_000


class Notification(NamedTuple):
    """A message for one webhook. `body` lacks the fields that only the front knows."""

    webhook: str
    body: dict[str, Any]


class Outbox:
    """Queues notifications until they are delivered. It is thread-safe.

    A notification may be sent only once it is `stored`, and stays until it is `done`.

    Attributes
    ----------
    changed
        Whether there is something that the stored state lacks.
    given_up
        How many notifications were dropped because too many were waiting.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self.changed = False
        self.given_up = 0
        self._done_since = False
        self._stored: list[Notification] = []
        self._unstored: list[Notification] = []

    def add(self, notification: Notification) -> None:
        with self._lock:
            self._unstored.append(notification)
            self.changed = True
            if len(self._stored) + len(self._unstored) > MOST_WAITING:
                self._make_room(notification.webhook)

    def stored(self) -> None:
        """Say that the last `dump` is on disk. Nothing may have been added since that dump."""
        with self._lock:
            self._stored = self._stored + self._unstored
            self._unstored = []
            self.changed = self._done_since
            self._done_since = False

    def first(self, webhook: str) -> Notification | None:
        """Return the next notification to send to a webhook."""
        with self._lock:
            return next(
                (notification for notification in self._stored if notification.webhook == webhook),
                None,
            )

    def done(self, notification: Notification) -> None:
        """Remove a notification that was delivered."""
        with self._lock:
            self._stored = [each for each in self._stored if each is not notification]
            self.changed = self._done_since = True

    def waiting(self) -> Counter[str]:
        with self._lock:
            return Counter(notification.webhook for notification in self._stored + self._unstored)

    def dump(self) -> dict[str, Any]:
        with self._lock:
            self._done_since = False
            return {"letters": self._stored + self._unstored, "given_up": self.given_up}

    def load(self, stored: dict[str, Any]) -> None:
        self._stored = [
            Notification(str(webhook), dict(body)) for webhook, body in stored["letters"]
        ]
        self.given_up = int(stored["given_up"])

    def _make_room(self, webhook: str) -> None:
        own = [
            notification
            for notification in self._stored + self._unstored
            if notification.webhook == webhook
        ]
        if len(own) > MOST_WAITING:
            (self._stored if own[0] in self._stored else self._unstored).remove(own[0])
            self.given_up += 1
