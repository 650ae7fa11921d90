"""Creating Kafka clients from the operator's settings, and keeping secrets out of messages."""

from __future__ import annotations

import logging
import re
from pathlib import Path
from typing import Any

from streambound.errors import InputError, StreamboundError, import_extra, setting
from streambound.integrations.kafka import avro
from streambound.integrations.kafka.subscription import Subscription

# Counting once depends on these, so they override the operator's.
_CONSUMER = {
    "enable.auto.commit": False,
    "enable.auto.offset.store": False,
    "enable.partition.eof": True,
    "auto.offset.reset": "error",
    "isolation.level": "read_committed",
    "allow.auto.create.topics": False,
}
_PRODUCER = {"acks": "all", "delivery.report.only.error": False}
# The client requires a group id, though no group is joined. By default it pauses for a second
# when its queue is full, which is longer than we take to empty the queue.
_CONSUMER_DEFAULTS = {"group.id": "streambound", "fetch.queue.backoff.ms": 20}
_REGISTRY = re.compile(r"schema\.registry\.(.+)|((?:basic|bearer)\.auth\..+)")
_SECRET = re.compile(
    r"password|passphrase|secret|username|jaas|key\.pem|oauthbearer|user\.info|token"
)

# librdkafka's log would go straight to standard error, without `describe` hiding the secrets.
_SILENT_LOGGER = logging.Logger("librdkafka", logging.CRITICAL + 1)


class BrokerError(StreamboundError):
    """A request to the brokers failed. A later try may work."""


class Clients:
    """Creates the consumer, producer, admin and Schema Registry clients of one subscription.

    Attributes
    ----------
    kafka, admin_api
        The modules of confluent_kafka, which is an optional dependency.
    last_error
        The last error that a client reported in the background, such as a refused connection.
    group_error
        Why the last commit of the group's offsets failed, or "" if it did not.
    """

    def __init__(self, source: Subscription) -> None:
        self.kafka: Any = import_extra("confluent_kafka", "kafka")
        self.admin_api: Any = import_extra("confluent_kafka.admin", "kafka")
        self._settings = _read_settings(source.client_config) if source.client_config else {}
        if source.brokers:
            self._settings["bootstrap.servers"] = source.brokers
        brokers = self._settings.get("bootstrap.servers")
        if not brokers:
            raise InputError(f"name the brokers, as in {setting('brokers')} localhost:9092")
        if "@" in brokers:
            raise InputError("brokers are HOST:PORT; credentials go in the client's settings file")
        secrets = (value for name, value in self._settings.items() if _SECRET.search(name))
        self._secrets = sorted(filter(None, secrets), key=len, reverse=True)
        named = filter(None, map(_REGISTRY.fullmatch, list(self._settings)))
        self._registry = {name[1] or name[2]: self._settings.pop(name[0]) for name in named}
        if source.schema_registry:
            self._registry["url"] = source.schema_registry
        if "@" in self._registry.get("url", ""):
            raise InputError(
                "the registry's credentials go in the client's settings file, as "
                "basic.auth.user.info=USER:PASSWORD"
            )
        self._group = {"group.id": source.group} if source.group else {}
        self.last_error = self.group_error = ""

    @property
    def creates_topics(self) -> bool:
        return bool(self._settings.get("allow.auto.create.topics") == "true")

    def consumer(self) -> Any:
        settings = _CONSUMER_DEFAULTS | self._settings | self._group | _CONSUMER
        return self._make(self.kafka.Consumer, settings | {"on_commit": self._on_commit})

    def registry(self) -> Any:
        """Return a Schema Registry client, or None if no registry is configured."""
        if "url" not in self._registry:
            return None
        api = import_extra("confluent_kafka.schema_registry.schema_registry_client", "avro")
        avro.library()  # If it is missing, say so now, and not at the first message.
        # Drop a setting that only the Java client has. Providers put it in their example files.
        settings = {n: v for n, v in self._registry.items() if n != "basic.auth.credentials.source"}
        try:
            return api.SchemaRegistryClient({"timeout": 10, "max.retries": 0} | settings)
        except (ValueError, TypeError, OSError) as error:
            cause = self.describe(error)
            raise InputError(f"the registry's client refused its settings: {cause}") from None

    def producer(self) -> Any:
        settings = {"enable.idempotence": True} | self._settings | _PRODUCER
        settings.pop("transactional.id", None)
        return self._make(self.kafka.Producer, settings)

    def admin(self) -> Any:
        settings = self._settings | {"allow.auto.create.topics": False}
        return self._make(self.admin_api.AdminClient, settings)

    def describe(self, error: Any) -> str:
        """Return the text of a client's error, with every credential replaced by ***."""
        if isinstance(error, self.kafka.KafkaException):
            error = error.args[0]
        text = str(error.str() if isinstance(error, self.kafka.KafkaError) else error)
        for secret in self._secrets:
            text = text.replace(secret, "***")
        return text

    def _make(self, kind: Any, settings: dict[str, Any]) -> Any:
        try:
            return kind({**settings, "logger": _SILENT_LOGGER, "error_cb": self._on_error})
        except (self.kafka.KafkaException, ValueError, TypeError) as error:
            # The client quotes a refused value, and may cut it short.
            cause = re.sub(r'value ".*"( for)', r"value\1", self.describe(error))
            raise InputError(f"the Kafka client refused its settings: {cause}") from None

    def _on_commit(self, error: Any, partitions: list[Any]) -> None:
        error = error or next((place.error for place in partitions if place.error), None)
        self.group_error = self.describe(error) if error else ""

    def _on_error(self, error: Any) -> None:
        # "All brokers down" only sums up earlier errors, which name the cause.
        if error.code() != self.kafka.KafkaError._ALL_BROKERS_DOWN:
            self.last_error = self.describe(error)


def _read_settings(path: Path) -> dict[str, Any]:
    """Read a properties file of librdkafka settings, with one name=value on each line."""
    try:
        lines = path.read_text("utf-8-sig").splitlines()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeError:
        raise InputError(f"{path} is not UTF-8; save it as that") from None
    settings = {}
    for number, line in enumerate(map(str.strip, lines), 1):
        if not line or line.startswith(("#", "!")):
            continue
        found = re.fullmatch(r"([a-z][a-z0-9_.]*)\s*=\s*(.*)", line)
        if not found:
            # The line is not quoted, since it may be part of a password.
            raise InputError(f"{path}, line {number}: expected a librdkafka setting, as name=value")
        settings[found[1]] = found[2]
    return settings
