"""Reads batches of events from files or a pipe, and feeds them to an engine.

It also shows progress, and adds the file and the line to errors.
"""

from __future__ import annotations

import os
import queue
import stat
import sys
import threading
import time
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from itertools import permutations
from typing import IO, TYPE_CHECKING

from streambound.cli.flags import FlagValues
from streambound.cli.input.suggest import suggest_labels, suggest_range
from streambound.cli.output.terminal import escape_controls, note
from streambound.errors import EventError, InputError, reworded, show
from streambound.monitor import Digest, Engine, Policy
from streambound.readers import Batch, ReadOptions, read
from streambound.readers.prefetch import in_order
from streambound.readers.source import name_of
from streambound.support.numerals import parse_numeral
from streambound.system.files import refuse_repeats

if TYPE_CHECKING:
    from rich.progress import Progress

_PROGRESS_DELAY_SECONDS = 0.5
_POLL_SECONDS = 0.05
_LARGE_ROWS = 20_000


def is_pipe(source: str) -> bool:
    """Return whether the source can be read only once, like a pipe or a terminal."""
    try:
        mode = os.stat(0 if source == "-" else source).st_mode
        return not (stat.S_ISREG(mode) or stat.S_ISDIR(mode))
    except OSError:
        return False


def options_of(flags: FlagValues, *, isolated: bool = False) -> ReadOptions:
    """Turn the input flags into a reader's options."""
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
    copies: Mapping[str, str] | None = None,
) -> Generator[Batch, None, None]:
    """Yield the batches of each source in turn. "-" is standard input.

    `policy` decides what errors and notices may reveal. If the first source is open already, pass
    its stream as `first`. `copies` gives the files to read in place of some pipes.
    """
    options = options_of(flags, isolated=policy.isolates_rows)
    refuse_repeats(sources)
    _refuse_nested(sources)

    def notify(text: str) -> None:
        notice = policy.notice(text)
        if notice:
            note(notice)

    for source in sources:
        with policy.concealing(), ExitStack() as stack:
            # A private metric shows no progress, because an input's size depends on its values.
            shows_bar = progress and policy.shows_traffic and sys.stderr.isatty()
            bar = _ProgressBar(source, stack) if shows_bar else None
            opened = first or (copies or {}).get(source, source)
            first = None
            yield from read(
                opened, columns, options, name=name_of(source), notify=notify, progress=bar
            )


def _refuse_nested(sources: Sequence[str]) -> None:
    """Raise if one source is inside a folder that is also a source."""
    if not any(map(os.path.isdir, sources)):
        return
    for inner, outer in permutations(sources, 2):
        if os.path.realpath(inner).startswith(os.path.realpath(outer) + os.sep):
            raise InputError(
                f"{inner} is inside {outer}, and its events would count twice; drop one"
            )


def with_pauses(source: Iterator[Batch]) -> Iterator[Batch | None]:
    """Yield the batches, and None every 50 ms while none arrives. Another thread reads them."""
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
    """Prepare one batch and pass its digest to `count`. With `enrol`, the batch is a roster's."""
    with _locating_errors(engine, batch):
        count(engine.prepare(batch.data, enrol=enrol))


def feed_all(engine: Engine, source: Iterator[Batch], count: Callable[[Digest], object]) -> None:
    """Prepare all the batches, and pass their digests to `count` in order.

    Large batches are prepared in threads. That is not done for the first batch, nor once dates have
    shown an order of day and month, because that order decides how later dates are read.
    """
    # The distinct values of `Digest.day_first` so far. None means that no order is known.
    day_orders: list[bool | None] = []

    def prepare(batch: Batch) -> Digest:
        with _locating_errors(engine, batch):
            return engine.prepare(batch.data, at_once=True)

    def is_large(batch: Batch) -> bool:
        return day_orders == [None] and len(batch.data) >= _LARGE_ROWS

    for batch, digest in in_order(prepare, source, is_large):
        if digest.day_first not in day_orders:
            day_orders.append(digest.day_first)
        with _locating_errors(engine, batch):
            if {True, False} <= set(day_orders):
                raise InputError(
                    "these dates have day and month in another order than earlier ones; write "
                    "them all in one way"
                )
            count(digest)


@contextmanager
def _locating_errors(engine: Engine, batch: Batch) -> Iterator[None]:
    """Add the place in the input, and advice, to errors about a batch, as far as privacy allows."""
    try:
        yield
    except EventError as error:
        metric = engine.metric
        place = engine.policy.placed(batch.locate(error.position))
        lines = [f"{place}, column {show(error.field)}: {error.template}"]
        if error.position == 0 and batch.first_row_hint and not engine.policy.hides_people:
            lines.append(batch.first_row_hint)
        if error.setting == "values":
            is_number = parse_numeral(str(error.value), metric.decimal or ".") is not None
            ways = ["declare it"]
            if metric.range:
                ways = ["widen --range" if is_number else "write it as a number"]
            if not (metric.cap or metric.support.labels) and (is_number or not metric.range):
                ways.append("move numbers beyond the ends onto them with --cap")
            if engine.policy.may_skip(error.field):
                ways.append("leave such rows out with --on-invalid skip")
            lines.append(f"To go on, {', or '.join(ways)}.")
            if not engine.policy.is_secret(error.field):
                lines += suggest_labels(batch, metric) or suggest_range(batch, metric)
        raise reworded(error, "\n".join(lines)) from None
    except InputError as error:
        if engine.policy.hides_people:
            raise reworded(error, engine.policy.concealed(error.template)) from None
        raise reworded(error, f"from {batch.locate(0)} on: {error.template}") from None


class _ProgressBar:
    """A progress bar for one source. It appears only once reading has taken half a second."""

    def __init__(self, source: str, stack: ExitStack) -> None:
        self._name = (
            "standard input" if source == "-" else escape_controls(os.path.basename(source))
        )
        self._stack = stack
        self._due = time.monotonic() + _PROGRESS_DELAY_SECONDS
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
