"""Each planted drop and outage pages once: python -m tests.service.soak_alerts [DAYS]

The service is a real process, which is killed about every other hour. One sender is on time but for
a tenth of its events. Another lags by 25 minutes. A third stops for a while, and then sends what it
had kept. The receiver fails often, and sometimes only after it has taken a message.
"""

import json
import logging
import random
import socket
import sys
import tempfile
import threading
import time
from collections import defaultdict
from contextlib import closing
from itertools import chain
from pathlib import Path

import uvicorn

from streambound.integrations.webhooks import Webhook
from streambound.service.http.app import create_app
from streambound.service.limits import Limits
from streambound.service.registry import Registry
from tests.service.helpers import PATIENCE, START
from tests.service.receiver import Receiver
from tests.service.soak import PROCESSES, Client

MINUTE, HOUR, DAY = 60, 3600, 86400
STEP, PANE, SILENCE = 5 * MINUTE, 15 * MINUTE, 50 * MINUTE
BELOW = {"below": 3.5, "delta": 1e-6, "notify": "chat"}
METRIC = {"key": ["sender"], "value": "stars", "values": "1..5", "time": "at", "window": "15m"}
METRIC |= {"alerts": [BELOW, {"silent": "50m", "notify": "chat"}]}
# The most that each sender's events are behind, apart from the late tenth.
LAGS = {"prompt": 0, "lagging": 25 * MINUTE, "restarted": 30 * MINUTE}


def serve(folder, listener, clock, ticked, url):
    logging.disable(logging.WARNING)
    registry = Registry(folder, Limits(), lambda: clock.value)
    (worker,) = registry.deliver_to([Webhook("chat", url, 5)])

    def upkeep():
        while True:
            now = clock.value
            registry.tick()
            worker.deliver(threading.Event())
            if not any(each.engine.alerts.outbox.changed for each in registry.all()):
                ticked.value = now
            time.sleep(0.002)

    threading.Thread(target=upkeep, daemon=True).start()
    uvicorn.Server(uvicorn.Config(create_app(registry), log_level="error")).run([listener])


def planted(days, chance):
    """Return each trouble's start and end, by sender or None for an outage. They never overlap."""
    troubles, start = defaultdict(list), START + 2 * HOUR
    while start < START + days * DAY - 5 * HOUR:
        for who in chance.sample([*LAGS, None], 4):
            start += STEP * chance.randrange(4)
            if start < START + days * DAY - 5 * HOUR:
                troubles[who].append((start, start + 90 * MINUTE))
            start += 4 * HOUR
    return troubles


def events_of(now, troubles, chance):
    """Yield the events of the step before `now`, each after the time at which it is sent."""

    def is_in(who, at):
        return any(start <= at < end for start, end in troubles[who])

    for sender in LAGS:
        for _ in range(40):
            at = now - STEP * chance.random() - 0.001
            sent = {
                "prompt": at + (chance.random() < 0.1) * chance.random() * 3 * HOUR,
                "lagging": at + LAGS[sender],
                "restarted": max(at, at - at % (2 * HOUR) + LAGS[sender]),
            }[sender]
            stars = chance.choice([1, 1, 2, 3] if is_in(sender, at) else [3, 4, 5, 5, 5])
            if not is_in(None, sent):
                yield sent, {"sender": sender, "stars": stars, "at": at}


def refuse(handler):
    handler.is_refused = True
    handler.send_error(503)


def soak(folder, days):
    chance, clock, ticked = random.Random(0), *(PROCESSES.RawValue("d", START) for _ in range(2))
    troubles, unsent, heard, kills = planted(days, chance), [], {}, 0
    with socket.create_server(("127.0.0.1", 0)) as listener, closing(Receiver()) as receiver:
        client = Client(listener.getsockname()[1])

        def started():
            arguments = folder, listener, clock, ticked, receiver.url
            (server := PROCESSES.Process(target=serve, args=arguments)).start()
            return server

        def move_to(now):
            clock.value, deadline = now, time.monotonic() + PATIENCE
            while (
                ticked.value < now
                or client.persist(lambda: client.http.get("/v1/alerts")).json()["undelivered"]
            ):
                assert time.monotonic() < deadline, "the service stands still"
                time.sleep(0.002)
            taken = (json.loads(r.body) for r in receiver.requests if not hasattr(r, "is_refused"))
            for body in taken:
                heard.setdefault(body["id"], (now, body))

        server = started()
        try:
            client.declare(METRIC)
            for now in range(START + STEP, START + int(days * DAY), STEP):
                if not receiver.answers:
                    receiver.answers += chance.choices([200, refuse, lambda handler: None], k=3)
                move_to(now - 1)
                unsent += events_of(now - 1, troubles, chance)
                batch = [event for sent, event in unsent if sent < now]
                unsent = [each for each in unsent if each[0] >= now]
                if batch:
                    client.persist(lambda: client.add(batch, str(now)))  # noqa: B023
                if chance.random() < STEP / (2 * HOUR):
                    server.kill()
                    server.join()
                    ticked.value, kills, server = 0, kills + 1, started()
                    move_to(now - 1)
                move_to(now + 61)
        finally:
            server.kill()
            server.join()
    return check(troubles, heard.values()) | {"kills": kills, "requests": len(receiver.requests)}


def check(troubles, heard):
    pages = defaultdict(list)
    for at, body in heard:
        pages[body["alert"], body["key"].get("sender")].append((at, body["firing"]))
    slowest = 0
    for who, spans in troubles.items():
        found = pages.pop(("below 3.5" if who else "silent 50m", who), [])
        assert [firing for _, firing in found] == [True, False] * len(spans), (who, spans, found)
        allowed = LAGS[who] + 3 * PANE if who else SILENCE + 2 * STEP
        for change, (at, _) in zip(chain(*spans), found, strict=True):
            assert change < at <= change + allowed, (who, change, at)
            slowest = max(slowest, at - change - LAGS[who] if who else 0)
    assert not pages, pages
    return {
        "troubles": sum(map(len, troubles.values())),
        "minutes at most, past its lag": slowest // MINUTE,
    }


if __name__ == "__main__":
    days = int(sys.argv[1]) if sys.argv[1:] else 10
    with tempfile.TemporaryDirectory(prefix=".soak-", dir=".") as scratch:
        found = soak(Path(scratch), days)
    print(f"Each trouble in {days} days paged once and resolved once:", end=" ")
    print(", ".join(f"{count:,} {name}" for name, count in found.items()))
