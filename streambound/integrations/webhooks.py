"""Delivering alert notifications to the webhooks that the configuration file names.

No error or log message here quotes a webhook's URL, which may hold a secret.
"""

from __future__ import annotations

import json
import os
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from streambound.errors import InputError, show
from streambound.metric import Metric, alert_rules_of
from streambound.metric.config import read_webhook_tables
from streambound.monitor.alerts import Notification, Outbox, inert
from streambound.system import http

_IDLE_SECONDS = 0.2
_FIRST_BACKOFF_SECONDS = 1.0
_MAX_BACKOFF_SECONDS = 300.0
_FIELDS = ("url", "url_variable", "timeout")


@dataclass(frozen=True)
class Webhook:
    """One ``[webhooks.NAME]`` table of the configuration file. `timeout` is in seconds."""

    name: str
    url: str = field(repr=False)
    timeout: float = 10.0


class AlertSource(NamedTuple):
    """A metric, with the outbox that holds its notifications until they are delivered."""

    name: str
    metric: Metric
    outbox: Outbox


def webhooks_in(config: Path | None) -> dict[str, Webhook]:
    """Read and check the webhooks of a configuration file. With no file, there are none."""
    if not config:
        return {}
    found = {}
    for name, table in read_webhook_tables(config).items():
        place = f"{config}, [webhooks.{name}]"
        for unknown in table.keys() - _FIELDS:
            raise InputError(
                f"{place}: unknown field {show(unknown)}; the fields are {', '.join(_FIELDS)}"
            )
        url = table.get("url") or os.environ.get(str(table.get("url_variable")))
        timeout = table.get("timeout", 10)
        if not http.is_address(url):
            raise InputError(
                f"{place}: set url to an http or https address with no user name in it, "
                "or url_variable to the name of a variable of the environment that holds one"
            )
        if type(timeout) not in (int, float) or not 0 < timeout <= 300:
            raise InputError(f"{place}: timeout must be a number of seconds above 0, up to 300")
        found[name] = Webhook(name, str(url), timeout)
    return found


def check_notified(metric: Metric, known: Iterable[str]) -> None:
    """Raise `InputError` if an alert rule names a webhook that is not among the `known`."""
    names = sorted(known)
    unknown = {name for rule in alert_rules_of(metric) for name in rule.notify} - set(names)
    if unknown:
        name = min(unknown)
        choices = f", or choose from {show(names, 400)}" if names else ""
        raise InputError(
            f"alerts: notify names {show(name)}, and the configuration file has no table "
            f"[webhooks.{name}]; add one{choices}",
            setting="alerts",
        )


class WebhookWorker:
    """Delivers one webhook's notifications in order, and retries each until it is accepted.

    Call it in a thread of its own. Retries back off exponentially, from 1 second to 5 minutes.

    Attributes
    ----------
    trouble
        Why the last try failed, or None if it did not.
    """

    def __init__(
        self,
        webhook: Webhook,
        sources: Callable[[], Iterable[AlertSource]],
        notify: Callable[[str], object],
    ) -> None:
        self._webhook = webhook
        self._sources = sources
        self._notify = notify
        self.trouble: str | None = None

    def __call__(self, stop: threading.Event) -> None:
        wait = _FIRST_BACKOFF_SECONDS
        while not stop.is_set():
            retry_after = self.deliver(stop)
            if retry_after is None:
                wait = _FIRST_BACKOFF_SECONDS
                stop.wait(_IDLE_SECONDS)
            else:
                stop.wait(min(max(wait, retry_after), _MAX_BACKOFF_SECONDS))
                wait = min(2 * wait, _MAX_BACKOFF_SECONDS)

    def deliver(self, stop: threading.Event) -> float | None:
        """Send the waiting notifications. A metric's later ones wait if one of its own fails.

        Return None if none failed. Otherwise return the receiver's Retry-After in seconds, or 0.
        """
        retry_after = None
        name = self._webhook.name
        for source in self._sources():
            while not stop.is_set():
                notification = source.outbox.first(name)
                if notification is None:
                    break
                trouble, wait = self._send(notification, source)
                if trouble and not self.trouble:
                    self._notify(
                        f"webhook {name}: {trouble}; its messages are kept, and tried again"
                    )
                self.trouble = trouble
                if trouble:
                    retry_after = wait
                    break
                source.outbox.done(notification)
        return retry_after

    def _send(self, notification: Notification, source: AlertSource) -> tuple[str | None, float]:
        """Post one notification. Return why it failed, or None, and the Retry-After in seconds."""
        body = notification.body
        webhook = self._webhook
        status = "FIRING" if body["firing"] else "RESOLVED"
        text = f"{status} {inert(source.metric.title or source.name)}: {body['text']}"
        headers: Mapping[str, str] = {
            "Content-Type": "application/json",
            "Idempotency-Key": body["id"],
            "User-Agent": "streambound",
        }
        content = json.dumps({**body, "text": text, "metric": source.name}).encode()
        try:
            answer = http.request("POST", webhook.url, content, headers, webhook.timeout, most=0)
        except http.Unanswered as error:
            return str(error), 0
        error_text = None if answer.status // 100 == 2 else f"it answered {answer.status}"
        return error_text, answer.retry_after


@contextmanager
def delivering(
    webhooks: Iterable[Webhook], source: AlertSource, notify: Callable[[str], object]
) -> Iterator[None]:
    """Deliver notifications in the background while the block runs.

    If the block ends without an exception, make one last try for those that still wait.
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
        worker.deliver(threading.Event())
