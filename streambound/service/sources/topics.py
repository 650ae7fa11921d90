"""Reads Kafka topics into a metric or a feed.

Only the operator's configuration file can name topics. A request never can.
"""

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
from typing import Literal

from streambound.errors import InputError, StreamboundError, as_fields, show
from streambound.integrations.kafka.clients import BrokerError, Clients
from streambound.integrations.kafka.ledger import Shard, Span
from streambound.integrations.kafka.poll_loop import PollLoop
from streambound.integrations.kafka.subscription import Subscription, stops_at_invalid
from streambound.metric.config import metrics_fed_by
from streambound.monitor import Digest, Engine
from streambound.service.registry import Registry
from streambound.service.storage.database import StoreError
from streambound.service.storage.durable import DurableMetric, Outcome, SourceStatus
from streambound.service.storage.feeds import MetricBatch, ingest_atomically

_PREFIX = "kafka:"
_RETRY_SECONDS = 2.0
_GROUP_SECONDS = 5.0
_SECONDS_BETWEEN_NOTES = 600

log = logging.getLogger("streambound")


def topic_sources(registry: Registry, config: Path) -> list[TopicSource]:
    """Return a background task for each ``[kafka.NAME]`` table. Damaged metrics are left out."""
    sources = []
    table_of_metric: dict[str, str] = {}
    for name, subscription in Subscription.all_in(config).items():
        names = sorted(set(metrics_fed_by(config, name)) - registry.damaged.keys())
        try:
            for metric_name in names:
                other = table_of_metric.setdefault(metric_name, name)
                if other != name:
                    raise InputError(
                        f"metric {show(metric_name)} reads [kafka.{other}] too; give it one table, "
                        "with all its topics"
                    )
            sinks = [
                _MetricSink(
                    registry.get(metric_name), subscription, stops_at_invalid(config, metric_name)
                )
                for metric_name in names
            ]
            if sinks:
                sources.append(TopicSource(registry, name, subscription, sinks))
        except InputError as error:
            raise InputError(f"{config}, [kafka.{name}]: {as_fields(error.template)}") from None
    return sources


class _MetricSink:
    """Adapts a served metric to the poll_loop's `Sink` protocol.

    `counted` holds, for each partition, the span of offsets that the metric has committed.
    """

    def __init__(self, durable: DurableMetric, subscription: Subscription, strict: bool) -> None:
        subscription.check(durable.metric)
        self.durable = durable
        self.strict = strict
        self._note_due = 0.0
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

    def log_notes(self, outcome: Outcome) -> None:
        """Log a batch's notes, at most once in ten minutes, unless the traffic is secret."""
        if (
            outcome.notes
            and time.monotonic() >= self._note_due
            and self.engine.policy.shows_traffic
        ):
            self._note_due = time.monotonic() + _SECONDS_BETWEEN_NOTES
            self.notify(" ".join(outcome.notes))


class TopicSource:
    """A background task that reads one subscription's topics. It is the poll_loop's `Destination`.

    It feeds only the metrics that the configuration file declared. A metric that a request adds or
    puts in their place gets no messages. Otherwise anyone with the write token could read any field
    of the topic, without noise.
    """

    def __init__(
        self, registry: Registry, name: str, subscription: Subscription, sinks: list[_MetricSink]
    ) -> None:
        self.sinks = sinks
        self._registry = registry
        self._subscription = subscription
        is_one_metric = [sink.durable.name for sink in sinks] == [name]
        self._name = f"metric {name}" if is_one_metric else f"feed {name}"
        self._clients = Clients(subscription)
        # Create the clients now, so that bad settings stop the service from starting.
        self._clients.admin()
        self._clients.registry()
        self._state: Literal["reading", "waiting", "stopped"] = "waiting"
        self._backlog = 0
        self._stop = threading.Event()
        self._unreachable: list[str] = []
        self._poll_loop: PollLoop | None = None
        # Hold the windows open now, before a read or a tick can close one that has a backlog.
        self._hold_all()
        for sink in sinks:
            sink.durable.source_status = partial(self._status, sink)

    def __call__(self, stop: threading.Event) -> None:
        """Read until `stop` is set. Retry after broker or disk errors, and give up after others."""
        self._stop = stop
        reported = False
        while not stop.is_set():
            sinks = [sink for sink in self.sinks if self._is_current(sink)]
            if not sinks:
                break
            self.sinks = sinks
            try:
                self._read()
            except (BrokerError, StoreError) as error:
                if not stop.is_set() and (self._state == "reading" or not reported):
                    self.notify(f"waiting, as {error}")
                self._state = "waiting"
                reported = True
            except StreamboundError as error:
                if error.code == "replaced":
                    continue
                log.error(
                    "%s reads no more until a restart: %s", self._name, as_fields(error.template)
                )
                break
            except Exception as error:
                # The error's message or traceback could quote a private metric's values.
                kind = type(error).__name__
                traced = sinks[0].engine.policy.shows_events
                log.error("%s reads no more until a restart: %s", self._name, kind, exc_info=traced)
                break
            finally:
                self._poll_loop = None
                self._hold_all()
            stop.wait(_RETRY_SECONDS)
        self._state = "stopped"

    def commit(self, batches: Sequence[tuple[Digest, Sequence[Span]]]) -> None:
        """Count each metric's batch and store its new offsets, all in one transaction."""
        moves = []
        metric_batches = []
        for sink, (digest, spans) in zip(self.sinks, batches, strict=True):
            named = {_PREFIX + span.name: span for span in spans}
            moved = {key: span for key, span in named.items() if sink.counted.get(key) != span}
            if moved:
                positions = {key: json.dumps(span.dump()).encode() for key, span in moved.items()}
                metric_batches.append(
                    MetricBatch(sink.durable, digest, positions=positions, skips=not sink.strict)
                )
                moves.append((sink, moved))
        outcomes = ingest_atomically(self._registry.database, metric_batches)
        for (sink, moved), outcome in zip(moves, outcomes, strict=True):
            sink.counted = sink.counted | moved
            sink.log_notes(outcome)

    def notify(self, text: str) -> None:
        log.warning("%s: %s", self._name, as_fields(text))

    def stopping(self) -> bool:
        return self._stop.is_set() or not all(map(self._is_current, self.sinks))

    def _is_current(self, sink: _MetricSink) -> bool:
        """Return whether the sink's metric has been neither deleted nor replaced."""
        return self._registry.find(sink.durable.name) is sink.durable

    def _read(self) -> None:
        """Connect and read until it is time to stop, reporting offsets to the consumer group."""
        fresh = not any(sink.counted for sink in self.sinks)
        with closing(
            PollLoop(self._subscription, self._clients, self, Shard(), fresh=fresh)
        ) as poll_loop:
            self._poll_loop = poll_loop
            group_due = 0.0
            while not self.stopping():
                poll_loop.step()
                self._state = "reading"
                self._backlog = poll_loop.lag.backlog
                self._unreachable = sorted(poll_loop.lag.unreachable)
                if time.monotonic() >= group_due:
                    group_due = time.monotonic() + _GROUP_SECONDS
                    # Report the offsets of the metric that is furthest behind. Its spans sort
                    # last, so they replace the others in the dict.
                    spans = sorted((s for m in self.sinks for s in m.spans()), key=lambda s: -s.end)
                    poll_loop.commit_group_offsets({span.name: span for span in spans}.values())

    def _hold_all(self) -> None:
        """Treat every known partition as having a backlog, so that its windows stay open."""
        for sink in self.sinks:
            sink.hold(
                (s.name for s in sink.spans() if s.topic in self._subscription.topics), math.inf
            )

    def _status(self, sink: _MetricSink) -> SourceStatus | None:
        if not sink.engine.policy.shows_traffic:
            # The status would leak: a bad value can stop the reading, and offsets count events.
            return None
        poll_loop = self._poll_loop
        return {
            "topics": self._subscription.topics,
            "state": "waiting" if poll_loop and poll_loop.trouble else self._state,
            "backlog": self._backlog,
            "expired": sum(span.expired for span in sink.spans()),
            "unreachable": self._unreachable,
        }
