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
    """Opens the data folder's SQLite file, and provides its transactions. It is thread-safe.

    A file lock keeps other processes out. `writable` is false from a failed write until the next
    write that succeeds.
    """

    def __init__(self, folder: Path, clock: Callable[[], float] = time.time) -> None:
        self.writable = True
        self._clock = clock
        self._in_transaction = False
        self._lock = threading.RLock()
        self._history_lock = threading.Lock()
        # A crash may have come between a commit and its erasure.
        self._erase_due = True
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
        """Lock the folder, then create, check and migrate its file. `stack` does the closing."""
        path = folder / FILE_NAME
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        stack.enter_context(filelock.FileLock(folder / "lock", timeout=0, thread_local=False))
        self.commit_marker = CommitMarker(folder)
        used = path.exists() or self.commit_marker.path.exists() or Path(f"{path}-wal").exists()
        if not used:
            _create(path)
        empty_error = StoreError(
            f"{path} is empty or gone, though a service has used this folder; restore a backup, "
            "or to start with no data, name a new folder with --data"
        )
        # SQLite would delete the write-ahead log of an empty file.
        if not (path.exists() and path.stat().st_size):
            raise empty_error
        self._db = db = stack.enter_context(closing(_connect(path)))
        (application,) = db.execute("PRAGMA application_id").fetchone()
        (version,) = db.execute("PRAGMA user_version").fetchone()
        if not db.execute("SELECT 1 FROM sqlite_master").fetchall():
            raise empty_error
        if application != APPLICATION_ID:
            raise StoreError(f"{path} belongs to another program; name another folder with --data")
        if version > STORE_VERSION:
            raise StoreError(
                f"{path} has store version {version}, newer than version {STORE_VERSION} that "
                "this release reads; upgrade streambound"
            )
        db.executescript(_SETTINGS)
        upgrade(db, version)
        stack.enter_context(self.commit_marker.opened(db, self._clock()))
        # Stored panes are read through a second connection, which never waits for a write.
        self._history = stack.enter_context(closing(_connect(path)))

    @contextmanager
    def reading(self, *, history: bool = False) -> Iterator[sqlite3.Connection]:
        """Lend a connection for reads. With `history`, it is the one that writers do not use."""
        with self._history_lock if history else self._lock:
            try:
                yield self._history if history else self._db
            except sqlite3.Error as error:
                raise StoreError(f"cannot read the data folder: {error}; check its disk") from None

    @contextmanager
    def writing(self, *, erase: bool = False) -> Iterator[sqlite3.Connection]:
        """Run the block in one transaction, which is on disk when the outermost block ends.

        With `erase` on the outermost block, the deleted data is then wiped from SQLite's
        write-ahead log too.
        """
        with self._lock:
            if self._in_transaction:
                yield self._db
                return
            try:
                self._db.execute("BEGIN IMMEDIATE")
                changes_before = self._db.total_changes
                self._in_transaction = True
                yield self._db
                changed = self._db.total_changes > changes_before
                if changed:
                    self.commit_marker.before_commit(self._db, self._clock())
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
                self._in_transaction = False
                with suppress(sqlite3.Error):
                    self._db.rollback()
            if changed:
                self.commit_marker.after_commit()
                self.writable = True
            if erase:
                self._erase_due = True
        if erase:
            self.erase()

    def bytes_used(self) -> int:
        """Return the file's size, less the free space inside it."""
        with self.reading(history=True) as db:
            names = ("page_count", "freelist_count", "page_size")
            pages, free, size = (db.execute(f"PRAGMA {name}").fetchone()[0] for name in names)
        return int((pages - free) * size)

    def erase(self) -> None:
        """Empty SQLite's write-ahead log, if it may hold old copies of data that must be wiped.

        A backup in progress or a failing disk can prevent this. It then stays due, and the next
        call tries again.
        """
        if not self._erase_due:
            return
        with self._lock, self._history_lock, suppress(sqlite3.Error):
            self._db.execute("PRAGMA busy_timeout = 0")
            try:
                busy, *_ = self._db.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()
            finally:
                self._db.execute("PRAGMA busy_timeout = 2000")
            self._erase_due = bool(busy)

    def close(self) -> None:
        with self._lock, self._history_lock:
            self._resources.close()
            write_ahead_log = self.commit_marker.path.with_name(f"{FILE_NAME}-wal")
            self.commit_marker.remove_after_clean_stop(write_ahead_log)


def _connect(path: Path) -> sqlite3.Connection:
    return sqlite3.connect(path, timeout=2, isolation_level=None, check_same_thread=False)


def _create(path: Path) -> None:
    """Create a new store under a temporary name, and then rename it.

    An empty file therefore always means damage, and never a first start that was killed.
    """
    draft = path.with_suffix(".new")
    for leftover in path.parent.glob(f"{draft.name}*"):
        leftover.unlink()
    draft.touch(mode=0o600)
    with closing(_connect(draft)) as db:
        upgrade(db, 0)
    os.replace(draft, path)
    sync_folder(path.parent)
