"""Ingests one request's body into all the metrics of a feed."""

from __future__ import annotations

from contextlib import AbstractContextManager
from typing import Any, TypedDict

from streambound.errors import InputError, reworded, show
from streambound.monitor import Digest
from streambound.readers import Batch
from streambound.service.http.bodies import Body, answer_of
from streambound.service.http.problems import Problem, for_http
from streambound.service.http.tables import digest_of, read_sparse_batches, refusing_unreadable
from streambound.service.limits import Limits
from streambound.service.registry import Registry
from streambound.service.storage.durable import DurableMetric
from streambound.service.storage.feeds import MetricBatch, ingest_atomically


class FeedAnswer(TypedDict):
    """The JSON answer to a feed's batch. `models.Fed` describes it."""

    metrics: dict[str, dict[str, Any]]
    replayed: bool
    notes: list[str]


def ingest_feed_body(
    registry: Registry, feed: str, body: Body, parse_slot: AbstractContextManager[None]
) -> FeedAnswer:
    """Parse a body once, and count it in every metric of the feed or in none.

    Parsing runs inside `parse_slot`. A metric that has counted this request before gives its
    earlier outcome.
    """
    members = registry.fed_by(feed)
    reader_notes: list[str] = []
    # A header cannot hold a newline, so this key never equals one that was sent to a metric itself.
    receipt = body._replace(key=body.key and f"{feed}\n{body.key}").receipt()
    # A batch that was counted stays counted, even if a metric has since grown stricter.
    digests = {durable: Digest([]) for durable in members if durable.earlier_outcome(receipt)}
    uncounted = [durable for durable in members if durable not in digests]
    if uncounted:
        columns = list(
            dict.fromkeys(name for durable in uncounted for name in durable.metric.columns)
        )
        with parse_slot:
            with refusing_unreadable():
                batches, absent = read_sparse_batches(
                    body.content, columns, body.options, registry.limits, reader_notes
                )
            digests |= {
                durable: _digest(durable, batches, absent, registry.limits) for durable in uncounted
            }
    outcomes = ingest_atomically(
        registry.database, [MetricBatch(m, digests[m], receipt) for m in members]
    )
    answers = {m.name: answer_of(outcome) for m, outcome in zip(members, outcomes, strict=True)}
    for durable in members:
        registry.senders.answered(durable, answers[durable.name])
    return {
        "metrics": answers,
        "replayed": all(outcome.replayed for outcome in outcomes),
        "notes": list(map(for_http, reader_notes)),
    }


def _digest(
    durable: DurableMetric, batches: list[Batch], absent: set[str], limits: Limits
) -> Digest:
    """Prepare one metric's digest. Any error names that metric."""
    place = f"metric {show(durable.name)}"
    try:
        return digest_of(durable.engine, batches, absent, limits)
    except Problem as problem:
        raise Problem(
            problem.code, f"{place}: {problem.template}", metric=durable.name, **problem.details
        ) from None
    except InputError as error:
        raise reworded(error, f"{place}: {error.template}") from None
