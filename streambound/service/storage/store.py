"""What is kept of one metric: a snapshot, the batches logged since, and what prevents repeats."""

from __future__ import annotations

import json
import sqlite3
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from streambound.service.storage.database import Database

Tally = dict[str, int]

# SQLite holds at most 1 GB in a value.
_PART_BYTES = 32 << 20
# SQLite may leave stale copies of a row's first bytes in the pages that it rearranges, but it
# zeroes overflow pages whole. A page of padding pushes all private data onto those.
_PAGE_BYTES = 4096


class Receipt(NamedTuple):
    """Hashes of a request's Idempotency-Key and of its content.

    It is erased once the windows up to `until`, if that is set, have been released.
    """

    key: bytes
    fingerprint: bytes
    until: int | None = None


class Stored(NamedTuple):
    snapshot: bytes
    log: list[tuple[float, bytes]]
    used: bool


def stored_names(database: Database) -> list[str]:
    with database.reading() as db:
        return [name for (name,) in db.execute("SELECT name FROM metrics ORDER BY name")]


class Store:
    """Each method that writes is one transaction."""

    def __init__(self, database: Database, name: str) -> None:
        self._database, self.name = database, name

    def load(self) -> Stored:
        parts = self._select("data FROM snapshots WHERE metric = ? ORDER BY part")
        log = self._select("at, data FROM log WHERE metric = ? ORDER BY id")
        ((used,),) = self._select("used FROM metrics WHERE name = ?")
        return Stored(b"".join(part for (part,) in parts), log, bool(used))

    def append(
        self,
        digest: bytes,
        at: float,
        tally: Tally,
        receipt: Receipt | None,
        positions: Mapping[str, bytes],
        *,
        erasable: bool,
    ) -> None:
        with self._database.writing() as db:
            db.execute(
                "INSERT INTO log VALUES (NULL, ?, ?, zeroblob(?), ?)",
                (self.name, at, erasable * _PAGE_BYTES, digest),
            )
            self._keep_receipt(db, receipt, tally, at)
            db.executemany(
                "INSERT OR REPLACE INTO positions VALUES (?, ?, ?)",
                [(self.name, *position) for position in positions.items()],
            )

    def create(self, snapshot: bytes) -> None:
        """Start afresh, in place of any metric of this name."""
        with self._database.writing() as db:
            db.execute("DELETE FROM metrics WHERE name = ?", (self.name,))
            db.execute("INSERT INTO metrics VALUES (?, 0)", (self.name,))
            self._replace_state(db, snapshot, used=False)

    def save(self, snapshot: bytes, *, used: bool, released_until: int | None = None) -> None:
        """Replace the snapshot and the log. After a release, wipe what they held."""
        with self._database.writing(erase=released_until is not None) as db:
            self._replace_state(db, snapshot, used=used)
            if released_until is not None:
                db.execute(
                    "INSERT INTO released VALUES (?, ?) "
                    "ON CONFLICT (name) DO UPDATE SET until = max(until, excluded.until)",
                    (self.name, released_until),
                )
                db.execute(
                    "DELETE FROM receipts WHERE metric = ? AND json_extract(tally, '$.until') <= ?",
                    (self.name, released_until),
                )

    def save_merged(
        self, snapshot: bytes, marks: list[bytes], at: float, tally: Tally, receipt: Receipt | None
    ) -> None:
        with self._database.writing() as db:
            self._replace_state(db, snapshot, used=True)
            self._keep_origins(db, marks)
            self._keep_receipt(db, receipt, tally, at)

    def delete(self) -> None:
        """Drop all but how far the name has released, which must outlive the metric."""
        with self._database.writing(erase=True) as db:
            db.execute("DELETE FROM metrics WHERE name = ?", (self.name,))

    def receipt(self, key: bytes) -> tuple[bytes, Tally] | None:
        found = self._select("fingerprint, tally FROM receipts WHERE metric = ? AND key = ?", key)
        for fingerprint, tally in found:
            return fingerprint, {
                name: n for name, n in json.loads(tally).items() if name != "until"
            }
        return None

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

    def add_origins(self, marks: list[bytes]) -> None:
        with self._database.writing() as db:
            self._keep_origins(db, marks)

    def released_until(self) -> int | None:
        """The end of the last window ever released under this name, in epoch microseconds."""
        found = self._select("until FROM released WHERE name = ?")
        return int(found[0][0]) if found else None

    def _select(self, query: str, *arguments: object) -> list[Any]:
        with self._database.reading() as db:
            return db.execute(f"SELECT {query}", (self.name, *arguments)).fetchall()

    def _replace_state(self, db: sqlite3.Connection, snapshot: bytes, *, used: bool) -> None:
        db.execute("DELETE FROM log WHERE metric = ?", (self.name,))
        db.execute("DELETE FROM snapshots WHERE metric = ?", (self.name,))
        db.execute("UPDATE metrics SET used = ? WHERE name = ?", (used, self.name))
        for part, start in enumerate(range(0, len(snapshot), _PART_BYTES)):
            db.execute(
                "INSERT INTO snapshots VALUES (?, ?, zeroblob(?), ?)",
                (self.name, part, _PAGE_BYTES, memoryview(snapshot)[start : start + _PART_BYTES]),
            )

    def _keep_origins(self, db: sqlite3.Connection, marks: Iterable[bytes]) -> None:
        rows = [(self.name, mark) for mark in marks]
        db.executemany("INSERT OR IGNORE INTO origins VALUES (?, ?)", rows)

    def _keep_receipt(
        self, db: sqlite3.Connection, receipt: Receipt | None, tally: Tally, at: float
    ) -> None:
        if receipt is not None:
            stored = tally if receipt.until is None else {**tally, "until": receipt.until}
            row = (self.name, receipt.key, receipt.fingerprint, json.dumps(stored), at)
            db.execute("INSERT INTO receipts VALUES (?, ?, ?, ?, ?)", row)
