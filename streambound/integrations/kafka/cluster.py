"""Asking the brokers for the metadata of topics and the offsets of partitions."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any, Literal, NamedTuple

from streambound.errors import show
from streambound.integrations.kafka.clients import BrokerError, Clients
from streambound.integrations.kafka.ledger import Span

TIMEOUT_SECONDS = 10.0

# Which offset of a partition to ask for. A number is a time, in epoch milliseconds.
OffsetSpec = Literal["earliest", "latest"] | int


class TopicMetadata(NamedTuple):
    """A topic's id, which is "" if the broker gives none, and its number of partitions."""

    id: str
    partitions: int


class Cluster:
    """Makes requests through the admin client. A failed request raises `BrokerError`."""

    def __init__(self, clients: Clients) -> None:
        self._clients = clients
        self._admin = clients.admin()
        self._ids: dict[str, str] = {}

    def topics(self, names: list[str], *, identify: bool) -> dict[str, TopicMetadata]:
        """Return each topic's metadata. Without `identify`, the ids are those last fetched."""
        self._admin.poll(0)
        partitions = {}
        for name in names:
            with self._as_broker_error(name):
                metadata = self._admin.list_topics(name, TIMEOUT_SECONDS)
                if error := metadata.topics[name].error:
                    raise self._clients.kafka.KafkaException(error)
            partitions[name] = len(metadata.topics[name].partitions)
        # Ids come only through a controller, which librdkafka's mock cluster lacks.
        if identify and metadata.controller_id in metadata.brokers:
            asked = self._clients.kafka.TopicCollection(names)
            futures = self._admin.describe_topics(asked, request_timeout=TIMEOUT_SECONDS)
            for name, future in futures.items():
                with self._as_broker_error(name):
                    uuid = future.result().topic_id
                known = uuid.get_most_significant_bits() or uuid.get_least_significant_bits()
                self._ids[name] = str(uuid) if known else ""
        return {
            name: TopicMetadata(self._ids.get(name, ""), count)
            for name, count in partitions.items()
        }

    def offsets(self, spans: Iterable[Span], which: OffsetSpec) -> dict[str, int]:
        """Return the requested offset of each partition, by the partition's name."""
        return {
            name: self.offset(name, future)
            for name, future in self.request_offsets(spans, which).items()
        }

    def start_offsets(self, spans: list[Span], which: OffsetSpec) -> dict[str, int]:
        """Return the offset at which to start reading each partition.

        If a partition has no message at or after a requested time, that is its end.
        """
        if not isinstance(which, int):
            return self.offsets(spans, which)
        offsets = self.offsets(spans, "latest")
        for name, future in self.request_offsets(spans, which).items():
            offsets[name] = self.offset(name, future, offsets[name])
        return offsets

    def request_offsets(self, spans: Iterable[Span], which: OffsetSpec) -> dict[str, Future[Any]]:
        """Request an offset of each partition without waiting. `offset` reads each future."""
        kafka = self._clients.kafka
        specs = self._clients.admin_api.OffsetSpec
        spec = specs.for_timestamp(which) if isinstance(which, int) else getattr(specs, which)()
        asked = {kafka.TopicPartition(span.topic, span.partition): spec for span in spans}
        if not asked:
            return {}
        # An open transaction is a backlog too, so ask for the high watermark, and not for the
        # last stable offset.
        futures = self._admin.list_offsets(
            asked,
            isolation_level=kafka.IsolationLevel.READ_UNCOMMITTED,
            request_timeout=TIMEOUT_SECONDS,
        )
        return {
            f"{partition.topic}:{partition.partition}": future
            for partition, future in futures.items()
        }

    def offset(self, name: str, future: Future[Any], otherwise: int = 0) -> int:
        """Wait for a requested offset, and return it. Return `otherwise` if there is none."""
        with self._as_broker_error(name, "partition"):
            found = int(future.result().offset)
        return found if found >= 0 else otherwise

    @contextmanager
    def _as_broker_error(self, name: str, what: str = "topic") -> Iterator[None]:
        """Turn a Kafka exception in the block into a `BrokerError` that names the remedy."""
        clients = self._clients
        try:
            yield
        except clients.kafka.KafkaException as error:
            codes = clients.kafka.KafkaError
            code = error.args[0].code()
            if code in (codes.UNKNOWN_TOPIC_OR_PART, codes._UNKNOWN_TOPIC):
                raise BrokerError(
                    f"there is no {what} {show(name)}; check its name, or create it"
                ) from None
            self._admin.poll(0)
            silent = code in (codes._TRANSPORT, codes._TIMED_OUT, codes._ALL_BROKERS_DOWN)
            cause = (silent and clients.last_error) or clients.describe(error)
            raise BrokerError(
                f"the brokers gave no answer about {what} {show(name)} ({cause}); "
                "check their address and the client's settings"
            ) from None
