"""The main loop of `streambound consume`, which decides when to save and when to print."""

from __future__ import annotations

import math
import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence

from streambound.errors import InputError, StreamboundError
from streambound.integrations.kafka.checkpoint import Checkpoint
from streambound.integrations.kafka.ledger import Span
from streambound.integrations.kafka.poll_loop import PollLoop
from streambound.integrations.kafka.schemas import RegistryError
from streambound.monitor import Digest, Reporter, engine_of
from streambound.system.files import StateFile
from streambound.windows import Window, to_micros

_SAVE_SECONDS = 5.0
# The time between periodic saves is at least this many times the time that a save takes.
_SAVE_INTERVAL_FACTOR = 10


class PollClock:
    """A clock that advances only when the brokers have been asked for their end offsets.

    With the real clock, a stalled consumer would look like a quiet topic, and windows would close
    before their events were read.
    """

    def __init__(self) -> None:
        self.now = time.time()

    def __call__(self) -> float:
        return self.now


class Consumer:
    """Counts a topic's events for one metric, saves the checkpoint, and prints the results.

    It is the poll loop's `Destination`, and also its only `Sink`. Results are always saved in the
    checkpoint before they are printed.
    """

    def __init__(
        self,
        checkpoint: Checkpoint,
        file: StateFile | None,
        reporter: Reporter,
        clock: PollClock,
        interrupts: list[int],
        notify: Callable[[str], None],
        *,
        strict: bool,
    ) -> None:
        self.sinks = [self]
        self.strict = strict
        self.notify = notify
        self._checkpoint = checkpoint
        self._file = file
        self._reporter = reporter
        self._clock = clock
        self._interrupts = interrupts
        self.engine = engine_of(checkpoint.monitor)
        self.engine.save_releases_with(self._store)
        self._spans = {span.name: span for span in checkpoint.spans}
        self._unsaved = True
        self._unshown = True
        self._save_due = 0.0
        self._poll_loop: PollLoop | None = None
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

    def run(self, poll_loop: PollLoop, every: float | None, *, until_end: bool) -> None:
        """Consume until interrupted or, with `until_end`, until caught up.

        A window is printed when it closes. With `every`, the other results are printed at that
        interval in seconds, if they have changed.
        """
        self._poll_loop = poll_loop
        for note in self.engine.publisher.standing_notes():
            self.notify(note)
        self._save_if_changed()
        closed = [window for window in self.engine.windows() if window.closed]
        self._reporter.announced.update(closed)
        self._emit_closed([w for w in closed if to_micros(w.start) in self._checkpoint.unsent])
        print_due = time.monotonic() + (every or math.inf)
        while not (self._interrupts or (until_end and poll_loop.caught_up)):
            try:
                poll_loop.step()
            except StreamboundError as error:
                if self._interrupts and isinstance(error, RegistryError):
                    break
                # Each batch is counted whole or not at all, so the earlier ones can be saved.
                self._save_if_changed()
                raise
            self._emit_closed(self.engine.advance())
            if self.engine.alerts.outbox.changed:
                self._store()
            if every and time.monotonic() >= print_due and self._unshown:
                self._reporter.show_rest(self._save_if_changed)
                self._unshown = False
                print_due = time.monotonic() + every
            if time.monotonic() >= self._save_due:
                self._save_if_changed()
        if self._interrupts:
            self._save_if_changed()
            self._reporter.show_tally()
            raise KeyboardInterrupt
        # The topic will go on, so open windows stay open.
        if not self.engine.metric.window:
            self.engine.finish()
        elif self.engine.policy.hides_people:
            # Only the clock closes these windows, and the backlog that it waited for is read.
            self.engine.hold([])
            self._emit_closed(self.engine.advance())
        self._reporter.show_rest(self._save_if_changed, last=True)
        self._fail_if_nothing_counted()

    def _fail_if_nothing_counted(self) -> None:
        """Raise `InputError` if this run skipped messages, and could count none."""
        run = self._this_run
        # Once a metric has events, a run may well meet only tombstones or other kinds of message.
        skipped = run["invalid"] or (run["missing"] and not self.engine.tally()["events"])
        if skipped and not (run["events"] or run["filtered"]) and self.engine.policy.shows_events:
            raise InputError(
                "no message of this run could be counted; see the causes above. A stored state has "
                "passed over them, so to read them again, start a new one"
            )

    def _emit_closed(self, closed: list[Window]) -> None:
        """Output windows that have just closed.

        A window closes only once. So the checkpoint lists it as unsent until it is delivered, and a
        restart sends it again.
        """
        if closed:
            self._checkpoint.unsent = [to_micros(window.start) for window in closed]
            self._unsaved = True
            self._reporter.keep(closed)
            self._reporter.show_closed(self._save_if_changed)
            self._checkpoint.unsent = []
            self._unsaved = True

    def _save_if_changed(self) -> None:
        if self._file and self._unsaved:
            started = time.monotonic()
            self._store()
            taken = time.monotonic() - started
            self._save_due = started + max(_SAVE_SECONDS, taken * _SAVE_INTERVAL_FACTOR)

    def save_outbox(self) -> None:
        """Save again if webhooks have accepted notifications since the last save."""
        if self.engine.alerts.outbox.changed:
            self._store()

    def _store(self) -> None:
        """Write the checkpoint, if there is a file, and then let its notifications be sent."""
        if self._file:
            self._checkpoint.spans = self.spans()
            self._file.save(self._checkpoint.to_bytes())
            self._unsaved = False
            if self._poll_loop:
                self._poll_loop.commit_group_offsets(self._checkpoint.spans)
        self.engine.alerts.outbox.stored()
