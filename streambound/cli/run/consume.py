"""`streambound consume`: counts the messages of Kafka topics, and shows their intervals.

Every check that can refuse the run is made before the first message is counted.
"""

from __future__ import annotations

from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

from streambound.cli.flags import FlagValues, Format
from streambound.cli.input.settings import check_every, declare
from streambound.cli.output.console import TALLY_MESSAGES, Console
from streambound.cli.output.printer import Printer
from streambound.cli.output.ranking import Ranking
from streambound.cli.output.terminal import note
from streambound.cli.output.topic import TopicOutput
from streambound.cli.wiring import deferred_interrupts
from streambound.errors import InputError, naming
from streambound.integrations.kafka import startup
from streambound.integrations.kafka.checkpoint import Checkpoint
from streambound.integrations.kafka.clients import Clients
from streambound.integrations.kafka.cluster import Cluster
from streambound.integrations.kafka.consumer import Consumer, PollClock
from streambound.integrations.kafka.ledger import Shard, Span
from streambound.integrations.kafka.poll_loop import PollLoop
from streambound.integrations.kafka.subscription import Subscription, stops_at_invalid
from streambound.integrations.kafka.writer import Writer
from streambound.integrations.webhooks import AlertSource, check_notified, delivering, webhooks_in
from streambound.metric import Metric
from streambound.metric.config import pick_metric, read_metric_tables
from streambound.metric.labels import labels_of
from streambound.monitor import Reporter, Use, engine_of, policy_of

_DEFAULT_EVERY = 10.0
_TALLY_MESSAGES = TALLY_MESSAGES | {
    "missing": "skipped {} with a missing value, time or id, tombstones included",
    "invalid": "skipped {} with bad JSON or Avro, or a value, time or key that is not allowed",
}


def run(
    subscription: FlagValues,
    metric_flags: FlagValues,
    ranking_flags: FlagValues,
    topics: list[str] | None,
    state: Path | None,
    shard: str | None,
    after: list[Path] | None,
    until_end: bool,
    every: float | None,
    output_topic: str | None,
    style: Format,
    explain: bool,
) -> None:
    check_every(every)
    own_shard = Shard.parse(shard) if shard else None
    clock = PollClock()
    with ExitStack() as stack:
        file = stack.enter_context(startup.locked_state_file(state)) if state else None
        checkpoint = None
        resharding = None
        if file and (data := file.read()) is not None:
            with naming(state):
                checkpoint = Checkpoint.from_bytes(data, clock=clock)
                startup.check_resumable(checkpoint, own_shard)
        metric, reads = declare(metric_flags, checkpoint.monitor.metric if checkpoint else None)
        if checkpoint:
            with naming(state):
                engine_of(checkpoint.monitor).redeclare(metric)
        own_shard = (checkpoint.shard if checkpoint else own_shard) or Shard()
        source, strict = _subscription(
            subscription | ({"topics": topics} if topics else {}), metric_flags
        )
        source.check(metric, output_topic)
        webhooks = webhooks_in(metric_flags.get("config"))
        check_notified(metric, webhooks)
        if (checkpoint is None and after) or (
            own_shard.of > 1 and (checkpoint is None or metric.alerts)
        ):
            startup.check_shardable(metric)
        if after and not state:
            raise InputError("--after hands partitions over for good; name a new --state for them")
        if source.group and not state:
            raise InputError("--group is told what a checkpoint holds; name a --state for that")
        if not state:
            policy_of(metric).permit(Use.NO_STATE)
        if not (metric.window or until_end):
            policy_of(metric).permit(Use.NO_END_OF_TOPIC)
        clients = Clients(source)
        fresh = checkpoint is None and not after
        if checkpoint is None:
            resharding = startup.Resharding(after, metric, own_shard) if after else None
            checkpoint = startup.new_checkpoint(
                metric, own_shard, resharding.spans if resharding else [], clock
            )

        interrupts: list[int] = []
        destination: Printer | TopicOutput = Printer(style, labels_of(metric), explain=explain)
        if output_topic:
            if not clients.creates_topics:
                Cluster(clients).topics([output_topic], identify=False)
            destination = TopicOutput(
                Writer(clients, output_topic, lambda: bool(interrupts)), own_shard
            )
        reporter = Reporter(
            engine_of(checkpoint.monitor),
            reads,
            Console(
                metric,
                destination,
                _TALLY_MESSAGES,
                Ranking(**ranking_flags),
                repeats=bool(every) or not (until_end or metric.window),
            ),
        )
        consumer = Consumer(checkpoint, file, reporter, clock, interrupts, note, strict=strict)
        poll_loop = PollLoop(source, clients, consumer, own_shard, fresh=fresh, until_end=until_end)
        stack.enter_context(closing(poll_loop))
        if resharding:
            resharding.retire()
        _warn_of_setup(metric, own_shard, consumer.spans())
        every = every or (None if metric.window or until_end else _DEFAULT_EVERY)
        alerts = consumer.engine.alerts
        alerts.delivers = True
        sender = AlertSource(
            _configured_name(metric_flags) or source.topics[0], metric, alerts.outbox
        )
        with deferred_interrupts(interrupts), delivering(webhooks.values(), sender, note):
            consumer.run(poll_loop, every, until_end=until_end)
        consumer.save_outbox()


def _configured_name(metric_flags: FlagValues) -> str | None:
    """Return the name of the metric in the configuration file, or None without such a file."""
    config = metric_flags.get("config")
    return config and pick_metric(read_metric_tables(config), metric_flags.get("metric"), config)


def _subscription(flags: FlagValues, metric_flags: FlagValues) -> tuple[Subscription, bool]:
    """Return what to consume, and whether an invalid message stops the run.

    Flags override the configuration file. A message stops the run only if `on_invalid` was
    explicitly set to "error".
    """
    source = Subscription()
    strict = False
    if name := _configured_name(metric_flags):
        config = metric_flags["config"]
        sources = Subscription.all_in(config)
        feed = metric_flags.get("feed") or read_metric_tables(config)[name].get("feed")
        source = sources.get(name) or sources.get(feed or name, source)
        strict = stops_at_invalid(config, name)
    if "on_invalid" in metric_flags:
        strict = metric_flags["on_invalid"] == "error"
    return replace(source, **flags), strict


def _warn_of_setup(metric: Metric, shard: Shard, spans: list[Span]) -> None:
    note(*policy_of(metric).warnings)
    if any("," in name for name in metric.key):
        note("a topic has no header, so a key with a comma is one field; repeat --key for several")
    if not spans:
        note(f"shard {shard} has no partition so far, as there are fewer than {shard.number}")
    elif metric.unit and (shard.of > 1 or any(span.start for span in spans)):
        note(
            "each subscriber's figure here is of this consumer's messages alone; "
            "where others hold more of them, join the checkpoints with streambound merge"
        )
