"""Sets up a command that reads events: its sources, its stored state and its engine."""

from __future__ import annotations

import sys
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from pathlib import Path
from typing import IO

from streambound.cli.flags import FlagValues
from streambound.cli.input.batches import batches, feed, feed_all, is_pipe, with_pauses
from streambound.cli.input.keys import isolates_rows, split_keys
from streambound.cli.input.roster import assignments_advice, roster_batches
from streambound.cli.input.settings import declare, has_values
from streambound.cli.input.suggest import (
    PRIVATE_VALUES_REQUIRED,
    VALUES_REQUIRED,
    no_metric_error,
    undeclared_totals,
    undeclared_values,
)
from streambound.cli.input.suggest_range import AmountCounter
from streambound.cli.input.unique import check_unique, without_repeats
from streambound.cli.output.terminal import note
from streambound.errors import InputError, naming
from streambound.monitor import Digest, Engine, policy_of
from streambound.readers import Batch
from streambound.sampling.aggregates import AGGREGATES
from streambound.system.files import StateFile

# The flags that decide what a subscriber's total is.
_FORM_TOTALS = (
    *("key", "value", "unit", "aggregate", "where", "count", "decimal", "rollup"),
    *("time", "time_format", "timezone", "window", "slide", "week_start"),
)


class InputJob:
    """One run over files or a pipe, for `bounds`, `diff` and `alerts`.

    The constructor checks the flags, loads any stored state and builds the engine. A command then
    calls `enrol`, `count_all`, `finish` and `save`, in that order.

    Parameters
    ----------
    exact
        Count every event, unless the user or the stored state names a sample size.
    watches
        True if the command prints while input lasts (`--every`), which makes a pipe a live
        stream. If False, a pipe is live when the metric has lateness, retention or alerts.
        None is for commands that never follow a stream.

    Attributes
    ----------
    sources
        The files to read, where "-" is standard input. It is empty if only the stored state is
        to be shown.
    piped
        Whether any source can be read only once.
    reads
        The options of one read for each method that was asked for.
    """

    def __init__(
        self,
        flags: FlagValues,
        files: list[str] | None,
        input_flags: FlagValues,
        state: Path | None = None,
        *,
        exact: bool = False,
        watches: bool | None = None,
        unique: str | None = None,
        hold_open: bool = False,
    ) -> None:
        self.sources = files or ["-"]
        self._input_flags = input_flags
        self.state = StateFile(state) if state else None
        self.piped = any(map(is_pipe, self.sources))
        self._first_stream: IO[bytes] | None = None
        stored = None
        if self.state and (data := self.state.read()) is not None:
            with naming(state):
                stored = Engine.from_bytes(data)
        if self.sources == ["-"] and sys.stdin and sys.stdin.isatty():
            if stored is None:
                raise InputError("no input: name a file, or pipe events in")
            self.sources = []
            self.piped = False
        if self.sources and "key" in flags:
            isolated = isolates_rows(flags, stored.metric if stored else None)
            flags["key"], self._first_stream = split_keys(
                flags["key"], self.sources[0], input_flags, isolated=isolated
            )
        if not (stored or has_values(flags)):
            raise self._undeclared_values_error(flags)
        metric, self.reads = declare(flags, stored.metric if stored else None, exact=exact)
        if (
            metric.window
            and not metric.time
            and self.sources
            and (watches is None or not self.piped)
        ):
            raise InputError("windows over a file need each event's time; name it with --time")
        follows = watches is not None and (
            watches or metric.lateness or metric.retention or metric.alerts
        )
        live = bool(metric.window and not metric.time) or bool(self.piped and follows)
        if stored:
            with naming(state):
                stored.redeclare(metric, live=live)
        self.engine = stored or Engine(metric, live=live)
        self._unique = unique
        self.engine.save_releases_with(self.save)
        self._hold_open = hold_open
        if hold_open and not (state and self.engine.policy.noisy):
            raise InputError(
                "--hold-open keeps a private window in --state; give that and --epsilon"
            )
        if unique and (live or (watches and self.piped)):
            raise InputError(
                "--unique keeps every id, so it is for input that ends; "
                "leave it out of a live stream"
            )
        if unique:
            check_unique(unique, self.engine)
        if unique and stored and self.sources:
            note("warning: --unique knows only this run's ids, and not those already in --state")

    def enrol(self, file: str | None, period: str | None) -> None:
        """Apply `--enrol` and `--period`, and check that a private metric could be released."""
        engine = self.engine
        if period and not (file or engine.policy.hides_people or engine.marks_partial):
            raise InputError(
                "--period has no effect here: it is for --enrol, --privacy person, and figures "
                "that need their whole window, such as a subscriber's count; leave it out"
            )
        if file:
            notes: dict[str, None] = {}

            def add(digest: Digest) -> None:
                engine.add(digest)
                notes.update(dict.fromkeys(digest.notes))

            # A file with no rows has no batch, and must still be known as an empty roster.
            engine.diagnostics.observe(Digest([], enrols=True))
            for batch in roster_batches(file, engine.metric, self._input_flags, self.sources):
                feed(engine, batch, add, enrol=True)
            note(*notes, *assignments_advice(file, engine.metric, self._input_flags, self.sources))
        if period is not None:
            start, _, end = period.partition("..")
            engine.declare_period((start, end))
        if self.sources:
            engine.publisher.check_finish(hold_open=self._hold_open)
            note(*engine.publisher.standing_notes(hold_open=self._hold_open))

    def batches(self, *, progress: bool = True) -> Generator[Batch, None, None]:
        """Return the batches of all sources. With `--unique`, repeated events are dropped."""
        columns = self.engine.metric.columns
        policy = self.engine.policy
        unique = self._unique
        if unique:
            columns.append(unique)
        found = batches(
            self.sources,
            columns,
            self._input_flags,
            policy,
            progress=progress,
            first=self._first_stream,
        )
        return without_repeats(found, unique, self.engine) if unique else found

    def count_all(self, count: Callable[[Digest], object]) -> None:
        """Read all the input, and pass each batch's digest to `count`."""
        with closing(self.batches()) as source:
            if self.piped:
                # A pipe may pause, so an error in one batch must not wait for the next batch.
                for batch in source:
                    feed(self.engine, batch, count)
            else:
                feed_all(self.engine, source, count)

    def finish(self) -> None:
        """Tell the engine that the input has ended.

        A live stream with windows and `--state` will go on in a later run, so its open windows stay
        open.
        """
        if self.sources and not (self.state and self.engine.live and self.engine.metric.window):
            note(*self.engine.publisher.before_finish(hold_open=self._hold_open))
            self.engine.finish(hold_open=self._hold_open)

    def save(self) -> None:
        if self.state:
            self.state.save(self.engine.to_bytes())

    def _undeclared_values_error(self, flags: FlagValues) -> InputError:
        """Return the error for missing `--values`, if possible with some found in the input."""
        aggregate = AGGREGATES.get(flags.get("aggregate", ""))
        counts_events = "unit" in flags and "value" not in flags
        if not policy_of(flags).shows_events:
            return InputError(PRIVATE_VALUES_REQUIRED)

        def read(columns: list[str]) -> Iterator[Batch | None]:
            first = self._first_stream
            return with_pauses(
                batches(self.sources, columns, self._input_flags, progress=False, first=first)
            )

        if counts_events or (aggregate and aggregate.totals):
            kept = {name: flags[name] for name in _FORM_TOTALS if name in flags}
            metric, _ = declare(kept | {"range": "-1e100..1e100", "cap": True})
            if metric.time or not metric.window:
                return undeclared_totals(Engine(metric, live=False), read(metric.columns))
        elif "value" in flags:
            counter = AmountCounter(flags)
            return undeclared_values(read(counter.columns), counter, flags)
        if "value" in flags or counts_events:
            return InputError(VALUES_REQUIRED)
        return no_metric_error(self.sources)
