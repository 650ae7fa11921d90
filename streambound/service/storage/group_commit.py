"""Group commit: many small batches of one metric share one transaction.

Each batch is still on disk before it is answered.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import pyarrow as pa

from streambound.errors import InputError, StreamboundError
from streambound.monitor import Digest
from streambound.service.storage.durable import DurableMetric, Outcome
from streambound.service.storage.store import Receipt


class RequestPart(NamedTuple):
    """One request's number of events in a combined table, and its receipt."""

    events: int
    receipt: Receipt | None


def count_as_one(
    durable: DurableMetric, events: pa.Table, batches: Sequence[RequestPart]
) -> list[Outcome] | None:
    """Count the events of several requests as one batch, and return each request's outcome.

    Preparing one digest instead of many is most of the saving. It works only if every event is
    counted with nothing to report, because only then is each request's tally known. Otherwise this
    changes nothing and returns None.
    """
    sizes = [batch.events for batch in batches]
    try:
        digest = durable.engine.prepare(events)
    except InputError:
        return None
    # How a time is read can depend on the other times in its batch. One that was read differently
    # here than it would be alone would land far from the others.
    panes = [part.pane for part in digest.parts]
    if digest.day_first is not None or max(panes, default=0) - min(panes, default=0) > 1:
        return None
    with durable.writing():
        receipts = [batch.receipt for batch in batches]
        admitted = _admit_all_or_none(durable, [digest], receipts)
        if not admitted:
            return None
        tally, _, notes = durable.outcome(admitted[0])
        all_counted = tally.get("events") == sum(tally.values()) == sum(sizes)
        if notes or not all_counted:
            return None
        tallies = [tally | {"events": size} for size in sizes]
        durable.commit(admitted, dict(zip(receipts, tallies, strict=True)))
        return [Outcome(own, replayed=False) for own in tallies]


def count_each(
    durable: DurableMetric, batches: Sequence[tuple[Digest, Receipt | None]]
) -> list[Outcome | StreamboundError]:
    """Count several prepared batches, and return each one's outcome or error.

    They share one commit. If any is a retry or is refused, each gets a commit of its own instead.
    """
    given = [receipt for _, receipt in batches]
    with durable.writing():
        admitted = _admit_all_or_none(durable, [digest for digest, _ in batches], given)
        if admitted:
            outcomes = list(map(durable.outcome, admitted))
            receipts = map(durable.with_expiry, given, admitted)
            durable.commit(admitted, {r: o.tally for r, o in zip(receipts, outcomes, strict=True)})
            return [*outcomes]
    results: list[Outcome | StreamboundError] = []
    for batch in batches:
        try:
            results.append(durable.ingest(*batch))
        except StreamboundError as error:
            results.append(error)
    return results


def _admit_all_or_none(
    durable: DurableMetric, digests: list[Digest], receipts: list[Receipt | None]
) -> list[Digest]:
    """Admit all the batches, or return an empty list if any is a retry or is refused.

    Callers may fall back to counting batches one by one only at this step. After a commit, that
    would count them twice.
    """
    keys = [receipt.key for receipt in receipts if receipt]
    if len(set(keys)) == len(keys) and not durable.has_any_receipt(keys):
        with suppress(InputError):
            return durable.admit(digests)
    return []
