"""Turns changes of alerts into messages, so that every FIRING that is sent gets its RESOLVED."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from streambound.monitor.alerts.outbox import Notification, Outbox
from streambound.monitor.alerts.rule_state import Change
from streambound.query import Key
from streambound.results.rows import Row
from streambound.state.keys import key_from_json

# When more keys than this fire at once, the last message stands for the rest.
MOST_AT_ONCE = 20

# Gives the body of a change's message, apart from its id and its count of others.
Describe = Callable[[Change], Row]


class Page(NamedTuple):
    """A FIRING that has had no RESOLVED. `stands_for_others` says that it counted further keys."""

    id: str
    stands_for_others: bool


class Pages:
    """Keeps the open pages of each alert at each of its webhooks.

    `secret` gives the metric's own. A message's id is derived from it, and is the same after a
    crash, so that a receiver can tell a repeat.
    """

    def __init__(self, outbox: Outbox, secret: Callable[[], bytes]) -> None:
        self._outbox = outbox
        self._secret = secret
        self._open: dict[tuple[str, str], dict[Key, Page]] = {}

    def __bool__(self) -> bool:
        return any(self._open.values())

    def webhooks_of(self, alert: str) -> list[str]:
        """Return the webhooks that are being kept up to date on an alert."""
        return [webhook for name, webhook in self._open if name == alert]

    def update(
        self,
        alert: str,
        webhook: str,
        changes: Sequence[Change],
        firing: Callable[[], Iterator[Change]],
        describe: Describe,
    ) -> None:
        """Tell a webhook of these changes, or a new one of all that is `firing`."""
        if (alert, webhook) not in self._open:
            self._open[alert, webhook] = {}
            changes = list(firing())
        pages = self._open[alert, webhook]
        ended = [change for change in changes if not change.firing]
        own = [change for change in ended if change.key in pages]
        lost_summary = any(pages[change.key].stands_for_others for change in own)
        for change in own:
            others = len(ended) - len(own) if change is own[-1] else 0
            self._send(webhook, _resolving(pages.pop(change.key)), describe(change), others)
        self._fire(
            webhook, pages, [change for change in changes if change.firing], MOST_AT_ONCE, describe
        )
        if lost_summary and not any(page.stands_for_others for page in pages.values()):
            # The keys that had no message of their own must not seem to be resolved with it.
            self._fire(
                webhook, pages, [each for each in firing() if each.key not in pages], 1, describe
            )

    def close(self, alert: str, webhooks: Collection[str], now: int, describe: Describe) -> None:
        """Resolve all of an alert's pages at these webhooks, and tell them no more of it."""
        for webhook in webhooks:
            for key, page in self._open.pop((alert, webhook), {}).items():
                self._send(webhook, _resolving(page), describe(Change(alert, key, False, now)), 0)

    def assume_sent(self, alert: str, webhooks: Iterable[str], firing: Sequence[Change]) -> None:
        """Take it that these alerts were sent, for a state that does not say."""
        for webhook in webhooks:
            self._open[alert, webhook] = {
                change.key: Page(self._id(change), number == MOST_AT_ONCE < len(firing))
                for number, change in enumerate(firing[:MOST_AT_ONCE], 1)
            }

    def dump(self) -> list[Any]:
        return [
            [*where, [[key, *page] for key, page in own.items()]]
            for where, own in self._open.items()
        ]

    def load(self, stored: list[Any]) -> None:
        self._open = {
            (str(alert), str(webhook)): {
                key_from_json(key): Page(str(name), bool(summary)) for key, name, summary in pages
            }
            for alert, webhook, pages in stored
        }

    def _fire(
        self,
        webhook: str,
        pages: dict[Key, Page],
        changes: list[Change],
        most: int,
        describe: Describe,
    ) -> None:
        for number, change in enumerate(changes[:most], 1):
            others = len(changes) - number if number == most else 0
            pages[change.key] = Page(self._id(change), others > 0)
            self._send(webhook, pages[change.key].id, describe(change), others)

    def _send(self, webhook: str, name: str, body: Row, others: int) -> None:
        text = body["text"] + (f"; likewise {others:,} more keys" if others else "")
        self._outbox.add(
            Notification(webhook, {"id": name, **body, "text": text, "others": others})
        )

    def _id(self, change: Change) -> str:
        return hashlib.sha256(self._secret() + json.dumps(change[:4]).encode()).hexdigest()[:32]


def _resolving(page: Page) -> str:
    return hashlib.sha256(f"resolves {page.id}".encode()).hexdigest()[:32]
