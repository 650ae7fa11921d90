"""Events from Kafka topics, each counted once. docs/kafka.md describes the design."""

from streambound.integrations.kafka.checkpoint import Checkpoint

__all__ = ["Checkpoint"]
