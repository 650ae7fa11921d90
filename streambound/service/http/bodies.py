"""From a request's body to a counted batch."""

from __future__ import annotations

import hashlib
import io
import json
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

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
from streambound.service.storage.durable import DurableMetric, Outcome
from streambound.service.storage.store import Receipt
from streambound.service.storage.together import Share, count_as_one, count_each

_NOTES_SHOWN = 10
_PLAIN = [ReadOptions(encoding=name) for name in (None, "utf-8", "UTF-8")]


def receipt_for(key: str | None, content: Any, body: bytes = b"") -> Receipt | None:
    if key is None:
        return None
    fingerprint = hashlib.sha256(json.dumps(content).encode())
    fingerprint.update(body)
    return Receipt(hashlib.sha256(key.encode()).digest()[:16], fingerprint.digest()[:16])


class Body(NamedTuple):
    content: bytes
    options: ReadOptions
    key: str | None
    enrol: bool = False

    def receipt(self) -> Receipt | None:
        return receipt_for(self.key, [self.enrol, vars(self.options)], self.content)


class _Request:
    """A body on its way to being counted. Whichever step fails leaves its `answer`."""

    def __init__(self, durable: DurableMetric, body: Body, limits: Limits) -> None:
        self._durable, self._body, self._limits = durable, body, limits
        self._policy, self._notes = durable.engine.policy, list[str]()
        # Events of other kinds may lack fields. The engine says if one that counts does.
        self._absent = set[str]() if durable.metric.where or durable.metric.ends else None
        self.answer: dict[str, Any] | StreamboundError | None = None
        # A hash of a private body would confirm a guess at its values, from disk or by a retry.
        self.receipt = body.receipt() if self._policy.shows_events else None
        with self._answering():
            self.batches = self._read()

    def prepare(self) -> None:
        with self._answering():
            self.digest = self._digest()
            if not self._policy.shows_events:
                outline = [self._body.enrol, self._policy.outline(self.digest)]
                self.receipt, self._notes = receipt_for(self._body.key, outline), []

    def finish(self, outcome: Outcome | StreamboundError) -> None:
        if isinstance(outcome, StreamboundError):
            self.answer = outcome
        else:
            notes = list(map(for_http, [*self._notes[:_NOTES_SHOWN], *outcome.notes]))
            self.answer = {**outcome.tally, "replayed": outcome.replayed, "notes": notes}

    @contextmanager
    def _answering(self) -> Iterator[None]:
        try:
            yield
        except StreamboundError as error:
            # A batch that was counted stays counted, even if the metric has since grown stricter.
            try:
                self.finish(self._durable.recall(self.receipt) or error)
            except StreamboundError as conflict:
                self.finish(conflict)

    def _read(self) -> list[Batch]:
        metric, (content, options, _, enrol) = self._durable.metric, self._body
        columns = roster_columns(metric) if enrol else metric.columns
        try:
            with self._policy.concealing():
                absent = None if enrol else self._absent
                return _read(content, columns, options, self._limits, self._notes, absent)
        except LimitError as error:
            raise Problem("too_large", f"{error.template}; send smaller batches") from None
        except InputError as error:
            raise Problem("unreadable", error.template) from None

    def _digest(self) -> Digest:
        engine, batches, enrol = self._durable.engine, self.batches, self._body.enrol
        if not batches:
            return Digest([], enrols=enrol)
        try:
            events = _joined([batch.data for batch in batches], engine.metric)
            digest = engine.prepare(events.drop_columns([*(self._absent or ())]), enrol=enrol)
        except EventError as error:
            raise _bad_event(error, batches, engine.metric) from None
        if len(digest.parts) > self._limits.batch_panes:
            what = f"the batch spans {len(digest.parts):,} windows or slides"
            raise self._limits.exceeded("batch_panes", what, "send it in parts, in order of time")
        return digest


def ingest_body(
    durable: DurableMetric, body: Body, limits: Limits, turn: AbstractContextManager[None]
) -> Any:
    """The answer to one request."""
    with turn:
        if (request := _Request(durable, body, limits)).answer is None:
            request.prepare()
    if request.answer is None:
        request.finish(durable.ingest(request.digest, request.receipt))
    if isinstance(request.answer, StreamboundError):
        raise request.answer
    return request.answer


def ingest_bodies(durable: DurableMetric, bodies: list[Body], limits: Limits) -> list[Any]:
    """The answer to each of several small batches of events, or its refusal."""
    if len(bodies) > 1 and (answers := _ingest_as_one(durable, bodies, limits)):
        return answers
    requests = [_Request(durable, body, limits) for body in bodies]
    for request in requests:
        if request.answer is None:
            request.prepare()
    if rest := [each for each in requests if each.answer is None]:
        found = count_each(durable, [(each.digest, each.receipt) for each in rest])
        for request, result in zip(rest, found, strict=True):
            request.finish(result)
    return [request.answer for request in requests]


def _ingest_as_one(durable: DurableMetric, bodies: list[Body], limits: Limits) -> list[Any] | None:
    """Read JSON bodies as one array, if each is sure to be read there as it would be alone."""
    metric, notes = durable.metric, list[str]()
    plain = durable.engine.policy.shows_events and not metric.count
    if not plain or any(body.options not in _PLAIN for body in bodies):
        return None
    try:
        parsed = [json.loads(body.content.decode()) for body in bodies]
        lists = [found if isinstance(found, list) else [found] for found in parsed]
        for name in metric.columns:
            kinds = {type(event[name]) for events in lists for event in events}
            if kinds not in ({str}, {int}, {float}, {int, float} if name == metric.value else ()):
                return None
        inner = (body.content.strip().removeprefix(b"[").removesuffix(b"]") for body in bodies)
        (batch,) = _read(b"[%b]" % b",".join(inner), metric.columns, _PLAIN[0], limits, notes)
    except (ValueError, LookupError, TypeError, RecursionError, InputError):
        return None
    shares = [
        Share(len(events), body.receipt()) for events, body in zip(lists, bodies, strict=True)
    ]
    outcomes = None if notes else count_as_one(durable, batch.data, shares)
    return outcomes and [{**each.tally, "replayed": False, "notes": []} for each in outcomes]


def _read(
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
