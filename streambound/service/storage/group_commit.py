"""Many small batches of one metric in one commit, each on disk before it is answered."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import pyarrow as pa

from streambound.errors import InputError, StreamboundError
from streambound.monitor import Digest
from streambound.service.storage.durable import DurableMetric, Outcome
from streambound.service.storage.store import Receipt


class Share(NamedTuple):
    """One request's part in a table of events."""

    events: int
    receipt: Receipt | None


def count_as_one(
    durable: DurableMetric, events: pa.Table, batches: Sequence[Share]
) -> list[Outcome] | None:
    """Reduce the batches as if they were one, which is most of the saving.

    That holds only if every event is simply counted, so that each batch's share of the tally is
    known. Otherwise nothing changes, and this returns None.
    """
    sizes = [batch.events for batch in batches]
    try:
        digest = durable.engine.prepare(events)
    except InputError:
        return None
    # A time that is read by the company it keeps would land far from the others.
    panes = [part.pane for part in digest.parts]
    if digest.day_first is not None or max(panes, default=0) - min(panes, default=0) > 1:
        return None
    with durable.writing():
        if not (admitted := _admitted(durable, [digest], [batch.receipt for batch in batches])):
            return None
        tally, _, notes = durable.outcome(admitted[0])
        if notes or not tally.get("events") == sum(tally.values()) == sum(sizes):
            return None
        tallies = [tally | {"events": size} for size in sizes]
        durable.commit(admitted, {b.receipt: own for b, own in zip(batches, tallies, strict=True)})
        return [Outcome(own, replayed=False) for own in tallies]


def count_each(
    durable: DurableMetric, batches: Sequence[tuple[Digest, Receipt | None]]
) -> list[Outcome | StreamboundError]:
    """Each batch's own outcome or refusal: in one commit, unless one is a retry or is refused."""
    given = [receipt for _, receipt in batches]
    with durable.writing():
        if admitted := _admitted(durable, [digest for digest, _ in batches], given):
            outcomes = list(map(durable.outcome, admitted))
            receipts = map(durable.filed, given, admitted)
            durable.commit(admitted, {r: o.tally for r, o in zip(receipts, outcomes, strict=True)})
            return [*outcomes]
    found: list[Outcome | StreamboundError] = []
    for batch in batches:
        try:
            found.append(durable.ingest(*batch))
        except StreamboundError as error:
            found.append(error)
    return found


def _admitted(
    durable: DurableMetric, digests: list[Digest], receipts: list[Receipt | None]
) -> list[Digest]:
    """All of them, or none if one is a retry or is refused.

    Only this may send batches on to be counted singly: after a commit they would count twice.
    """
    keys = [receipt.key for receipt in receipts if receipt]
    if len(set(keys)) == len(keys) and not durable.knows_any(keys):
        with suppress(InputError):
            return durable.admit(digests)
    return []
