"""A request's batch for all the metrics of a feed: read once, and counted by all or by none."""

from __future__ import annotations

from contextlib import AbstractContextManager
from typing import Any

from streambound.errors import InputError, reworded, show
from streambound.metric import conditions_of
from streambound.monitor import Digest
from streambound.readers import Batch
from streambound.service.http.bodies import Body, answer_of
from streambound.service.http.problems import Problem, for_http
from streambound.service.http.tables import digest_of, read_batches, refusing_unreadable
from streambound.service.limits import Limits
from streambound.service.registry import Registry
from streambound.service.storage.durable import DurableMetric
from streambound.service.storage.feeds import Portion, count_together


def feed_body(
    registry: Registry, feed: str, body: Body, turn: AbstractContextManager[None]
) -> dict[str, Any]:
    members, guesses, absent = registry.fed_by(feed), list[str](), set[str]()
    # No header can hold a line end, so a key sent to a metric itself is never taken for this one.
    receipt = body._replace(key=body.key and f"{feed}\n{body.key}").receipt()
    # A batch that was counted stays counted, even if a metric has since grown stricter.
    digests = {durable: Digest([]) for durable in members if durable.recall(receipt)}
    if rest := [durable for durable in members if durable not in digests]:
        columns = list(dict.fromkeys(name for durable in rest for name in durable.metric.columns))
        with turn:
            with refusing_unreadable():
                batches = read_batches(
                    body.content, columns, body.options, registry.limits, guesses, absent
                )
            digests |= {
                durable: _digest(durable, batches, absent, registry.limits) for durable in rest
            }
    outcomes = count_together(registry.database, [Portion(m, digests[m], receipt) for m in members])
    return {
        "metrics": {
            m.name: answer_of(outcome) for m, outcome in zip(members, outcomes, strict=True)
        },
        "replayed": all(outcome.replayed for outcome in outcomes),
        "notes": list(map(for_http, guesses)),
    }


def _digest(
    durable: DurableMetric, batches: list[Batch], absent: set[str], limits: Limits
) -> Digest:
    # A batch of other kinds of event need not have the fields that this metric chooses by.
    chosen_by = {condition.column for condition in conditions_of(durable.metric)[0]}
    place = f"metric {show(durable.name)}"
    try:
        return digest_of(durable.engine, batches, absent - chosen_by, limits)
    except Problem as problem:
        raise Problem(
            problem.code, f"{place}: {problem.template}", metric=durable.name, **problem.details
        ) from None
    except InputError as error:
        raise reworded(error, f"{place}: {error.template}") from None
