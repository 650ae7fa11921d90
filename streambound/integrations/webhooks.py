"""Sending alerts to the addresses in the operator's file. No message here quotes an address."""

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

_IDLE_SECONDS, _FIRST_WAIT, _LONGEST_WAIT = 0.2, 1.0, 300.0
_FIELDS = ("url", "url_variable", "timeout")


@dataclass(frozen=True)
class Webhook:
    name: str
    url: str = field(repr=False)
    timeout: float = 10.0


class Sender(NamedTuple):
    """A metric whose letters are to be sent."""

    name: str
    metric: Metric
    outbox: Outbox


def webhooks_in(config: Path | None) -> dict[str, Webhook]:
    found = {}
    for name, table in (read_webhook_tables(config) if config else {}).items():
        place = f"{config}, [webhooks.{name}]"
        for unknown in table.keys() - _FIELDS:
            raise InputError(
                f"{place}: unknown field {show(unknown)}; the fields are {', '.join(_FIELDS)}"
            )
        url, timeout = (
            table.get("url") or os.environ.get(str(table.get("url_variable"))),
            table.get("timeout", 10),
        )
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
    names = sorted(known)
    for name in sorted(
        {name for rule in alert_rules_of(metric) for name in rule.notify} - {*names}
    ):
        raise InputError(
            f"alerts: notify names {show(name)}, and the configuration file has no table "
            f"[webhooks.{name}]; add one{f', or choose from {show(names, 400)}' * bool(names)}",
            setting="alerts",
        )


class Courier:
    """Sends one webhook's letters in order, each until it is taken. It runs in a thread of its own.

    Attributes
    ----------
    trouble
        Why the last try failed, if it did.
    """

    def __init__(
        self,
        webhook: Webhook,
        senders: Callable[[], Iterable[Sender]],
        notify: Callable[[str], object],
    ) -> None:
        self._webhook, self._senders, self._notify = webhook, senders, notify
        self.trouble: str | None = None

    def __call__(self, stop: threading.Event) -> None:
        wait = _FIRST_WAIT
        while not stop.is_set():
            if (asked := self.deliver(stop)) is None:
                wait = _FIRST_WAIT
                stop.wait(_IDLE_SECONDS)
            else:
                stop.wait(min(max(wait, asked), _LONGEST_WAIT))
                wait = min(2 * wait, _LONGEST_WAIT)

    def deliver(self, stop: threading.Event) -> float | None:
        """Send all that waits. After a failure, return the seconds that the receiver asked for."""
        asked, name = None, self._webhook.name
        for sender in self._senders():
            while not stop.is_set() and (letter := sender.outbox.first(name)):
                trouble, wait = self._send(letter, sender)
                if trouble and not self.trouble:
                    self._notify(
                        f"webhook {name}: {trouble}; its messages are kept, and tried again"
                    )
                self.trouble = trouble
                if trouble:
                    asked = wait
                    break
                sender.outbox.done(letter)
        return asked

    def _send(self, letter: Notification, sender: Sender) -> tuple[str | None, float]:
        body, webhook = letter.body, self._webhook
        text = (
            f"{'FIRING' if body['firing'] else 'RESOLVED'} "
            f"{inert(sender.metric.title or sender.name)}: {body['text']}"
        )
        headers: Mapping[str, str] = {
            "Content-Type": "application/json",
            "Idempotency-Key": body["id"],
            "User-Agent": "streambound",
        }
        content = json.dumps({**body, "text": text, "metric": sender.name}).encode()
        try:
            answer = http.request("POST", webhook.url, content, headers, webhook.timeout, most=0)
        except http.Unanswered as error:
            return str(error), 0
        return (
            None if answer.status // 100 == 2 else f"it answered {answer.status}",
            answer.retry_after,
        )


@contextmanager
def delivering(
    webhooks: Iterable[Webhook], sender: Sender, notify: Callable[[str], object]
) -> Iterator[None]:
    """Send letters while the block runs. If it ends well, try once more for what is left."""
    stop, couriers = threading.Event(), [Courier(w, lambda: [sender], notify) for w in webhooks]
    threads = [threading.Thread(target=courier, args=[stop], daemon=True) for courier in couriers]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        stop.set()
    for thread, courier in zip(threads, couriers, strict=True):
        thread.join()
        courier.deliver(threading.Event())
