"""What is kept of one metric: its panes, a snapshot of the rest, the changes logged since, and
what prevents repeats.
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
    """Hashes of a request's Idempotency-Key and of its content.

    It is erased once the windows up to `until`, if that is set, have been released.
    """

    key: bytes
    fingerprint: bytes
    until: int | None = None


def stored_names(database: Database) -> list[str]:
    """From two tables, so that damage to a name in one cannot make a metric seem new."""
    query = (
        "SELECT CAST(name AS BLOB) FROM metrics UNION SELECT CAST(metric AS BLOB) FROM snapshots"
    )
    with database.reading() as db:
        return [name.decode(errors="replace") for (name,) in db.execute(query)]


class Store:
    """Each method that writes is one transaction."""

    def __init__(self, database: Database, name: str) -> None:
        self._database, self.name = database, name

    def snapshot(self) -> bytes:
        parts = self._select("CAST(data AS BLOB) FROM snapshots WHERE metric = ? ORDER BY part")
        return b"".join(part or b"" for (part,) in parts)

    def used(self) -> bool:
        ((used,),) = self._select("used FROM metrics WHERE name = ?")
        return bool(used)

    def log(self) -> Iterator[tuple[float, bytes]]:
        """Each change since the snapshot, with its time."""
        query, last = "id, at, data FROM log WHERE metric = ? AND id > ? ORDER BY id LIMIT ?", -1
        while entries := self._select(query, last, _ENTRIES_AT_ONCE):
            last = entries[-1][0]
            yield from (entry[1:] for entry in entries)

    def pieces(self, wanted: Sequence[tuple[int, int]]) -> list[bytes | None]:
        query = "SELECT data FROM pieces WHERE metric = ? AND pane = ? AND piece = ?"

        def piece(db: sqlite3.Connection, place: tuple[int, int]) -> bytes | None:
            try:
                return next(db.execute(query, (self.name, *place)), [None])[0]
            except sqlite3.DatabaseError as error:
                # Any other error may pass, and must not get a sound window set aside.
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
        name = self.name
        with self._database.writing() as db:
            db.executemany(
                "INSERT INTO log VALUES (NULL, ?, ?, zeroblob(?), ?)",
                [(name, at, erasable * _PAGE_BYTES, entry) for entry in entries],
            )
            db.executemany(
                "INSERT INTO receipts VALUES (?, ?, ?, ?, ?)",
                [
                    (
                        name,
                        key,
                        content,
                        json.dumps(tally | ({"until": until} if until else {})),
                        at,
                    )
                    for (key, content, until), tally in receipts.items()
                ],
            )
            rows = [(name, *position) for position in (positions or {}).items()]
            db.executemany("INSERT OR REPLACE INTO positions VALUES (?, ?, ?)", rows)
            db.executemany(
                "INSERT OR IGNORE INTO origins VALUES (?, ?)", [(name, m) for m in origins]
            )

    def create(self, snapshot: bytes) -> None:
        """Start afresh, in place of any metric of this name."""
        with self._database.writing() as db:
            db.execute("DELETE FROM metrics WHERE name = ?", (self.name,))
            db.execute("INSERT INTO metrics VALUES (?, 0)", (self.name,))
            self._replace_snapshot(db, snapshot)

    def save(
        self, checkpoint: CheckpointWriter, *, used: bool, released: PrivacyAccountant | None = None
    ) -> int:
        """Fold the log into the panes and the snapshot. After a release, wipe what they held.

        Returns the bytes written.
        """
        name, written = self.name, 0
        with self._database.writing(erase=released is not None) as db:
            for pane in checkpoint.set_aside:
                pieces = (
                    "SELECT metric, pane, piece, data FROM pieces WHERE metric = ? AND pane = ?"
                )
                db.execute(f"INSERT INTO set_aside {pieces}", (name, pane))
            if checkpoint.set_aside and checkpoint.log_is_public:
                # It may hold acknowledged events of those panes.
                entries = "SELECT metric, NULL, id, data FROM log WHERE metric = ?"
                db.execute(f"INSERT INTO set_aside {entries}", (name,))
            gone = [(name, pane) for pane in checkpoint.replaced | checkpoint.set_aside]
            db.executemany("DELETE FROM pieces WHERE metric = ? AND pane = ?", gone)
            for pane, piece, data in checkpoint.pieces():
                db.execute("INSERT INTO pieces VALUES (?, ?, ?, ?)", (name, pane, piece, data))
                written += len(data)
            self._replace_snapshot(db, snapshot := checkpoint.snapshot())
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
        """Drop all but how far the name has released, which must outlive the metric."""
        with self._database.writing(erase=True) as db:
            db.execute("DELETE FROM metrics WHERE name = ?", (self.name,))
            # A damaged metric may have lost its name there.
            for table in ("snapshots", "log", "pieces", "receipts", "positions", "origins"):
                db.execute(f"DELETE FROM {table} WHERE metric = ?", (self.name,))

    def receipt(self, key: bytes) -> tuple[bytes, Tally] | None:
        found = self._select("fingerprint, tally FROM receipts WHERE metric = ? AND key = ?", key)
        for fingerprint, tally in found:
            return fingerprint, {
                name: n for name, n in json.loads(tally).items() if name != "until"
            }
        return None

    def has_receipt(self, keys: Sequence[bytes]) -> bool:
        query = f"1 FROM receipts WHERE metric = ? AND key IN ({','.join('?' * len(keys))})"
        return bool(keys and self._select(query, *keys))

    def forget_receipts(self, before: float, keep: int) -> None:
        surplus = self._select(
            "at FROM receipts WHERE metric = ? ORDER BY at DESC LIMIT 1 OFFSET ?", keep - 1
        )
        before = max(before, surplus[0][0]) if surplus else before
        with self._database.writing() as db:
            db.execute("DELETE FROM receipts WHERE metric = ? AND at < ?", (self.name, before))

    def positions(self) -> dict[str, bytes]:
        return dict(self._select("source, position FROM positions WHERE metric = ?"))

    def has_origin(self, mark: bytes) -> bool:
        return bool(self._select("1 FROM origins WHERE metric = ? AND mark = ?", mark))

    def released(self) -> PrivacyAccountant | None:
        """All that was ever released under this name."""
        for until, ledger in self._select("until, ledger FROM released WHERE name = ?"):
            stored = json.loads(ledger) if ledger else {"partial": True}
            return PrivacyAccountant.load(stored | {"until": int(until)})
        return None

    def _select(self, query: str, *arguments: object) -> list[Any]:
        with self._database.reading() as db:
            return db.execute(f"SELECT {query}", (self.name, *arguments)).fetchall()

    def _replace_snapshot(self, db: sqlite3.Connection, snapshot: bytes) -> None:
        db.execute("DELETE FROM log WHERE metric = ?", (self.name,))
        db.execute("DELETE FROM snapshots WHERE metric = ?", (self.name,))
        for part, start in enumerate(range(0, len(snapshot), _PART_BYTES)):
            db.execute(
                "INSERT INTO snapshots VALUES (?, ?, zeroblob(?), ?)",
                (self.name, part, _PAGE_BYTES, memoryview(snapshot)[start : start + _PART_BYTES]),
            )
