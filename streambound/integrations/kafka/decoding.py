"""From Kafka's bytes to records: JSON, Schema Registry framing, and a message's own fields."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from streambound.errors import import_extra, setting
from streambound.integrations.kafka.clients import BrokerError, Clients
from streambound.readers.messages import Messages, parse
from streambound.text.normalize import Record

FRAMED = (
    "it has Schema Registry framing and is not JSON; for Avro, give the registry's address as "
    f"{setting('schema_registry')}. Protobuf is not read"
)
PROTOBUF = "its schema is Protobuf, which is not read; copy the topic as Avro or JSON"

_OWN = "kafka"
_FRAME = 5  # a zero byte, and the schema's id
_NOT_FOUND = 404


class RegistryError(BrokerError):
    """The Schema Registry did not answer, so a message can be neither counted nor set aside."""


class Decoder:
    def __init__(self, clients: Clients) -> None:
        self._clients, self._registry = clients, clients.registry()
        self._kind_of = lru_cache(maxsize=1024)(self._ask_kind)
        if self._registry:
            avro = import_extra("confluent_kafka.schema_registry.avro", "avro")
            self._avro = avro.AvroDeserializer(self._registry)

    def events(
        self, messages: Sequence[Any], wanted: Sequence[str], *, isolated: bool = False
    ) -> Messages:
        inside = [name for name in wanted if not name.startswith(f"{_OWN}.")]
        records = (self._record(message.value()) for message in messages)
        events = Messages(records, inside, isolated=isolated)
        if asked := {name.split(".")[1] for name in set(wanted) - set(inside)}:
            events.add_field(_OWN, [self._own_fields(message, asked) for message in messages])
        return events

    def _record(self, data: bytes | None) -> Record | str:
        if data is None or not _is_framed(data):
            return parse(data)
        kind = self._kind_of(int.from_bytes(data[1:_FRAME])) if self._registry else None
        if kind == "AVRO":
            found = self._from_avro(data)
            return found if isinstance(found, dict) else "it is not an Avro record of its schema"
        if kind in ("PROTOBUF", ""):
            return PROTOBUF if kind else "the registry has no schema of its id"
        found = parse(data[_FRAME:])
        return FRAMED if kind is None and isinstance(found, str) else found

    def _own_fields(self, message: Any, asked: set[str]) -> Record:
        kind, millis = message.timestamp()
        fields = {"timestamp": millis if kind and millis >= 0 else None, "topic": message.topic()}
        if "key" in asked:
            fields["key"] = self._key(message.key())
        if "headers" in asked:
            fields["headers"] = {name: _text(value) for name, value in headers_of(message)}
        return fields

    def _key(self, data: bytes | None) -> Any:
        if data is None or not _is_framed(data):
            return _text(data)
        if self._registry and self._kind_of(int.from_bytes(data[1:_FRAME])) == "AVRO":
            return self._from_avro(data)
        found = parse(data[_FRAME:])
        return found if isinstance(found, dict) else data.hex()

    def _from_avro(self, data: bytes) -> Any:
        try:
            return self._avro(data)
        except Exception as error:
            # The schema's references are fetched only now. All else is the message's fault.
            if hasattr(error, "http_status_code") or type(error).__module__.startswith("httpx"):
                raise self._failure(error) from None
            return None

    def _ask_kind(self, schema: int) -> str:
        """Empty if the registry does not know the schema."""
        try:
            return str(self._registry.get_schema(schema).schema_type or "AVRO")
        except Exception as error:
            # A wrong address gives 404 too, but without the registry's own code.
            if getattr(error, "error_code", 0) // 100 == _NOT_FOUND:
                return ""
            raise self._failure(error) from None

    def _failure(self, error: Exception) -> RegistryError:
        return RegistryError(
            f"the Schema Registry gave no schema ({self._clients.describe(error)[:200]!r}); "
            "check its address and the client's settings"
        )


def headers_of(message: Any) -> list[tuple[str, bytes | None]]:
    try:
        return message.headers() or []
    except (UnicodeError, SystemError):  # The client cannot give a name that is not UTF-8.
        return []


def _is_framed(data: bytes) -> bool:
    # JSON in UTF-16 or UTF-32 can start with a zero too, and has its brace within four bytes.
    return len(data) > _FRAME and data[0] == 0 and not _is_wide_json(data)


def _is_wide_json(data: bytes) -> bool:
    return data.startswith((b"\0{\0", b"\0\0\0{\0\0\0")) and isinstance(parse(data), dict)


def _text(data: bytes | None) -> str | None:
    if data is None:
        return None
    try:
        return data.decode()
    except UnicodeError:
        return data.hex()
