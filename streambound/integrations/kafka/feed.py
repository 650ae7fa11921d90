"""The loop that the command line and the service share: fetch, check, hold, commit."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Sequence
from typing import Protocol

from streambound.integrations.kafka.clients import BrokerError, Clients
from streambound.integrations.kafka.ledger import Shard, Span
from streambound.integrations.kafka.pace import Pace
from streambound.integrations.kafka.reader import Reader
from streambound.integrations.kafka.screening import Rejected, Screen
from streambound.integrations.kafka.subscription import Subscription
from streambound.integrations.kafka.writer import Message, Writer
from streambound.monitor import Digest, Engine
from streambound.monitor.timeline import lateness_of

_RETRY_SECONDS = 0.5
_BACKLOG_SECONDS = 2.0


class Sink(Protocol):
    """The state that a feed adds to."""

    @property
    def engine(self) -> Engine: ...

    def spans(self) -> list[Span]: ...

    def commit(self, digest: Digest, spans: Sequence[Span]) -> None:
        """Count a batch and move these spans: both, or neither."""

    def hold(self, partitions: Iterable[str], as_of: float) -> None:
        """As `Monitor.hold`. A backlog may have grown since `as_of`, so that time is not idle."""

    @property
    def notify(self) -> Callable[[str], None]: ...

    def stopping(self) -> bool: ...


class Feed:
    """After an error the sink is whole, but the feed is spent: make another.

    Attributes
    ----------
    trouble
        Why nothing can be read just now, if that is so.
    backlog
        About how many offsets are still to be read.
    """

    def __init__(
        self,
        source: Subscription,
        clients: Clients,
        sink: Sink,
        shard: Shard,
        *,
        fresh: bool,
        strict: bool = False,
        until_end: bool = False,
    ) -> None:
        self._sink, self._until_end, metric = sink, until_end, sink.engine.metric
        self._screen = Screen(source.skip, sink.notify, strict=strict)
        letters = source.dead_letter_topic
        self._dead_letters = Writer(clients, letters, sink.stopping) if letters else None
        self._reader = Reader(
            clients,
            source.topics,
            shard,
            sink.spans(),
            self._report_expiry,
            from_end=fresh and source.from_end,
        )
        spans = list(self._reader.spans.values())
        self._timed = bool(metric.window and metric.time)
        # Until it is heard from, a partition that had events may have a slow producer. Runs
        # that end sooner than that patience would never get past one that has gone quiet.
        slow = [span.name for span in spans if span.end > span.start and not until_end]
        self._pace = Pace(lateness_of(metric), slow, time.time())
        self._finished: set[str] = set()
        self.trouble: str | None = None
        self.backlog, self._backlog_due = 0, 0.0
        sink.hold(self._reader.spans, time.time())
        sink.commit(Digest([]), spans)

    @property
    def caught_up(self) -> bool:
        """Whether each partition has been read to its end, at some time since the start."""
        return self._finished >= self._reader.spans.keys()

    def step(self) -> None:
        """Count what has come. If the brokers are away, hold every window open."""
        reader, sink = self._reader, self._sink
        try:
            stretches = reader.poll()
        except BrokerError as error:
            if self._until_end:
                raise
            sink.hold(reader.spans, time.time())
            if self.trouble is None:
                sink.notify(f"waiting, as {error}")
            self.trouble = str(error)
            time.sleep(_RETRY_SECONDS)
            return
        if stretches is None:
            return
        if self.trouble is not None and (stretches or not reader.spans):
            sink.notify("the brokers answer again")
            self.trouble = None

        prepared = [self._screen.prepare(sink.engine, stretch) for stretch in stretches]
        now = time.time()
        for (span, _, at_end), (digest, _) in zip(stretches, prepared, strict=True):
            self._pace.observe(span.name, digest.recent, at_end=at_end, now=now)
        held = self._held(now)
        sink.hold(held | {digest.source for digest, _ in prepared if digest.recent}, now)
        if self._dead_letters:
            letters = (_letter(one) for _, rejected in prepared for one in rejected)
            self._dead_letters.send(letters, _without_content)
        for (span, _, at_end), (digest, _) in zip(stretches, prepared, strict=True):
            sink.commit(digest, [span])
            if at_end:
                self._finished.add(span.name)
        sink.hold(held, now)

    def close(self) -> None:
        self._reader.close()

    def _held(self, now: float) -> set[str]:
        if not self._timed and now < self._backlog_due:
            return set()
        spans = self._reader.spans.values()
        ends = self._reader.cluster.offsets(spans, "latest", partial=True)
        self.backlog = sum(max(ends.get(span.name, 0) - span.end, 0) for span in spans)
        self._backlog_due = time.time() + _BACKLOG_SECONDS
        return self._pace.held(spans, ends, now) if self._timed else set()

    def _report_expiry(self, span: Span, missed: int) -> None:
        # With a unit, even a number of events is a figure to hide.
        told = self._sink.engine.policy.shows_traffic
        which = f"offsets {span.end} to {span.end + missed - 1}" if told else "some offsets"
        self._sink.notify(
            f"{which} of {span.name} expired on the broker before they were read, so their "
            "events are not counted; raise the topic's retention, or read it sooner"
        )


def _letter(rejected: Rejected) -> Message:
    message, reason = rejected.message, rejected.reason.encode(errors="backslashreplace")
    try:
        headers = message.headers() or []
    except (UnicodeError, SystemError):  # The client cannot give a name that is not UTF-8.
        headers = []
    ours = [("streambound.message", rejected.place.encode()), ("streambound.reason", reason)]
    return message.key(), message.value(), [*headers, *ours]


def _without_content(letter: Message) -> Message:
    return None, b"", letter[2][-2:]
