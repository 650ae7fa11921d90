"""Ingests batches in the Segment tracking protocol.

An SDK permanently drops a batch that is refused, so a bad event is skipped and counted as invalid.
An SDK's retry has different bytes, so duplicates are recognized by each event's own id.
"""

from __future__ import annotations

import hashlib
import json
import re
from collections import Counter
from datetime import UTC, datetime
from typing import Any, Literal, TypedDict

from streambound.errors import EventError, InputError, as_fields, show
from streambound.monitor import Digest
from streambound.readers.containers import unpacked
from streambound.readers.messages import Fault, Messages, parse
from streambound.service.http.bodies import answer_of
from streambound.service.http.clock_skew import SenderClock
from streambound.service.http.problems import Problem, for_http
from streambound.service.http.tables import check_pane_limit, noting_absent, refusing_unreadable
from streambound.service.limits import Limits
from streambound.service.registry import Registry
from streambound.service.storage.durable import DurableMetric, SkippedEvent
from streambound.service.storage.feeds import MetricBatch, ingest_atomically, writing_all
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
    messages = Messages(events)
    ids = [_id_of(feed, event) for event in events]
    with writing_all(members):
        known = registry.message_ids.known([each for each in ids if each])
        # The position of the first event with each new id. Going backwards lets the first win.
        new_ids = {
            each: at for at, each in reversed(list(enumerate(ids))) if each and each not in known
        }
        duplicates = {at for at, each in enumerate(ids) if each and new_ids.get(each) != at}
        prepared = [_digest(durable, messages, duplicates, limits) for durable in members]
        metric_batches = [
            MetricBatch(m, digest, skips=True)
            for m, (digest, _) in zip(members, prepared, strict=True)
        ]
        outcomes = ingest_atomically(
            registry.database, metric_batches, lambda: registry.message_ids.remember(new_ids, now)
        )
    for durable, (_, why), outcome in zip(members, prepared, outcomes, strict=True):
        lost = any(outcome.tally[name] for name in ("invalid", "missing", "late", "future"))
        if why or lost:
            durable.last_skipped = SkippedEvent(now, for_http(why or " ".join(outcome.notes)))
    answers = {m.name: answer_of(outcome) for m, outcome in zip(members, outcomes, strict=True)}
    for durable in members:
        registry.senders.answered(durable, answers[durable.name])
    return {"success": True, "duplicates": len(duplicates), "metrics": answers}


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


def _digest(
    durable: DurableMetric, messages: Messages, duplicates: set[int], limits: Limits
) -> tuple[Digest, str | None]:
    """Prepare one metric's digest, skipping invalid events and those at the `duplicates` positions.

    Also return what was wrong with one invalid event, or None if all were valid.
    """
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
                digest = check_pane_limit(engine.prepare(decoded.table, rejected=errors), limits)
                break
            except EventError as error:
                if len(faults) >= _MOST_PASSES:
                    raise
                faults.append(Fault(decoded.positions[error.position], error.template, error.field))
                skipped.add(faults[-1].position)
        digest = noting_absent(digest, engine.metric, set(engine.metric.columns) - decoded.present)
        faults += decoded.faults
        digest.tally["invalid"] += len(faults)
        # Check the limits now. A refusal during the commit would lose the other metrics' events.
        durable.admit([digest], skips=True)
    except InputError as error:
        return digest.without(lambda _: True, "invalid"), as_fields(error.template)
    if errors:
        faults.append(Fault(errors[0].position, errors[0].template, errors[0].field))
    if not faults:
        return digest, None
    first = faults[0]
    prefix = f"field {show(first.field)}: " if first.field else ""
    return digest, f"{prefix}{first.reason}"
