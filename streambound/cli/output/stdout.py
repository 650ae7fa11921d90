"""Guards standard output, so that a command still saves its files when printing fails."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from typing import Any, TextIO


class GuardedOutput:
    """Wraps a text stream. After the first failed write, it drops all text and raises nothing.

    Attributes
    ----------
    failure
        The first error, such as that of a pipe whose reader has exited.
    """

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self.failure: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        self._try(lambda: self._stream.write(text))
        return len(text)

    def writelines(self, lines: Iterable[str]) -> None:
        self._try(lambda: self._stream.writelines(lines))

    def flush(self) -> None:
        self._try(self._stream.flush)

    def _try(self, action: Callable[[], object]) -> None:
        if self.failure is None:
            try:
                action()
            except OSError as error:
                self.failure = error


@contextmanager
def guarded_stdout() -> Iterator[GuardedOutput]:
    """Replace standard output with a `GuardedOutput`, and raise its failure only at the end."""
    with open(os.devnull, "w") as nowhere:
        output = GuardedOutput(sys.stdout or nowhere)
        try:
            with redirect_stdout(output):
                yield output
                output.flush()
        finally:
            if output.failure:
                discard(sys.stdout)
    if output.failure:
        raise output.failure


def discard(stream: TextIO | None) -> None:
    """Redirect a broken standard stream to the null device.

    Python flushes the stream once more as it exits, and would report the failure again.
    """
    with suppress(OSError, AttributeError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())  # type: ignore[union-attr]


def has_failed() -> bool:
    """Return whether a write to the guarded standard output has failed."""
    return getattr(sys.stdout, "failure", None) is not None
