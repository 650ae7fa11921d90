"""The loop that the command line and the service share: fetch, check, hold, commit."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Sequence
from typing import Protocol

from streambound.integrations.kafka.clients import BrokerError, Clients
from streambound.integrations.kafka.ledger import Shard, Span
from streambound.integrations.kafka.pace import Pace
from streambound.integrations.kafka.reader import Reader, Stretch
from streambound.integrations.kafka.screening import Rejected, Screen
from streambound.integrations.kafka.subscription import Subscription
from streambound.integrations.kafka.writer import Message, Writer
from streambound.monitor import Digest, Engine
from streambound.monitor.timeline import lateness_of
from streambound.readers.messages import Messages, parse

_RETRY_SECONDS = 0.5
_BACKLOG_SECONDS = 2.0


class Sink(Protocol):
    """One metric that a relay adds to."""

    @property
    def engine(self) -> Engine: ...

    def spans(self) -> list[Span]: ...

    def hold(self, partitions: Iterable[str], as_of: float) -> None:
        """As `Monitor.hold`. A backlog may have grown since `as_of`, so that time is not idle."""

    @property
    def notify(self) -> Callable[[str], None]: ...

    @property
    def strict(self) -> bool:
        """Whether an invalid message stops the reading."""


class Destination(Protocol):
    @property
    def sinks(self) -> Sequence[Sink]: ...

    def commit(self, batches: Sequence[tuple[Digest, Sequence[Span]]]) -> None:
        """For each sink, count a batch and move its spans: all of that, or none."""

    @property
    def notify(self) -> Callable[[str], None]: ...

    def stopping(self) -> bool: ...


class _Lane:
    """A sink's own way through the messages. It may be ahead of the others."""

    def __init__(
        self, sink: Sink, skip: list[str], starts: Iterable[Span], *, until_end: bool
    ) -> None:
        self.sink, self.screen = sink, Screen(skip, sink.notify, strict=sink.strict)
        self.spans = {span.name: span for span in sink.spans()}
        self.timed = bool(sink.engine.metric.window and sink.engine.metric.time)
        # Until it is heard from, a partition that had events may have a slow producer. Runs
        # that end sooner than that patience would never get past one that has gone quiet.
        slow = [span.name for span in starts if span.end > span.start and not until_end]
        self.pace = Pace(lateness_of(sink.engine.metric), slow, time.time())

    def start(self, name: str) -> int:
        return self.spans[name].end if name in self.spans else 0

    def moved(self, before: Span | None, after: Span) -> Span:
        """Its span, once the reader's has gone from `before` to `after`."""
        own = self.spans.get(after.name) or after._replace(start=after.end, expired=0)
        gone = after.expired - before.expired if before else 0
        if after.end > own.end:
            expired = own.expired + min(gone, after.end - own.end)
            own = after._replace(start=own.start, expired=expired)
        self.spans[after.name] = own
        return own


class Relay:
    """After an error the destination is whole, but the relay is spent: make another.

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
        destination: Destination,
        shard: Shard,
        *,
        fresh: bool,
        until_end: bool = False,
    ) -> None:
        self._destination, self._until_end, sinks = destination, until_end, destination.sinks
        letters = source.dead_letter_topic
        self._dead_letters = Writer(clients, letters, destination.stopping) if letters else None
        # Reading starts where the sink that is furthest behind left off.
        stored = sorted((span for sink in sinks for span in sink.spans()), key=lambda s: -s.end)
        self._reader = Reader(
            clients,
            source.topics,
            shard,
            stored,
            self._report_expiry,
            from_end=fresh and source.from_end,
        )
        spans = list(self._reader.spans.values())
        self._lanes = [_Lane(sink, source.skip, spans, until_end=until_end) for sink in sinks]
        self._finished: set[str] = set()
        self._noted: set[str] = set()
        self.trouble: str | None = None
        self.backlog, self._backlog_due = 0, 0.0
        self._hold_all()
        destination.commit(
            [(Digest([]), [lane.moved(s, s) for s in spans]) for lane in self._lanes]
        )

    @property
    def caught_up(self) -> bool:
        """Whether each partition has been read to its end, at some time since the start."""
        return self._finished >= self._reader.spans.keys()

    def step(self) -> None:
        """Count what has come. If the brokers are away, hold every window open."""
        reader, destination, before = self._reader, self._destination, dict(self._reader.spans)
        try:
            stretches = reader.poll()
        except BrokerError as error:
            if self._until_end:
                raise
            self._hold_all()
            if self.trouble is None:
                destination.notify(f"waiting, as {error}")
            self.trouble = str(error)
            time.sleep(_RETRY_SECONDS)
            return
        if stretches is None:
            return
        if self.trouble is not None and (stretches or not reader.spans):
            destination.notify("the brokers answer again")
            self.trouble = None

        prepared, now = list(map(self._prepare, stretches)), time.time()
        ends, holds = self._ends(now), []
        for at, lane in enumerate(self._lanes):
            digests = [each[at][0] for each in prepared]
            for (span, _, at_end), digest in zip(stretches, digests, strict=True):
                lane.pace.observe(span.name, digest.recent, at_end=at_end, now=now)
            holds.append(lane.pace.held(reader.spans.values(), ends, now) if lane.timed else set())
            lane.sink.hold(holds[-1] | {digest.source for digest in digests if digest.recent}, now)
        if self._dead_letters:
            rejected = {one.place: one for each in prepared for _, own in each for one in own}
            self._dead_letters.send(map(_letter, rejected.values()), _without_content)
        for (span, _, at_end), each in zip(stretches, prepared, strict=True):
            spans = ([lane.moved(before.get(span.name), span)] for lane in self._lanes)
            destination.commit(
                [(digest, own) for (digest, _), own in zip(each, spans, strict=True)]
            )
            if at_end:
                self._finished.add(span.name)
        for lane, held in zip(self._lanes, holds, strict=True):
            lane.sink.hold(held, now)

    def close(self) -> None:
        self._reader.close()

    def _prepare(self, stretch: Stretch) -> list[tuple[Digest, list[Rejected]]]:
        wanted = [name for lane in self._lanes for name in lane.sink.engine.metric.columns]
        events = Messages((parse(message.value()) for message in stretch.messages), wanted)
        for note in set(events.notes) - self._noted:
            self._noted.add(note)
            self._destination.notify(note)
        return [
            lane.screen.prepare(lane.sink.engine, stretch, events, lane.start(stretch.span.name))
            for lane in self._lanes
        ]

    def _hold_all(self) -> None:
        for lane in self._lanes:
            lane.sink.hold(self._reader.spans, time.time())

    def _ends(self, now: float) -> dict[str, int]:
        if now < self._backlog_due and not any(lane.timed for lane in self._lanes):
            return {}
        spans = self._reader.spans.values()
        ends = self._reader.cluster.offsets(spans, "latest", partial=True)
        self.backlog = sum(max(ends.get(span.name, 0) - span.end, 0) for span in spans)
        self._backlog_due = time.time() + _BACKLOG_SECONDS
        return ends

    def _report_expiry(self, span: Span, missed: int) -> None:
        # With a unit, even a number of events is a figure to hide.
        told = all(sink.engine.policy.shows_traffic for sink in self._destination.sinks)
        which = f"offsets {span.end} to {span.end + missed - 1}" if told else "some offsets"
        self._destination.notify(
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
