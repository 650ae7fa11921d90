"""Decoding Kafka messages to records, from JSON or from Avro with Schema Registry framing.

A message that gives no record has one of three outcomes:

- It is bad in itself. A text says why, and it may be skipped.
- It may be good, but we cannot read it. The text is `Unreadable`, and it stops the consumer.
- The registry gives no schema for it. `RegistryError` is raised, and the caller tries again.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Any

from streambound.errors import setting
from streambound.integrations.kafka import avro, framing
from streambound.integrations.kafka.clients import Clients
from streambound.integrations.kafka.framing import Frame, Headers
from streambound.integrations.kafka.schemas import Schema, Schemas, UnknownSchemaError
from streambound.readers.messages import TOMBSTONE, Messages, parse
from streambound.text.normalize import Record

SKIPPED = "it was named with skip"

_METADATA_FIELD = "kafka"
_NOT_A_RECORD = "it is not an Avro record of its schema"


class Unreadable(str):
    """Why we cannot read a message that may be good. To skip it would lose an event.

    `schema` is the id that it names, if there is one.
    """

    schema: framing.SchemaId | None

    def __new__(cls, reason: str, schema: framing.SchemaId | None = None) -> Unreadable:
        unreadable = super().__new__(cls, reason)
        unreadable.schema = schema
        return unreadable


class Decoder:
    """Decodes the values of messages, and their keys and headers where a metric reads them.

    `skip` names what to reject unread: "topic:partition:offset" or "schema:id".
    """

    def __init__(self, clients: Clients, skip: Collection[str] = ()) -> None:
        registry = clients.registry()
        self._schemas = Schemas(clients, registry) if registry else None
        self._skip = frozenset(skip)

    def events(
        self, messages: Sequence[Any], wanted: Sequence[str], *, isolated: bool = False
    ) -> Messages:
        """Decode messages to events that have the `wanted` fields.

        A name such as "kafka.key" or "kafka.timestamp" reads the message's metadata, and not its
        value.
        """
        inside = [name for name in wanted if not name.startswith(f"{_METADATA_FIELD}.")]
        asked = {name.partition(".")[2] for name in set(wanted) - set(inside)}
        records = list(map(self._value, messages))
        metadata: list[Record] = []
        for at, message in enumerate(messages if asked else ()):
            fields = {} if isinstance(records[at], str) else self._metadata(message, asked)
            if isinstance(fields, str):
                records[at], fields = fields, {}
            metadata.append(fields)
        events = Messages(records, inside, isolated=isolated)
        if asked:
            events.add_field(_METADATA_FIELD, metadata)
        return events

    def _value(self, message: Any) -> Record | str:
        if self._skip and (
            f"{message.topic()}:{message.partition()}:{message.offset()}" in self._skip
        ):
            return SKIPPED
        if (data := message.value()) is None:
            return TOMBSTONE
        headers = headers_of(message)
        header = framing.last_header(headers, framing.VALUE_HEADER) if headers else None
        return self._record(data, header)

    def _record(self, data: bytes, header: bytes | None) -> Record | str:
        """Return the record in a key or a value, or a text that says why there is none."""
        if header is None:
            frame = framing.split(data)
            return self._framed(frame, whole=False) if frame else parse(data)
        found: Record | str = "its header holds no schema id"
        if named := framing.split(header):
            found = self._framed(Frame(named.schema, data), whole=True)
        elif framing.has_unknown_version(header):
            found = Unreadable("its header holds a schema id in a form that is not known")
        if not isinstance(found, str) or found is SKIPPED:
            return found
        # A processor may have passed on the header of the message that it read. But Avro can
        # look like a prefix, so only a schema that the registry has is believed.
        frame = framing.split(data)
        if frame and frame.schema and self._schemas and not self._schemas.find(frame.schema):
            return found
        plain = self._framed(frame, whole=True) if frame else parse(data)
        return plain if isinstance(plain, dict | Unreadable) else found

    def _framed(self, frame: Frame, *, whole: bool) -> Record | str:
        """Return the record in a payload that names a schema, or why there is none."""
        if frame.schema is None:
            return parse(frame.payload)
        if self._is_skipped(frame):
            return SKIPPED
        if not self._schemas:
            found = parse(frame.payload)
            # JSON that was cut short is bad under any schema, but Avro too can start with a brace.
            if isinstance(found, str) and not frame.payload.startswith(b'{"'):
                return Unreadable(
                    "it has Schema Registry framing and is not JSON; for Avro, give the registry's "
                    f"address as {setting('schema_registry')}. Protobuf is not read",
                    frame.schema,
                )
            return found
        try:
            schema = self._schemas.get(frame.schema)
        except UnknownSchemaError:
            if isinstance(found := parse(frame.payload), str):
                raise
            return found
        return _by_schema(frame, schema, whole=whole)

    def _is_skipped(self, frame: Frame) -> bool:
        return bool(self._skip) and f"schema:{frame.schema}" in self._skip

    def _metadata(self, message: Any, asked: set[str]) -> Record | str:
        """Return a message's timestamp and topic, and its key and headers if they are asked for.

        Return a text instead if a field of its key is asked for, and the key cannot be read.
        """
        timestamp_type, millis = message.timestamp()
        fields = {
            "timestamp": millis if timestamp_type and millis >= 0 else None,
            "topic": message.topic(),
        }
        headers = headers_of(message)
        if any(name.partition(".")[0] == "headers" for name in asked):
            fields["headers"] = {name: _text(value) for name, value in headers}
        if (key := message.key()) is None:
            return fields | {"key": None}
        header = framing.last_header(headers, framing.KEY_HEADER)
        if header is None and framing.split(key) is None:
            # A dotted name reaches into JSON text.
            return fields | {"key": _text(key)}
        fields["key"] = self._single_key(key, header) if "key" in asked else None
        if any(name.startswith("key.") for name in asked):
            found = self._record(key, header)
            if isinstance(found, Unreadable):
                return Unreadable(f"its key: {found}", found.schema)
            if found is SKIPPED:
                return SKIPPED
            if isinstance(found, str):
                # An Avro string can hold JSON text too.
                fields["key"] = self._single_key(key, header)
            else:
                fields |= {f"key.{name}": value for name, value in found.items()}
        return fields

    def _single_key(self, key: bytes, header: bytes | None) -> Any:
        """Return a key that may be framed as one value: its Avro value, or else its bytes as text.

        An eight-byte integer starts with a zero, as framing does. So a key is Avro only if the
        registry has its schema, and all of it is one number or text of that schema.
        """
        frame = framing.split(key if header is None else header)
        if frame and frame.schema and self._schemas and not self._is_skipped(frame):
            if header is None:
                schema, payload = self._schemas.find(frame.schema), frame.payload
            else:
                schema, payload = self._schemas.get(frame.schema), key
            if schema and schema.reader and not schema.encoded:
                try:
                    value = schema.reader.read(payload, whole=True)
                except avro.MalformedError:
                    value = None
                if not isinstance(value, dict | list | None):
                    return value
        return key.hex() if header is None and key[0] == 0 and len(key) > 5 else _text(key)


def headers_of(message: Any) -> Headers:
    """Return a message's headers, as pairs of a name and a value."""
    try:
        return message.headers() or []
    except (UnicodeError, SystemError):  # The client cannot give a name that is not UTF-8.
        return []


def _by_schema(frame: Frame, schema: Schema, *, whole: bool) -> Record | str:
    """Return the record in a payload of a known schema, or why there is none."""
    if schema.encoded:
        return Unreadable("its schema has rules that encrypt or encode it", frame.schema)
    if schema.kind == "JSON":
        return parse(frame.payload)
    if schema.reader is None:
        kind = str(schema.kind).title()
        return Unreadable(
            f"its schema is {kind}, which is not read; copy the topic as Avro or JSON", frame.schema
        )
    try:
        found = schema.reader.read(frame.payload, whole=whole)
    except avro.MalformedError:
        return _NOT_A_RECORD
    except Exception as error:
        # The error's text could quote a private metric's values.
        return Unreadable(f"the Avro library failed at it ({type(error).__name__})", frame.schema)
    return found if isinstance(found, dict) else _NOT_A_RECORD


def _text(data: bytes | None) -> str | None:
    """Return the bytes as text if they are UTF-8, and in hexadecimal otherwise."""
    if data is None:
        return None
    try:
        return data.decode()
    except UnicodeError:
        return data.hex()
