"""Setting up `streambound consume`: all that can be refused is, before a message is counted."""

from __future__ import annotations

from contextlib import ExitStack, closing
from dataclasses import replace

from streambound.cli import handover
from streambound.cli.consume import ConsumerFlags, SourceFlags
from streambound.cli.consumer import Consumer, HeldClock
from streambound.cli.declaration import declare, given
from streambound.cli.flags import MetricFlags
from streambound.cli.output import TALLY_WORDS, Printer
from streambound.cli.publishing import Publisher
from streambound.cli.reporting import EPSILON_WARNING, Output, Reporter
from streambound.cli.run import check_every, deferred_interrupts
from streambound.cli.state import naming
from streambound.cli.terminal import note
from streambound.config import pick_metric, read_metric_tables
from streambound.errors import InputError
from streambound.integrations.kafka.checkpoint import Checkpoint
from streambound.integrations.kafka.clients import Clients
from streambound.integrations.kafka.feed import Feed
from streambound.integrations.kafka.ledger import Shard, Span
from streambound.integrations.kafka.source import Source, stops_at_invalid
from streambound.integrations.kafka.writer import Writer
from streambound.metric import Metric

_DEFAULT_EVERY = 10.0
_WORDS = TALLY_WORDS | {
    "missing": "skipped {} with a missing value, time or id, tombstones included",
    "invalid": "skipped {} with bad JSON, or a value, time or key that is not allowed",
}


def run_consumer(topics: SourceFlags, flags: ConsumerFlags, declared: MetricFlags) -> None:
    check_every(flags.every)
    asked = Shard.parse(flags.shard) if flags.shard else None
    with ExitStack() as stack:
        file = stack.enter_context(handover.owned(flags.state)) if flags.state else None
        checkpoint, inheritance, clock = None, None, HeldClock()
        if file and (data := file.read()) is not None:
            with naming(file.path):
                stored = Checkpoint.from_bytes(data)
                handover.check_resumable(stored, asked)
            metric, reads = declare(declared, stored.monitor.metric)
            with naming(file.path):
                checkpoint, asked = Checkpoint.from_bytes(data, metric, clock=clock), stored.shard
        else:
            metric, reads = declare(declared)
        shard, (source, strict) = asked or Shard(), _source(topics, declared)
        source.check(metric, flags.output_topic)
        if checkpoint is None and (shard.of > 1 or flags.after):
            handover.check_shardable(metric)
        _check(metric, flags)
        clients, fresh = Clients(source), checkpoint is None and not flags.after
        if checkpoint is None:
            if flags.after:
                inheritance = handover.Inheritance(flags.after, metric, shard)
            spans = inheritance.spans if inheritance else []
            checkpoint = Checkpoint(handover.new_monitor(metric, shard, spans, clock), shard, spans)

        interrupts: list[int] = []
        output: Output = Printer(flags.style, metric.timezone)
        if flags.output_topic:
            output = Publisher(Writer(clients, flags.output_topic, lambda: bool(interrupts)), shard)
        reporter = Reporter(checkpoint.monitor, reads, output, words=_WORDS)
        consumer = Consumer(checkpoint, file, reporter, clock, interrupts)
        feed = Feed(
            source, clients, consumer, shard, fresh=fresh, strict=strict, until_end=flags.until_end
        )
        stack.enter_context(closing(feed))
        if inheritance:
            inheritance.retire()
        _warn(metric, shard, consumer.spans())
        every = flags.every or (None if metric.window or flags.until_end else _DEFAULT_EVERY)
        with deferred_interrupts(interrupts):
            consumer.run(feed, every, until_end=flags.until_end)


def _source(flags: SourceFlags, declared: MetricFlags) -> tuple[Source, bool]:
    """Flags override the file. Also says whether on_invalid was set to error in so many words."""
    source, strict = Source(), False
    if config := declared.config:
        name = pick_metric(read_metric_tables(config), declared.metric, config)
        source, strict = Source.all_in(config).get(name, source), stops_at_invalid(config, name)
    strict = declared.on_invalid == "error" if declared.on_invalid else strict
    return replace(source, **given(flags)), strict


def _check(metric: Metric, flags: ConsumerFlags) -> None:
    if flags.after and not flags.state:
        raise InputError("--after hands partitions over for good; name a new --state for them")
    if metric.epsilon is None:
        return
    if not flags.state:
        raise InputError("each restart would spend epsilon again; with epsilon, give --state")
    if not (metric.window or flags.until_end):
        raise InputError(
            "a private metric is released when a window closes or input ends; "
            "give --window or --until-end"
        )


def _warn(metric: Metric, shard: Shard, spans: list[Span]) -> None:
    if metric.epsilon is not None:
        note(EPSILON_WARNING)
    if not spans:
        note(f"shard {shard} has no partition so far, as there are fewer than {shard.number}")
    elif metric.unit and (shard.of > 1 or any(span.start for span in spans)):
        note(
            "each subscriber's figure here is of this consumer's messages alone; "
            "where others hold more of them, join the checkpoints with streambound merge"
        )
