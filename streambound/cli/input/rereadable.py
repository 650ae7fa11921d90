"""Input that can be read more than once, even if it comes from a pipe."""

from __future__ import annotations

import os
import shutil
import sys
import tempfile
from collections.abc import Generator, Iterable, Sequence
from contextlib import ExitStack

from streambound.cli.flags import FlagValues
from streambound.cli.input.batches import batches, is_pipe
from streambound.errors import InputError
from streambound.readers import Batch


class Rereadable(ExitStack):
    """The files of one command. Leaving its ``with`` block deletes the copies of pipes.

    Attributes
    ----------
    sources
        The files as the user named them, where "-" is standard input.
    flags
        The flags that say how to read them.
    copies
        For each pipe that has been copied, a temporary file with its content.
    """

    def __init__(self, files: list[str] | None, flags: FlagValues) -> None:
        super().__init__()
        self.sources = files or ["-"]
        self.flags = flags
        self.copies: dict[str, str] = {}

    def copy_pipes(self, others: Iterable[str] = ()) -> None:
        """Copy each pipe among the sources and these other files, unless that has been done."""
        if self.sources == ["-"] and sys.stdin and sys.stdin.isatty():
            raise InputError("no input: name a file, or pipe events in")
        for source in [*self.sources, *others]:
            if source not in self.copies and (source == "-" or is_pipe(source)):
                self.copies[source] = self._copy_of(source)

    def path_of(self, source: str) -> str:
        """Return the file to open for a source. Call `copy_pipes` first."""
        return self.copies.get(source, source)

    def batches(self, columns: Sequence[str]) -> Generator[Batch, None, None]:
        """Read these columns of all the sources, from their start."""
        self.copy_pipes()
        return batches(self.sources, columns, self.flags, copies=self.copies)

    def _copy_of(self, pipe: str) -> str:
        folder = self.enter_context(tempfile.TemporaryDirectory(prefix="streambound-"))
        path = os.path.join(folder, "input")
        with ExitStack() as files:
            source = sys.stdin.buffer if pipe == "-" else files.enter_context(open(pipe, "rb"))
            shutil.copyfileobj(source, files.enter_context(open(path, "wb")))
        return path
