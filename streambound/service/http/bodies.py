"""Ingests request bodies into one metric: parses them, prepares digests, and commits those."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

from streambound.errors import InputError, StreamboundError
from streambound.metric import optional_roster_columns, roster_columns
from streambound.readers import Batch, ReadOptions
from streambound.readers.optional import present_columns
from streambound.service.http.problems import for_http
from streambound.service.http.tables import (
    digest_of,
    read_batches,
    read_sparse_batches,
    refusing_unreadable,
)
from streambound.service.limits import Limits
from streambound.service.storage.durable import DurableMetric, Outcome
from streambound.service.storage.group_commit import RequestPart, count_as_one, count_each
from streambound.service.storage.store import Receipt

_NOTES_SHOWN = 10
_DEFAULT_OPTIONS = [ReadOptions(encoding=name) for name in (None, "utf-8", "UTF-8")]


def receipt_for(key: str | None, content: Any, body: bytes = b"") -> Receipt | None:
    """Return the receipt for an Idempotency-Key, or None if the request has no key.

    The fingerprint covers `content`, which must be JSON data, and `body`.
    """
    if key is None:
        return None
    fingerprint = hashlib.sha256(json.dumps(content).encode())
    fingerprint.update(body)
    return Receipt(hashlib.sha256(key.encode()).digest()[:16], fingerprint.digest()[:16])


def answer_of(outcome: Outcome) -> dict[str, Any]:
    """Return an outcome as the JSON object that `models.Counted` describes."""
    notes = [for_http(note) for note in outcome.notes]
    return {**outcome.tally, "replayed": outcome.replayed, "notes": notes}


class Body(NamedTuple):
    """A request's bytes, with how to read them and its Idempotency-Key.

    With `enrol`, the rows are subscribers to enrol, and not events.
    """

    content: bytes
    options: ReadOptions
    key: str | None
    enrol: bool = False

    def receipt(self) -> Receipt | None:
        # Receipts that were stored before an option existed must still match.
        options = {n: v for n, v in vars(self.options).items() if n != "quotes" or v is not None}
        del options["isolated"]
        return receipt_for(self.key, [self.enrol, options], self.content)


class _Request:
    """Takes one body through the steps of ingestion: parsing on creation, `prepare`, and `finish`.

    `result` is None until the request is finished. A step that fails finishes it, and does not
    raise.
    """

    def __init__(self, durable: DurableMetric, body: Body, limits: Limits) -> None:
        self._durable = durable
        self._body = body
        self._limits = limits
        self._policy = durable.engine.policy
        self._notes: list[str] = []
        # Even in a private metric, events that are filtered out may lack fields.
        self._absent: set[str] | None = None
        if durable.metric.where or durable.metric.ends:
            self._absent = set()
        self.result: Outcome | StreamboundError | None = None
        # A hash of a private body would confirm a guess at its values, from disk or by a retry.
        self.receipt = body.receipt() if self._policy.shows_events else None
        with self._catching_errors():
            self.batches = self._read()

    def prepare(self) -> None:
        """Reduce the parsed events to `digest`. For a private metric, also make the receipt."""
        with self._catching_errors():
            self.digest = digest_of(
                self._durable.engine,
                self.batches,
                self._absent or (),
                self._limits,
                enrol=self._body.enrol,
            )
            if not self._policy.shows_events:
                outline = [self._body.enrol, self._policy.outline(self.digest)]
                self.receipt = receipt_for(self._body.key, outline)
                self._notes = []

    def finish(self, outcome: Outcome | StreamboundError) -> None:
        """Record the result. The reader's first notes are put before those of an outcome."""
        if isinstance(outcome, StreamboundError):
            self.result = outcome
        else:
            self.result = outcome._replace(notes=[*self._notes[:_NOTES_SHOWN], *outcome.notes])

    def final_result(self) -> Outcome | StreamboundError:
        assert self.result is not None
        return self.result

    @contextmanager
    def _catching_errors(self) -> Iterator[None]:
        """Finish the request if the block fails: with the error, or a retry's earlier outcome."""
        try:
            yield
        except StreamboundError as error:
            # A batch that was counted stays counted, even if the metric has since grown stricter.
            try:
                self.finish(self._durable.earlier_outcome(self.receipt) or error)
            except StreamboundError as conflict:
                self.finish(conflict)

    def _read(self) -> list[Batch]:
        metric = self._durable.metric
        content, options, _, enrol = self._body
        columns = roster_columns(metric) if enrol else metric.columns
        options = replace(options, isolated=self._policy.isolates_rows)
        if enrol:
            limited = replace(options, max_bytes=self._limits.body_bytes)
            columns += present_columns(content, columns, optional_roster_columns(metric), limited)
        with refusing_unreadable(), self._policy.concealing():
            if self._policy.shows_events and not enrol:
                batches, self._absent = read_sparse_batches(
                    content, columns, options, self._limits, self._notes
                )
                return batches
            absent = None if enrol else self._absent
            return read_batches(content, columns, options, self._limits, self._notes, absent)


def ingest_body(
    durable: DurableMetric, body: Body, limits: Limits, parse_slot: AbstractContextManager[None]
) -> Outcome:
    """Ingest one body in a commit of its own. Parsing runs inside `parse_slot`."""
    with parse_slot:
        request = _Request(durable, body, limits)
        if request.result is None:
            request.prepare()
    if request.result is None:
        request.finish(durable.ingest(request.digest, request.receipt))
    result = request.final_result()
    if isinstance(result, StreamboundError):
        raise result
    return result


def ingest_bodies(
    durable: DurableMetric, bodies: list[Body], limits: Limits
) -> Sequence[Outcome | StreamboundError]:
    """Ingest several small bodies by group commit, and return each one's outcome or error."""
    if len(bodies) > 1:
        outcomes = _ingest_as_one(durable, bodies, limits)
        if outcomes:
            return outcomes
    requests = [_Request(durable, body, limits) for body in bodies]
    for request in requests:
        if request.result is None:
            request.prepare()
    prepared = [each for each in requests if each.result is None]
    if prepared:
        found = count_each(durable, [(each.digest, each.receipt) for each in prepared])
        for request, result in zip(prepared, found, strict=True):
            request.finish(result)
    return [request.final_result() for request in requests]


def _ingest_as_one(
    durable: DurableMetric, bodies: list[Body], limits: Limits
) -> list[Outcome] | None:
    """Parse several JSON bodies as one array, and count them as one batch.

    This is a fast path. Unless each body is sure to be read exactly as it would be alone, it
    changes nothing and returns None.
    """
    metric = durable.metric
    notes: list[str] = []
    plain = durable.engine.policy.shows_events and not metric.count
    if not plain or any(body.options not in _DEFAULT_OPTIONS for body in bodies):
        return None
    try:
        parsed = [json.loads(body.content.decode()) for body in bodies]
        lists = [found if isinstance(found, list) else [found] for found in parsed]
        for name in metric.columns:
            kinds = {type(event[name]) for events in lists for event in events}
            one_type = kinds in ({str}, {int}, {float})
            numeric_values = name == metric.value and kinds == {int, float}
            if not (one_type or numeric_values):
                return None
        inner = (body.content.strip().removeprefix(b"[").removesuffix(b"]") for body in bodies)
        (batch,) = read_batches(
            b"[%b]" % b",".join(inner), metric.columns, _DEFAULT_OPTIONS[0], limits, notes
        )
    except (ValueError, LookupError, TypeError, RecursionError, InputError):
        return None
    parts = [
        RequestPart(len(events), body.receipt()) for events, body in zip(lists, bodies, strict=True)
    ]
    if notes:
        return None
    return count_as_one(durable, batch.data, parts)
