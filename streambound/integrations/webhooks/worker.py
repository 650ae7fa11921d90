"""Decides which message a webhook gets next, and when a failed one is tried again."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from streambound.errors import show
from streambound.integrations.webhooks.config import Webhook
from streambound.integrations.webhooks.message import message_of
from streambound.integrations.webhooks.pending import (
    AlertSource,
    Failures,
    Pending,
    queues_by_alert,
)
from streambound.integrations.webhooks.transport import Outcome, post

_IDLE_SECONDS = 0.2
_FIRST_BACKOFF_SECONDS = 1.0
_MAX_BACKOFF_SECONDS = 300.0
# After this many failures out of order in one round, the receiver is taken to be down.
_PROBES = 5


@dataclass
class _Round:
    """One pass over the waiting messages. Without `retries`, it sends only untried ones."""

    stop: threading.Event
    retries: bool
    failed: set[tuple[str, str]] = field(default_factory=set)
    retry_after: float | None = None

    @property
    def is_over(self) -> bool:
        return self.stop.is_set() or self.retry_after is not None


class WebhookWorker:
    """Delivers one webhook's notifications, and retries each until it is accepted or refused.

    Call it in a thread of its own. Retries back off exponentially, from 1 second to 5 minutes.
    A metric's messages go in order, but one that keeps failing holds up only those of its own rule
    and key. `notify` is given a line for the operator when trouble starts or a message is set
    aside, and `clock` gives the seconds since 1970.

    Attributes
    ----------
    trouble
        Why the latest failed try failed, or None if no message that failed still waits.
    """

    def __init__(
        self,
        webhook: Webhook,
        sources: Callable[[], Iterable[AlertSource]],
        notify: Callable[[str], object],
        clock: Callable[[], float] = time.time,
    ) -> None:
        self._webhook = webhook
        self._sources = sources
        self._notify = notify
        self._clock = clock
        self._failures: dict[tuple[str, str], Failures] = {}
        self._accepted = 0
        self._paused_until: float | None = None
        self.trouble: str | None = None

    def __call__(self, stop: threading.Event) -> None:
        backoff = _FIRST_BACKOFF_SECONDS
        while not stop.is_set():
            if self.deliver(stop) is None:
                backoff = _FIRST_BACKOFF_SECONDS
                stop.wait(_IDLE_SECONDS)
            else:
                self._back_off(stop, backoff)
                backoff = min(2 * backoff, _MAX_BACKOFF_SECONDS)

    @property
    def pause(self) -> float:
        """The seconds that are left of the wait that the receiver asked for."""
        return max(self._paused_until - time.monotonic(), 0.0) if self._paused_until else 0.0

    def deliver(self, stop: threading.Event) -> float | None:
        """Try the waiting notifications now.

        Return None if none has to be tried again. Otherwise return the receiver's Retry-After in
        seconds, or 0.
        """
        self._paused_until = None
        this = self._run(_Round(stop, retries=True))
        if this.failed:
            return this.retry_after or 0.0
        if not stop.is_set():
            self._failures.clear()
            self.trouble = None
        return None

    def _back_off(self, stop: threading.Event, seconds: float) -> None:
        """Wait before a retry. New messages do not wait, until one of them fails too."""
        sending = self._paused_until is None
        while sending and seconds > _FIRST_BACKOFF_SECONDS:
            if stop.wait(_FIRST_BACKOFF_SECONDS):
                return
            seconds -= _FIRST_BACKOFF_SECONDS
            sending = not self._run(_Round(stop, retries=False)).failed
        stop.wait(max(seconds, self.pause))

    def _run(self, this: _Round) -> _Round:
        # By name, since a deleted metric's last messages come before those of its successor.
        blocked: dict[str, Pending] = {}
        sources = list(self._sources())
        for source in sources:
            if source.name not in blocked and (first := self._send_in_order(source, this)):
                blocked[source.name] = first
        names = {
            name
            for name, first in blocked.items()
            if first.id in self._failures and self._failures[first.id].may_be_overtaken
        }
        self._send_by_alert([source for source in sources if source.name in names], this)
        return this

    def _send_in_order(self, source: AlertSource, this: _Round) -> Pending | None:
        """Send a metric's messages. Return the one that blocks the rest, if there is one."""
        while notification := source.outbox.first(self._webhook.name):
            pending = Pending(source, notification)
            failures = self._failures.get(pending.id)
            # A message that ends every round with a pause must let the others go first.
            goes_last = failures and failures.throttled and failures.may_be_overtaken
            if goes_last or not self._send(pending, this):
                return pending
        return None

    def _send_by_alert(self, sources: list[AlertSource], this: _Round) -> None:
        """Send the messages behind those that keep failing, starting with the least tried."""

        def tries(queue: list[Pending]) -> int:
            failures = self._failures.get(queue[0].id)
            return failures.count if failures else 0

        most_failed = len(this.failed) + _PROBES
        queues = queues_by_alert(sources, self._webhook.name)
        for queue in sorted(queues, key=tries):
            for pending in queue:
                if len(this.failed) >= most_failed or not self._send(pending, this):
                    break

    def _send(self, pending: Pending, this: _Round) -> bool:
        """Post a message, if this round may. Return whether it has left the outbox."""
        tried = pending.id in (this.failed if this.retries else self._failures)
        if tried or this.is_over:
            return False
        (name, metric, outbox), notification = pending
        message = message_of(notification.body, name, metric, self._webhook.public_url)
        outcome, reason, retry_after = post(self._webhook, message)
        if outcome is Outcome.ACCEPTED:
            self._accepted += 1
            outbox.done(notification)
        elif outcome is Outcome.REFUSED:
            self._set_aside(pending, reason)
        elif self._count_failure(pending, throttled=outcome is Outcome.THROTTLED):
            self._set_aside(pending, f"{reason}, for an hour in which it took other messages")
        else:
            this.failed.add(pending.id)
            if outcome is Outcome.THROTTLED:
                this.retry_after = retry_after
                self._paused_until = time.monotonic() + retry_after
            self._report_trouble(reason)
            return False
        self._failures.pop(pending.id, None)
        if not self._failures:
            self.trouble = None
        return True

    def _count_failure(self, pending: Pending, *, throttled: bool) -> bool:
        """Count a failed try, and return whether to give the message up."""
        now = self._clock()
        failures = self._failures.setdefault(pending.id, Failures(now, self._accepted))
        return failures.add(now, self._accepted, throttled=throttled)

    def _report_trouble(self, reason: str) -> None:
        if not self.trouble:
            self._notify(
                f"webhook {self._webhook.name}: {reason}; its messages are kept, and tried again"
            )
        self.trouble = reason

    def _set_aside(self, pending: Pending, reason: str) -> None:
        source, notification = pending
        source.outbox.set_aside(notification, reason, self._clock())
        self._notify(
            f"webhook {self._webhook.name}: a message of metric {show(source.name)} was set aside, "
            f"and will not be sent again: {reason}"
        )


@contextmanager
def delivering(
    webhooks: Iterable[Webhook], source: AlertSource, notify: Callable[[str], object]
) -> Iterator[None]:
    """Deliver notifications in the background while the block runs.

    If the block ends without an exception, make one last try for those that still wait, unless
    their receiver has asked for a pause.
    """
    stop = threading.Event()
    workers = [WebhookWorker(w, lambda: [source], notify) for w in webhooks]
    threads = [threading.Thread(target=worker, args=[stop], daemon=True) for worker in workers]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        stop.set()
    for thread, worker in zip(threads, workers, strict=True):
        thread.join()
        if not worker.pause:
            worker.deliver(threading.Event())
