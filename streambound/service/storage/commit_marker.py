"""Detects commits that the store has lost.

SQLite drops the tail of a damaged write-ahead log and reports no error, so a separate file records
how far the commits went.
"""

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
    """A file beside the store that holds the time of the last acknowledged commit.

    If at startup the file has a later time than the store, commits were lost. The file is never
    synced, so it costs little. It can lag behind the store, but cannot run ahead of it. It holds a
    time and not a count, because the number of batches can be a secret.

    Each commit also stores the time of `tolerant_clock`, in the column ``steady``, so that a
    restart does not believe a wrong clock.
    """

    def __init__(self, folder: Path) -> None:
        self.path = folder / "last-commit"
        self._losses: list[tuple[int, int, float]] = []

    @contextmanager
    def opened(self, db: sqlite3.Connection, now: float) -> Iterator[None]:
        """Keep the file open during the block. First record and log any loss that it reveals."""
        self.last_commit, stored_time = db.execute("SELECT at, steady FROM last_commit").fetchone()
        self.tolerant_clock = JumpTolerantClock(
            round(now * SECOND) if stored_time is None else stored_time
        )
        self._file = os.open(self.path, os.O_RDWR | os.O_CREAT | getattr(os, "O_BINARY", 0), 0o600)
        try:
            content = os.read(self._file, 16)
            # The time is written twice, so that damage to this file is not mistaken for a loss.
            intact = content[:8] == content[8:]
            acknowledged = int.from_bytes(content[:8])
            if intact and acknowledged > self.last_commit:
                db.execute(
                    "INSERT INTO losses VALUES (?, ?, ?)", (self.last_commit, acknowledged, now)
                )
                log.error("%s", _describe_loss(self.last_commit, acknowledged))
            self.after_commit()
            self._losses = db.execute("SELECT after, until, found FROM losses").fetchall()
            yield
        finally:
            os.close(self._file)

    def before_commit(self, db: sqlite3.Connection, now: float) -> None:
        """Write the commit's time into its own transaction. These times always increase."""
        self.last_commit = max(self.last_commit + 1, round(now * SECOND))
        db.execute(
            "UPDATE last_commit SET at = ?, steady = ?",
            (self.last_commit, self.tolerant_clock.time),
        )

    def after_commit(self) -> None:
        """Write the time of the last commit to the file."""
        with suppress(OSError):  # The commit is valid even if this write fails.
            os.lseek(self._file, 0, os.SEEK_SET)
            os.write(self._file, self.last_commit.to_bytes(8) * 2)

    def remove_after_clean_stop(self, write_ahead_log: Path) -> None:
        """Delete the file, unless SQLite has left a write-ahead log behind.

        With no log there is nothing to lose, and the operator may then restore a backup without a
        false report of a loss.
        """
        if not write_ahead_log.exists():
            self.path.unlink(missing_ok=True)

    def losses(self, now: float) -> list[str]:
        """Return a warning for each loss that was found in the last week."""
        return [
            _describe_loss(after, until)
            for after, until, found_at in self._losses
            if now - found_at < _REPORTED_SECONDS
        ]


def _describe_loss(after: int, until: int) -> str:
    since = f"after {rfc3339(to_datetime(after))} and " if after else ""
    return (
        f"The store has lost what was acknowledged {since}up to {rfc3339(to_datetime(until))}: its "
        "write-ahead log was damaged or removed, or an older file was put in its place. Send the "
        "batches of that time again, each with its Idempotency-Key."
    )
