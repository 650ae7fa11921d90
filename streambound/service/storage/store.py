"""The SQL for one metric: its checkpoint, its log, and the records that prevent double counting.

`schema` describes the tables.
"""

from __future__ import annotations

import json
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from streambound.monitor import CheckpointWriter, PrivacyAccountant, Tally
from streambound.service.storage.database import Database

# SQLite holds at most 1 GB in a value.
_PART_BYTES = 32 << 20
# SQLite may leave stale copies of a row's first bytes in the pages that it rearranges, but it
# zeroes overflow pages whole. A page of padding pushes all private data onto those.
_PAGE_BYTES = 4096
_ENTRIES_AT_ONCE = 64


class Receipt(NamedTuple):
    """Identifies a request, so that a retry counts once: hashes of its key and of its content.

    The key is the Idempotency-Key. If `until` is set, the receipt is erased once the windows up to
    that time have been released.
    """

    key: bytes
    fingerprint: bytes
    until: int | None = None


def stored_names(database: Database) -> list[str]:
    """Return the names of all stored metrics.

    They come from two tables, so that damage to a name in one cannot make a metric seem new.
    """
    query = (
        "SELECT CAST(name AS BLOB) FROM metrics UNION SELECT CAST(metric AS BLOB) FROM snapshots"
    )
    with database.reading() as db:
        return [name.decode(errors="replace") for (name,) in db.execute(query)]


def _tally_json(tally: Tally, receipt: Receipt) -> str:
    """Return the `tally` column of a receipt's row, which also holds the receipt's `until`."""
    if receipt.until:
        return json.dumps(tally | {"until": receipt.until})
    return json.dumps(tally)


class Store:
    """Reads and writes one metric's rows in the database.

    Each method that writes is one transaction, or joins the transaction that the caller has open.
    """

    def __init__(self, database: Database, name: str) -> None:
        self.name = name
        self._database = database

    def snapshot(self) -> bytes:
        parts = self._select("CAST(data AS BLOB) FROM snapshots WHERE metric = ? ORDER BY part")
        return b"".join(part or b"" for (part,) in parts)

    def used(self) -> bool:
        """Return whether the metric had received data or made a release by its last checkpoint."""
        ((used,),) = self._select("used FROM metrics WHERE name = ?")
        return bool(used)

    def log(self) -> Iterator[tuple[float, bytes]]:
        """Yield the time and the bytes of each change since the last checkpoint, oldest first."""
        query = "id, at, data FROM log WHERE metric = ? AND id > ? ORDER BY id LIMIT ?"
        last_id = -1
        while entries := self._select(query, last_id, _ENTRIES_AT_ONCE):
            last_id = entries[-1][0]
            for _, at, data in entries:
                yield at, data

    def read_pieces(self, wanted: Sequence[tuple[int, int]]) -> list[bytes | None]:
        """Read pieces of stored panes, each named by its pane and its number within the pane.

        A piece that is missing or corrupt gives None.
        """
        query = "SELECT data FROM pieces WHERE metric = ? AND pane = ? AND piece = ?"

        def piece(db: sqlite3.Connection, place: tuple[int, int]) -> bytes | None:
            try:
                return next(db.execute(query, (self.name, *place)), [None])[0]
            except sqlite3.DatabaseError as error:
                # Any other error may be temporary, and must not mark a good window as damaged.
                if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_CORRUPT:
                    return None
                raise

        with self._database.reading(history=True) as db:
            return [piece(db, place) for place in wanted]

    def append(
        self,
        entries: Sequence[bytes],
        at: float,
        receipts: Mapping[Receipt, Tally],
        *,
        positions: Mapping[str, bytes] | None = None,
        origins: Sequence[bytes] = (),
        erasable: bool = False,
    ) -> None:
        """Add entries to the log, with the receipts, positions and origin marks that go with them.

        With `erasable`, each entry is padded so that deleting it leaves no copy in the file.
        """
        name = self.name
        padding = _PAGE_BYTES if erasable else 0
        with self._database.writing() as db:
            db.executemany(
                "INSERT INTO log VALUES (NULL, ?, ?, zeroblob(?), ?)",
                [(name, at, padding, entry) for entry in entries],
            )
            db.executemany(
                "INSERT INTO receipts VALUES (?, ?, ?, ?, ?)",
                [
                    (name, receipt.key, receipt.fingerprint, _tally_json(tally, receipt), at)
                    for receipt, tally in receipts.items()
                ],
            )
            rows = [(name, *position) for position in (positions or {}).items()]
            db.executemany("INSERT OR REPLACE INTO positions VALUES (?, ?, ?)", rows)
            db.executemany(
                "INSERT OR IGNORE INTO origins VALUES (?, ?)", [(name, m) for m in origins]
            )

    def create(self, snapshot: bytes) -> None:
        """Store a new metric. Any metric of the same name is deleted."""
        with self._database.writing() as db:
            db.execute("DELETE FROM metrics WHERE name = ?", (self.name,))
            db.execute("INSERT INTO metrics VALUES (?, 0)", (self.name,))
            self._replace_snapshot(db, snapshot)

    def save(
        self, checkpoint: CheckpointWriter, *, used: bool, released: PrivacyAccountant | None = None
    ) -> int:
        """Write a checkpoint, empty the log, and return the number of bytes written.

        `released` is given after a private release. It is stored too, and the data from before the
        release is wiped from the disk.
        """
        name = self.name
        written = 0
        with self._database.writing(erase=released is not None) as db:
            for pane in checkpoint.set_aside:
                pieces = (
                    "SELECT metric, pane, piece, data FROM pieces WHERE metric = ? AND pane = ?"
                )
                db.execute(f"INSERT INTO set_aside {pieces}", (name, pane))
            if checkpoint.set_aside and checkpoint.log_is_public:
                # The log may hold acknowledged events of the damaged panes.
                entries = "SELECT metric, NULL, id, data FROM log WHERE metric = ?"
                db.execute(f"INSERT INTO set_aside {entries}", (name,))
            gone = [(name, pane) for pane in checkpoint.replaced | checkpoint.set_aside]
            db.executemany("DELETE FROM pieces WHERE metric = ? AND pane = ?", gone)
            for pane, piece, data in checkpoint.pieces():
                db.execute("INSERT INTO pieces VALUES (?, ?, ?, ?)", (name, pane, piece, data))
                written += len(data)
            snapshot = checkpoint.snapshot()
            self._replace_snapshot(db, snapshot)
            db.execute("UPDATE metrics SET used = ? WHERE name = ?", (used, name))
            if released and released.until is not None:
                db.execute(
                    "INSERT INTO released VALUES (?, ?, ?) ON CONFLICT (name) DO UPDATE "
                    "SET until = max(until, excluded.until), ledger = excluded.ledger",
                    (name, released.until, json.dumps(released._asdict())),
                )
                db.execute(
                    "DELETE FROM receipts WHERE metric = ? AND json_extract(tally, '$.until') <= ?",
                    (name, released.until),
                )
        return written + len(snapshot)

    def delete(self) -> None:
        """Erase the metric, except for the record of its private releases."""
        with self._database.writing(erase=True) as db:
            db.execute("DELETE FROM metrics WHERE name = ?", (self.name,))
            # A damaged metric may have no row in `metrics`, and then the delete does not cascade.
            for table in ("snapshots", "log", "pieces", "receipts", "positions", "origins"):
                db.execute(f"DELETE FROM {table} WHERE metric = ?", (self.name,))

    def receipt(self, key: bytes) -> tuple[bytes, Tally] | None:
        """Return the fingerprint and the tally stored for an Idempotency-Key's hash, if any."""
        found = self._select("fingerprint, tally FROM receipts WHERE metric = ? AND key = ?", key)
        if not found:
            return None
        fingerprint, text = found[0]
        tally = {name: count for name, count in json.loads(text).items() if name != "until"}
        return fingerprint, tally

    def has_receipt(self, keys: Sequence[bytes]) -> bool:
        query = f"1 FROM receipts WHERE metric = ? AND key IN ({','.join('?' * len(keys))})"
        return bool(keys and self._select(query, *keys))

    def forget_receipts(self, before: float, keep: int) -> None:
        """Delete the receipts from before the time `before`, and those older than the newest
        `keep`.
        """
        surplus = self._select(
            "at FROM receipts WHERE metric = ? ORDER BY at DESC LIMIT 1 OFFSET ?", keep - 1
        )
        if surplus:
            before = max(before, surplus[0][0])
        with self._database.writing() as db:
            db.execute("DELETE FROM receipts WHERE metric = ? AND at < ?", (self.name, before))

    def positions(self) -> dict[str, bytes]:
        return dict(self._select("source, position FROM positions WHERE metric = ?"))

    def has_origin(self, mark: bytes) -> bool:
        """Return whether a snapshot with this mark was merged in or exported before."""
        return bool(self._select("1 FROM origins WHERE metric = ? AND mark = ?", mark))

    def released(self) -> PrivacyAccountant | None:
        """Return the record of all private releases made under this name, if there were any."""
        found = self._select("until, ledger FROM released WHERE name = ?")
        if not found:
            return None
        until, accountant_json = found[0]
        stored = json.loads(accountant_json) if accountant_json else {"partial": True}
        return PrivacyAccountant.load(stored | {"until": int(until)})

    def _select(self, query: str, *arguments: object) -> list[Any]:
        """Run ``SELECT query``. The metric's name is bound to the first placeholder."""
        with self._database.reading() as db:
            return db.execute(f"SELECT {query}", (self.name, *arguments)).fetchall()

    def _replace_snapshot(self, db: sqlite3.Connection, snapshot: bytes) -> None:
        """Store a new snapshot, and delete the old one and the log."""
        db.execute("DELETE FROM log WHERE metric = ?", (self.name,))
        db.execute("DELETE FROM snapshots WHERE metric = ?", (self.name,))
        for part, start in enumerate(range(0, len(snapshot), _PART_BYTES)):
            db.execute(
                "INSERT INTO snapshots VALUES (?, ?, zeroblob(?), ?)",
                (self.name, part, _PAGE_BYTES, memoryview(snapshot)[start : start + _PART_BYTES]),
            )
