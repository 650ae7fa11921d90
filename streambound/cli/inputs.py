"""Batches from several files or a pipe, with progress and with errors that name the line."""

from __future__ import annotations

import os
import queue
import re
import stat
import sys
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from streambound.cli.flags import InputFlags
from streambound.cli.terminal import inert, note
from streambound.errors import EventError, InputError, show
from streambound.monitor import Monitor
from streambound.readers import Batch, ReadOptions, read

if TYPE_CHECKING:
    from rich.progress import Progress

_PATIENCE_SECONDS = 0.5
_POLL_SECONDS = 0.05


def is_pipe(source: str) -> bool:
    """Whether what is read from it cannot be read again."""
    try:
        return not stat.S_ISREG(os.stat(0 if source == "-" else source).st_mode)
    except OSError:
        return False


def refuse_repeats(paths: Sequence[str]) -> None:
    seen = set()
    for path in paths:
        if (real := os.path.realpath(path)) in seen:
            raise InputError(f"{path} is named twice, and its events would count twice; drop one")
        seen.add(real)


def batches(
    sources: Sequence[str],
    columns: Sequence[str],
    flags: InputFlags,
    *,
    progress: bool = True,
    notify: Callable[[str], None] = note,
) -> Generator[Batch, None, None]:
    options = ReadOptions(
        format=flags.input_format,
        encoding=flags.encoding,
        delimiter=flags.delimiter,
        skip_rows=flags.skip_rows,
        header=not flags.no_header,
        sheet=flags.sheet,
    )
    refuse_repeats(sources)
    for source in sources:
        with ExitStack() as stack:
            bar = _Bar(source, stack) if progress and sys.stderr.isatty() else None
            yield from read(source, columns, options, notify=notify, progress=bar)


def private_batches(
    sources: Sequence[str], columns: Sequence[str], flags: InputFlags
) -> Generator[Batch, None, None]:
    """No message quotes the input, and no bar shows its size, which depends on the values."""
    try:
        yield from batches(
            sources, columns, flags, progress=False, notify=lambda text: note(_unquoted(text))
        )
    except InputError as error:
        raise InputError(_unquoted(str(error))) from None


def _unquoted(message: str) -> str:
    start, *rest = re.split("['\"]|, not ", message, maxsplit=1)
    if not rest:
        return message
    return f"{start.rstrip(': ')} ... (the rest could show a value, and the metric is private)"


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


def feed(monitor: Monitor, batch: Batch, *, enrol: bool = False) -> dict[str, int]:
    with _located(batch, monitor):
        return monitor.apply(monitor.admit(monitor.prepare(batch.data, enrol=enrol)))


@contextmanager
def _located(batch: Batch, monitor: Monitor) -> Iterator[None]:
    try:
        yield
    except EventError as error:
        metric = monitor.metric
        lines = [f"{batch.locate(error.position)}, column {show(error.field)}: {error.reason}"]
        if error.position == 0 and batch.first_row_hint:
            lines.append(batch.first_row_hint)
        if error.field == metric.value and "allowed values" in error.reason:
            ways, cappable = ["declare it"], not (metric.cap or metric.support.labels)
            ways += ["move numbers beyond the ends onto them with --cap"] * cappable
            ways += ["leave such rows out with --on-invalid skip"] * (metric.epsilon is None)
            lines.append(f"To go on, {', or '.join(ways)}.")
        raise InputError("\n".join(lines)) from None
    except InputError as error:
        raise type(error)(f"from {batch.locate(0)} on: {error}") from None


class _Bar:
    """Appears only once reading has taken a while."""

    def __init__(self, source: str, stack: ExitStack) -> None:
        self._name = "standard input" if source == "-" else inert(os.path.basename(source))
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
