"""What a command reads: files or a pipe, any stored state, and the engine that counts them."""

from __future__ import annotations

import sys
from collections.abc import Callable, Generator
from contextlib import closing
from pathlib import Path
from typing import IO

from streambound.cli.flags import FlagValues
from streambound.cli.input.batches import batches, feed, feed_all, is_pipe, with_pauses
from streambound.cli.input.keys import isolates_rows, split_keys
from streambound.cli.input.roster import roster_batches
from streambound.cli.input.settings import declare
from streambound.cli.input.suggest import VALUES_REQUIRED, undeclared_values
from streambound.cli.input.unique import check_unique, without_repeats
from streambound.cli.output.terminal import note
from streambound.errors import InputError, naming
from streambound.monitor import Digest, Engine, policy_of
from streambound.readers import Batch
from streambound.sampling.aggregates import AGGREGATES
from streambound.system.files import StateFile


class InputJob:
    """With `exact`, everything is counted unless a size is named. One that `watches` is live.

    Attributes
    ----------
    sources
        None are left where only the stored state is to be read.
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
        """Where `watches` is None, the metric's lateness and retention do not make a pipe live."""
        self.sources, self._input_flags = files or ["-"], input_flags
        self.state, self.piped = (
            StateFile(state) if state else None,
            any(map(is_pipe, self.sources)),
        )
        self._first: IO[bytes] | None = None
        stored = None
        if self.state and (data := self.state.read()) is not None:
            with naming(state):
                stored = Engine.from_bytes(data)
        if self.sources == ["-"] and sys.stdin and sys.stdin.isatty():
            if stored is None:
                raise InputError("no input: name a file, or pipe events in")
            self.sources, self.piped = [], False
        aggregate = AGGREGATES.get(flags.get("aggregate", ""))
        implied = aggregate and aggregate.is_churn
        if not (stored or implied or any(map(flags.get, ("values", "bins", "config")))):
            raise self._undeclared(flags)
        if self.sources and "key" in flags:
            isolated = isolates_rows(flags, stored.metric if stored else None)
            flags["key"], self._first = split_keys(
                flags["key"], self.sources[0], input_flags, isolated=isolated
            )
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
        self.engine, self._unique = stored or Engine(metric, live=live), unique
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
            note(*notes)
        if period is not None:
            engine.declare_period(period.partition("..")[::2])
        if self.sources:
            engine.publisher.check_finish(hold_open=self._hold_open)
            note(*engine.publisher.standing_notes(hold_open=self._hold_open))

    def batches(self, *, progress: bool = True) -> Generator[Batch, None, None]:
        columns, policy, unique = self.engine.metric.columns, self.engine.policy, self._unique
        columns += [unique] if unique else []
        found = batches(
            self.sources, columns, self._input_flags, policy, progress=progress, first=self._first
        )
        return without_repeats(found, unique, self.engine) if unique else found

    def count_all(self, count: Callable[[Digest], object]) -> None:
        with closing(self.batches()) as source:
            # A pipe may pause, and a fault in what has come should not wait for more.
            for batch in source if self.piped else ():
                feed(self.engine, batch, count)
            feed_all(self.engine, source, count)

    def finish(self) -> None:
        """A saved live stream will go on, so its open windows stay open."""
        if self.sources and not (self.state and self.engine.live and self.engine.metric.window):
            note(*self.engine.publisher.before_finish(hold_open=self._hold_open))
            self.engine.finish(hold_open=self._hold_open)

    def save(self) -> None:
        if self.state:
            self.state.save(self.engine.to_bytes())

    def _undeclared(self, flags: FlagValues) -> InputError:
        aggregate = AGGREGATES.get(flags.get("aggregate", ""))
        if (
            "value" not in flags
            or not policy_of(flags).shows_events
            or (aggregate and aggregate.adds)
        ):
            return InputError(VALUES_REQUIRED)
        found = batches(self.sources, [flags["value"]], self._input_flags, progress=False)
        return undeclared_values(with_pauses(found), flags["value"])
