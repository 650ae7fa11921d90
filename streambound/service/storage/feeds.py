"""Storage for feeds: one commit for several metrics, and the ids of messages already counted."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

from streambound.errors import naming, show
from streambound.fields import NAME_PATTERN
from streambound.monitor import Digest, Tally
from streambound.service.storage.database import Database, StoreError
from streambound.service.storage.durable import DurableMetric, Outcome
from streambound.service.storage.store import Receipt, Store

_IDS_AT_ONCE = 500
_TAG_BYTES = 8
_MOST_FORGOTTEN_AT_ONCE = 50_000
_TAGGED = "id > ? AND id < ?"
_DECLARED_FEED = re.compile(rb'"feed":(?:null|"(%b)")' % NAME_PATTERN.strip("^$").encode())


class MetricBatch(NamedTuple):
    """One metric's part of a feed's batch, with the arguments of `DurableMetric.ingest`."""

    durable: DurableMetric
    digest: Digest
    receipt: Receipt | None = None
    positions: Mapping[str, bytes] | None = None
    skips: bool = False


class _PendingWrite(NamedTuple):
    """An admitted batch that waits for the commit, as arguments of `DurableMetric.write`."""

    durable: DurableMetric
    admitted: list[Digest]
    tallies: dict[Receipt | None, Tally]
    positions: Mapping[str, bytes] | None


@contextmanager
def writing_all(members: Iterable[DurableMetric]) -> Iterator[None]:
    """Hold the write locks of several metrics.

    They are always taken in order of name, so that two writers cannot deadlock.
    """
    with ExitStack() as locks:
        for durable in sorted(members, key=lambda durable: durable.name):
            locks.enter_context(durable.writing())
        yield


def ingest_atomically(
    database: Database,
    batches: Sequence[MetricBatch],
    also: Callable[[dict[str, Digest]], object] = lambda _: None,
) -> list[Outcome]:
    """Store and count a batch in several metrics, in one transaction: in all of them or in none.

    A metric that has counted the batch before gives its earlier outcome. `also` is called inside
    the transaction, so what it writes is committed with the batches. It is given what is counted,
    by the metric's name.
    """
    with writing_all(batch.durable for batch in batches):
        outcomes = []
        pending: list[_PendingWrite] = []
        for durable, digest, receipt, positions, skips in batches:
            outcome = durable.earlier_outcome(receipt)
            if outcome is None:
                with naming(f"metric {show(durable.name)}"):
                    admitted = durable.admit([digest], skips=skips)
                outcome = durable.outcome(admitted[0])
                tallies = {durable.with_expiry(receipt, admitted[0]): outcome.tally}
                pending.append(_PendingWrite(durable, admitted, tallies, positions))
            outcomes.append(outcome)
        if pending:
            with database.writing():
                for write in pending:
                    write.durable.write(write.admitted, write.tallies, write.positions)
                also({write.durable.name: write.admitted[0] for write in pending})
        # The batch is on disk for every metric, so each must count it even if another fails to.
        # An ExitStack runs all its callbacks, whatever they raise.
        with ExitStack() as counting:
            for write in pending:
                counting.callback(write.durable.count, write.admitted)
        return outcomes


def salvage_feeds(store: Store) -> set[str] | None:
    """Return the feeds that a damaged metric may read, or None if that could be any.

    Its snapshot or its log cannot be opened, so the declarations in them are searched as text.
    """
    try:
        names = set(_DECLARED_FEED.findall(store.snapshot()))
        if not names:
            return None
        for _, entry in store.log():
            names.update(_DECLARED_FEED.findall(entry))
    except (StoreError, TypeError):  # Damage can change the type of a stored value.
        return None
    return {name.decode() for name in names if name}


class MessageIds:
    """Stores hashes of the Segment message ids that have arrived, so that a retry counts once.

    A message that some metrics left out has a second row: its id, followed by a tag for each of
    those metrics. They may count it if it comes again. Without that row, none may.
    """

    def __init__(self, database: Database) -> None:
        self._database = database

    def known(self, ids: Sequence[bytes]) -> set[bytes]:
        """Return those of the ids that have arrived before."""
        found: set[bytes] = set()
        with self._database.reading() as db:
            for start in range(0, len(ids), _IDS_AT_ONCE):
                some = ids[start : start + _IDS_AT_ONCE]
                query = f"SELECT id FROM messages WHERE id IN ({','.join('?' * len(some))})"
                found.update(each for (each,) in db.execute(query, some))
        return found

    def left_out_by(self, ids: Iterable[bytes], names: Iterable[str]) -> dict[bytes, set[str]]:
        """Return, for known ids, which of these metrics have yet to count the message, if any."""
        by_tag = {_tag(name): name for name in names}
        found = {}
        with self._database.reading() as db:
            for each in ids:
                for (row,) in db.execute(f"SELECT id FROM messages WHERE {_TAGGED}", _after(each)):
                    starts = range(len(each), len(row), _TAG_BYTES)
                    tags = {row[start : start + _TAG_BYTES] for start in starts}
                    found[each] = {name for tag, name in by_tag.items() if tag in tags}
        return found

    def remember(
        self, ids: Iterable[bytes], at: float, left_out_by: Mapping[bytes, Collection[str]]
    ) -> None:
        """Store new ids, and the metrics that left out those of them that are in `left_out_by`."""
        # The tags go first, so that they are never forgotten later than their id.
        rows = [_tagged(each, names) for each, names in left_out_by.items()] + list(ids)
        with self._database.writing() as db:
            db.executemany("INSERT INTO messages VALUES (NULL, ?, ?)", [(row, at) for row in rows])

    def update(self, left_out_by: Mapping[bytes, Collection[str]]) -> None:
        """Store which metrics have still not counted these messages, after they came again."""
        with self._database.writing() as db:
            for each, names in left_out_by.items():
                if names:
                    change = f"UPDATE messages SET id = ? WHERE {_TAGGED}"
                    db.execute(change, (_tagged(each, names), *_after(each)))
                else:
                    db.execute(f"DELETE FROM messages WHERE {_TAGGED}", _after(each))

    def forget(self, before: float, keep: int) -> None:
        """Delete the ids from before the time `before`, and all but the newest `keep`.

        One call deletes at most 50,000, so that it never blocks writers for long.
        """
        with self._database.reading() as db:
            oldest = db.execute(
                "SELECT number, at FROM messages ORDER BY number LIMIT 1"
            ).fetchone()
            (newest,) = db.execute("SELECT max(number) FROM messages").fetchone()
        if oldest is None:
            return
        oldest_number, oldest_at = oldest
        if oldest_at < before or oldest_number <= newest - keep:
            with self._database.writing() as db:
                db.execute(
                    "DELETE FROM messages WHERE number < ? AND (at < ? OR number <= ?)",
                    (oldest_number + _MOST_FORGOTTEN_AT_ONCE, before, newest - keep),
                )


def _tag(name: str) -> bytes:
    return hashlib.sha256(name.encode()).digest()[:_TAG_BYTES]


def _tagged(message_id: bytes, names: Iterable[str]) -> bytes:
    return message_id + b"".join(sorted(map(_tag, names)))


def _after(message_id: bytes) -> tuple[bytes, bytes]:
    """Return the bounds between which the row with a message's tags sorts."""
    return message_id, message_id + b"\xff" * (_TAG_BYTES + 1)
