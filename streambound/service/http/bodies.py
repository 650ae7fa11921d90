"""From a request's body to a counted batch."""

from __future__ import annotations

import hashlib
import io
import json
from contextlib import AbstractContextManager
from dataclasses import asdict, replace
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from streambound import readers
from streambound.columns import as_column, as_text
from streambound.errors import EventError, InputError, LimitError, StreamboundError, show
from streambound.metric import Metric, aggregate_of, roster_columns
from streambound.monitor import Digest
from streambound.readers import Batch, ReadOptions
from streambound.service.http.problems import Problem, for_http
from streambound.service.limits import Limits
from streambound.service.storage.durable import DurableMetric
from streambound.service.storage.store import Receipt

_NOTES_SHOWN = 10


def receipt_for(key: str | None, content: Any, body: bytes = b"") -> Receipt | None:
    if key is None:
        return None
    fingerprint = hashlib.sha256(json.dumps(content).encode())
    fingerprint.update(body)
    return Receipt(hashlib.sha256(key.encode()).digest()[:16], fingerprint.digest()[:16])


def ingest_body(
    durable: DurableMetric,
    body: bytes,
    options: ReadOptions,
    key: str | None,
    limits: Limits,
    *,
    enrol: bool,
    turn: AbstractContextManager[None],
) -> dict[str, Any]:
    notes: list[str] = []
    policy = durable.engine.policy
    receipt = receipt_for(key, [enrol, asdict(options)], body) if policy.shows_events else None
    try:
        with turn:
            digest = _prepare(durable, body, options, limits, notes, enrol)
    except StreamboundError:
        # A batch that was counted stays counted, even if the metric has since grown stricter.
        if (outcome := durable.recall(receipt)) is None:
            raise
    else:
        if not policy.shows_events:
            # A hash of the body would confirm a guess at its values, from disk or by a retry.
            receipt, notes = receipt_for(key, [enrol, policy.outline(digest)]), []
        outcome = durable.ingest(digest, receipt)
    notes = list(map(for_http, notes[:_NOTES_SHOWN]))
    return {**outcome.tally, "replayed": outcome.replayed, "notes": notes}


def _prepare(
    durable: DurableMetric,
    body: bytes,
    options: ReadOptions,
    limits: Limits,
    notes: list[str],
    enrol: bool,
) -> Digest:
    engine, metric = durable.engine, durable.metric
    columns = roster_columns(metric) if enrol else metric.columns
    try:
        with engine.policy.concealing():
            batches = _read(body, columns, options, limits, notes)
    except LimitError as error:
        raise Problem("too_large", f"{error.template}; send smaller batches") from None
    except InputError as error:
        raise Problem("unreadable", error.template) from None
    if not batches:
        return Digest([], enrols=enrol)
    try:
        digest = engine.prepare(_joined([batch.data for batch in batches], metric), enrol=enrol)
    except EventError as error:
        raise _bad_event(error, batches, metric) from None
    if len(digest.parts) > limits.batch_panes:
        what = f"the batch spans {len(digest.parts):,} windows or slides"
        raise limits.exceeded("batch_panes", what, "send it in parts, in order of time")
    return digest


def _read(
    body: bytes, columns: list[str], options: ReadOptions, limits: Limits, notes: list[str]
) -> list[Batch]:
    options = replace(options, max_bytes=limits.body_bytes)
    batches, events = [], 0
    for batch in readers.read(io.BytesIO(body), columns, options, name="body", notify=notes.append):
        batches.append(batch)
        if (events := events + len(batch.data)) > limits.batch_events:
            raise LimitError(
                f"body: it holds more than the limit of {limits.batch_events:,} events"
            )
    return batches


def _joined(tables: list[pa.Table], metric: Metric) -> pa.Table:
    """One table, so that the limits see the whole request. Types can differ between batches."""
    if len(tables) == 1:
        return tables[0]
    columns = {}
    for name in tables[0].column_names:
        pieces = [as_column(table[name], name) for table in tables]
        columns[name] = pa.chunked_array(_of_one_type(pieces, name == metric.value, metric.decimal))
    return pa.table(columns)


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
    message = f"{batch.locate(row)}, field {show(error.field)}: {error.template}{hint}"
    return Problem("bad_event", message, **details)
