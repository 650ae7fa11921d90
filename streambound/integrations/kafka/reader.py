"""Reading partitions from stored offsets. No consumer group has a say in where we are."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from streambound.errors import InputError, show
from streambound.integrations.kafka.clients import BrokerError, Clients
from streambound.integrations.kafka.cluster import Cluster, Edge, Topic
from streambound.integrations.kafka.ledger import Shard, Span

_MESSAGES_AT_ONCE = 50_000
_POLL_SECONDS = 0.2
_IDLE_SURVEY_SECONDS = 1.0
_IDENTIFY_SECONDS = 10.0
_SOON_REFILLED = 100_000
_START_AGAIN = (
    "so the stored offsets no longer fit it; count it with a new state "
    "(in the service, delete the metric and restart)"
)


class Stretch(NamedTuple):
    """A partition's next messages, and its span once they are counted."""

    span: Span
    messages: list[Any]
    at_end: bool


class Reader:
    """`spans` is ahead of what is stored, so after an error, start a new reader."""

    def __init__(
        self,
        clients: Clients,
        topics: list[str],
        shard: Shard,
        stored: Iterable[Span],
        on_expiry: Callable[[Span, int], object],
        *,
        start: Edge,
    ) -> None:
        self._clients, self._topics, self._shard = clients, topics, shard
        self._on_expiry = on_expiry
        self.cluster = Cluster(clients)
        self.spans = {span.name: span for span in stored if span.topic in topics}
        self.spans |= self._added(self.cluster.topics(topics, identify=True), start)
        self._consumer = clients.consumer()
        self._survey_due = self._identify_due = 0.0
        self._assign()

    def poll(self) -> list[Stretch] | None:
        """What has come, or None if it is too soon to ask. A `BrokerError` loses nothing."""
        fetched = self._consumer.consume(_MESSAGES_AT_ONCE, _POLL_SECONDS)
        if not fetched and time.monotonic() < self._survey_due:
            return None
        try:
            # Asked after the fetch, so that no message of a new topic passes for the old one's.
            added = self._added(self._survey(fetched), "earliest")
            stretches, lost = self._sort(fetched)
            resumed = self._past_expired(lost)
        except BrokerError:
            self._identify_due = 0.0
            self._assign()
            raise
        self._survey_due = time.monotonic() + _IDLE_SURVEY_SECONDS
        for name, span in resumed.items():
            stretches[name] = stretches[name]._replace(span=span, at_end=False)
        stretches |= {name: Stretch(span, [], False) for name, span in added.items()}
        self.spans |= {name: stretch.span for name, stretch in stretches.items()}
        if added or lost:
            self._assign()
        return list(stretches.values())

    def end_at_last_fetch(self, name: str) -> int:
        place = self._clients.kafka.TopicPartition(
            self.spans[name].topic, self.spans[name].partition
        )
        return int(self._consumer.get_watermark_offsets(place, cached=True)[1])

    def tell_group(self, spans: Iterable[Span]) -> None:
        """For lag tools alone. Nothing is ever read back, so nothing waits for the answer."""
        place = self._clients.kafka.TopicPartition
        if places := [place(s.topic, s.partition, s.end) for s in spans if s.name in self.spans]:
            self._consumer.commit(offsets=places, asynchronous=True)

    def close(self) -> None:
        self._consumer.close()

    def _survey(self, fetched: list[Any]) -> dict[str, Topic]:
        # The client leaks an object for each id that it gives, so they are asked for sparingly.
        # A recreated topic shows by being too short, unless it was refilled before we looked.
        now = time.monotonic()
        identify = now >= self._identify_due or any(
            (message.offset() or 0) < _SOON_REFILLED for message in fetched
        )
        if identify:
            self._identify_due = now + _IDENTIFY_SECONDS
        return self.cluster.topics(self._topics, identify=identify)

    def _sort(self, fetched: list[Any]) -> tuple[dict[str, Stretch], list[Span]]:
        """Each partition's stretch, and the partitions whose offset the broker refused."""
        codes, groups = self._clients.kafka.KafkaError, dict[tuple[str, int], list[Any]]()
        for message in fetched:
            groups.setdefault((message.topic(), message.partition()), []).append(message)
        stretches, lost = {}, []
        for (topic, partition), group in groups.items():
            span = self.spans.get(f"{topic}:{partition}")
            messages, end, at_end = [], span.end if span else 0, False
            for message in group:
                error = message.error()
                if span and error is None:
                    # Compaction and transactions leave holes, so offsets are read, not counted.
                    if (offset := message.offset()) >= end:
                        messages.append(message)
                        end, at_end = offset + 1, False
                    elif offset >= span.fetch_from and not messages:
                        raise _cut_short(span)
                elif span and error.code() == codes._PARTITION_EOF:
                    end, at_end = max(end, message.offset()), True
                elif span and error.code() in (codes._AUTO_OFFSET_RESET, codes._LOG_TRUNCATION):
                    lost.append(_after(span, messages, end))
                    break
                # No group is joined, so permission to use one is not needed.
                elif error.code() != codes.GROUP_AUTHORIZATION_FAILED:
                    cause = self._clients.describe(error)
                    raise BrokerError(f"cannot read {span.name if span else 'a topic'}: {cause}")
            if span:
                stretches[span.name] = Stretch(_after(span, messages, end), messages, at_end)
        return stretches, lost

    def _past_expired(self, lost: list[Span]) -> dict[str, Span]:
        firsts = self.cluster.offsets(lost, "earliest")
        resumed = {}
        for span in lost:
            if firsts[span.name] <= span.fetch_from:
                raise _cut_short(span)
            missed = max(firsts[span.name] - span.end, 0)
            resumed[span.name] = span.changed(
                end=span.end + missed, expired=span.expired + missed, epoch=-1
            )
            if missed:
                self._on_expiry(span, missed)
        return resumed

    def _added(self, topics: dict[str, Topic], start: Edge) -> dict[str, Span]:
        """The partitions of ours that have no span yet."""
        for span in self.spans.values():
            now = topics[span.topic].id
            if span.topic_id and now and span.topic_id != now:
                raise InputError(
                    f"topic {show(span.topic)} was recreated, or is on another cluster, "
                    + _START_AGAIN
                )
        ours = (
            Span(name, topic.id, partition, 0, 0)
            for name, topic in topics.items()
            for partition in filter(self._shard.owns, range(topic.partitions))
        )
        added = [span for span in ours if span.name not in self.spans]
        # A partition added to a known topic is read from 0, so that what expired is reported.
        known = {span.topic for span in self.spans.values()}
        unknown = [span for span in added if span.topic not in known]
        starts = self.cluster.starts(unknown, start)
        return {s.name: s.changed(start=(at := starts.get(s.name, 0)), end=at) for s in added}

    def _assign(self) -> None:
        """Fetch from the end of each span, dropping whatever the client has fetched ahead."""
        place = self._clients.kafka.TopicPartition
        self._consumer.assign(
            [
                place(s.topic, s.partition, s.fetch_from, leader_epoch=s.epoch)
                for s in self.spans.values()
            ]
        )


def _after(span: Span, messages: list[Any], end: int) -> Span:
    if not messages:
        return span.changed(end=end)
    epoch = messages[-1].leader_epoch()
    return span.changed(
        end=end, epoch=-1 if epoch is None else epoch, epoch_end=messages[-1].offset() + 1
    )


def _cut_short(span: Span) -> InputError:
    return InputError(f"{span.name} was cut short or recreated, {_START_AGAIN}")
