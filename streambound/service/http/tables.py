"""Parses a request's body into Arrow columns, and reduces those to one metric's digest."""

from __future__ import annotations

import io
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import msgspec
import pyarrow as pa

from streambound import readers
from streambound.arrow_columns import Column, as_column, as_decimals, as_list, as_text
from streambound.errors import EventError, InputError, LimitError, show
from streambound.metric import (
    Metric,
    aggregate_of,
    conditions_of,
    optional_roster_columns,
    roster_columns,
)
from streambound.monitor import Digest, Engine, policy_of
from streambound.readers import Batch, ReadOptions
from streambound.readers.batch import table_of
from streambound.readers.containers import unpacked
from streambound.readers.messages import Messages
from streambound.service.http.problems import Problem
from streambound.service.limits import Limits
from streambound.text.absent_fields import absent_note
from streambound.text.normalize import Record

_EVENTS = msgspec.json.Decoder(Record | list[Record])


def read_batches(
    body: bytes,
    columns: list[str],
    options: ReadOptions,
    limits: Limits,
    notes: list[str],
    absent: set[str] | None = None,
) -> list[Batch]:
    """Parse the named columns of a body, within the limits on its bytes and events.

    The reader's notes, such as guesses about the format, are added to `notes`. If `absent` is
    given, a column that the body lacks is no error, and its name is added to that set.
    """
    options = replace(options, max_bytes=limits.body_bytes)
    batches = []
    events = 0
    source = io.BytesIO(body)
    for batch in readers.read(
        source, columns, options, name="body", notify=notes.append, absent=absent
    ):
        batches.append(batch)
        events += len(batch.data)
        if events > limits.batch_events:
            raise LimitError(
                f"body: it holds more than the limit of {limits.batch_events:,} events"
            )
    return batches


def read_sparse_batches(
    body: bytes, columns: list[str], options: ReadOptions, limits: Limits, notes: list[str]
) -> tuple[list[Batch], set[str]]:
    """Parse a body whose JSON events may lack any of the columns, and name those that all lack.

    Such columns are blank. A header that lacks a column is still an error.
    """
    absent: set[str] = set()
    try:
        return read_batches(body, columns, options, limits, notes, absent), absent
    except InputError:
        # The reader lets some fields be absent, but not all of them.
        may_be_json = options.format in (None, "json", "jsonl")
        if not (may_be_json and _is_json_without(body, columns, limits)):
            raise
    batches = []
    for batch in read_batches(body, [], options, limits, []):
        rows = len(batch.data)
        batches.append(replace(batch, data=table_of(dict.fromkeys(columns, pa.nulls(rows)), rows)))
    return batches, set(columns)


def _is_json_without(body: bytes, columns: list[str], limits: Limits) -> bool:
    """Return whether a body is valid JSON whose events have none of these fields."""
    try:
        values = _EVENTS.decode_lines(unpacked(body, "body", limits.body_bytes))
    except (ValueError, RecursionError, msgspec.DecodeError):
        return False
    records = [each for value in values for each in (value if isinstance(value, list) else [value])]
    return bool(records) and not any(map(Messages(records, columns).has, columns))


@contextmanager
def refusing_unreadable() -> Iterator[None]:
    """Turn the block's parsing errors into the HTTP errors ``too_large`` and ``unreadable``."""
    try:
        yield
    except LimitError as error:
        raise Problem("too_large", f"{error.template}; send smaller batches") from None
    except InputError as error:
        raise Problem("unreadable", error.template) from None


def digest_of(
    engine: Engine,
    batches: list[Batch],
    absent: Collection[str],
    limits: Limits,
    *,
    enrol: bool = False,
) -> Digest:
    """Reduce parsed batches to a digest, using only the columns that this engine reads.

    The `absent` columns were not in the body. They are read as blank, as they would be beside an
    event that has them, and a note names them if the events need them. A private metric can give no
    such note, so it refuses the batch.
    """
    try:
        digest = _digest_without(engine, batches, absent, limits, enrol=enrol)
    except InputError as error:
        lacks_a_field = isinstance(error.value, str) and error.value in absent
        if not (lacks_a_field and engine.policy.shows_events):
            raise
        return noting_absent(
            _digest_without(engine, batches, (), limits, enrol=enrol), engine, absent
        )
    _, ends = conditions_of(engine.metric)
    # The engine needs no column that marks cancellations, but its name can be misspelt too.
    if ends and ends.column in absent and engine.policy.shows_events:
        return noting_absent(digest, engine, [ends.column])
    return digest


def noting_absent(digest: Digest, engine: Engine, absent: Collection[str]) -> Digest:
    """Add a note for each absent column, unless `where` left no event that could need it."""
    if digest.events or digest.tally["missing"] or digest.tally["invalid"]:
        _, ends = conditions_of(engine.metric)
        # Once a cancellation has shown that its field is spelled right, other events may lack it.
        optional = ends.column if ends and engine.diagnostics.has_ending else None
        for name in engine.metric.columns:
            if name in absent and name != optional:
                digest = digest.noting(absent_note(name))
    return digest


def _digest_without(
    engine: Engine, batches: list[Batch], absent: Collection[str], limits: Limits, *, enrol: bool
) -> Digest:
    """Prepare a digest without the `absent` columns. The engine raises if it needs one."""
    if not batches:
        return Digest([], enrols=enrol)
    metric = engine.metric
    names = roster_columns(metric) + optional_roster_columns(metric) if enrol else metric.columns
    # The metric may have been declared again since the body was read.
    present = [
        name for name in names if name not in absent and name in batches[0].data.column_names
    ]
    try:
        tables = [batch.data.select(present) for batch in batches]
        events = _one_table(tables, engine.metric, isolated=engine.policy.isolates_rows)
        return check_pane_limit(engine.prepare(events, enrol=enrol), limits)
    except EventError as error:
        raise _bad_event(error, batches, engine.metric) from None


def check_pane_limit(digest: Digest, limits: Limits) -> Digest:
    """Return the digest, or raise `LimitError` if it spans too many panes."""
    if len(digest.parts) > limits.batch_panes:
        what = f"the batch spans {len(digest.parts):,} windows or slides"
        raise limits.exceeded("batch_panes", what, "send it in parts, in order of time")
    return digest


def _one_table(
    tables: list[pa.Table], metric: Metric, *, isolated: bool
) -> pa.Table | dict[str, Column]:
    """Join a request's batches into one table, so that the limits apply to the whole request.

    A column's type can differ between batches, and is then converted to a common one. If that
    would change how a float is read, the column becomes a Python list, and the result is a dict of
    columns. With `isolated`, integers are not even converted to floats.
    """
    if len(tables) == 1:
        return tables[0]
    columns: dict[str, Column] = {}
    for name in tables[0].column_names:
        chunks: list[Any] = [as_column(table[name], name) for table in tables]
        kind = _common_type(chunks, as_floats=name == metric.value and not isolated)
        if kind is None:
            columns[name] = [item for chunk in chunks for item in _python_values(chunk)]
        elif kind == pa.large_string():
            columns[name] = pa.chunked_array(list(map(as_text, chunks)))
        else:
            columns[name] = pa.chunked_array([chunk.cast(kind, safe=False) for chunk in chunks])
    if any(type(column) is list for column in columns.values()):
        return columns
    return pa.table(columns)


def _common_type(chunks: list[Any], *, as_floats: bool) -> pa.DataType | None:
    """Return the chunks' own type, float for numbers `as_floats`, or else text.

    Return None if that would turn a float into text, whose decimal mark could then be doubted.
    """
    if any(type(chunk) is list for chunk in chunks):
        return None
    kinds = {chunk.type for chunk in chunks} - {pa.null()} or {pa.null()}
    if len(kinds) == 1:
        return kinds.pop()
    if as_floats and all(pa.types.is_integer(k) or pa.types.is_floating(k) for k in kinds):
        return pa.float64()
    return None if any(map(pa.types.is_floating, kinds)) else pa.large_string()


def _python_values(chunk: Column) -> list[Any]:
    floats = not isinstance(chunk, list) and pa.types.is_floating(chunk.type)
    return as_list(as_decimals(chunk) if floats else chunk)


def _bad_event(error: EventError, batches: list[Batch], metric: Metric) -> Problem:
    """Return the HTTP error for an invalid event, with its place in the body unless secret."""
    row = error.position
    for batch in batches:
        if row < len(batch.data):
            break
        row -= len(batch.data)
    details: dict[str, Any] = {"position": error.position, "field": error.field}
    aggregate = aggregate_of(metric)
    if error.field == metric.value and not (aggregate and aggregate.totals):
        details["allowed"] = str(metric.support)
    hint = f"; {batch.first_row_hint}" if row == 0 and batch.first_row_hint else ""
    policy = policy_of(metric)
    if policy.hides_people:
        hint = ""
        del details["position"]
    message = (
        f"{policy.placed(batch.locate(row))}, field {show(error.field)}: {error.template}{hint}"
    )
    return Problem("bad_event", message, **details)
