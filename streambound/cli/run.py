"""One run of `streambound bounds`: read, save, print."""

from __future__ import annotations

import math
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import chain
from pathlib import Path

from streambound.cli import inputs, results
from streambound.cli.declaration import declare
from streambound.cli.flags import Format, InputFlags, MetricFlags
from streambound.cli.output import Printer
from streambound.cli.reporting import EPSILON_WARNING, Reporter
from streambound.cli.state import StateFile, naming
from streambound.cli.suggest import WHY, undeclared_values
from streambound.cli.terminal import note
from streambound.errors import InputError
from streambound.metric import roster_columns
from streambound.monitor import Monitor
from streambound.readers import Batch


class Run:
    """What has been printed is always in the state file first."""

    def __init__(
        self,
        flags: MetricFlags,
        sources: list[str],
        reading: InputFlags,
        state: Path | None,
        every: float | None,
    ) -> None:
        check_every(every)
        self._sources, self._reading, self._every = sources, reading, every
        self._state = StateFile(state) if state else None
        self._piped = any(map(inputs.is_pipe, sources))
        self._open(flags)

    def _open(self, flags: MetricFlags) -> None:
        data = self._state.read() if self._state else None
        stored, declared = None, bool(flags.values or flags.bins or flags.config)
        # Opening a large state takes seconds, so its metric is read only where it is needed.
        if self._state and data is not None and not declared:
            with naming(self._state.path):
                stored = Monitor.from_bytes(data).metric
        if self._sources == ["-"] and sys.stdin and sys.stdin.isatty():
            if data is None:
                raise InputError("no input: name a file, or pipe events in")
            self._sources, self._piped = [], False
        if not (declared or stored):
            if flags.value is None or flags.epsilon is not None or flags.aggregate == "sum":
                raise InputError(WHY)
            found = inputs.batches(self._sources, [flags.value], self._reading, progress=False)
            raise undeclared_values(inputs.with_pauses(found), flags.value)
        metric, self._reads = declare(flags, stored)
        if metric.window and not metric.time and self._sources and not self._piped:
            raise InputError("windows over a file need each event's time; name it with --time")
        follows = self._every or metric.lateness or metric.retention
        live = bool(metric.window and not metric.time) or bool(self._piped and follows)
        if self._state and data is not None:
            with naming(self._state.path):
                self._monitor = Monitor.from_bytes(data, metric, live=live)
        else:
            self._monitor = Monitor(metric, live=live)

    def show_as(self, style: Format, plot: Path | None) -> None:
        """Everything that could fail at printing is tried now, before any input is used up."""
        metric = self._monitor.metric
        printer = Printer(style, metric.timezone)
        self._reporter = Reporter(self._monitor, self._reads, printer, redraw=bool(self._every))
        if plot:
            from streambound.plots import check_plot_path

            check_plot_path(plot)
        self._plot = plot
        if metric.epsilon is not None:
            note(EPSILON_WARNING)

    def enrol(self, roster: str, period: str | None) -> None:
        metric = self._monitor.metric
        if not metric.unit:
            raise InputError("--enrol lists subscribers; name their column with --unit")
        for batch in inputs.batches([roster], roster_columns(metric), self._reading):
            inputs.feed(self._monitor, batch, enrol=True)
        if period is not None:
            start, _, end = period.partition("..")
            self._monitor.enrol([], period=(start, end))

    def finish(self) -> None:
        monitor = self._monitor
        follows = bool(self._every or monitor.live)
        wanted = self._sources, monitor.metric.columns, self._reading
        if monitor.metric.epsilon is None:
            source = inputs.batches(*wanted, progress=not follows)
        else:
            source = inputs.private_batches(*wanted)
        if follows:
            self._follow(inputs.with_pauses(source))
        else:
            with closing(source):
                for batch in source:
                    self._reporter.tally.update(inputs.feed(monitor, batch))
        # A saved live stream will go on, so its open windows stay open.
        if self._sources and not (self._state and monitor.live and monitor.metric.window):
            monitor.finish()
        table = self._reporter.show_rest(self._save if self._sources else None, last=True)
        sentences, metric = self._reporter.sentences, monitor.metric
        self._reporter.explain_if_empty(table)
        if self._plot and len(table):
            title = f"Mean {metric.value or f'events per {metric.unit}'}"
            title += f" by {', '.join(metric.key)}" if metric.key else ""
            results.draw(table, self._plot, title, sentences, metric.timezone)

    def _follow(self, source: Iterator[Batch | None]) -> None:
        # A pipe cannot be read again, so its events are saved as they are shown. A file's
        # are saved whole or not at all, so that running it again counts nothing twice.
        due = time.monotonic() + (self._every or math.inf)
        with deferred_interrupts([]) as interrupted:
            # Ctrl-C also ends whatever feeds the pipe, and must not pass for the end of input.
            for batch in chain(source, [None]):
                if batch is not None:
                    self._reporter.tally.update(inputs.feed(self._monitor, batch))
                self._close_windows()
                if interrupted:
                    if self._piped:
                        self._save()
                    raise KeyboardInterrupt
                if self._every and time.monotonic() >= due:
                    self._reporter.show_rest(self._save if self._piped else None)
                    due = time.monotonic() + self._every

    def _close_windows(self) -> None:
        closed = self._monitor.advance(self._state.save if self._state else None)
        self._reporter.keep(closed)
        if closed and not self._every:
            self._reporter.show_closed(self._save)

    def _save(self) -> None:
        if self._state:
            self._state.save(self._monitor.to_bytes())


def check_every(every: float | None) -> None:
    if every is not None and not 0 < every < math.inf:
        raise InputError(f"--every must be a number of seconds above 0, not {every}")


@contextmanager
def deferred_interrupts(received: list[int]) -> Iterator[list[int]]:
    """Note Ctrl-C and SIGTERM rather than raise, so that no batch is left half added."""
    signals = (signal.SIGINT, signal.SIGTERM)
    before = [signal.signal(number, lambda got, _: received.append(got)) for number in signals]
    try:
        yield received
    finally:
        for number, handler in zip(signals, before, strict=True):
            signal.signal(number, handler)
