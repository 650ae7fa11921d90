"""Noticing commits that the store has lost, as SQLite drops a damaged log's tail without a word."""

from __future__ import annotations

import logging
import os
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from streambound.monitor import JumpTolerantClock
from streambound.windows import SECOND, rfc3339, to_datetime

_REPORTED_SECONDS = 7 * 24 * 3600

log = logging.getLogger("streambound")


class CommitMarker:
    """A file beside the store, with the time of the last commit that was acknowledged.

    It is never synced, so it costs little, and can lag behind the store but not run ahead of it.
    It holds a time and not a count, as how many batches came can be a secret.
    Each commit also keeps the `steady` time, so that a restart does not believe a wrong clock.
    """

    def __init__(self, folder: Path) -> None:
        self.path = folder / "last-commit"
        self._losses: list[tuple[int, int, float]] = []

    @contextmanager
    def watching(self, db: sqlite3.Connection, now: float) -> Iterator[None]:
        self.last_commit, steady = db.execute("SELECT at, steady FROM last_commit").fetchone()
        self.steady = JumpTolerantClock(round(now * SECOND) if steady is None else steady)
        self._file = os.open(self.path, os.O_RDWR | os.O_CREAT | getattr(os, "O_BINARY", 0), 0o600)
        try:
            said = os.read(self._file, 16)
            # Written twice, so that damage to this file is not taken for a loss.
            if (
                said[:8] == said[8:]
                and (acknowledged := int.from_bytes(said[:8])) > self.last_commit
            ):
                db.execute(
                    "INSERT INTO losses VALUES (?, ?, ?)", (self.last_commit, acknowledged, now)
                )
                log.error("%s", _described(self.last_commit, acknowledged))
            self.after_commit()
            self._losses = db.execute("SELECT after, until, found FROM losses").fetchall()
            yield
        finally:
            os.close(self._file)

    def before_commit(self, db: sqlite3.Connection, now: float) -> None:
        self.last_commit = max(self.last_commit + 1, round(now * SECOND))
        db.execute(
            "UPDATE last_commit SET at = ?, steady = ?", (self.last_commit, self.steady.time)
        )

    def after_commit(self) -> None:
        with suppress(OSError):  # The commit stands, whatever becomes of this.
            os.lseek(self._file, 0, os.SEEK_SET)
            os.write(self._file, self.last_commit.to_bytes(8) * 2)

    def dismiss(self, write_ahead_log: Path) -> None:
        """After a clean stop there is no log to lose, and a backup may take the store's place."""
        if not write_ahead_log.exists():
            self.path.unlink(missing_ok=True)

    def losses(self, now: float) -> list[str]:
        """Those found in the last week, in words."""
        return [
            _described(*lost) for *lost, found in self._losses if now - found < _REPORTED_SECONDS
        ]


def _described(after: int, until: int) -> str:
    since = f"after {rfc3339(to_datetime(after))} and " if after else ""
    return (
        f"The store has lost what was acknowledged {since}up to {rfc3339(to_datetime(until))}: its "
        "write-ahead log was damaged or removed, or an older file was put in its place. Send the "
        "batches of that time again, each with its Idempotency-Key."
    )
