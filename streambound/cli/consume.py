"""`streambound consume`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from streambound.cli.flags import OUTPUT, Format, MetricFlags, OutputFormat, Text, flag

KAFKA = "Kafka"


@dataclass(frozen=True)
class SourceFlags:
    topics: Annotated[
        list[str] | None,
        typer.Argument(metavar="TOPIC", help="Topics whose messages are JSON objects."),
    ] = None
    brokers: Annotated[Text, flag(KAFKA, "HOST:PORT,...", "Where to find the cluster.")] = None
    client_config: Annotated[
        Path | None, flag(KAFKA, "FILE", "librdkafka settings, such as SASL and TLS: name=value.")
    ] = None
    from_end: Annotated[
        bool | None, flag(KAFKA, " ", "A new state leaves earlier messages out.", "--from-end")
    ] = None
    dead_letter_topic: Annotated[
        Text, flag(KAFKA, "TOPIC", "Copy the messages that are skipped to this topic.")
    ] = None
    skip: Annotated[
        list[str] | None, flag(KAFKA, "TOPIC:P:OFFSET", "Pass over this message; may repeat.")
    ] = None


@dataclass(frozen=True)
class ConsumerFlags:
    state: Annotated[
        Path | None, flag(KAFKA, "FILE", "The checkpoint of the state and its offsets.")
    ] = None
    shard: Annotated[Text, flag(KAFKA, "I/N", "Read the Ith of N shares of the partitions.")] = None
    after: Annotated[
        list[Path] | None,
        flag(KAFKA, "FILE", "Take over from stopped consumers; repeat for each checkpoint."),
    ] = None
    until_end: Annotated[
        bool, flag(KAFKA, " ", "Print and exit once all is read.", "--until-end")
    ] = False
    every: Annotated[
        float | None, flag(OUTPUT, "SECONDS", "Print this often. Default 10, if no --window.")
    ] = None
    output_topic: Annotated[
        Text, flag(OUTPUT, "TOPIC", "Send rows there, as JSON, and print none.")
    ] = None
    style: OutputFormat = Format.table


def consume(source: SourceFlags, running: ConsumerFlags, declared: MetricFlags) -> None:
    """Bound each key's mean in Kafka topics, counting each event once across restarts.

    Bad messages are counted and skipped, unless you give --on-invalid error.

    Example: streambound consume ratings --brokers localhost:9092 --value stars --values 1..5
    """
    from streambound.cli.consuming import run_consumer

    run_consumer(source, running, declared)
