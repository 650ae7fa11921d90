"""Asking the brokers which partitions there are, and where they begin and end."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any, Literal, NamedTuple

from streambound.errors import show
from streambound.integrations.kafka.clients import BrokerError, Clients
from streambound.integrations.kafka.ledger import Span

TIMEOUT_SECONDS = 10.0

# A number is a time, in epoch milliseconds.
Edge = Literal["earliest", "latest"] | int


class Topic(NamedTuple):
    id: str
    partitions: int


class Cluster:
    def __init__(self, clients: Clients) -> None:
        self._clients, self._admin = clients, clients.admin()
        self._ids: dict[str, str] = {}

    def topics(self, names: list[str], *, identify: bool) -> dict[str, Topic]:
        """Without `identify`, the ids are those last found."""
        self._admin.poll(0)
        partitions = {}
        for name in names:
            with self._asking(name):
                metadata = self._admin.list_topics(name, TIMEOUT_SECONDS)
                if error := metadata.topics[name].error:
                    raise self._clients.kafka.KafkaException(error)
            partitions[name] = len(metadata.topics[name].partitions)
        # Ids come only through a controller, which librdkafka's mock cluster lacks.
        if identify and metadata.controller_id in metadata.brokers:
            asked = self._clients.kafka.TopicCollection(names)
            answers = self._admin.describe_topics(asked, request_timeout=TIMEOUT_SECONDS)
            for name, answer in answers.items():
                with self._asking(name):
                    uuid = answer.result().topic_id
                known = uuid.get_most_significant_bits() or uuid.get_least_significant_bits()
                self._ids[name] = str(uuid) if known else ""
        return {name: Topic(self._ids.get(name, ""), count) for name, count in partitions.items()}

    def offsets(self, spans: Iterable[Span], edge: Edge) -> dict[str, int]:
        """An edge of each partition, by name."""
        return {name: self.offset(name, answer) for name, answer in self.ask(spans, edge).items()}

    def starts(self, spans: list[Span], edge: Edge) -> dict[str, int]:
        """As `offsets`, with the end of a partition that has no message from a time on."""
        ends = self.offsets(spans, "latest" if isinstance(edge, int) else edge)
        for name, answer in self.ask(spans, edge).items() if isinstance(edge, int) else ():
            ends[name] = self.offset(name, answer, ends[name])
        return ends

    def ask(self, spans: Iterable[Span], edge: Edge) -> dict[str, Future[Any]]:
        kafka, specs = self._clients.kafka, self._clients.admin_api.OffsetSpec
        spec = specs.for_timestamp(edge) if isinstance(edge, int) else getattr(specs, edge)()
        asked = {kafka.TopicPartition(span.topic, span.partition): spec for span in spans}
        if not asked:
            return {}
        # An open transaction is a backlog too, so the end is that of all that was written.
        answers = self._admin.list_offsets(
            asked,
            isolation_level=kafka.IsolationLevel.READ_UNCOMMITTED,
            request_timeout=TIMEOUT_SECONDS,
        )
        return {f"{place.topic}:{place.partition}": answer for place, answer in answers.items()}

    def offset(self, name: str, answer: Future[Any], otherwise: int = 0) -> int:
        with self._asking(name, "partition"):
            found = int(answer.result().offset)
        return found if found >= 0 else otherwise

    @contextmanager
    def _asking(self, name: str, what: str = "topic") -> Iterator[None]:
        clients = self._clients
        try:
            yield
        except clients.kafka.KafkaException as error:
            codes, code = clients.kafka.KafkaError, error.args[0].code()
            if code in (codes.UNKNOWN_TOPIC_OR_PART, codes._UNKNOWN_TOPIC):
                raise BrokerError(
                    f"there is no {what} {show(name)}; check its name, or create it"
                ) from None
            self._admin.poll(0)
            silent = code in (codes._TRANSPORT, codes._TIMED_OUT, codes._ALL_BROKERS_DOWN)
            cause = (silent and clients.last_trouble) or clients.describe(error)
            raise BrokerError(
                f"the brokers gave no answer about {what} {show(name)} ({cause}); "
                "check their address and the client's settings"
            ) from None
