"""Decides what a comma in `--key` means.

`--key plan,channel` names two columns, unless the input has one column with exactly that name.
"""

from __future__ import annotations

import io
import sys
from contextlib import closing
from typing import IO, Any

from streambound.cli.flags import FlagValues
from streambound.cli.input.batches import is_pipe, options_of
from streambound.errors import InputError
from streambound.metric import Metric
from streambound.monitor import policy_of
from streambound.readers import ReadOptions, read
from streambound.readers.containers import kind_of
from streambound.readers.formats import declares

_HEAD_BYTES = 1 << 20


class _RewindablePipe(io.RawIOBase):
    """A pipe whose start can be read again.

    `kept` holds the bytes read since the last `rewind`. Set it to None to stop keeping them.
    """

    def __init__(self, source: str) -> None:
        self._file = io.FileIO(
            sys.stdin.fileno() if source == "-" else source, closefd=source != "-"
        )
        self._ahead = bytearray()
        self.kept: bytearray | None = bytearray()

    def fileno(self) -> int:
        return self._file.fileno()

    def read(self, size: int = -1) -> bytes:
        data = bytes(self._ahead[:size]) or self._file.read(size)
        del self._ahead[:size]
        if data and self.kept is not None:
            self.kept += data
        return data

    def head(self) -> IO[bytes] | None:
        """Return the first whole lines without consuming them, or None if the input has no lines.

        A reader that is given the pipe itself would wait for more input to find the header.
        """
        head = b""
        while b"\n" not in head and len(head) < _HEAD_BYTES and (more := self.read(_HEAD_BYTES)):
            head += more
        self.rewind()
        is_lines = kind_of(head) == "text" and b"\0" not in head and head.lstrip()[:1] != b"["
        return io.BytesIO(head[: head.rfind(b"\n") + 1] or head) if is_lines else None

    def rewind(self) -> None:
        self._ahead = (self.kept or bytearray()) + self._ahead
        self.kept = bytearray()


def isolates_rows(flags: FlagValues, stored: Metric | None) -> bool:
    """Return whether the metric may be private, so that each row must be read on its own.

    The `Metric` cannot be asked, because it cannot be built until its keys are known.
    """
    configured = None
    if config := flags.get("config"):
        if is_pipe(str(config)):  # It can be read only once, so assume a private metric.
            return True
        configured = Metric.from_toml(config, flags.get("metric"))
    return any(policy_of(fields).isolates_rows for fields in (flags, stored, configured) if fields)


def split_keys(
    keys: list[str], source: str, flags: FlagValues, *, isolated: bool = False
) -> tuple[list[str], IO[bytes] | None]:
    """Return the key columns that `keys` means, and a stream or None.

    The stream is returned if the start of a pipe had to be read. Read it in place of `source`.
    """
    if not any("," in key for key in keys):
        return keys, None
    pipe = _RewindablePipe(source) if is_pipe(source) or source == "-" else None
    options = options_of(flags, isolated=isolated)
    names = []
    for key in keys:
        if "," not in key or _has_column(key, (pipe.head() or pipe) if pipe else source, options):
            names.append(key)
        else:
            names += [part.strip() for part in key.split(",")]
        if pipe:
            pipe.rewind()
    if pipe:
        pipe.kept = None
    return names, pipe  # type: ignore[return-value]


def _has_column(column: str, source: Any, options: ReadOptions) -> bool:
    """Return whether the input has this column. For a private metric, no row's content counts."""
    if options.isolated:
        return declares(source, column, options)
    try:
        with closing(read(source, [column], options)) as batches:  # type: ignore[type-var]
            first = next(batches, None)
    except InputError:
        return False
    return first is None or first.data[column].null_count < len(first.data)
