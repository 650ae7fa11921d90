"""Kafka topics for a metric or a feed. Only the operator's file names them, never a request."""

from __future__ import annotations

import json
import logging
import math
import threading
import time
from collections.abc import Iterable, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

from streambound.errors import InputError, StreamboundError, as_fields, show
from streambound.integrations.kafka.clients import BrokerError, Clients
from streambound.integrations.kafka.ledger import Shard, Span
from streambound.integrations.kafka.poll_loop import PollLoop
from streambound.integrations.kafka.subscription import Subscription, stops_at_invalid
from streambound.metric.config import metrics_fed_by
from streambound.monitor import Digest, Engine
from streambound.service.registry import Registry
from streambound.service.storage.database import StoreError
from streambound.service.storage.durable import DurableMetric, Outcome
from streambound.service.storage.feeds import Portion, count_together

_PREFIX = "kafka:"
_RETRY_SECONDS = 2.0
_GROUP_SECONDS = 5.0
_SECONDS_BETWEEN_NOTES = 600

log = logging.getLogger("streambound")


def topic_sources(registry: Registry, config: Path) -> list[TopicSource]:
    sources, fed = [], dict[str, str]()
    for name, source in Subscription.all_in(config).items():
        names = sorted(set(metrics_fed_by(config, name)) - registry.damaged.keys())
        try:
            for own in names:
                if (other := fed.setdefault(own, name)) != name:
                    raise InputError(
                        f"metric {show(own)} reads [kafka.{other}] too; give it one table, "
                        "with all its topics"
                    )
            members = [
                _Member(registry.get(own), source, stops_at_invalid(config, own)) for own in names
            ]
            sources += [TopicSource(registry, name, source, members)] if members else []
        except InputError as error:
            raise InputError(f"{config}, [kafka.{name}]: {as_fields(error.template)}") from None
    return sources


class _Member:
    """One metric, as a relay's sink."""

    def __init__(self, durable: DurableMetric, source: Subscription, strict: bool) -> None:
        source.check(durable.metric)
        self.durable, self.strict, self._note_due = durable, strict, 0.0
        self.counted = {
            key: Span.load(json.loads(position))
            for key, position in durable.positions().items()
            if key.startswith(_PREFIX)
        }

    @property
    def engine(self) -> Engine:
        return self.durable.engine

    def spans(self) -> list[Span]:
        return list(self.counted.values())

    def hold(self, partitions: Iterable[str], as_of: float) -> None:
        self.durable.hold(partitions, as_of)

    def notify(self, text: str) -> None:
        log.warning("metric %s: %s", self.durable.name, as_fields(text))

    def tell(self, outcome: Outcome) -> None:
        if (
            outcome.notes
            and time.monotonic() >= self._note_due
            and self.engine.policy.shows_traffic
        ):
            self._note_due = time.monotonic() + _SECONDS_BETWEEN_NOTES
            self.notify(" ".join(outcome.notes))


class TopicSource:
    """A background task, and the destination of its relay.

    It feeds the metrics as the file declared them. One that a request adds, or puts in their place,
    gets no messages, or whoever may write could read any field of the topic, and without noise.
    """

    def __init__(
        self, registry: Registry, name: str, source: Subscription, members: list[_Member]
    ) -> None:
        self._registry, self._source, self.sinks = registry, source, members
        self._name = f"{'metric' if [name] == [m.durable.name for m in members] else 'feed'} {name}"
        self._clients = Clients(source)
        self._clients.admin()  # Settings that it refuses should end the start.
        self._clients.registry()
        self._state, self._backlog, self._stop = "waiting", 0, threading.Event()
        self._unreachable: list[str] = []
        self._relay: PollLoop | None = None
        # Now, before the first read or tick can close a window over a backlog.
        self._hold_all()
        for member in members:
            member.durable.source_status = partial(self._status, member)

    def __call__(self, stop: threading.Event) -> None:
        self._stop, reported = stop, False
        while not stop.is_set() and (members := list(filter(self._is_current, self.sinks))):
            self.sinks = members
            try:
                self._read()
            except (BrokerError, StoreError) as error:
                if not stop.is_set() and (self._state == "reading" or not reported):
                    self.notify(f"waiting, as {error}")
                self._state, reported = "waiting", True
            except StreamboundError as error:
                if error.code == "replaced":
                    continue
                log.error(
                    "%s reads no more until a restart: %s", self._name, as_fields(error.template)
                )
                break
            except Exception as error:
                # A message could quote a private metric's values.
                kind, traced = type(error).__name__, members[0].engine.policy.shows_events
                log.error("%s reads no more until a restart: %s", self._name, kind, exc_info=traced)
                break
            finally:
                self._relay = None
                self._hold_all()
            stop.wait(_RETRY_SECONDS)
        self._state = "stopped"

    def commit(self, batches: Sequence[tuple[Digest, Sequence[Span]]]) -> None:
        moves, portions = [], []
        for member, (digest, spans) in zip(self.sinks, batches, strict=True):
            named = {_PREFIX + span.name: span for span in spans}
            if moved := {
                key: span for key, span in named.items() if member.counted.get(key) != span
            }:
                positions = {key: json.dumps(span.dump()).encode() for key, span in moved.items()}
                portions.append(Portion(member.durable, digest, None, positions, not member.strict))
                moves.append((member, moved))
        outcomes = count_together(self._registry.database, portions)
        for (member, moved), outcome in zip(moves, outcomes, strict=True):
            member.counted = member.counted | moved
            member.tell(outcome)

    def notify(self, text: str) -> None:
        log.warning("%s: %s", self._name, as_fields(text))

    def stopping(self) -> bool:
        return self._stop.is_set() or not all(map(self._is_current, self.sinks))

    def _is_current(self, member: _Member) -> bool:
        return self._registry.find(member.durable.name) is member.durable

    def _read(self) -> None:
        fresh = not any(member.counted for member in self.sinks)
        with closing(PollLoop(self._source, self._clients, self, Shard(), fresh=fresh)) as relay:
            self._relay, group_due = relay, 0.0
            while not self.stopping():
                relay.step()
                self._state, self._backlog = "reading", relay.lag.backlog
                self._unreachable = sorted(relay.lag.unreachable)
                if time.monotonic() >= group_due:
                    group_due = time.monotonic() + _GROUP_SECONDS
                    # The metric that is furthest behind comes last, and so counts.
                    spans = sorted((s for m in self.sinks for s in m.spans()), key=lambda s: -s.end)
                    relay.commit_group_offsets({span.name: span for span in spans}.values())

    def _hold_all(self) -> None:
        for member in self.sinks:
            member.hold(
                (s.name for s in member.spans() if s.topic in self._source.topics), math.inf
            )

    def _status(self, member: _Member) -> dict[str, Any] | None:
        if not member.engine.policy.shows_traffic:
            # A value can stop the reading, and offsets count a subscriber's events.
            return None
        return {
            "topics": self._source.topics,
            "state": "waiting" if (relay := self._relay) and relay.trouble else self._state,
            "backlog": self._backlog,
            "expired": sum(span.expired for span in member.spans()),
            "unreachable": self._unreachable,
        }
