"""Delivers alert notifications to the webhooks that the configuration file names.

`config` reads the file. `message` and `formats` build a request's body, `transport` posts it and
judges the answer, and `worker` decides what to send next, with `backlog`. `redaction` keeps
addresses and credentials out of everything that is logged, stored or shown.
"""

from streambound.integrations.webhooks.config import Webhook, check_notified, webhooks_in
from streambound.integrations.webhooks.message import trial_messages
from streambound.integrations.webhooks.pending import AlertSource
from streambound.integrations.webhooks.transport import Outcome, post
from streambound.integrations.webhooks.worker import WebhookWorker, delivering

__all__ = [
    "AlertSource",
    "Outcome",
    "Webhook",
    "WebhookWorker",
    "check_notified",
    "delivering",
    "post",
    "trial_messages",
    "webhooks_in",
]
