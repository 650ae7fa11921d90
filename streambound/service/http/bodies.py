"""From a request's body to a counted batch."""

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
from streambound.service.http.tables import digest_of, read_batches, refusing_unreadable
from streambound.service.limits import Limits
from streambound.service.storage.durable import DurableMetric, Outcome
from streambound.service.storage.group_commit import Share, count_as_one, count_each
from streambound.service.storage.store import Receipt

_NOTES_SHOWN = 10
_PLAIN = [ReadOptions(encoding=name) for name in (None, "utf-8", "UTF-8")]


def receipt_for(key: str | None, content: Any, body: bytes = b"") -> Receipt | None:
    if key is None:
        return None
    fingerprint = hashlib.sha256(json.dumps(content).encode())
    fingerprint.update(body)
    return Receipt(hashlib.sha256(key.encode()).digest()[:16], fingerprint.digest()[:16])


def answer_of(outcome: Outcome, guesses: Sequence[str] = ()) -> dict[str, Any]:
    notes = list(map(for_http, [*guesses[:_NOTES_SHOWN], *outcome.notes]))
    return {**outcome.tally, "replayed": outcome.replayed, "notes": notes}


class Body(NamedTuple):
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
            engine, enrol = self._durable.engine, self._body.enrol
            self.digest = digest_of(
                engine, self.batches, self._absent or (), self._limits, enrol=enrol
            )
            if not self._policy.shows_events:
                outline = [self._body.enrol, self._policy.outline(self.digest)]
                self.receipt, self._notes = receipt_for(self._body.key, outline), []

    def finish(self, outcome: Outcome | StreamboundError) -> None:
        if isinstance(outcome, StreamboundError):
            self.answer = outcome
        else:
            self.answer = answer_of(outcome, self._notes)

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
        options = replace(options, isolated=self._policy.isolates_rows)
        if enrol:
            limited = replace(options, max_bytes=self._limits.body_bytes)
            columns += present_columns(content, columns, optional_roster_columns(metric), limited)
        with refusing_unreadable(), self._policy.concealing():
            absent = None if enrol else self._absent
            return read_batches(content, columns, options, self._limits, self._notes, absent)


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
        (batch,) = read_batches(
            b"[%b]" % b",".join(inner), metric.columns, _PLAIN[0], limits, notes
        )
    except (ValueError, LookupError, TypeError, RecursionError, InputError):
        return None
    shares = [
        Share(len(events), body.receipt()) for events, body in zip(lists, bodies, strict=True)
    ]
    outcomes = None if notes else count_as_one(durable, batch.data, shares)
    return outcomes and [{**each.tally, "replayed": False, "notes": []} for each in outcomes]
