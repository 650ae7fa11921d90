"""The SQLite file: one process at a time, durable commits, and erasure that reaches the disk."""

from __future__ import annotations

import logging
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import filelock

from streambound.errors import StreamboundError

FILE_NAME = "streambound.db"
STORE_VERSION = 1

_APPLICATION_ID = int.from_bytes(b"SBND")
_SETTINGS = """
PRAGMA journal_mode = WAL;
PRAGMA synchronous = FULL;
PRAGMA fullfsync = ON;
PRAGMA secure_delete = ON;
PRAGMA foreign_keys = ON;
PRAGMA temp_store = MEMORY;
PRAGMA journal_size_limit = 16777216;
"""
_OWNER = "metric TEXT NOT NULL REFERENCES metrics ON DELETE CASCADE"
_SCHEMA = f"""
BEGIN;
CREATE TABLE metrics (name TEXT PRIMARY KEY, used INTEGER NOT NULL);
CREATE TABLE snapshots (
    {_OWNER}, part INTEGER NOT NULL, padding BLOB NOT NULL, data BLOB NOT NULL,
    PRIMARY KEY (metric, part));
CREATE TABLE log (
    id INTEGER PRIMARY KEY, {_OWNER}, at REAL NOT NULL, padding BLOB NOT NULL, data BLOB NOT NULL);
CREATE INDEX log_by_metric ON log (metric);
CREATE TABLE receipts (
    {_OWNER}, key BLOB NOT NULL, fingerprint BLOB NOT NULL, tally TEXT NOT NULL, at REAL NOT NULL,
    PRIMARY KEY (metric, key)) WITHOUT ROWID;
CREATE INDEX receipts_by_age ON receipts (metric, at);
CREATE TABLE positions (
    {_OWNER}, source TEXT NOT NULL, position BLOB NOT NULL, PRIMARY KEY (metric, source));
CREATE TABLE origins ({_OWNER}, mark BLOB NOT NULL, PRIMARY KEY (metric, mark)) WITHOUT ROWID;
CREATE TABLE released (name TEXT PRIMARY KEY, until INTEGER NOT NULL);
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {STORE_VERSION};
COMMIT;
"""

log = logging.getLogger("streambound")


class StoreError(StreamboundError):
    """The data folder cannot be used. The change that met this error was not made."""

    code = "storage"


class Database:
    """`writable` is false from a failed write until the next that succeeds."""

    def __init__(self, folder: Path) -> None:
        self.writable = True
        self._lock = threading.Lock()
        # A crash may have come between a commit and its erasure.
        self._to_erase = True
        try:
            with ExitStack() as stack:
                self._open(folder, stack)
                self._resources = stack.pop_all()
        except filelock.Timeout:
            raise StoreError(
                f"another streambound is using {folder}; stop it, or give this one its own --data"
            ) from None
        except (OSError, sqlite3.Error) as error:
            cause = getattr(error, "strerror", None) or error
            raise StoreError(
                f"cannot open the data folder {folder}: {cause}; name a writable folder with "
                "--data, or restore a backup if its file is damaged"
            ) from None
        self.erase()

    def _open(self, folder: Path, stack: ExitStack) -> None:
        path = folder / FILE_NAME
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        stack.enter_context(filelock.FileLock(folder / "lock", timeout=0, thread_local=False))
        path.touch(mode=0o600)
        self._db = db = sqlite3.connect(
            path, timeout=2, isolation_level=None, check_same_thread=False
        )
        stack.callback(db.close)
        (application,) = db.execute("PRAGMA application_id").fetchone()
        (version,) = db.execute("PRAGMA user_version").fetchone()
        is_new = not db.execute("SELECT 1 FROM sqlite_master").fetchall()
        if not is_new and application != _APPLICATION_ID:
            raise StoreError(f"{path} belongs to another program; name another folder with --data")
        if version > STORE_VERSION:
            raise StoreError(
                f"{path} has store version {version}, newer than version {STORE_VERSION} that "
                "this release reads; upgrade streambound"
            )
        db.executescript(_SETTINGS + (_SCHEMA if is_new else ""))

    @contextmanager
    def reading(self) -> Iterator[sqlite3.Connection]:
        with self._lock:
            try:
                yield self._db
            except sqlite3.Error as error:
                raise StoreError(f"cannot read the data folder: {error}; check its disk") from None

    @contextmanager
    def writing(self, *, erase: bool = False) -> Iterator[sqlite3.Connection]:
        """One transaction, on disk when the block ends. `erase` also wipes what it deleted."""
        with self._lock:
            try:
                self._db.execute("BEGIN IMMEDIATE")
                changes = self._db.total_changes
                yield self._db
                self._db.execute("COMMIT")
            except sqlite3.Error as error:
                if self.writable:
                    log.error("cannot write to the data folder: %s", error)
                self.writable = False
                raise StoreError(
                    f"cannot write to the data folder: {error}. Nothing was changed; "
                    "retry once the disk has room and is writable"
                ) from None
            finally:
                with suppress(sqlite3.Error):
                    self._db.rollback()
            self.writable |= self._db.total_changes > changes
            self._to_erase |= erase
        if erase:
            self.erase()

    def erase(self) -> None:
        """Empty the write-ahead log, which holds old copies of deleted pages, if that is due.

        A backup in progress or a failing disk can prevent it, so it is tried until it works.
        """
        with self._lock, suppress(sqlite3.Error):
            if self._to_erase:
                self._db.execute("PRAGMA busy_timeout = 0")
                try:
                    busy, *_ = self._db.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()
                finally:
                    self._db.execute("PRAGMA busy_timeout = 2000")
                self._to_erase = bool(busy)

    def close(self) -> None:
        with self._lock:
            self._resources.close()
