"""One run of `streambound bounds`: read, save, print."""

from __future__ import annotations

import math
import signal
import sys
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import pyarrow as pa

from streambound.cli import inputs, results
from streambound.cli.declaration import declare
from streambound.cli.flags import Format, InputFlags, MetricFlags
from streambound.cli.output import Printer, report
from streambound.cli.state import StateFile, naming
from streambound.cli.suggest import WHY, undeclared_values
from streambound.cli.terminal import note
from streambound.errors import InputError
from streambound.monitor import Monitor
from streambound.readers import Batch
from streambound.windows import Window

_EPSILON_WARNING = (
    "each new run over the same data spends epsilon again; "
    "with --state, later reads are answered from this release and spend nothing"
)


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
        if every is not None and not 0 < every < math.inf:
            raise InputError(f"--every must be a number of seconds above 0, not {every}")
        self._sources, self._reading, self._every = sources, reading, every
        self._state = StateFile(state) if state else None
        self._piped = any(map(inputs.is_pipe, sources))
        self._open(flags)
        self._tally: Counter[str] = Counter()
        self._reported: dict[str, int] = {}
        self._closed: dict[Window, pa.Table] = {}
        self._announced: set[Window] = set()

    def _open(self, flags: MetricFlags) -> None:
        data = self._state.read() if self._state else None
        stored = None
        if self._state and data is not None:
            with naming(self._state.path):
                stored = Monitor.from_bytes(data).metric
        if self._sources == ["-"] and sys.stdin and sys.stdin.isatty():
            if stored is None:
                raise InputError("no input: name a file, or pipe events in")
            self._sources, self._piped = [], False
        if not (flags.values or flags.bins or flags.config or stored):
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
        results.guarantees(self._monitor, self._reads)
        if plot:
            from streambound.plots import check_plot_path

            check_plot_path(plot)
        self._printer, self._style, self._plot = Printer(style, metric.timezone), style, plot
        if metric.epsilon is not None:
            note(_EPSILON_WARNING)

    def enrol(self, roster: str) -> None:
        metric = self._monitor.metric
        if not metric.unit:
            raise InputError("--enrol lists subscribers; name their column with --unit")
        for batch in inputs.batches([roster], [*metric.key, metric.unit], self._reading):
            inputs.feed(self._monitor, batch, enrol=True)

    def finish(self) -> None:
        monitor = self._monitor
        follows = bool(self._every or monitor.live)
        source = inputs.batches(
            self._sources, monitor.metric.columns, self._reading, progress=not follows
        )
        if follows:
            self._follow(inputs.with_pauses(source))
        else:
            with closing(source):
                for batch in source:
                    self._tally.update(inputs.feed(monitor, batch))
        # A saved live stream will go on, so its open windows stay open.
        if self._sources and not (self._state and monitor.live and monitor.metric.window):
            monitor.finish()
        table = self._print(save=bool(self._sources))
        sentences = results.guarantees(monitor, self._reads)
        metric = monitor.metric
        if self._style is not Format.table and (metric.cap or metric.unit or metric.epsilon):
            note(*sentences)
        if not len(table) and not self._announced:
            note("no results: nothing was released" if metric.epsilon else "no events were counted")
        elif self._plot and len(table):
            title = f"Mean {metric.value or f'events per {metric.unit}'}"
            title += f" by {', '.join(metric.key)}" if metric.key else ""
            results.draw(table, self._plot, title, sentences, metric.timezone)

    def _follow(self, source: Iterator[Batch | None]) -> None:
        # A pipe cannot be read again, so its events are saved as they are shown. A file's
        # are saved whole or not at all, so that running it again counts nothing twice.
        due = time.monotonic() + (self._every or math.inf)
        with _deferred_interrupts() as interrupted:
            for batch in source:
                if batch is not None:
                    self._tally.update(inputs.feed(self._monitor, batch))
                self._close_windows()
                if interrupted:
                    if self._piped:
                        self._save()
                    raise KeyboardInterrupt
                if self._every and time.monotonic() >= due:
                    self._print(save=self._piped)
                    due = time.monotonic() + self._every

    def _close_windows(self) -> None:
        closed = self._monitor.advance(self._state.save if self._state else None)
        # A window may be past its retention by the next printing, so its rows are kept here.
        self._closed |= {w: results.collect(self._monitor, self._reads, window=w) for w in closed}
        if closed and not self._every:
            self._save()
            self._show(results.in_order(list(self._closed.values())))
            self._announced = {*self._announced.intersection(self._monitor.windows()), *closed}
            self._closed.clear()

    def _print(self, *, save: bool) -> pa.Table:
        monitor, reads = self._monitor, self._reads
        kept = monitor.windows() if self._closed or self._announced else []
        tables = [table for window, table in self._closed.items() if window not in kept]
        if self._announced:
            rest = [window for window in kept if window not in self._announced]
            tables += [results.collect(monitor, reads, window=window) for window in rest]
            tables.append(monitor.table(keys=[]))
        else:
            tables += [monitor.table(**read) for read in reads]
        self._closed.clear()
        table = results.in_order(tables)
        if save:
            self._save()
        self._show(table)
        return table

    def _show(self, table: pa.Table) -> None:
        monitor = self._monitor
        sentences = results.guarantees(monitor, self._reads)
        self._printer.results(table, sentences, redraw=bool(self._every))
        tally, overall = dict(self._tally), monitor.tally()
        totals = monitor.metric.aggregate in ("count", "sum")
        tally |= {
            name: overall[name] for name in ["withheld", *["capped"] * totals] if name in overall
        }
        tally.pop("events", None)
        if tally != self._reported or sys.stdout.isatty():
            report(tally, capped="sampled subscriber" if totals else "value")
        self._reported = tally

    def _save(self) -> None:
        if self._state:
            self._state.save(self._monitor.to_bytes())


@contextmanager
def _deferred_interrupts() -> Iterator[list[int]]:
    """Note Ctrl-C and SIGTERM rather than raise, so that no batch is left half added."""
    received: list[int] = []
    signals = (signal.SIGINT, signal.SIGTERM)
    before = [signal.signal(number, lambda got, _: received.append(got)) for number in signals]
    try:
        yield received
    finally:
        for number, handler in zip(signals, before, strict=True):
            signal.signal(number, handler)
