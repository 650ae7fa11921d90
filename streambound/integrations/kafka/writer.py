"""Producing results and dead letters, and waiting until the brokers acknowledge them."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

from streambound.errors import show
from streambound.integrations.kafka.clients import BrokerError, Clients

Headers = list[tuple[str, bytes | None]]
# A message's key, value and headers.
Message = tuple[bytes | None, bytes | None, Headers]

_WAIT_SECONDS = 0.2


class Writer:
    """Writes messages to one topic. A wait for the brokers ends when `stopping` returns True."""

    def __init__(self, clients: Clients, topic: str, stopping: Callable[[], bool]) -> None:
        self._clients = clients
        self._topic = topic
        self._stopping = stopping
        self._producer = clients.producer()

    def send(
        self, messages: Iterable[Message], smaller: Callable[[Message], Message] | None = None
    ) -> None:
        """Deliver all the messages, or raise `BrokerError`.

        If the only failures are messages that are too large, `smaller` gives a replacement for
        each.
        """
        too_large = self._clients.kafka.KafkaError.MSG_SIZE_TOO_LARGE
        failed = self._deliver(messages)
        if smaller and failed and all(error.code() == too_large for _, error in failed):
            failed = self._deliver([smaller(message) for message, _ in failed])
        if failed:
            raise self._failure(self._clients.describe(failed[0][1]))

    def _deliver(self, messages: Iterable[Message]) -> list[tuple[Message, Any]]:
        """Produce the messages and wait. Return those that failed, each with its error."""
        failed: list[tuple[Message, Any]] = []
        for message in messages:

            def report(error: Any, _: Any, message: Message = message) -> None:
                if error is not None:
                    failed.append((message, error))

            key, value, headers = message
            while True:
                try:
                    self._producer.produce(
                        self._topic, value, key, headers=headers, on_delivery=report
                    )
                except BufferError:
                    self._wait()
                    continue
                except self._clients.kafka.KafkaException as error:
                    report(error.args[0], None)
                break
        self._wait()
        return failed

    def _wait(self) -> None:
        # The client gives up by itself after delivery.timeout.ms.
        try:
            while self._producer.flush(_WAIT_SECONDS):
                if self._stopping():
                    raise self._failure("stopped while waiting for the brokers")
        except self._clients.kafka.KafkaException as error:
            raise self._failure(self._clients.describe(error)) from None

    def _failure(self, cause: str) -> BrokerError:
        return BrokerError(
            f"cannot write to topic {show(self._topic)} ({cause}); check that it exists and "
            "may be written. The next start sends again what was not delivered"
        )
