"""Kafka topics as a metric's source. Only the operator's file names them, never a request."""

from __future__ import annotations

import json
import logging
import threading
import time
from collections.abc import Iterable, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from streambound.errors import InputError, StreamboundError, as_fields
from streambound.integrations.kafka.clients import BrokerError, Clients
from streambound.integrations.kafka.feed import Feed
from streambound.integrations.kafka.ledger import Shard, Span
from streambound.integrations.kafka.subscription import Subscription, stops_at_invalid
from streambound.monitor import Digest, Engine
from streambound.service.registry import Registry
from streambound.service.storage.database import StoreError
from streambound.service.storage.durable import DurableMetric

_PREFIX = "kafka:"
_RETRY_SECONDS = 2.0
_SECONDS_BETWEEN_NOTES = 600

log = logging.getLogger("streambound")


def topic_sources(registry: Registry, config: Path) -> list[TopicSource]:
    sources = []
    for name, source in Subscription.all_in(config).items():
        if name in registry.damaged:
            continue
        try:
            sources.append(TopicSource(registry, name, source, stops_at_invalid(config, name)))
        except InputError as error:
            raise InputError(f"{config}, [kafka.{name}]: {as_fields(error.template)}") from None
    return sources


class TopicSource:
    """A background task, and the sink of its feed.

    It feeds the metric as the file declared it. One that a request puts in its place gets no
    messages, or whoever may write could read any field of the topic, and without noise.
    """

    def __init__(self, registry: Registry, name: str, source: Subscription, strict: bool) -> None:
        self._registry, self._source, self._strict = registry, source, strict
        self._durable: DurableMetric = registry.get(name)
        source.check(self._durable.metric)
        self._clients = Clients(source)
        self._clients.admin()  # Settings that it refuses should end the start.
        self._spans = {
            key: Span.load(json.loads(position))
            for key, position in self._durable.positions().items()
            if key.startswith(_PREFIX)
        }
        self._state, self._backlog, self._note_due = "waiting", 0, 0.0
        self._stop = threading.Event()
        # Now, before the first read or tick can close a window over a backlog.
        self._hold_all()
        self._durable.source_status = self._status

    def __call__(self, stop: threading.Event) -> None:
        self._stop, name, reported = stop, self._durable.name, False
        while not self.stopping():
            try:
                self._read()
            except (BrokerError, StoreError) as error:
                if not stop.is_set() and (self._state == "reading" or not reported):
                    self.notify(f"waiting, as {error}")
                self._state, reported = "waiting", True
            except StreamboundError as error:
                log.error(
                    "metric %s reads no more until a restart: %s",
                    name,
                    as_fields(error.template),
                )
                break
            except Exception as error:
                # A message could quote a private metric's values.
                kind, traced = type(error).__name__, self.engine.policy.shows_events
                log.error(
                    "metric %s reads no more until a restart: %s", name, kind, exc_info=traced
                )
                break
            finally:
                self._hold_all()
            stop.wait(_RETRY_SECONDS)
        self._state = "stopped"

    @property
    def engine(self) -> Engine:
        return self._durable.engine

    def spans(self) -> list[Span]:
        return list(self._spans.values())

    def commit(self, digest: Digest, spans: Sequence[Span]) -> None:
        named = {_PREFIX + span.name: span for span in spans}
        if moved := {key: span for key, span in named.items() if self._spans.get(key) != span}:
            positions = {key: json.dumps(span._asdict()).encode() for key, span in moved.items()}
            outcome = self._durable.ingest(digest, positions=positions, skips=not self._strict)
            if (
                outcome.notes
                and time.monotonic() >= self._note_due
                and self.engine.policy.shows_traffic
            ):
                self._note_due = time.monotonic() + _SECONDS_BETWEEN_NOTES
                self.notify(" ".join(outcome.notes))
            self._spans = self._spans | moved

    def hold(self, partitions: Iterable[str], as_of: float) -> None:
        self._durable.hold(partitions, as_of)

    def notify(self, text: str) -> None:
        log.warning("metric %s: %s", self._durable.name, as_fields(text))

    def stopping(self) -> bool:
        return self._stop.is_set() or self._registry.find(self._durable.name) is not self._durable

    def _read(self) -> None:
        fresh = not self._spans
        feed = Feed(self._source, self._clients, self, Shard(), fresh=fresh, strict=self._strict)
        with closing(feed):
            while not self.stopping():
                feed.step()
                self._state, self._backlog = "waiting" if feed.trouble else "reading", feed.backlog

    def _hold_all(self) -> None:
        self._durable.hold(span.name for span in self.spans() if span.topic in self._source.topics)

    def _status(self) -> dict[str, Any] | None:
        if not self.engine.policy.shows_traffic:
            # A value can stop the reading, and offsets count a subscriber's events.
            return None
        return {
            "topics": self._source.topics,
            "state": self._state,
            "backlog": self._backlog,
            "expired": sum(span.expired for span in self.spans()),
        }
