import itertools
import json
import threading

import streambound as sb
from streambound.integrations.webhooks import AlertSource, Webhook, WebhookWorker
from streambound.monitor.alerts import Notification, Outbox

_IDS = itertools.count()


def body(key="ads", firing=True, **changes):
    return {
        "id": f"id{next(_IDS)}",
        "text": "the mean is below 3.5",
        "alert": "below 3.5",
        "key": key if isinstance(key, dict) else {"channel": key},
        "firing": firing,
        "at": "2030-01-09T14:00:00Z",
        "estimate": 3.31,
        "forgotten": False,
        "others": 0,
        "promise": "While ...",
    } | changes


def reply(status, text="", headers=None):
    """An answer for `Receiver`, with no header but those given."""

    def send(handler):
        content = text.encode()
        handler.send_response_only(status)
        for name, value in {"Content-Length": len(content), **(headers or {})}.items():
            handler.send_header(name, value)
        handler.end_headers()
        handler.wfile.write(content)

    return send


class Rig:
    """A worker, with its outboxes and a clock that a test moves."""

    def __init__(self, receiver, path="/in", **settings):
        self.receiver, self.now, self.notes, self.sources, self.taken = receiver, 0.0, [], [], []
        self.webhook = Webhook("chat", receiver.url + path, 60, **settings)
        self.worker = WebhookWorker(
            self.webhook, lambda: self.sources, self.notes.append, lambda: self.now
        )

    def metric(self, name="ratings", key="channel", **fields):
        metric = sb.Metric(key=key, value="stars", values="1..5", **fields)
        self.sources.append(AlertSource(name, metric, Outbox()))
        return self.sources[-1].outbox

    @property
    def outbox(self):
        return self.sources[-1].outbox if self.sources else self.metric()

    def add(self, *bodies, stored=True):
        for each in bodies:
            self.outbox.add(Notification("chat", each))
        if stored:
            self.outbox.dump()
            self.outbox.stored()

    def fail(self, answer, keys=None):
        """Give this answer to messages of these keys, or of all, and accept the others."""

        def judge(handler):
            sent = json.loads(handler.body)
            if answer and (keys is None or sent["key"]["channel"] in keys):
                return answer(handler)
            self.taken.append((sent["key"]["channel"], sent["firing"]))
            return reply(200)(handler)

        self.receiver.answers[:] = [judge] * 1000

    def deliver(self, rounds=1):
        return [self.worker.deliver(threading.Event()) for _ in range(rounds)][-1]
