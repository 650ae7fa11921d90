"""Fetching schemas from the Schema Registry, and trusting no answer that is not a usable schema."""

from __future__ import annotations

import time
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple
from urllib.parse import quote

from streambound.errors import setting
from streambound.integrations.kafka import avro
from streambound.integrations.kafka.clients import BrokerError, Clients
from streambound.integrations.kafka.framing import SchemaId

# The registry's own code. A gateway or a wrong address gives 404 too, but without it.
_SCHEMA_NOT_FOUND = 40403
_CACHED = 1024
_UNKNOWN_SECONDS = 60.0
_MOST_UNKNOWN = 100_000


class RegistryError(BrokerError):
    """The Schema Registry gave no schema, so a message can be neither counted nor rejected."""


class UnknownSchemaError(RegistryError):
    """The registry has no schema of an id. It may be the wrong registry, or a replica that lags."""


class Schema(NamedTuple):
    """A registered schema.

    `kind` is "AVRO", "JSON" or "PROTOBUF", and only Avro has a `reader`. `encoded` says that the
    schema's rules encrypt or otherwise change whole payloads.
    """

    kind: str
    reader: avro.AvroReader | None
    encoded: bool


class Schemas:
    """The registry's schemas by id. Only good answers are kept, so a fault passes by itself."""

    def __init__(self, clients: Clients, registry: Any) -> None:
        self._clients = clients
        self._registry = registry
        self._cached = lru_cache(_CACHED)(self._fetch)
        self._unknown: set[SchemaId] = set()
        self._forget_due = 0.0

    def get(self, schema: SchemaId) -> Schema:
        """Return a schema, or raise `RegistryError`."""
        return self._cached(schema)

    def find(self, schema: SchemaId) -> Schema | None:
        """Return the schema of what may not be an id at all, or None if the registry has none."""
        if time.monotonic() >= self._forget_due or len(self._unknown) > _MOST_UNKNOWN:
            self._forget_due = time.monotonic() + _UNKNOWN_SECONDS
            self._unknown.clear()
        if schema not in self._unknown:
            with suppress(UnknownSchemaError):
                return self.get(schema)
            self._unknown.add(schema)
        return None

    def _fetch(self, schema: SchemaId) -> Schema:
        answer = None
        try:
            answer = self._ask(f"schemas/{'ids' if isinstance(schema, int) else 'guids'}/{schema}")
            kind = answer.get("schemaType") or "AVRO"
            reader = None
            if kind == "AVRO":
                reader = avro.AvroReader(answer["schema"], self._references(answer, set()))
            return Schema(kind, reader, bool((answer.get("ruleSet") or {}).get("encodingRules")))
        except Exception as error:
            # No message has been read yet, so whatever went wrong is not a message's fault.
            remedy = f"or pass over that schema's messages with {setting('skip')} schema:{schema}"
            if answer is None and getattr(error, "error_code", None) == _SCHEMA_NOT_FOUND:
                raise UnknownSchemaError(
                    f"the Schema Registry has no schema {schema}; check that it is the registry "
                    f"which the topic's producers use, {remedy}"
                ) from None
            cause = repr(self._clients.describe(error)[:200])
            if answer is None:
                raise RegistryError(
                    f"the Schema Registry gave no schema ({cause}); "
                    "check its address and the client's settings"
                ) from None
            raise RegistryError(
                f"the Schema Registry's schema {schema} cannot be used ({cause}); "
                f"check it and the schemas that it refers to, {remedy}"
            ) from None

    def _references(self, answer: dict[str, Any], seen: set[str]) -> list[str]:
        """Return each schema that an answer refers to, once, and after those that it needs."""
        texts = []
        for reference in answer.get("references") or []:
            path = f"subjects/{quote(reference['subject'], '')}/versions/{reference['version']:d}"
            if path not in seen:
                seen.add(path)
                referred = self._ask(path, deleted="true")
                texts += [*self._references(referred, seen), referred["schema"]]
        return texts

    def _ask(self, path: str, **query: str) -> dict[str, Any]:
        # The client's public methods cache any answer with status 200, even a gateway's, and
        # its older releases have none for a GUID.
        answer = self._registry._rest_client.get(path, query)  # noqa: SLF001
        if not isinstance(answer, dict) or not isinstance(answer.get("schema"), str):
            raise ValueError("the answer holds no schema")
        return answer
