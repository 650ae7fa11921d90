"""The body that each kind of receiver takes. A new format is a function and a line in `FORMATS`."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable
from typing import Any, NamedTuple

from streambound.integrations.webhooks.message import Message
from streambound.monitor.alerts import inert

# The tightest limit is PagerDuty's 1,024 characters for a summary.
_LONGEST_TEXT = 1000
_LINK_TEXT = "Open in streambound"

Payload = dict[str, Any]


class Format(NamedTuple):
    """How to address one kind of receiver.

    Attributes
    ----------
    payload
        Builds the JSON body of a message.
    token_in_body
        The body's field for the credential, which is then required. With None, a credential is
        sent as a bearer token.
    query
        A parameter, as a name and a value, to add to an address that lacks it.
    """

    payload: Callable[[Message], Payload]
    token_in_body: str | None = None
    query: tuple[str, str] | None = None


def _json(message: Message) -> Payload:
    payload = {**message.body, "text": message.text, "metric": message.metric}
    return payload | {"link": message.link} if message.link else payload


def _slack(message: Message) -> Payload:
    text = _short_text(message)
    if message.link:
        text += f"\n<{message.link.replace('&', '&amp;')}|{_LINK_TEXT}>"
    return {"text": text, "unfurl_links": False}


def _discord(message: Message) -> Payload:
    text = _short_text(message)
    if message.link:
        # The brackets stop a preview, and keep the link's own marks from acting as markup.
        text += f"\n<{message.link}>"
    return {"content": text, "allowed_mentions": {"parse": []}}


def _teams(message: Message) -> Payload:
    card: Payload = {
        "$schema": "http://adaptivecards.io/schemas/adaptive-card.json",
        "type": "AdaptiveCard",
        "version": "1.2",
        "body": [{"type": "TextBlock", "text": _short_text(message), "wrap": True}],
    }
    if message.link:
        card["actions"] = [{"type": "Action.OpenUrl", "title": _LINK_TEXT, "url": message.link}]
    attachment = {
        "contentType": "application/vnd.microsoft.card.adaptive",
        "contentUrl": None,
        "content": card,
    }
    return {"type": "message", "attachments": [attachment]}


def _google_chat(message: Message) -> Payload:
    text = _short_text(message)
    return {"text": f"{text}\n<{message.link}|{_LINK_TEXT}>" if message.link else text}


def _pagerduty(message: Message) -> Payload:
    body = message.body
    # Pages that are open were raised under this key, so a later release must not change it.
    identity = json.dumps([message.metric, body["alert"], body["key"]], sort_keys=True)
    event: Payload = {
        "event_action": "trigger" if body["firing"] else "resolve",
        "dedup_key": f"streambound-{hashlib.sha256(identity.encode()).hexdigest()}",
    }
    if not body["firing"]:
        return event
    event["client"] = "streambound"
    event["payload"] = {
        "summary": _short_text(message),
        "source": inert(message.metric),
        "severity": "critical",
        "timestamp": body["at"],
        "class": inert(body["alert"]),
        "custom_details": {
            "key": {
                inert(column): inert(part) if isinstance(part, str) else part
                for column, part in body["key"].items()
            },
            "estimate": body["estimate"],
            "others": body["others"],
        },
    }
    if message.link:
        event["links"] = [{"href": message.link, "text": _LINK_TEXT}]
    return event


def _short_text(message: Message) -> str:
    """Return the text, cut to fit. It is measured in UTF-16, where an emoji counts as two."""
    units = message.text.encode("utf-16-le", "replace")
    if len(units) <= 2 * _LONGEST_TEXT:
        return message.text
    return units[: 2 * (_LONGEST_TEXT - 1)].decode("utf-16-le", "ignore") + "…"


FORMATS = {
    "json": Format(_json),
    "slack": Format(_slack),
    # Without wait, Discord reports no error for a message that it did not save.
    "discord": Format(_discord, query=("wait", "true")),
    "teams": Format(_teams),
    "google_chat": Format(_google_chat),
    "pagerduty": Format(_pagerduty, token_in_body="routing_key"),
}
