"""Decoding Kafka messages to records, from JSON or from Avro with Schema Registry framing."""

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

_METADATA_FIELD = "kafka"
_HEADER_BYTES = 5  # a zero byte, and the schema's id
_NOT_FOUND = 404


class RegistryError(BrokerError):
    """The Schema Registry did not answer, so a message can be neither counted nor rejected."""


class Decoder:
    """Decodes the values of messages, and caches the type of each schema that they name."""

    def __init__(self, clients: Clients) -> None:
        self._clients = clients
        self._registry = clients.registry()
        self._schema_type = lru_cache(maxsize=1024)(self._fetch_schema_type)
        if self._registry:
            avro = import_extra("confluent_kafka.schema_registry.avro", "avro")
            self._avro = avro.AvroDeserializer(self._registry)

    def events(
        self, messages: Sequence[Any], wanted: Sequence[str], *, isolated: bool = False
    ) -> Messages:
        """Decode messages to events that have the `wanted` fields.

        A name such as "kafka.key" or "kafka.timestamp" reads the message's metadata, and not its
        value.
        """
        inside = [name for name in wanted if not name.startswith(f"{_METADATA_FIELD}.")]
        records = (self._record(message.value()) for message in messages)
        events = Messages(records, inside, isolated=isolated)
        asked = {name.split(".")[1] for name in set(wanted) - set(inside)}
        if asked:
            events.add_field(
                _METADATA_FIELD, [self._metadata(message, asked) for message in messages]
            )
        return events

    def _record(self, data: bytes | None) -> Record | str:
        """Return the decoded value of a message, or a text that says why it cannot be decoded."""
        if data is None or not _is_framed(data):
            return parse(data)
        schema_type = (
            self._schema_type(int.from_bytes(data[1:_HEADER_BYTES])) if self._registry else None
        )
        if schema_type == "AVRO":
            found = self._from_avro(data)
            return found if isinstance(found, dict) else "it is not an Avro record of its schema"
        if schema_type == "PROTOBUF":
            return PROTOBUF
        if schema_type == "":
            return "the registry has no schema of its id"
        found = parse(data[_HEADER_BYTES:])
        return FRAMED if schema_type is None and isinstance(found, str) else found

    def _metadata(self, message: Any, asked: set[str]) -> Record:
        """Return a message's timestamp and topic, and its key and headers if they are asked for."""
        timestamp_type, millis = message.timestamp()
        fields = {
            "timestamp": millis if timestamp_type and millis >= 0 else None,
            "topic": message.topic(),
        }
        if "key" in asked:
            fields["key"] = self._key(message.key())
        if "headers" in asked:
            fields["headers"] = {name: _text(value) for name, value in headers_of(message)}
        return fields

    def _key(self, data: bytes | None) -> Any:
        if data is None or not _is_framed(data):
            return _text(data)
        if self._registry and self._schema_type(int.from_bytes(data[1:_HEADER_BYTES])) == "AVRO":
            return self._from_avro(data)
        found = parse(data[_HEADER_BYTES:])
        return found if isinstance(found, dict) else data.hex()

    def _from_avro(self, data: bytes) -> Any:
        """Return the decoded value, or None if it is malformed. Raise if the registry fails."""
        try:
            return self._avro(data)
        except Exception as error:
            # The schema's references are fetched only now. All else is the message's fault.
            if hasattr(error, "http_status_code") or type(error).__module__.startswith("httpx"):
                raise self._failure(error) from None
            return None

    def _fetch_schema_type(self, schema: int) -> str:
        """Return a schema's type, such as "AVRO", or "" if the registry does not know its id."""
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
    """Return whether the bytes start with the Schema Registry's header."""
    # JSON in UTF-16 or UTF-32 can start with a zero too, and has its brace within four bytes.
    return len(data) > _HEADER_BYTES and data[0] == 0 and not _is_wide_json(data)


def _is_wide_json(data: bytes) -> bool:
    return data.startswith((b"\0{\0", b"\0\0\0{\0\0\0")) and isinstance(parse(data), dict)


def _text(data: bytes | None) -> str | None:
    """Return the bytes as text if they are UTF-8, and in hexadecimal otherwise."""
    if data is None:
        return None
    try:
        return data.decode()
    except UnicodeError:
        return data.hex()
