"""The poll loop that the command line and the service share.

Each step fetches messages, checks them, holds windows open for the partitions that lag, sends the
dead letters, and commits the counts together with their offsets.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Sequence
from typing import Protocol

from streambound.integrations.kafka.clients import BrokerError, Clients
from streambound.integrations.kafka.decoding import Decoder, headers_of
from streambound.integrations.kafka.lag import LagTracker
from streambound.integrations.kafka.ledger import Shard, Span
from streambound.integrations.kafka.reader import PartitionBatch, Reader
from streambound.integrations.kafka.schemas import RegistryError
from streambound.integrations.kafka.slow_producers import SlowProducers
from streambound.integrations.kafka.subscription import Subscription
from streambound.integrations.kafka.validation import MessageValidator, Rejected
from streambound.integrations.kafka.writer import Message, Writer
from streambound.monitor import Digest, Engine, lateness_of
from streambound.readers.messages import Messages

_RETRY_SECONDS = 0.5
_BACKLOG_SECONDS = 2.0


class Sink(Protocol):
    """One metric that the poll loop feeds."""

    @property
    def engine(self) -> Engine: ...

    def spans(self) -> list[Span]:
        """Return the offset ranges that this metric has counted."""

    def hold(self, partitions: Iterable[str], as_of: float) -> None:
        """Keep windows open for these partitions, as `Monitor.hold` does.

        The lag was measured at `as_of`. A backlog may have grown since, so later time must not
        count as idle.
        """

    @property
    def notify(self) -> Callable[[str], None]: ...

    @property
    def strict(self) -> bool:
        """Whether an invalid message stops the consumer."""


class Destination(Protocol):
    """The owner of the sinks, which commits a batch to all of them together."""

    @property
    def sinks(self) -> Sequence[Sink]: ...

    def commit(self, batches: Sequence[tuple[Digest, Sequence[Span]]]) -> None:
        """Count one digest for each sink, and store its new offset ranges, all or nothing."""

    @property
    def notify(self) -> Callable[[str], None]: ...

    def stopping(self) -> bool:
        """Return whether the consumer has been asked to stop, so that any wait should end."""


class _SinkCursor:
    """The poll loop's state for one sink: its offsets, its validator and its slow producers.

    Sinks share one reader, but a sink may have counted further than the others.
    """

    def __init__(
        self, sink: Sink, skip: list[str], starts: Iterable[Span], *, until_end: bool
    ) -> None:
        self.sink = sink
        self.validator = MessageValidator(skip, sink.notify, strict=sink.strict)
        self.spans = {span.name: span for span in sink.spans()}
        self.has_event_time_windows = bool(sink.engine.metric.window and sink.engine.metric.time)
        # A partition that has had events is assumed slow until its next ones show otherwise. Not
        # so with `until_end`: a short run would end before the wait for a quiet partition does.
        slow = [span.name for span in starts if span.end > span.start and not until_end]
        self.slow_producers = SlowProducers(lateness_of(sink.engine.metric), slow, time.time())

    def start(self, name: str) -> int:
        """Return the first offset of a partition that this sink has not counted."""
        return self.spans[name].end if name in self.spans else 0

    def advance(self, before: Span | None, after: Span) -> Span:
        """Return the sink's new span, after the reader's has gone from `before` to `after`."""
        own = self.spans.get(after.name) or after.changed(start=after.end, expired=0)
        newly_expired = after.expired - before.expired if before else 0
        if after.end > own.end:
            expired = own.expired + min(newly_expired, after.end - own.end)
            own = after.changed(start=own.start, expired=expired)
        self.spans[after.name] = own
        return own


class PollLoop:
    """Moves messages from a subscription's topics to a destination, one `step` at a time.

    `fresh` says that the state is new, so the subscription's start position applies. With
    `until_end`, a broker error is raised, and not waited out. After any error the destination is
    still consistent, but this object must be replaced by a new one.

    Attributes
    ----------
    trouble
        Why nothing can be read just now, or None.
    lag
        The backlog, and the partitions that do not answer.
    """

    def __init__(
        self,
        source: Subscription,
        clients: Clients,
        destination: Destination,
        shard: Shard,
        *,
        fresh: bool,
        until_end: bool = False,
    ) -> None:
        self._destination = destination
        self._until_end = until_end
        self._clients = clients
        self._group = source.group
        self._decoder = Decoder(clients, source.skip)
        self._dead_letters = None
        if source.dead_letter_topic:
            self._dead_letters = Writer(clients, source.dead_letter_topic, destination.stopping)
        sinks = destination.sinks
        # Reading starts where the sink that is furthest behind left off.
        stored = sorted((span for sink in sinks for span in sink.spans()), key=lambda s: -s.end)
        self._reader = Reader(
            clients,
            source.topics,
            shard,
            stored,
            self._report_expiry,
            start=source.start(sinks[0].engine.metric.timezone) if fresh else "earliest",
        )
        spans = list(self._reader.spans.values())
        self._cursors = [
            _SinkCursor(sink, source.skip, spans, until_end=until_end) for sink in sinks
        ]
        self._finished: set[str] = set()
        self._notified: set[str] = set()
        self.trouble: BrokerError | None = None
        self.lag = LagTracker(self._reader)
        self._lag_due = 0.0
        self._hold_all()
        destination.commit(
            [(Digest([]), [cursor.advance(s, s) for s in spans]) for cursor in self._cursors]
        )

    @property
    def caught_up(self) -> bool:
        """Whether each partition has been read up to where it ended at the start."""
        return self._finished >= self.lag.behind_initial_ends()

    def step(self) -> None:
        """Poll once, and count what has come. If the brokers fail, hold every window open."""
        reader = self._reader
        destination = self._destination
        before = dict(self._reader.spans)
        try:
            fetched = reader.poll()
        except BrokerError as error:
            self._wait(error)
            return
        if fetched is None:
            return
        # For each batch, and within it for each sink: the digest and the rejected messages.
        prepared = list(map(self._prepare, fetched))
        if self.trouble is not None and (fetched or not reader.spans):
            destination.notify(
                "the Schema Registry answers again"
                if isinstance(self.trouble, RegistryError)
                else "the brokers answer again"
            )
            self.trouble = None

        # Hold windows open for partitions that lag, are slow, or have a batch still to commit.
        as_of, behind = self._measure_lag()
        now = time.time()
        holds = []
        for at, cursor in enumerate(self._cursors):
            digests = [by_sink[at][0] for by_sink in prepared]
            for digest in digests:
                cursor.slow_producers.observe(digest.source, digest.recent, now)
            lagging: set[str] = set()
            hold_time = now
            if cursor.has_event_time_windows:
                lagging = behind | cursor.slow_producers.slow(now)
                hold_time = as_of
            holds.append((lagging, hold_time))
            uncommitted = {digest.source for digest in digests if digest.recent}
            cursor.sink.hold(lagging | uncommitted, hold_time)

        # Dead letters are delivered before the offsets move, so that a crash loses none.
        if self._dead_letters:
            rejected = {
                one.place: one for by_sink in prepared for _, rejects in by_sink for one in rejects
            }
            self._dead_letters.send(map(_dead_letter, rejected.values()), _without_content)

        for (span, _, at_end), by_sink in zip(fetched, prepared, strict=True):
            commits = [
                (digest, [cursor.advance(before.get(span.name), span)])
                for (digest, _), cursor in zip(by_sink, self._cursors, strict=True)
            ]
            destination.commit(commits)
            if at_end:
                self._finished.add(span.name)

        # The batches are committed, so hold windows only for the partitions that still lag.
        for cursor, hold in zip(self._cursors, holds, strict=True):
            cursor.sink.hold(*hold)
        if self._clients.group_error:
            self._notify_once(f"the group's offsets are not committed: {self._clients.group_error}")

    def commit_group_offsets(self, spans: Iterable[Span]) -> None:
        """Commit stored offsets to the consumer group, if there is one, for tools that show lag."""
        if self._group:
            self._reader.commit_group_offsets(spans)

    def close(self) -> None:
        self._reader.close()

    def _wait(self, error: BrokerError) -> None:
        """Hold all windows open, report each kind of outage once, and sleep before the next try."""
        if self._until_end:
            raise error
        self._hold_all()
        if type(error) is not type(self.trouble):
            self._destination.notify(f"waiting, as {error}")
        self.trouble = error
        time.sleep(_RETRY_SECONDS)

    def _notify_once(self, text: str) -> None:
        if text not in self._notified:
            self._notified.add(text)
            self._destination.notify(text)

    def _decode(self, batch: PartitionBatch) -> Messages:
        """Decode a batch once for all sinks, and wait while the registry gives no schema."""
        wanted = [name for cursor in self._cursors for name in cursor.sink.engine.metric.columns]
        isolated = any(cursor.sink.engine.policy.isolates_rows for cursor in self._cursors)
        while True:
            try:
                return self._decoder.events(batch.messages, wanted, isolated=isolated)
            except RegistryError as error:
                if self._destination.stopping():
                    raise
                self._wait(error)

    def _prepare(self, batch: PartitionBatch) -> list[tuple[Digest, list[Rejected]]]:
        """Return, for each sink, the digest of a batch and the messages that it rejects."""
        events = self._decode(batch)
        for note in events.notes:
            if not any(cursor.sink.engine.policy.hides_people for cursor in self._cursors):
                self._notify_once(note)
        return [
            cursor.validator.prepare(
                cursor.sink.engine, batch, events, cursor.start(batch.span.name)
            )
            for cursor in self._cursors
        ]

    def _hold_all(self) -> None:
        for cursor in self._cursors:
            cursor.sink.hold(self._reader.spans, time.time())

    def _measure_lag(self) -> tuple[float, set[str]]:
        """Return what `LagTracker.measure` does, and report partitions that fail or recover.

        If neither windows nor `until_end` depend on the lag, it is measured only every 2 seconds.
        """
        urgent = self._until_end or any(cursor.has_event_time_windows for cursor in self._cursors)
        if not urgent and time.monotonic() < self._lag_due:
            return time.time(), set()
        before = set(self.lag.unreachable)
        found = self.lag.measure()
        self._lag_due = time.monotonic() + _BACKLOG_SECONDS
        for name in sorted(self.lag.unreachable.keys() - before):
            if self._until_end:
                raise BrokerError(self.lag.unreachable[name])
            self._destination.notify(f"waiting for {name}, as {self.lag.unreachable[name]}")
        for name in sorted(before - self.lag.unreachable.keys()):
            self._destination.notify(f"{name} answers again")
        return found

    def _report_expiry(self, span: Span, missed: int) -> None:
        # A private metric of subscribers must hide even the number of events.
        may_show_offsets = all(sink.engine.policy.shows_traffic for sink in self._destination.sinks)
        which = (
            f"offsets {span.end} to {span.end + missed - 1}" if may_show_offsets else "some offsets"
        )
        self._destination.notify(
            f"{which} of {span.name} expired on the broker before they were read, so their "
            "events are not counted; raise the topic's retention, or read it sooner"
        )


def _dead_letter(rejected: Rejected) -> Message:
    """Return a copy of a rejected message, with two more headers for its place and reason."""
    message = rejected.message
    reason = rejected.reason.encode(errors="backslashreplace")
    our_headers = [("streambound.message", rejected.place.encode()), ("streambound.reason", reason)]
    return message.key(), message.value(), [*headers_of(message), *our_headers]


def _without_content(dead_letter: Message) -> Message:
    """Return a dead letter with only our two headers, for one that is too large to send."""
    _, _, headers = dead_letter
    return None, b"", headers[-2:]
