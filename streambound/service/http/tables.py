"""From a request's body to Arrow columns, and from those to one metric's digest."""

from __future__ import annotations

import io
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from streambound import readers
from streambound.arrow_columns import Column, as_column, as_decimals, as_list, as_text
from streambound.errors import EventError, InputError, LimitError, show
from streambound.metric import Metric, aggregate_of, optional_roster_columns, roster_columns
from streambound.monitor import Digest, Engine, policy_of
from streambound.readers import Batch, ReadOptions
from streambound.service.http.problems import Problem
from streambound.service.limits import Limits


def read_batches(
    body: bytes,
    columns: list[str],
    options: ReadOptions,
    limits: Limits,
    notes: list[str],
    absent: set[str] | None = None,
) -> list[Batch]:
    options = replace(options, max_bytes=limits.body_bytes)
    batches, events = [], 0
    source = io.BytesIO(body)
    for batch in readers.read(
        source, columns, options, name="body", notify=notes.append, absent=absent
    ):
        batches.append(batch)
        if (events := events + len(batch.data)) > limits.batch_events:
            raise LimitError(
                f"body: it holds more than the limit of {limits.batch_events:,} events"
            )
    return batches


@contextmanager
def refusing_unreadable() -> Iterator[None]:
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
    """Of the columns that this engine reads. The `absent` ones are only blanks."""
    if not batches:
        return Digest([], enrols=enrol)
    metric = engine.metric
    names = roster_columns(metric) + optional_roster_columns(metric) if enrol else metric.columns
    # The metric may have been declared again since the body was read.
    own = [name for name in names if name not in absent and name in batches[0].data.column_names]
    try:
        tables = [batch.data.select(own) for batch in batches]
        events = _one_table(tables, engine.metric, isolated=engine.policy.isolates_rows)
        return within_panes(engine.prepare(events, enrol=enrol), limits)
    except EventError as error:
        raise _bad_event(error, batches, engine.metric) from None


def within_panes(digest: Digest, limits: Limits) -> Digest:
    if len(digest.parts) > limits.batch_panes:
        what = f"the batch spans {len(digest.parts):,} windows or slides"
        raise limits.exceeded("batch_panes", what, "send it in parts, in order of time")
    return digest


def _one_table(
    tables: list[pa.Table], metric: Metric, *, isolated: bool
) -> pa.Table | dict[str, Column]:
    """One table, so that the limits see the whole request. Types can differ between batches."""
    if len(tables) == 1:
        return tables[0]
    columns: dict[str, Column] = {}
    for name in tables[0].column_names:
        pieces = [as_column(table[name], name) for table in tables]
        if isolated and _would_respell_floats(pieces):
            columns[name] = [item for piece in pieces for item in _items(piece)]
        else:
            alike = _of_one_type(pieces, name == metric.value, metric.decimal)
            columns[name] = pa.chunked_array(alike)
    return columns if list in map(type, columns.values()) else pa.table(columns)


def _would_respell_floats(pieces: list[Any]) -> bool:
    """Whether one type for all would let some events decide how the floats of others are read."""
    if list in map(type, pieces):
        return True
    kinds = {piece.type for piece in pieces}
    return len(kinds) > 1 and any(map(pa.types.is_floating, kinds))


def _items(piece: Column) -> list[Any]:
    floats = not isinstance(piece, list) and pa.types.is_floating(piece.type)
    return as_list(as_decimals(piece) if floats else piece)


def _of_one_type(pieces: list[pa.Array], is_value: bool, decimal: str | None) -> list[pa.Array]:
    kinds = {piece.type for piece in pieces} - {pa.null()} or {pa.null()}
    if len(kinds) == 1:
        return [piece.cast(*kinds) for piece in pieces]
    if is_value and all(pa.types.is_integer(k) or pa.types.is_floating(k) for k in kinds):
        return [piece.cast(pa.float64(), safe=False) for piece in pieces]
    commas = is_value and decimal == ","
    return [
        pc.replace_substring(as_text(piece), ".", ",")
        if commas and pa.types.is_floating(piece.type)
        else as_text(piece)
        for piece in pieces
    ]


def _bad_event(error: EventError, batches: list[Batch], metric: Metric) -> Problem:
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
    if (policy := policy_of(metric)).hides_people:
        hint, details = "", {name: fact for name, fact in details.items() if name != "position"}
    message = (
        f"{policy.placed(batch.locate(row))}, field {show(error.field)}: {error.template}{hint}"
    )
    return Problem("bad_event", message, **details)
