"""The SQLite file: one process at a time, durable commits, and erasure that reaches the disk."""

from __future__ import annotations

import logging
import os
import sqlite3
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

import filelock

from streambound.errors import StreamboundError
from streambound.service.storage.commit_marker import CommitMarker
from streambound.service.storage.schema import APPLICATION_ID, STORE_VERSION, upgrade
from streambound.system.files import sync_folder

FILE_NAME = "streambound.db"

_SETTINGS = """
PRAGMA journal_mode = WAL;
PRAGMA synchronous = FULL;
PRAGMA fullfsync = ON;
PRAGMA secure_delete = ON;
PRAGMA foreign_keys = ON;
PRAGMA temp_store = MEMORY;
PRAGMA journal_size_limit = 16777216;
"""

log = logging.getLogger("streambound")


class StoreError(StreamboundError):
    """The data folder cannot be used. The change that met this error was not made."""

    code = "storage"


class Database:
    """`writable` is false from a failed write until the next that succeeds."""

    def __init__(self, folder: Path, clock: Callable[[], float] = time.time) -> None:
        self.writable, self._clock, self._nested = True, clock, False
        self._lock, self._history_lock = threading.RLock(), threading.Lock()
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
        self.witness = CommitMarker(folder)
        used = path.exists() or self.witness.path.exists() or Path(f"{path}-wal").exists()
        if not used:
            _create(path)
        emptied = StoreError(
            f"{path} is empty or gone, though a service has used this folder; restore a backup, "
            "or to start with no data, name a new folder with --data"
        )
        # SQLite would delete the write-ahead log of an empty file.
        if not (path.exists() and path.stat().st_size):
            raise emptied
        self._db = db = stack.enter_context(closing(_connect(path)))
        (application,) = db.execute("PRAGMA application_id").fetchone()
        (version,) = db.execute("PRAGMA user_version").fetchone()
        if not db.execute("SELECT 1 FROM sqlite_master").fetchall():
            raise emptied
        if application != APPLICATION_ID:
            raise StoreError(f"{path} belongs to another program; name another folder with --data")
        if version > STORE_VERSION:
            raise StoreError(
                f"{path} has store version {version}, newer than version {STORE_VERSION} that "
                "this release reads; upgrade streambound"
            )
        db.executescript(_SETTINGS)
        upgrade(db, version)
        stack.enter_context(self.witness.watching(db, self._clock()))
        # Its own connection, so that to read history never waits for a write.
        self._history = stack.enter_context(closing(_connect(path)))

    @contextmanager
    def reading(self, *, history: bool = False) -> Iterator[sqlite3.Connection]:
        with self._history_lock if history else self._lock:
            try:
                yield self._history if history else self._db
            except sqlite3.Error as error:
                raise StoreError(f"cannot read the data folder: {error}; check its disk") from None

    @contextmanager
    def writing(self, *, erase: bool = False) -> Iterator[sqlite3.Connection]:
        """One transaction, on disk when the outermost block ends. `erase` wipes what it deleted."""
        with self._lock:
            if self._nested:
                yield self._db
                return
            try:
                self._db.execute("BEGIN IMMEDIATE")
                changes, self._nested = self._db.total_changes, True
                yield self._db
                if changed := self._db.total_changes > changes:
                    self.witness.before_commit(self._db, self._clock())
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
                self._nested = False
                with suppress(sqlite3.Error):
                    self._db.rollback()
            if changed:
                self.witness.after_commit()
            self.writable |= changed
            self._to_erase |= erase
        if erase:
            self.erase()

    def bytes_used(self) -> int:
        """The file's size, less the space in it that is free."""
        with self.reading(history=True) as db:
            names = ("page_count", "freelist_count", "page_size")
            pages, free, size = (db.execute(f"PRAGMA {name}").fetchone()[0] for name in names)
        return int((pages - free) * size)

    def erase(self) -> None:
        """Empty the write-ahead log, which holds old copies of deleted pages, if that is due.

        A backup in progress or a failing disk can prevent it, so it is tried until it works.
        """
        if not self._to_erase:
            return
        with self._lock, self._history_lock, suppress(sqlite3.Error):
            self._db.execute("PRAGMA busy_timeout = 0")
            try:
                busy, *_ = self._db.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()
            finally:
                self._db.execute("PRAGMA busy_timeout = 2000")
            self._to_erase = bool(busy)

    def close(self) -> None:
        with self._lock, self._history_lock:
            self._resources.close()
            self.witness.dismiss(Path(f"{self.witness.path.with_name(FILE_NAME)}-wal"))


def _connect(path: Path) -> sqlite3.Connection:
    return sqlite3.connect(path, timeout=2, isolation_level=None, check_same_thread=False)


def _create(path: Path) -> None:
    """The file appears whole, so that an empty one is never a first start that was killed."""
    draft = path.with_suffix(".new")
    for leftover in path.parent.glob(f"{draft.name}*"):
        leftover.unlink()
    draft.touch(mode=0o600)
    with closing(_connect(draft)) as db:
        upgrade(db, 0)
    os.replace(draft, path)
    sync_folder(path.parent)
