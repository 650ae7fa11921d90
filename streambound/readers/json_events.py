"""Read JSON Lines, arrays of objects and single objects.

Arrow's JSON reader is not used: it stops at a field that changes type, turns large integers
into floats, and crashes the process on a first line of ``null``.
"""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Iterator, Sequence
from functools import cache, lru_cache, partial
from itertools import chain
from operator import attrgetter
from typing import Any

import msgspec
import pyarrow as pa

from streambound.errors import InputError, LimitError, naming, setting, show
from streambound.readers.arrays import single_values
from streambound.readers.batch import Batch, table_of
from streambound.readers.columns import listing, suggestion
from streambound.readers.envelopes import unwrapped
from streambound.readers.json_frames import Frame, frames
from streambound.readers.json_uniform import UniformLines
from streambound.readers.options import ReadJob
from streambound.readers.prefetch import SMALL, in_order
from streambound.readers.source import Chunks
from streambound.text.normalize import Record, field

_WORTH_PROVING = 1 << 17  # bytes
_OBJECTS = msgspec.json.Decoder(Record | list[Record])
_CONTENT = re.compile(r"[^\s\ufeff]")  # joined files bring their byte-order marks along


def read_json(chunks: Chunks, job: ReadJob) -> Iterator[Batch]:
    unseen = dict.fromkeys(job.columns)
    names: list[str] = []
    events, warned, notify = 0, False, cache(job.notify)
    alike = UniformLines(job.columns)

    def quickly(frame: Frame) -> pa.Table | None:
        return alike.read(frame.text) if len(frame.text) >= _WORTH_PROVING else None

    for frame, table in in_order(quickly, frames(chunks, job), _is_large):
        if table is not None:
            yield Batch(table, partial(_locate, frame, events, job))
            unseen, events = {}, events + len(table)
            continue
        count, columns, records = _columns(frame, events, job, notify)
        unseen = {name: None for name in unseen if columns[name] is None or not count}
        if unseen and not names:
            names = _field_names(records)
        if job.absent is not None and len(unseen) < len(job.columns):
            job.absent.update(unseen if frame.last else ())
        elif unseen and (events or count):
            if frame.last:
                raise job.error(_absent(next(iter(unseen)), names))
            if frame.waiting and not warned:
                job.notify(f"so far, {_absent(next(iter(unseen)), names)}")
                warned = True
        if count:
            locate = partial(_locate, frame, events, job)
            arrays = {
                name: pa.nulls(count) if values is None else single_values(values, name, locate)
                for name, values in columns.items()
            }
            yield Batch(table_of(arrays, count), locate)
            events += count


def _is_large(frame: Frame) -> bool:
    return len(frame.text) > SMALL and not frame.waiting


@lru_cache(maxsize=256)
def _narrow_decoder(columns: tuple[str, ...]) -> msgspec.json.Decoder[Any] | None:
    """A decoder that needs these exact keys in each object, and builds nothing for the others."""
    keys = {f"f{i}": column for i, column in enumerate(columns)}
    try:
        event: Any = msgspec.defstruct("Event", list(keys), rename=keys, gc=False)
    except ValueError:  # msgspec takes no quote or backslash in a key
        return None
    return msgspec.json.Decoder(event | list[event])


def _columns(
    frame: Frame, before: int, job: ReadJob, notify: Callable[[str], object]
) -> tuple[int, dict[str, list[Any] | None], list[Record]]:
    """The number of events, their wanted fields, and the whole objects if those were needed."""
    events = _decode(_narrow_decoder(job.columns), frame.text)
    if events is not None:
        getters = {name: attrgetter(f"f{i}") for i, name in enumerate(job.columns)}
        return len(events), {name: list(map(get, events)) for name, get in getters.items()}, []
    records = _decode(_OBJECTS, frame.text)
    if records is None:
        records = [record for _, record in _placed(frame, before, job)]
    with naming(job.name):
        isolated = job.options.isolated
        records = unwrapped(records, job.columns, notify, isolated=isolated)
        fields = {name: field(records, name, isolated=isolated) for name in job.columns}
        return len(records), fields, records


def _decode(decoder: msgspec.json.Decoder[Any] | None, text: bytes) -> list[Any] | None:
    try:
        values = None if decoder is None else decoder.decode_lines(text)
    except (msgspec.DecodeError, RecursionError, ValueError):
        return None
    if values is None or list not in set(map(type, values)):
        return values
    return [event for value in values for event in (value if type(value) is list else [value])]


def _placed(frame: Frame, before: int, job: ReadJob) -> Iterator[tuple[str, Record]]:
    """Each event with its place. Slow, but it says where a fault is, and it reads NaN."""
    text, decoder = frame.text.decode(), json.JSONDecoder()
    line, start, end = frame.line, 0, 0
    while found := _CONTENT.search(text, end):
        line += text.count("\n", start, found.start())
        start = found.start()
        try:
            value, end = decoder.raw_decode(text, start)
        except json.JSONDecodeError as error:
            raise _malformed(error, start, line, job) from None
        except (RecursionError, ValueError) as error:
            what = "is nested too deeply" if isinstance(error, RecursionError) else "is too long"
            raise LimitError(f"{job.at(f'line {line}')}: a JSON value {what} to be read") from None
        for event in value if isinstance(value, list) else [value]:
            before += 1
            place = f"item {before}" if isinstance(value, list) else f"line {line}"
            if not isinstance(event, dict):
                raise job.error(f"an event must be a JSON object, not {show(event)}", place)
            yield place, event


def _malformed(error: json.JSONDecodeError, start: int, line: int, job: ReadJob) -> InputError:
    text, at = error.doc, error.pos
    if not text[at:].strip() or text[at - 1 : at + 1] == "\n{":
        # The parser notices an unfinished line only on the next one.
        at = max(start, len(text[:at].rstrip()) - 1)
        cause = "it is cut short after " + show(text[max(start, at - 40) : at + 1])
    else:
        near = text[at : at + 40].partition("\n")[0]
        cause = f"{error.msg.removesuffix(' at').lower()} at {show(near)}"
    advice = ""
    if line == job.options.skip_rows + 1 and error.pos <= start + 1:
        advice = (
            f"; for lines above the JSON pass {setting('skip_rows')}, "
            f"and for a table {setting('input_format')} csv"
        )
    line += text.count("\n", start, at)
    return job.error(f"this is not valid JSON: {cause}{advice}", f"line {line}")


def _locate(frame: Frame, before: int, job: ReadJob, row: int) -> str:
    for place, record in _placed(frame, before, job):
        events = unwrapped([record], job.columns, lambda _: None)
        if row < len(events):
            return job.at(place if events[0] is record else f"{place}, event {row + 1} inside it")
        row -= len(events)
    return job.name


def _absent(name: str, names: list[str]) -> str:
    return f"no event has the field {show(name)}{suggestion(name, names)} " + (
        f"The fields are {listing(names, numbered=False)}" if names else "They have no fields"
    )


def _field_names(records: Sequence[Record]) -> list[str]:
    """The dotted names in the first records, for a message."""
    return list(dict.fromkeys(chain.from_iterable(map(_paths, records[:100]))))


def _paths(record: Record, depth: int = 4) -> Iterator[str]:
    for key, value in record.items():
        if isinstance(value, dict) and value and depth:
            yield from (f"{key}.{path}" for path in _paths(value, depth - 1))
        else:
            yield key
