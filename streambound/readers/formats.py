"""Detect the format of an input and hand it to its reader."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from functools import partial
from itertools import islice

import pyarrow as pa

from streambound.errors import InputError, setting
from streambound.readers.arrays import column_of
from streambound.readers.batch import Batch, table_of
from streambound.readers.cells import reached
from streambound.readers.containers import unwrap
from streambound.readers.decoding import decode
from streambound.readers.folders import data_files, partitions, walk
from streambound.readers.options import Header, ReadJob, ReadOptions
from streambound.readers.source import Progress, Readable, Stream, name_of, open_source

# A table may open with a bracket too: "[id],[name]", or a GUID in braces. Comments above JSON
# are passed over here only so that the refusal speaks of JSON.
_JSON = re.compile(
    rb"(?:\s*+(?://|#|```).*\n)*+\s*+"
    rb"(?:\{(?![0-9A-Fa-f]{8}-)|\[(?![A-Za-z]|[^\n{\[\]]*\][^\n]*\w))"
)


def read(
    source: Readable,
    columns: Iterable[str | int],
    options: ReadOptions = ReadOptions(),  # noqa: B008 (frozen)
    *,
    name: str | None = None,
    notify: Callable[[str], object] | None = None,
    progress: Progress | None = None,
    absent: set[str] | None = None,
) -> Iterator[Batch]:
    """Read some columns of an input, a batch at a time.

    Parameters
    ----------
    source
        The path of a file or a folder, ``"-"`` for standard input, or a binary file object,
        which is left open.
    columns
        Names, matched regardless of letter case and spacing, or positions from 1.
    name
        What messages call the input.
    notify
        Is told of each guess, such as a code page or a skipped title.
    progress
        Is called with the bytes read so far, and their total or None.
    absent
        Gains the fields that no JSON event has, which are then blank, unless all are.

    Raises
    ------
    InputError
        With the place, the cause and the remedy. Earlier batches may have been yielded.

    Examples
    --------
    >>> import io
    >>> (batch,) = read(io.BytesIO(b"Plan;Stars\\n\\npro;4\\n"), ["stars"], name="ratings")
    >>> batch.data.to_pydict(), batch.locate(0)
    ({'stars': ['4']}, 'ratings, line 3')
    """
    names = tuple(dict.fromkeys(map(str, columns)))
    return _read(source, ReadJob(name or name_of(source), names, options, notify, absent), progress)


def declares(source: Readable, column: str, options: ReadOptions) -> bool:
    """Whether a header, a schema or the name of a folder has a column. JSON has none of these."""
    job = ReadJob(name_of(source), (column,), options, None)
    with suppress(InputError), closing(_read(source, job, None)) as batches:
        next(batches, None)
    return column in job.named


def headers_of(
    source: Readable,
    options: ReadOptions,
    name: str,
    wanted: Iterable[str] = (),
    *,
    start_only: bool = False,
) -> list[Header]:
    """Return the header of each file in an input, as a read of the `wanted` columns finds it."""
    headers: list[Header] = []
    job = ReadJob(
        name, tuple(dict.fromkeys(wanted)), options, None, headers=headers, lists_start=start_only
    )
    for _ in _read(source, job, None):
        pass
    return headers


def _read(
    source: Readable, job: ReadJob, progress: Progress | None
) -> Generator[Batch, None, None]:
    try:
        if not isinstance(source, str | os.PathLike) or source == "-":
            yield from _file(source, job, progress)
        elif os.path.isdir(source):
            for file in data_files(walk(source), job):
                path = os.path.join(source, file)
                own = replace(job, name=name_of(path))
                yield from _partitioned(
                    partial(_file, path, progress=progress), own, partitions(path, job)
                )
        else:
            given = {
                n: v
                for n, v in partitions(os.fspath(source), job).items()
                if _lacks(source, n, job)
            }
            yield from _partitioned(partial(_file, source, progress=progress), job, given)
    except OSError as error:
        raise job.error(f"cannot be read: {error.strerror or error}") from None


def _file(source: Readable, job: ReadJob, progress: Progress | None) -> Iterator[Batch]:
    with ExitStack() as stack:
        yield from _content(open_source(source, job, stack, progress), job, progress)


def _content(stream: Stream, job: ReadJob, progress: Progress | None) -> Iterator[Batch]:
    with ExitStack() as stack:
        kind, stream, members = unwrap(stream, job, stack, progress)
        if members is None:
            job = replace(job, inner={})
            batches = reached(_batches(kind, stream, job, stack, progress), job)
            if job.headers is None:
                yield from batches
            else:
                with closing(batches):
                    yield from islice(batches, 1)
        for name, member in members or ():
            own = replace(
                job, name=name_of(f"{job.name}/{name}") if name else job.name, layers=job.layers + 1
            )
            yield from _partitioned(
                partial(_content, member, progress=None), own, partitions(name, job)
            )


def _partitioned(
    reader: Callable[[ReadJob], Iterator[Batch]], job: ReadJob, given: dict[str, str | None]
) -> Iterator[Batch]:
    """With the columns that the names of folders give, in place of the file's."""
    if not given:
        yield from reader(job)
        return
    job.named.update(given)
    for batch in reader(replace(job, columns=tuple(n for n in job.columns if n not in given))):
        rows = len(batch.data)
        columns = {
            n: pa.repeat(column_of([given[n]])[0], rows) if n in given else batch.data[n]
            for n in job.columns
        }
        yield replace(batch, data=table_of(columns, rows))


def _lacks(path: Readable, column: str, job: ReadJob) -> bool:
    if not os.path.isfile(path):  # type: ignore[arg-type]
        return False
    probe = ReadJob(job.name, (column,), job.options, None)
    try:
        with closing(_file(path, probe, None)) as batches:  # type: ignore[type-var]
            first = next(batches, None)
        lacks = first is not None and first.data[column].null_count == len(first.data)
    except InputError:
        lacks = True
    # Isolated rows have no say, whether they are blank there or are at fault.
    return column not in probe.named if job.options.isolated else lacks


def _batches(
    kind: str, stream: Stream, job: ReadJob, stack: ExitStack, progress: Progress | None
) -> Iterator[Batch]:
    # Each reader is imported when needed: a small CSV should not pay for the others.
    stated = job.options.format
    if stated is not None and kind != (stated if stated in ("parquet", "xlsx") else "text"):
        raise job.error(f"the content is {kind}, not {stated}; leave out {setting('input_format')}")
    if kind == "parquet":
        from streambound.readers.parquet import read_parquet

        return read_parquet(stream.seekable(job, stack), job, progress)
    if kind == "xlsx":
        from streambound.readers.xlsx import read_xlsx

        return read_xlsx(stream.seekable(job, stack), job)
    text = Stream(decode(stream, job))
    if stated in ("json", "jsonl") or (stated is None and _is_json(text, job.options)):
        if job.headers is not None:
            from streambound.readers.field_listing import json_header

            job.headers.append(json_header(text.chunks, job))
            return iter(())
        from streambound.readers.json_events import read_json

        return read_json(text.chunks, job)
    from streambound.readers.delimited import read_delimited

    return read_delimited(text.chunks, job)


def _is_json(text: Stream, options: ReadOptions) -> bool:
    def body(head: bytes) -> bytes:
        lines = head.split(b"\n", options.skip_rows)
        return lines[-1] if len(lines) > options.skip_rows else b""

    head = text.peek(lambda head: re.search(rb"\S", body(head)))
    return options.delimiter is None and bool(_JSON.match(body(head)))
