"""A running `streambound consume`: when it saves, and when it prints."""

from __future__ import annotations

import math
import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence

from streambound.errors import InputError, StreamboundError
from streambound.integrations.kafka.checkpoint import Checkpoint
from streambound.integrations.kafka.ledger import Span
from streambound.integrations.kafka.relay import Relay
from streambound.monitor import Digest, Reporter, engine_of
from streambound.system.files import StateFile
from streambound.windows import Window, to_micros

_SAVE_SECONDS = 5.0
# Saving with nothing to print may take one part in so many of the time.
_REST_PER_SAVE = 10


class HeldClock:
    """Moves only when the brokers were asked, so that a stall is not taken for a quiet topic."""

    def __init__(self) -> None:
        self.now = time.time()

    def __call__(self) -> float:
        return self.now


class Consumer:
    """A relay's destination and one sink. What has been printed is in the checkpoint first."""

    def __init__(
        self,
        checkpoint: Checkpoint,
        file: StateFile | None,
        reporter: Reporter,
        clock: HeldClock,
        interrupts: list[int],
        notify: Callable[[str], None],
        *,
        strict: bool,
    ) -> None:
        self.sinks, self.strict = [self], strict
        self._checkpoint, self._file, self._reporter = checkpoint, file, reporter
        self._clock, self._interrupts, self.notify = clock, interrupts, notify
        self.engine = engine_of(checkpoint.monitor)
        self.engine.save_releases_with(self._store)
        self._spans = {span.name: span for span in checkpoint.spans}
        self._unsaved, self._unshown, self._save_due = True, True, 0.0
        self._relay: Relay | None = None
        self._this_run = Counter[str]()

    def spans(self) -> list[Span]:
        return list(self._spans.values())

    def commit(self, batches: Sequence[tuple[Digest, Sequence[Span]]]) -> None:
        ((digest, spans),) = batches
        if any(self._spans.get(span.name) != span for span in spans):
            self._reporter.count(digest)
            self._this_run += digest.tally + Counter(events=digest.events)
            self._spans |= {span.name: span for span in spans}
            self._unsaved = self._unshown = True

    def hold(self, partitions: Iterable[str], as_of: float) -> None:
        self._clock.now = max(as_of, self._clock.now)
        self.engine.hold(partitions)

    def stopping(self) -> bool:
        return bool(self._interrupts)

    def run(self, relay: Relay, every: float | None, *, until_end: bool) -> None:
        self._relay = relay
        for note in self.engine.publisher.standing_notes():
            self.notify(note)
        self._save()
        closed = [window for window in self.engine.windows() if window.closed]
        self._reporter.announced.update(closed)
        self._send([w for w in closed if to_micros(w.start) in self._checkpoint.unsent])
        due = time.monotonic() + (every or math.inf)
        while not (self._interrupts or (until_end and relay.caught_up)):
            try:
                relay.step()
            except StreamboundError:
                # Batches are whole, so what came before the fault need not be read again.
                self._save()
                raise
            self._send(self.engine.advance())
            if self.engine.alerts.outbox.changed:
                self._store()
            if every and time.monotonic() >= due and self._unshown:
                self._reporter.show_rest(self._save)
                self._unshown, due = False, time.monotonic() + every
            if time.monotonic() >= self._save_due:
                self._save()
        if self._interrupts:
            self._save()
            self._reporter.show_tally()
            raise KeyboardInterrupt
        # The topic will go on, so open windows stay open.
        if not self.engine.metric.window:
            self.engine.finish()
        elif self.engine.policy.hides_people:
            # Only the clock closes these windows, and the backlog that it waited for is read.
            self.engine.hold([])
            self._send(self.engine.advance())
        self._reporter.show_rest(self._save, last=True)
        self._refuse_if_useless()

    def _refuse_if_useless(self) -> None:
        run = self._this_run
        # Once a metric has events, a run may well meet only tombstones or other kinds of message.
        skipped = run["invalid"] or (run["missing"] and not self.engine.tally()["events"])
        if skipped and not (run["events"] or run["filtered"]) and self.engine.policy.shows_events:
            raise InputError(
                "no message of this run could be counted; see the causes above. A stored state has "
                "passed over them, so to read them again, start a new one"
            )

    def _send(self, closed: list[Window]) -> None:
        """A window closes only once, so until it is delivered the checkpoint names it."""
        if closed:
            self._checkpoint.unsent = [to_micros(window.start) for window in closed]
            self._unsaved = True
            self._reporter.keep(closed)
            self._reporter.show_closed(self._save)
            self._checkpoint.unsent, self._unsaved = [], True

    def _save(self) -> None:
        if self._file and self._unsaved:
            started = time.monotonic()
            self._store()
            taken = time.monotonic() - started
            self._save_due = started + max(_SAVE_SECONDS, taken * _REST_PER_SAVE)

    def save_outbox(self) -> None:
        """Note what the webhooks have taken since the run ended."""
        if self.engine.alerts.outbox.changed:
            self._store()

    def _store(self) -> None:
        if self._file:
            self._checkpoint.spans = self.spans()
            self._file.save(self._checkpoint.to_bytes())
            self._unsaved = False
            if self._relay:
                self._relay.tell_group(self._checkpoint.spans)
        self.engine.alerts.outbox.stored()
