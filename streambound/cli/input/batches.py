"""Batches from several files or a pipe, with progress and with errors that name the line."""

from __future__ import annotations

import os
import queue
import stat
import sys
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import permutations
from typing import IO, TYPE_CHECKING

from streambound.cli.flags import FlagValues
from streambound.cli.input.suggest import with_own_numbers
from streambound.cli.output.terminal import escape_controls, note
from streambound.errors import EventError, InputError, reworded, show
from streambound.monitor import Digest, Engine, Policy
from streambound.readers import Batch, ReadOptions, read
from streambound.readers.prefetch import in_order
from streambound.readers.source import name_of
from streambound.system.files import refuse_repeats

if TYPE_CHECKING:
    from rich.progress import Progress

_PATIENCE_SECONDS = 0.5
_POLL_SECONDS = 0.05
_LARGE_ROWS = 20_000


def is_pipe(source: str) -> bool:
    """Whether what is read from it cannot be read again."""
    try:
        mode = os.stat(0 if source == "-" else source).st_mode
        return not (stat.S_ISREG(mode) or stat.S_ISDIR(mode))
    except OSError:
        return False


def options_of(flags: FlagValues, *, isolated: bool = False) -> ReadOptions:
    named: FlagValues = {"format": flags.get("input_format"), "header": not flags["no_header"]}
    rest = {name: flags[name] for name in flags.keys() - {"input_format", "no_header"}}
    return ReadOptions(**named | rest, isolated=isolated)


def batches(
    sources: Sequence[str],
    columns: Sequence[str],
    flags: FlagValues,
    policy: Policy = Policy(),  # noqa: B008 (it has no state)
    *,
    progress: bool = True,
    first: IO[bytes] | None = None,
) -> Generator[Batch, None, None]:
    """`first` is the first source, if that is open already."""
    options = options_of(flags, isolated=policy.isolates_rows)
    refuse_repeats(sources)
    for inner, outer in permutations(sources, 2) if any(map(os.path.isdir, sources)) else ():
        if os.path.realpath(inner).startswith(os.path.realpath(outer) + os.sep):
            raise InputError(
                f"{inner} is inside {outer}, and its events would count twice; drop one"
            )

    def notify(text: str) -> None:
        note(*filter(None, [policy.notice(text)]))

    for source in sources:
        with policy.concealing(), ExitStack() as stack:
            # An input's size depends on its values.
            barred = progress and policy.shows_traffic and sys.stderr.isatty()
            bar = _ProgressBar(source, stack) if barred else None
            opened, first, name = first or source, None, name_of(source)
            yield from read(opened, columns, options, name=name, notify=notify, progress=bar)


def with_pauses(source: Iterator[Batch]) -> Iterator[Batch | None]:
    """Read in another thread, and yield None whenever the input pauses."""
    arrived: queue.Queue[Batch | BaseException] = queue.Queue(maxsize=1)

    def pump() -> None:
        try:
            for batch in source:
                arrived.put(batch)
            arrived.put(StopIteration())
        except BaseException as error:
            arrived.put(error)

    threading.Thread(target=pump, daemon=True).start()
    while True:
        try:
            item = arrived.get(timeout=_POLL_SECONDS)
        except queue.Empty:
            yield None
            continue
        if isinstance(item, StopIteration):
            return
        if isinstance(item, BaseException):
            raise item
        yield item


def feed(
    engine: Engine, batch: Batch, count: Callable[[Digest], object], *, enrol: bool = False
) -> None:
    with _locating_errors(engine, batch):
        count(engine.prepare(batch.data, enrol=enrol))


def feed_all(engine: Engine, source: Iterator[Batch], count: Callable[[Digest], object]) -> None:
    """Large batches are prepared in threads, unless one's dates may say how to read the next."""
    orders: list[bool | None] = []

    def prepare(batch: Batch) -> Digest:
        with _locating_errors(engine, batch):
            return engine.prepare(batch.data, at_once=True)

    def is_large(batch: Batch) -> bool:
        return orders == [None] and len(batch.data) >= _LARGE_ROWS

    for batch, digest in in_order(prepare, source, is_large):
        orders += [digest.day_first] * (digest.day_first not in orders)
        with _locating_errors(engine, batch):
            if {True, False} <= set(orders):
                raise InputError(
                    "these dates have day and month in another order than earlier ones; write "
                    "them all in one way"
                )
            count(digest)


@contextmanager
def _locating_errors(engine: Engine, batch: Batch) -> Iterator[None]:
    try:
        yield
    except EventError as error:
        metric = engine.metric
        place = engine.policy.placed(batch.locate(error.position))
        lines = [f"{place}, column {show(error.field)}: {error.template}"]
        if error.position == 0 and batch.first_row_hint and not engine.policy.hides_people:
            lines.append(batch.first_row_hint)
        if error.setting == "values":
            ways, cappable = ["declare it"], not (metric.cap or metric.support.labels)
            ways += ["move numbers beyond the ends onto them with --cap"] * cappable
            if engine.policy.may_skip(error.field):
                ways.append("leave such rows out with --on-invalid skip")
            lines.append(f"To go on, {', or '.join(ways)}.")
            lines += [] if engine.policy.is_secret(error.field) else with_own_numbers(batch, metric)
        raise reworded(error, "\n".join(lines)) from None
    except InputError as error:
        if engine.policy.hides_people:
            raise reworded(error, engine.policy.concealed(error.template)) from None
        raise reworded(error, f"from {batch.locate(0)} on: {error.template}") from None


class _ProgressBar:
    """Appears only once reading has taken a while."""

    def __init__(self, source: str, stack: ExitStack) -> None:
        self._name = (
            "standard input" if source == "-" else escape_controls(os.path.basename(source))
        )
        self._stack, self._due = stack, time.monotonic() + _PATIENCE_SECONDS
        self._progress: Progress | None = None

    def __call__(self, done: int, total: int | None) -> None:
        if self._progress is None:
            if time.monotonic() < self._due:
                return
            self._progress = self._stack.enter_context(_progress_display())
            self._task = self._progress.add_task(self._name, total=total)
        self._progress.update(self._task, completed=done)


def _progress_display() -> Progress:
    from rich import console, progress

    return progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.DownloadColumn(),
        progress.TimeRemainingColumn(),
        console=console.Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
