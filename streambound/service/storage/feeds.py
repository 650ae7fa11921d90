"""One batch for several metrics, in one commit, and the ids of the messages that came in it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

from streambound.errors import naming, show
from streambound.monitor import Digest
from streambound.service.storage.database import Database
from streambound.service.storage.durable import DurableMetric, Outcome
from streambound.service.storage.store import Receipt

_IDS_AT_ONCE = 500
_MOST_FORGOTTEN_AT_ONCE = 50_000


class Portion(NamedTuple):
    """A metric's share of a batch, with the arguments of `DurableMetric.ingest`."""

    durable: DurableMetric
    digest: Digest
    receipt: Receipt | None = None
    positions: Mapping[str, bytes] | None = None
    skips: bool = False


@contextmanager
def writing_all(members: Iterable[DurableMetric]) -> Iterator[None]:
    """Always in order of name, so that no two writers wait for each other."""
    with ExitStack() as turns:
        for durable in sorted(members, key=lambda durable: durable.name):
            turns.enter_context(durable.writing())
        yield


def count_together(
    database: Database, portions: Sequence[Portion], also: Callable[[], object] = lambda: None
) -> list[Outcome]:
    """Count every portion that is no retry, or none. What `also` writes is committed with them."""
    with writing_all(portion.durable for portion in portions):
        outcomes, fresh = [], []
        for durable, digest, receipt, positions, skips in portions:
            if (outcome := durable.recall(receipt)) is None:
                with naming(f"metric {show(durable.name)}"):
                    admitted = durable.admit([digest], skips=skips)
                outcome = durable.outcome(admitted[0])
                fresh.append(
                    (
                        durable,
                        admitted,
                        {durable.filed(receipt, admitted[0]): outcome.tally},
                        positions,
                    )
                )
            outcomes.append(outcome)
        if fresh:
            with database.writing():
                for durable, admitted, answers, positions in fresh:
                    durable.write(admitted, answers, positions)
                also()
        # It is on disk for all of them, so each must count it even if another fails to.
        with ExitStack() as counting:
            for durable, admitted, *_ in fresh:
                counting.callback(durable.count, admitted)
        return outcomes


class MessageIds:
    """Hashes of the ids that have come, oldest first."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def known(self, ids: Sequence[bytes]) -> set[bytes]:
        found: set[bytes] = set()
        with self._database.reading() as db:
            for start in range(0, len(ids), _IDS_AT_ONCE):
                some = ids[start : start + _IDS_AT_ONCE]
                query = f"SELECT id FROM messages WHERE id IN ({','.join('?' * len(some))})"
                found.update(each for (each,) in db.execute(query, some))
        return found

    def remember(self, ids: Iterable[bytes], at: float) -> None:
        with self._database.writing() as db:
            db.executemany("INSERT INTO messages VALUES (NULL, ?, ?)", [(each, at) for each in ids])

    def forget(self, before: float, keep: int) -> None:
        """Some of those that are too old or too many, so as never to hold writers up for long."""
        with self._database.reading() as db:
            oldest = db.execute(
                "SELECT number, at FROM messages ORDER BY number LIMIT 1"
            ).fetchone()
            (newest,) = db.execute("SELECT max(number) FROM messages").fetchone()
        if oldest and (oldest[1] < before or oldest[0] <= newest - keep):
            with self._database.writing() as db:
                db.execute(
                    "DELETE FROM messages WHERE number < ? AND (at < ? OR number <= ?)",
                    (oldest[0] + _MOST_FORGOTTEN_AT_ONCE, before, newest - keep),
                )
