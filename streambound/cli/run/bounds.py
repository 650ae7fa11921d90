"""`streambound bounds`: read, save, print. What has been printed is in the state file first."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Iterator
from contextlib import closing
from itertools import chain
from pathlib import Path
from typing import IO

from streambound.cli.flags import Format, Given
from streambound.cli.input.batches import batches, feed, is_pipe, with_pauses
from streambound.cli.input.keys import split_keys
from streambound.cli.input.settings import check_every, declare
from streambound.cli.input.suggest import WHY, undeclared_values
from streambound.cli.output.console import Console
from streambound.cli.output.printer import Printer
from streambound.cli.output.ranking import Ranking
from streambound.cli.output.terminal import note
from streambound.cli.wiring import deferred_interrupts
from streambound.errors import InputError, naming
from streambound.metric import roster_columns
from streambound.monitor import Engine
from streambound.monitor.policy import policy_of
from streambound.monitor.reports import Report, Reporter
from streambound.query import Options
from streambound.readers import Batch
from streambound.sampling.aggregates import AGGREGATES
from streambound.state.files import StateFile


def run(
    declared: Given,
    ranked: Given,
    reading: Given,
    files: list[str] | None,
    style: Format,
    plot: Path | None,
    every: float | None,
    state: Path | None,
    enrol: str | None,
    period: str | None,
) -> None:
    if period and not enrol:
        raise InputError("--period gives enrolled subscribers their windows; give --enrol too")
    check_every(every)
    ranking = Ranking(**ranked)
    job = _Job(files or ["-"], reading, StateFile(state) if state else None, every)
    reads, engine = job.open(declared), job.engine
    # Everything that could fail at printing is tried now, before any input is used up.
    printer = Printer(style, engine.metric.timezone, redraw=bool(every))
    reporter = Reporter(engine, reads, Console(engine.metric, printer, ranking=ranking))
    if plot:
        from streambound.plots import check_plot_path

        check_plot_path(plot)
    note(*engine.policy.warnings)
    for batch in batches([enrol], roster_columns(engine.metric), reading) if enrol else ():
        feed(engine, batch, engine.add, enrol=True)
    if period is not None:
        engine.cover(period.partition("..")[::2])
    if (report := job.finish(reporter)).blocks and plot:
        from streambound.cli.output.chart import draw

        draw(ranking.of(report.rows()), report.sentences, engine.metric, plot)


class _Job:
    def __init__(
        self, sources: list[str], reading: Given, state: StateFile | None, every: float | None
    ) -> None:
        self._sources, self._reading, self._state, self._every = sources, reading, state, every
        self._piped = any(map(is_pipe, sources))
        self._first: IO[bytes] | None = None

    def open(self, flags: Given) -> list[Options]:
        stored, place = None, self._state and self._state.path
        if self._state and (data := self._state.read()) is not None:
            with naming(place):
                stored = Engine.from_bytes(data)
        if self._sources == ["-"] and sys.stdin and sys.stdin.isatty():
            if stored is None:
                raise InputError("no input: name a file, or pipe events in")
            self._sources, self._piped = [], False
        aggregate = AGGREGATES.get(flags.get("aggregate", ""))
        implied = aggregate and aggregate.is_churn
        if not (stored or implied or any(map(flags.get, ("values", "bins", "config")))):
            raise self._undeclared(flags)
        if self._sources and "key" in flags:
            flags["key"], self._first = split_keys(flags["key"], self._sources[0], self._reading)
        metric, reads = declare(flags, stored.metric if stored else None)
        if metric.window and not metric.time and self._sources and not self._piped:
            raise InputError("windows over a file need each event's time; name it with --time")
        follows = self._every or metric.lateness or metric.retention
        live = bool(metric.window and not metric.time) or bool(self._piped and follows)
        if stored:
            with naming(place):
                stored.redeclare(metric, live=live)
        self.engine = stored or Engine(metric, live=live)
        return reads

    def finish(self, reporter: Reporter) -> Report:
        engine = self.engine
        follows = bool(self._every or engine.live)
        wanted = self._sources, engine.metric.columns, self._reading, engine.policy
        source = batches(*wanted, progress=not follows, first=self._first)
        if follows:
            self._follow(with_pauses(source), reporter)
        else:
            with closing(source):
                for batch in source:
                    feed(engine, batch, reporter.count)
        # A saved live stream will go on, so its open windows stay open.
        if self._sources and not (self._state and engine.live and engine.metric.window):
            engine.finish()
        return reporter.show_rest(self._save if self._sources else None, last=True)

    def _undeclared(self, flags: Given) -> InputError:
        aggregate = AGGREGATES.get(flags.get("aggregate", ""))
        if (
            "value" not in flags
            or not policy_of(flags).shows_events
            or (aggregate and aggregate.adds)
        ):
            return InputError(WHY)
        found = batches(self._sources, [flags["value"]], self._reading, progress=False)
        return undeclared_values(with_pauses(found), flags["value"])

    def _follow(self, source: Iterator[Batch | None], reporter: Reporter) -> None:
        # A pipe cannot be read again, so its events are saved as they are shown. A file's
        # are saved whole or not at all, so that running it again counts nothing twice.
        due = time.monotonic() + (self._every or math.inf)
        with deferred_interrupts([]) as interrupted:
            # Ctrl-C also ends whatever feeds the pipe, and must not pass for the end of input.
            for batch in chain(source, [None]):
                if batch is not None:
                    feed(self.engine, batch, reporter.count)
                closed = self.engine.advance(self._save)
                reporter.keep(closed)
                if closed and not self._every:
                    reporter.show_closed(self._save)
                if interrupted:
                    if self._piped:
                        self._save()
                    raise KeyboardInterrupt
                if self._every and time.monotonic() >= due:
                    reporter.show_rest(self._save if self._piped else None)
                    due = time.monotonic() + self._every

    def _save(self) -> None:
        if self._state:
            self._state.save(self.engine.to_bytes())
