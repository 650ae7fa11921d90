"""Messages that wait for their webhooks. They are stored with the state that raised them."""

from __future__ import annotations

import threading
import time
from collections import Counter, deque
from typing import Any, NamedTuple

# Past this many for one webhook, its oldest are given up, and counted.
MOST_WAITING = 10_000
# A message that is not on disk by then is sent all the same.
STORING_SECONDS = 3.0
_REFUSALS_KEPT = 100


class Notification(NamedTuple):
    """A message for one webhook. `body` lacks the fields that only the front knows."""

    webhook: str
    body: dict[str, Any]


class Refusal(NamedTuple):
    """A message that its receiver will never take. `at` is in seconds since 1970."""

    webhook: str
    body: dict[str, Any]
    reason: str
    at: float


class Outbox:
    """Queues notifications until they are delivered. It is thread-safe.

    A notification is sent once it is `stored`, or has waited too long for that. It stays until it
    is `done` or `set_aside`.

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
        # Each with the time of the monotonic clock from which it may be sent.
        self._waiting: list[tuple[Notification, float]] = []
        self._refusals: deque[Refusal] = deque(maxlen=_REFUSALS_KEPT)

    def add(self, notification: Notification) -> None:
        with self._lock:
            self._waiting.append((notification, time.monotonic() + STORING_SECONDS))
            self.changed = True
            if len(self._waiting) > MOST_WAITING:
                own = [each for each, _ in self._waiting if each.webhook == notification.webhook]
                if len(own) > MOST_WAITING:
                    self._remove(own[0])
                    self.given_up += 1

    def stored(self) -> None:
        """Say that the last `dump` is on disk. Nothing may have been added since that dump."""
        with self._lock:
            self._waiting = [(notification, 0.0) for notification, _ in self._waiting]
            self.changed = self._done_since
            self._done_since = False

    def first(self, webhook: str) -> Notification | None:
        """Return the next notification to send to a webhook."""
        with self._lock:
            for notification, due in self._waiting:
                if notification.webhook == webhook:
                    return notification if due <= time.monotonic() else None
            return None

    def ready(self, webhook: str) -> list[Notification]:
        """Return all the notifications that may be sent to a webhook, oldest first."""
        now = time.monotonic()
        with self._lock:
            return [each for each, due in self._waiting if each.webhook == webhook and due <= now]

    def done(self, notification: Notification) -> None:
        """Remove a notification that was delivered."""
        with self._lock:
            self._remove(notification)
            self.changed = self._done_since = True

    def set_aside(self, notification: Notification, reason: str, at: float) -> None:
        """Remove a notification that was refused for good, and keep it with the reason."""
        with self._lock:
            self._refusals.append(Refusal(*notification, reason, at))
        self.done(notification)

    def refusals(self) -> list[Refusal]:
        """Return the latest hundred notifications that were set aside, oldest first."""
        with self._lock:
            return list(self._refusals)

    def waiting(self) -> Counter[str]:
        with self._lock:
            return Counter(notification.webhook for notification, _ in self._waiting)

    def dump(self) -> dict[str, Any]:
        with self._lock:
            self._done_since = False
            letters = [notification for notification, _ in self._waiting]
            return {"letters": letters, "given_up": self.given_up, "refused": list(self._refusals)}

    def load(self, stored: dict[str, Any]) -> None:
        self._waiting = [(Notification(str(to), dict(body)), 0.0) for to, body in stored["letters"]]
        self.given_up = int(stored["given_up"])
        self._refusals.extend(
            Refusal(str(to), dict(body), str(reason), float(at))
            for to, body, reason, at in stored.get("refused", ())
        )

    def _remove(self, notification: Notification) -> None:
        self._waiting = [each for each in self._waiting if each[0] is not notification]
