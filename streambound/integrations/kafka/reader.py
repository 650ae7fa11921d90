"""Fetching messages from the stored offsets. Partitions are assigned directly, with no group."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from streambound.errors import InputError, show
from streambound.integrations.kafka.clients import BrokerError, Clients
from streambound.integrations.kafka.cluster import Cluster, OffsetSpec, TopicMetadata
from streambound.integrations.kafka.ledger import Shard, Span

_MESSAGES_AT_ONCE = 50_000
_POLL_SECONDS = 0.2
_IDLE_METADATA_SECONDS = 1.0
_IDENTIFY_SECONDS = 10.0
_QUICKLY_REFILLED_OFFSETS = 100_000
_START_AGAIN = (
    "so the stored offsets no longer fit it; count it with a new state "
    "(in the service, delete the metric and restart)"
)


class PartitionBatch(NamedTuple):
    """The messages that one poll fetched from one partition.

    `span` is the partition's offset range once they are counted. `at_end` says that the client
    reached the end of the partition.
    """

    span: Span
    messages: list[Any]
    at_end: bool


class Reader:
    """Fetches the partitions of one shard, and notices new, expired and recreated ones.

    `spans` runs ahead of what has been stored. So after an error in counting, create a new reader.
    `on_expiry` is called with a span and the number of offsets that expired after it.
    """

    def __init__(
        self,
        clients: Clients,
        topics: list[str],
        shard: Shard,
        stored: Iterable[Span],
        on_expiry: Callable[[Span, int], object],
        *,
        start: OffsetSpec,
    ) -> None:
        self._clients = clients
        self._topics = topics
        self._shard = shard
        self._on_expiry = on_expiry
        self.cluster = Cluster(clients)
        self.spans = {span.name: span for span in stored if span.topic in topics}
        self.spans |= self._new_partitions(self.cluster.topics(topics, identify=True), start)
        self._consumer = clients.consumer()
        self._metadata_due = self._identify_due = 0.0
        self._assign()

    def poll(self) -> list[PartitionBatch] | None:
        """Return a batch for each partition that has news, or None if there is nothing to do yet.

        None means that no message came, and the metadata is not yet due to be checked. After a
        `BrokerError` the reader has rewound, so nothing is lost.
        """
        fetched = self._consumer.consume(_MESSAGES_AT_ONCE, _POLL_SECONDS)
        if not fetched and time.monotonic() < self._metadata_due:
            return None
        try:
            # Ask after the fetch, so that a recreated topic's messages are never taken for the
            # old topic's.
            added = self._new_partitions(self._fetch_metadata(fetched), "earliest")
            batches, out_of_range = self._by_partition(fetched)
            resumed = self._skip_expired(out_of_range)
        except BrokerError:
            self._identify_due = 0.0
            self._assign()
            raise
        self._metadata_due = time.monotonic() + _IDLE_METADATA_SECONDS
        for name, span in resumed.items():
            batches[name] = batches[name]._replace(span=span, at_end=False)
        batches |= {name: PartitionBatch(span, [], False) for name, span in added.items()}
        self.spans |= {name: batch.span for name, batch in batches.items()}
        if added or out_of_range:
            self._assign()
        return list(batches.values())

    def cached_high_watermark(self, name: str) -> int:
        """Return the partition's end offset as the last fetch reported it."""
        span = self.spans[name]
        partition = self._clients.kafka.TopicPartition(span.topic, span.partition)
        return int(self._consumer.get_watermark_offsets(partition, cached=True)[1])

    def commit_group_offsets(self, spans: Iterable[Span]) -> None:
        """Commit offsets to the consumer group, only so that tools can show the lag.

        They are never read back, so this does not wait for the answer.
        """
        topic_partition = self._clients.kafka.TopicPartition
        offsets = [
            topic_partition(s.topic, s.partition, s.end) for s in spans if s.name in self.spans
        ]
        if offsets:
            self._consumer.commit(offsets=offsets, asynchronous=True)

    def close(self) -> None:
        self._consumer.close()

    def _fetch_metadata(self, fetched: list[Any]) -> dict[str, TopicMetadata]:
        # The client leaks an object for each id that it gives, so they are asked for sparingly.
        # A recreated topic shows by being too short, unless it was refilled before we looked.
        now = time.monotonic()
        identify = now >= self._identify_due or any(
            (message.offset() or 0) < _QUICKLY_REFILLED_OFFSETS for message in fetched
        )
        if identify:
            self._identify_due = now + _IDENTIFY_SECONDS
        return self.cluster.topics(self._topics, identify=identify)

    def _by_partition(self, fetched: list[Any]) -> tuple[dict[str, PartitionBatch], list[Span]]:
        """Group the messages into batches, and list the spans whose offset the broker refused."""
        codes = self._clients.kafka.KafkaError
        groups: dict[tuple[str, int], list[Any]] = {}
        for message in fetched:
            groups.setdefault((message.topic(), message.partition()), []).append(message)
        batches = {}
        out_of_range = []
        for (topic, partition), group in groups.items():
            span = self.spans.get(f"{topic}:{partition}")
            messages = []
            end = span.end if span else 0
            at_end = False
            for message in group:
                error = message.error()
                if span and error is None:
                    # Compaction and transactions leave holes, so offsets are read, not counted.
                    offset = message.offset()
                    if offset >= end:
                        messages.append(message)
                        end = offset + 1
                        at_end = False
                    elif offset >= span.fetch_from and not messages:
                        raise _truncation_error(span)
                elif span and error.code() == codes._PARTITION_EOF:
                    end = max(end, message.offset())
                    at_end = True
                elif span and error.code() in (codes._AUTO_OFFSET_RESET, codes._LOG_TRUNCATION):
                    out_of_range.append(_advanced(span, messages, end))
                    break
                # No group is joined, so permission to use one is not needed.
                elif error.code() != codes.GROUP_AUTHORIZATION_FAILED:
                    cause = self._clients.describe(error)
                    raise BrokerError(f"cannot read {span.name if span else 'a topic'}: {cause}")
            if span:
                batches[span.name] = PartitionBatch(
                    _advanced(span, messages, end), messages, at_end
                )
        return batches, out_of_range

    def _skip_expired(self, out_of_range: list[Span]) -> dict[str, Span]:
        """Move these spans past the offsets that the broker has deleted.

        If expiry does not explain why an offset was refused, the log was truncated, which is an
        error.
        """
        firsts = self.cluster.offsets(out_of_range, "earliest")
        resumed = {}
        for span in out_of_range:
            if firsts[span.name] <= span.fetch_from:
                raise _truncation_error(span)
            missed = max(firsts[span.name] - span.end, 0)
            resumed[span.name] = span.changed(
                end=span.end + missed, expired=span.expired + missed, epoch=-1
            )
            if missed:
                self._on_expiry(span, missed)
        return resumed

    def _new_partitions(
        self, topics: dict[str, TopicMetadata], start: OffsetSpec
    ) -> dict[str, Span]:
        """Return an empty span for each partition of this shard that has none yet.

        Raise `InputError` if a topic's id has changed.
        """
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
        starts = self.cluster.start_offsets(unknown, start)
        new_spans = {}
        for span in added:
            offset = starts.get(span.name, 0)
            new_spans[span.name] = span.changed(start=offset, end=offset)
        return new_spans

    def _assign(self) -> None:
        """Seek to where each span leaves off, dropping whatever the client has fetched ahead."""
        topic_partition = self._clients.kafka.TopicPartition
        self._consumer.assign(
            [
                topic_partition(s.topic, s.partition, s.fetch_from, leader_epoch=s.epoch)
                for s in self.spans.values()
            ]
        )


def _advanced(span: Span, messages: list[Any], end: int) -> Span:
    """Return the span extended to `end`, with the leader epoch of its last message."""
    if not messages:
        return span.changed(end=end)
    epoch = messages[-1].leader_epoch()
    return span.changed(
        end=end, epoch=-1 if epoch is None else epoch, epoch_end=messages[-1].offset() + 1
    )


def _truncation_error(span: Span) -> InputError:
    return InputError(f"{span.name} was cut short or recreated, {_START_AGAIN}")
