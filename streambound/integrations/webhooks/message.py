"""What a message says, whatever its format: its line of text, and the link to its metric."""

from __future__ import annotations

import json
import secrets
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple
from urllib.parse import urlencode

from streambound.metric import Metric
from streambound.monitor.alerts import inert
from streambound.windows import rfc3339

# With the text, this fits Discord's 2,000 characters.
LONGEST_LINK = 900


class Message(NamedTuple):
    """A notification that is ready to be put in a format.

    Attributes
    ----------
    metric
        The metric's name.
    body
        The notification's body.
    text
        One line for people, in which nothing acts as markup or a mention.
    link
        The address of the metric's page, if the service's address is known.
    """

    metric: str
    body: dict[str, Any]
    text: str
    link: str | None


def message_of(body: dict[str, Any], name: str, metric: Metric, public_url: str | None) -> Message:
    """Complete a notification's body with what only the front knows."""
    text = f"{_status(body)} {inert(metric.title or name)}: {body['text']}"
    link = _link(public_url, name, body["key"], metric.key) if public_url else None
    return Message(name, body, text, link)


def trial_messages(public_url: str | None) -> list[Message]:
    """Return a FIRING that is marked as a test, and its RESOLVED."""
    # A key of its own keeps the test from resolving any real page.
    key = {"test": secrets.token_hex(4)}
    link = f"{public_url}/" if public_url else None
    messages = []
    for firing, words in ((True, "nothing is wrong"), (False, "the test is over")):
        body: dict[str, Any] = {
            "id": secrets.token_hex(16),
            "text": f"this is a test message from streambound, and {words}",
            "alert": "test",
            "key": key,
            "firing": firing,
            "at": rfc3339(datetime.now(UTC).replace(microsecond=0)),
            "estimate": None,
            "forgotten": False,
            "others": 0,
            "promise": "An operator sent this message to test the webhook.",
        }
        text = f"{_status(body)} TEST: {body['text']}"
        messages.append(Message("streambound-test", body, text, link))
    return messages


def _status(body: dict[str, Any]) -> str:
    return "FIRING" if body["firing"] else "RESOLVED"


def _link(public_url: str, name: str, key: dict[str, Any], columns: Sequence[str]) -> str:
    """Return the address of a key's page. With no key, or too long a one, it is the metric's."""
    page = f"{public_url}/#{urlencode({'metric': name})}"
    if not key:
        return page
    link = f"{page}&{urlencode({'key': _key_parameter(key, columns)}, errors='replace')}"
    return link if len(link) <= LONGEST_LINK else page


def _key_parameter(key: dict[str, Any], columns: Sequence[str]) -> str:
    """Write a key as `keyParameter` does in the dashboard's ``format.js``."""
    if len(columns) > 1:
        return json.dumps(key, separators=(",", ":"), ensure_ascii=False)
    part = next(iter(key.values()))
    if part is None:
        return ""
    return part if isinstance(part, str) else json.dumps(part)
