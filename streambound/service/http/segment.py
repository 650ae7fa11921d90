"""A batch in the Segment tracking protocol.

An SDK drops for good a batch that is refused, and retries with new bytes. So a bad event is
skipped and counted, and a repeat is known by each event's own id.
"""

from __future__ import annotations

import hashlib
import json
from collections import Counter
from datetime import UTC, datetime
from typing import Any

from streambound.errors import EventError, InputError, as_fields, show
from streambound.monitor import Digest
from streambound.readers.containers import unpacked
from streambound.readers.messages import Fault, Messages, parse
from streambound.service.http.bodies import answer_of
from streambound.service.http.problems import Problem, for_http
from streambound.service.http.tables import refusing_unreadable, within_panes
from streambound.service.limits import Limits
from streambound.service.registry import Registry
from streambound.service.storage.durable import DurableMetric
from streambound.service.storage.feeds import Portion, count_together, writing_all
from streambound.text.normalize import Record
from streambound.windows import rfc3339

# An event that stops a batch costs a pass over the rest, so past this many they all go.
_MOST_PASSES = 3000


def track(registry: Registry, feed: str, content: bytes) -> dict[str, Any]:
    members, limits, now = registry.fed_by(feed), registry.limits, registry.clock()
    with refusing_unreadable():
        body = parse(unpacked(content, "body", limits.body_bytes))
    if isinstance(body, str) or not isinstance(batch := body.get("batch"), list):
        raise Problem(
            "unreadable", 'the body must be a JSON object with its events in a list, "batch"'
        )
    if len(batch) > limits.batch_events:
        raise Problem(
            "too_large", f"the batch has over {limits.batch_events:,} events; send smaller ones"
        )
    received = rfc3339(datetime.fromtimestamp(now, UTC))
    events = [_completed(event, body, received) for event in batch]
    messages, ids = Messages(events), [_id_of(feed, event) for event in events]
    with writing_all(members):
        known = registry.message_ids.known([each for each in ids if each])
        firsts = {
            each: at for at, each in reversed(list(enumerate(ids))) if each and each not in known
        }
        repeats = {at for at, each in enumerate(ids) if each and firsts.get(each) != at}
        found = [_digest(durable, messages, repeats, limits) for durable in members]
        portions = [
            Portion(m, digest, skips=True) for m, (digest, _) in zip(members, found, strict=True)
        ]
        outcomes = count_together(
            registry.database, portions, lambda: registry.message_ids.remember(firsts, now)
        )
    for durable, (_, why), outcome in zip(members, found, outcomes, strict=True):
        lost = any(outcome.tally[name] for name in ("invalid", "missing", "late", "future"))
        if why or lost:
            durable.last_skipped = now, for_http(why or " ".join(outcome.notes))
    answers = {m.name: answer_of(outcome) for m, outcome in zip(members, outcomes, strict=True)}
    return {"success": True, "duplicates": len(repeats), "metrics": answers}


def _completed(event: object, body: Record, received: str) -> Record | str:
    """With the batch's context, and a time if the sender gave none."""
    if not isinstance(event, dict):
        return "it is not a JSON object"
    shared, own = body.get("context"), event.get("context") or {}
    if isinstance(shared, dict) and isinstance(own, dict):
        event["context"] = shared | own
    event["timestamp"] = event.get("timestamp") or event.get("originalTimestamp") or received
    event["receivedAt"] = received
    return event


def _id_of(feed: str, event: Record | str) -> bytes | None:
    if isinstance(event, str) or event.get("messageId") in (None, ""):
        return None
    return hashlib.sha256(json.dumps([feed, str(event["messageId"])]).encode()).digest()[:16]


def _digest(
    durable: DurableMetric, messages: Messages, repeats: set[int], limits: Limits
) -> tuple[Digest, str | None]:
    """The digest, and what was wrong with one event that it leaves out."""
    engine, passed, faults = durable.engine, set(repeats), list[Fault]()
    digest = Digest([], Counter(invalid=len(messages) - len(repeats)))
    try:
        while True:
            decoded, errors = messages.decoded(engine.metric.columns, passed), list[EventError]()
            try:
                digest = within_panes(engine.prepare(decoded.table, rejected=errors), limits)
                break
            except EventError as error:
                if len(faults) >= _MOST_PASSES:
                    raise
                faults.append(Fault(decoded.positions[error.position], error.template, error.field))
                passed.add(faults[-1].position)
        digest.tally["invalid"] += len(faults := faults + decoded.faults)
        # One metric that is full must not cost the others their events.
        durable.admit([digest], skips=True)
    except InputError as error:
        return digest.without(lambda _: True, "invalid"), as_fields(error.template)
    faults += (Fault(error.position, error.template, error.field) for error in errors[:1])
    reasons = (f"{f'field {show(f.field)}: ' * bool(f.field)}{f.reason}" for f in faults)
    return digest, next(reasons, None)
