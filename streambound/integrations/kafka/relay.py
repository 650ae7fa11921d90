"""The loop that the command line and the service share: fetch, check, hold, commit."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Sequence
from typing import Protocol

from streambound.integrations.kafka.clients import BrokerError, Clients
from streambound.integrations.kafka.decoding import Decoder, RegistryError, headers_of
from streambound.integrations.kafka.ends import Ends
from streambound.integrations.kafka.ledger import Shard, Span
from streambound.integrations.kafka.pace import Pace
from streambound.integrations.kafka.reader import Reader, Stretch
from streambound.integrations.kafka.screening import Rejected, Screen
from streambound.integrations.kafka.subscription import Subscription
from streambound.integrations.kafka.writer import Message, Writer
from streambound.monitor import Digest, Engine, lateness_of
from streambound.readers.messages import Messages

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
        own = self.spans.get(after.name) or after.changed(start=after.end, expired=0)
        gone = after.expired - before.expired if before else 0
        if after.end > own.end:
            expired = own.expired + min(gone, after.end - own.end)
            own = after.changed(start=own.start, expired=expired)
        self.spans[after.name] = own
        return own


class Relay:
    """After an error the destination is whole, but the relay is spent: make another.

    Attributes
    ----------
    trouble
        Why nothing can be read just now, if that is so.
    ends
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
        self._destination, self._until_end, sinks = destination, until_end, destination.sinks
        letters = source.dead_letter_topic
        self._clients, self._group, self._decoder = clients, source.group, Decoder(clients)
        self._dead_letters = Writer(clients, letters, destination.stopping) if letters else None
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
        self._lanes = [_Lane(sink, source.skip, spans, until_end=until_end) for sink in sinks]
        self._finished: set[str] = set()
        self._noted: set[str] = set()
        self.trouble: str | None = None
        self.ends, self._survey_due = Ends(self._reader), 0.0
        self._hold_all()
        destination.commit(
            [(Digest([]), [lane.moved(s, s) for s in spans]) for lane in self._lanes]
        )

    @property
    def caught_up(self) -> bool:
        """Whether each partition has been read as far as it went at the start."""
        return self._finished >= self.ends.short_of_first()

    def step(self) -> None:
        """Count what has come. If the brokers are away, hold every window open."""
        reader, destination, before = self._reader, self._destination, dict(self._reader.spans)
        try:
            stretches = reader.poll()
        except BrokerError as error:
            self._wait(error)
            return
        if stretches is None:
            return
        prepared = list(map(self._prepare, stretches))
        if self.trouble is not None and (stretches or not reader.spans):
            destination.notify("the brokers answer again")
            self.trouble = None

        (as_of, behind), now, holds = self._survey(), time.time(), []
        for at, lane in enumerate(self._lanes):
            digests = [each[at][0] for each in prepared]
            for digest in digests:
                lane.pace.observe(digest.source, digest.recent, now)
            held = behind | lane.pace.slow(now) if lane.timed else set()
            holds.append((held, as_of if lane.timed else now))
            lane.sink.hold(held | {d.source for d in digests if d.recent}, holds[-1][1])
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
        for lane, hold in zip(self._lanes, holds, strict=True):
            lane.sink.hold(*hold)
        if self._clients.group_trouble:
            self._note(f"the group's offsets are not committed: {self._clients.group_trouble}")

    def tell_group(self, spans: Iterable[Span]) -> None:
        """Show lag tools the offsets that have been stored."""
        if self._group:
            self._reader.tell_group(spans)

    def close(self) -> None:
        self._reader.close()

    def _wait(self, error: BrokerError) -> None:
        if self._until_end:
            raise error
        self._hold_all()
        if self.trouble is None:
            self._destination.notify(f"waiting, as {error}")
        self.trouble = str(error)
        time.sleep(_RETRY_SECONDS)

    def _note(self, text: str) -> None:
        if text not in self._noted:
            self._noted.add(text)
            self._destination.notify(text)

    def _events(self, stretch: Stretch) -> Messages:
        wanted = [name for lane in self._lanes for name in lane.sink.engine.metric.columns]
        isolated = any(lane.sink.engine.policy.isolates_rows for lane in self._lanes)
        while True:
            try:
                return self._decoder.events(stretch.messages, wanted, isolated=isolated)
            except RegistryError as error:
                if self._destination.stopping():
                    raise
                self._wait(error)

    def _prepare(self, stretch: Stretch) -> list[tuple[Digest, list[Rejected]]]:
        events = self._events(stretch)
        for note in events.notes:
            if not any(lane.sink.engine.policy.hides_people for lane in self._lanes):
                self._note(note)
        return [
            lane.screen.prepare(lane.sink.engine, stretch, events, lane.start(stretch.span.name))
            for lane in self._lanes
        ]

    def _hold_all(self) -> None:
        for lane in self._lanes:
            lane.sink.hold(self._reader.spans, time.time())

    def _survey(self) -> tuple[float, set[str]]:
        urgent = self._until_end or any(lane.timed for lane in self._lanes)
        if not urgent and time.monotonic() < self._survey_due:
            return time.time(), set()
        before, found = set(self.ends.unreachable), self.ends.survey()
        self._survey_due = time.monotonic() + _BACKLOG_SECONDS
        for name in sorted(self.ends.unreachable.keys() - before):
            if self._until_end:
                raise BrokerError(self.ends.unreachable[name])
            self._destination.notify(f"waiting for {name}, as {self.ends.unreachable[name]}")
        for name in sorted(before - self.ends.unreachable.keys()):
            self._destination.notify(f"{name} answers again")
        return found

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
    ours = [("streambound.message", rejected.place.encode()), ("streambound.reason", reason)]
    return message.key(), message.value(), [*headers_of(message), *ours]


def _without_content(letter: Message) -> Message:
    return None, b"", letter[2][-2:]
