"""Posts one message to its webhook, and says what the receiver's answer means."""

from __future__ import annotations

import json
import re
from enum import Enum, auto
from typing import NamedTuple
from urllib.parse import parse_qs, urlsplit

from streambound.integrations.webhooks.config import Webhook
from streambound.integrations.webhooks.formats import FORMATS
from streambound.integrations.webhooks.message import Message
from streambound.integrations.webhooks.redaction import BYTES_READ, excerpt
from streambound.system import http

LONGEST_RETRY_AFTER = 3600.0
# Any other status may be about the address, the credential or the moment.
_ABOUT_THE_MESSAGE = (400, 413, 422)
# PagerDuty and Google Chat answer 400 to a wrong credential, and only their words tell so.
_ABOUT_THE_CREDENTIAL = re.compile(
    rb"routing.key|api.?key|credential|authenticat|unauthori[sz]ed"
    rb"|(invalid|expired|missing|malformed|bad).{1,10}token|token.{1,10}(invalid|expired)",
    re.IGNORECASE,
)


class Outcome(Enum):
    """What became of one request."""

    ACCEPTED = auto()
    REFUSED = auto()  # The receiver will never take this message.
    THROTTLED = auto()  # The receiver wants no request at all for a while.
    FAILED = auto()  # The same message may be accepted later.


class Result(NamedTuple):
    """A receiver's answer. `reason` is safe to show, and `retry_after` is in seconds."""

    outcome: Outcome
    reason: str
    retry_after: float = 0.0


def post(webhook: Webhook, message: Message) -> Result:
    """Send a message once, in the webhook's format."""
    kind = FORMATS[webhook.format]
    payload = kind.payload(message)
    headers = {
        "Content-Type": "application/json",
        "Idempotency-Key": message.body["id"],
        "User-Agent": "streambound",
    }
    if kind.token_in_body:
        payload[kind.token_in_body] = webhook.token
    elif webhook.token:
        headers["Authorization"] = f"Bearer {webhook.token}"
    url = _with_parameter(webhook.url, *kind.query) if kind.query else webhook.url
    content = json.dumps(payload).encode()
    try:
        answer = http.request("POST", url, content, headers, webhook.timeout, most=BYTES_READ)
    except http.Unanswered as error:
        return Result(Outcome.FAILED, str(error))
    words = excerpt(answer.body, webhook.url, webhook.token)
    reason = f"it answered {answer.status}" + (f" ({words})" if words else "")
    return Result(_outcome(answer), reason, min(answer.retry_after, LONGEST_RETRY_AFTER))


def _outcome(answer: http.Answer) -> Outcome:
    if answer.status // 100 == 2:
        return Outcome.ACCEPTED
    if answer.status == 429 or answer.retry_after:
        return Outcome.THROTTLED
    if answer.status in _ABOUT_THE_MESSAGE and not _ABOUT_THE_CREDENTIAL.search(answer.body):
        return Outcome.REFUSED
    return Outcome.FAILED


def _with_parameter(url: str, name: str, value: str) -> str:
    parts = urlsplit(url)
    if name in parse_qs(parts.query):
        return url
    return parts._replace(query=f"{parts.query}&{name}={value}".lstrip("&")).geturl()
