"""Ingests batches in the Segment tracking protocol.

An SDK permanently drops a batch that is refused, so a bad event is skipped and counted as invalid.
An SDK's retry has different bytes, so duplicates are recognized by each event's own id. An
event that a metric left out can be sent again, and then counts in that metric alone.
"""

from __future__ import annotations

import hashlib
import json
import re
from collections import Counter
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any, Literal, NamedTuple, TypedDict

from streambound.errors import EventError, InputError, as_fields, show
from streambound.monitor import Digest
from streambound.readers.containers import unpacked
from streambound.readers.messages import Fault, Messages, parse
from streambound.service.http.bodies import answer_of
from streambound.service.http.clock_skew import SenderClock
from streambound.service.http.problems import Problem, for_http
from streambound.service.http.repeats import Repeats
from streambound.service.http.tables import check_pane_limit, noting_absent, refusing_unreadable
from streambound.service.limits import Limits
from streambound.service.registry import Registry
from streambound.service.storage.durable import DurableMetric, SkippedEvent
from streambound.service.storage.feeds import MetricBatch, ingest_atomically, writing_all
from streambound.text.formatting import counted
from streambound.text.normalize import Record
from streambound.windows import rfc3339

# The paths that SDKs post to. Some add theirs to the host's, and some replace it.
SEGMENT_PATH = re.compile(r"(?:/v1/feeds/(?P<feed>[^/]+))?/v1/(?:batch|import)/?")

# Each event that makes `prepare` fail costs another pass over the batch. After this many, the
# whole batch is counted as invalid.
_MOST_PASSES = 3000


class TrackAnswer(TypedDict):
    """The JSON answer to a Segment batch. `models.Tracked` describes it."""

    success: Literal[True]
    duplicates: int
    metrics: dict[str, dict[str, Any]]


class _Prepared(NamedTuple):
    """One metric's part of a batch.

    Attributes
    ----------
    admitted
        What would be counted of `digest` at the time when it was prepared.
    why
        What was wrong with one invalid event, or None if all were valid.
    left_out
        Takes the digest as it was admitted, and returns the positions of the messages that the
        metric wants and does not count.
    """

    digest: Digest
    admitted: Digest
    why: str | None
    left_out: Callable[[Digest], set[int]]


def track(registry: Registry, feed: str, content: bytes, arrived: float) -> TrackAnswer:
    """Count a Segment batch in every metric of the feed, leaving out duplicate messages.

    `arrived` is when the request came, before any wait for a worker.
    """
    members = registry.fed_by(feed)
    limits = registry.limits
    now = registry.clock()
    with refusing_unreadable():
        body = parse(unpacked(content, "body", limits.body_bytes))
    batch = None if isinstance(body, str) else body.get("batch")
    if isinstance(body, str) or not isinstance(batch, list):
        raise Problem(
            "unreadable", 'the body must be a JSON object with its events in a list, "batch"'
        )
    if len(batch) > limits.batch_events:
        raise Problem(
            "too_large", f"the batch has over {limits.batch_events:,} events; send smaller ones"
        )
    received = datetime.fromtimestamp(arrived, UTC)
    clock, received_at = SenderClock(body.get("sentAt"), received), rfc3339(received)
    events = [_with_defaults(event, body, clock, received_at) for event in batch]
    messages = Messages(events, isolated=True)
    ids = [_id_of(feed, event) for event in events]
    with writing_all(members):
        repeats = Repeats(registry.message_ids, ids, [durable.name for durable in members])
        prepared = {m.name: _prepare_unrepeated(m, messages, repeats, limits) for m in members}

        def remember(admitted: dict[str, Digest]) -> None:
            repeats.store({n: own.left_out(admitted[n]) for n, own in prepared.items()}, now)

        metric_batches = [MetricBatch(m, prepared[m.name].digest, skips=True) for m in members]
        outcomes = ingest_atomically(registry.database, metric_batches, remember)
    answers = {}
    for durable, outcome in zip(members, outcomes, strict=True):
        why = prepared[durable.name].why
        lost = any(outcome.tally[name] for name in ("invalid", "missing", "late", "future"))
        if why or lost:
            durable.last_skipped = SkippedEvent(now, for_http(why or " ".join(outcome.notes)))
        answers[durable.name] = answer = answer_of(outcome)
        if why:
            answer["notes"].append(f"An event was invalid for this reason: {for_http(why)}")
        registry.senders.answered(durable, answer)
    return {"success": True, "duplicates": repeats.duplicates, "metrics": answers}


def _with_defaults(event: object, body: Record, clock: SenderClock, received: str) -> Record | str:
    """Add the batch's context, the time of receipt and the corrected timestamp to an event.

    For an event that is not an object, return the reason as text instead.
    """
    if not isinstance(event, dict):
        return "it is not a JSON object"
    shared = body.get("context")
    own = event.get("context") or {}
    if isinstance(shared, dict) and isinstance(own, dict):
        event["context"] = shared | own
    event["timestamp"] = clock.timestamp_of(event) or received
    # Some SDKs repeat the key in each event, where a metric could show it to readers.
    event.pop("writeKey", None)
    event["receivedAt"] = received
    return event


def _id_of(feed: str, event: Record | str) -> bytes | None:
    """Return a hash of the feed and the event's `messageId`, or None if the event has no id."""
    if isinstance(event, str) or event.get("messageId") in (None, ""):
        return None
    return hashlib.sha256(json.dumps([feed, str(event["messageId"])]).encode()).digest()[:16]


def _prepare_unrepeated(
    durable: DurableMetric, messages: Messages, repeats: Repeats, limits: Limits
) -> _Prepared:
    """Prepare the messages that are new to a metric, and those that it left out but can now count.

    One that it would leave out again is a duplicate, so that a retry does not add to the tally.
    """
    duplicates, again = repeats.for_metric(durable.name)
    first_try = _prepare(durable, messages, duplicates, limits)
    if not (still_out := again and again & first_try.left_out(first_try.admitted)):
        return first_try
    prepared = _prepare(durable, messages, duplicates | still_out, limits)
    note = (
        f"Passed over {counted(len(still_out), 'event')} that came before, and still cannot be "
        "counted. Such events are in the tally only once."
    )
    return prepared._replace(
        digest=prepared.digest.noting(note),
        why=prepared.why or first_try.why,
        left_out=lambda admitted: prepared.left_out(admitted) | still_out,
    )


def _prepare(
    durable: DurableMetric, messages: Messages, duplicates: set[int], limits: Limits
) -> _Prepared:
    """Prepare one metric's digest, without invalid events and those at these positions."""
    engine = durable.engine
    skipped = set(duplicates)
    faults: list[Fault] = []
    # If no digest can be prepared, every new event counts as invalid.
    digest = Digest([], Counter(invalid=len(messages) - len(duplicates)))
    try:
        while True:
            decoded = messages.decoded(engine.metric.columns, skipped)
            errors: list[EventError] = []
            try:
                prepared, rows_left_out = engine.prepare_traced(decoded.table, errors)
                digest = check_pane_limit(prepared, limits)
                break
            except EventError as error:
                if len(faults) >= _MOST_PASSES:
                    raise
                faults.append(Fault(decoded.positions[error.position], error.template, error.field))
                skipped.add(faults[-1].position)
        digest = noting_absent(digest, engine, set(engine.metric.columns) - decoded.present)
        faults += decoded.faults
        digest.tally["invalid"] += len(faults)
        # Check the limits now. A refusal during the commit would lose the other metrics' events.
        (admitted,) = durable.admit([digest], skips=True)
    except InputError as error:
        digest = digest.without(lambda _: True, "invalid")
        every = set(range(len(messages))) - duplicates
        return _Prepared(digest, digest, as_fields(error.template), lambda _: every)
    invalid = {fault.position for fault in faults}

    def left_out(admitted: Digest) -> set[int]:
        return invalid.union(decoded.positions[row] for row in rows_left_out(admitted))

    why = None
    faults += (Fault(error.position, error.template, error.field) for error in errors[:1])
    if faults:
        _, reason, field = faults[0]
        why = f"field {show(field)}: {reason}" if field else reason
    return _Prepared(digest, admitted, why, left_out)
