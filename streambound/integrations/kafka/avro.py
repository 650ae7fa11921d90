"""Reading Avro payloads with fastavro, so that a malformed payload is told from any other fault.

Confluent's deserializer fetches, parses and reads in one call, whose errors do not say which step
failed. Here a schema is parsed first, and reading depends on the payload alone.
"""

from __future__ import annotations

import io
import json
import struct
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from streambound.errors import import_extra

# fastavro's table of logical types is global, so ours have names that no schema uses.
_OURS = "streambound."
_FLOAT = "float32"
# What fastavro raises at bytes that end early, name no branch or symbol, or are not UTF-8.
_MALFORMED = (EOFError, IndexError, UnicodeDecodeError, OverflowError, struct.error)


class MalformedError(Exception):
    """A payload is not a value of its schema."""


class AvroReader:
    """Reads the payloads of one schema.

    `references` are the schemas that it names, each after those that it needs itself.
    """

    def __init__(self, schema: str, references: Sequence[str] = ()) -> None:
        self._fastavro = library()
        named: dict[str, Any] = {}
        for reference in references:
            self._fastavro.parse_schema(self._adapted(json.loads(reference)), named)
        own = self._adapted(json.loads(schema))
        # Confluent's serializers write a bare "bytes" value without its length.
        self._is_raw = own in ("bytes", {"type": "bytes"})
        # fastavro keeps references only with a record. A record of one field adds no bytes.
        fields = [{"name": "value", "type": own}]
        self._schema = self._fastavro.parse_schema(
            {"type": "record", "name": "StreamboundPayload", "fields": fields}, named
        )

    def read(self, payload: bytes, *, whole: bool) -> Any:
        """Return the payload's value. With `whole`, bytes left over make it malformed."""
        if self._is_raw:
            return payload
        stream = io.BytesIO(payload)
        try:
            value = self._fastavro.schemaless_reader(stream, self._schema)["value"]
        except _MALFORMED:
            raise MalformedError from None
        if whole and stream.tell() < len(payload):
            raise MalformedError
        return value

    def _adapted(self, schema: Any) -> Any:
        """Return a schema that uses our logical types, and has no defaults.

        Reading needs no default, and fastavro refuses some that a registry accepts.
        """
        if isinstance(schema, list):
            return list(map(self._adapted, schema))
        if schema == "float" or (isinstance(schema, dict) and schema.get("type") == "float"):
            return {"type": "float", "logicalType": _OURS + _FLOAT}
        if not isinstance(schema, dict):
            return schema
        adapted = {name: part for name, part in schema.items() if name != "default"}
        if "logicalType" in schema:
            adapted["logicalType"] = f"{_OURS}{schema['logicalType']}"
        if "fields" in schema:
            adapted["fields"] = [
                {"name": field["name"], "type": self._adapted(field["type"])}
                for field in schema["fields"]
            ]
        inner = {"array": "items", "map": "values"}.get(schema["type"])
        return adapted | {inner: self._adapted(schema[inner])} if inner else adapted


@cache
def library() -> Any:
    """Return fastavro, which is an optional dependency, with our logical types added."""
    fastavro = import_extra("fastavro", "avro")
    readers = fastavro.read.LOGICAL_READERS
    for name, convert in list(readers.items()):
        base, _, logical = name.partition("-")
        readers[f"{base}-{_OURS}{logical}"] = partial(_converted, convert, logical)
    readers[f"float-{_OURS}{_FLOAT}"] = _as_printed
    return fastavro


def _as_printed(number: float, *_: Any) -> float:
    """Widen a 32-bit float to the decimal that it prints as: 9.99, and not 9.98999977."""
    return float(str(np.float32(number)))


def _converted(convert: Callable[..., Any], logical: str, value: Any, *schemas: Any) -> Any:
    """Convert a value to its logical type, or to text if Python cannot hold it.

    A date such as PostgreSQL's "infinity" then matters only to a metric that reads that field.
    """
    try:
        return convert(value, *schemas)
    except (ArithmeticError, ValueError, KeyError):
        return value if isinstance(value, str) else f"{logical} {value!r}"
