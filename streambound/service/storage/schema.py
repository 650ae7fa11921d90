"""The SQLite schema, as a list of migrations from each version to the next.

Tables
------
metrics
    Each metric's name, and whether it has received data.
snapshots, pieces
    The last checkpoint: the panes in `pieces`, and a snapshot of everything else.
log
    The changes since that checkpoint.
receipts, messages, origins, positions
    What prevents double counting of requests, Segment messages, snapshots and Kafka messages.
released
    What each private metric has released. It outlives the metric.
set_aside
    Copies of damaged panes, and of the log entries that may hold their events.
last_commit, losses
    The time of the last commit, and the losses that the commit marker has revealed.
"""

from __future__ import annotations

import sqlite3

APPLICATION_ID = int.from_bytes(b"SBND")

_OWNER = "metric TEXT NOT NULL REFERENCES metrics ON DELETE CASCADE"
_STEPS = (
    f"""
    CREATE TABLE metrics (name TEXT PRIMARY KEY, used INTEGER NOT NULL);
    CREATE TABLE snapshots (
        {_OWNER}, part INTEGER NOT NULL, padding BLOB NOT NULL, data BLOB NOT NULL,
        PRIMARY KEY (metric, part));
    CREATE TABLE log (
        id INTEGER PRIMARY KEY, {_OWNER}, at REAL NOT NULL, padding BLOB NOT NULL,
        data BLOB NOT NULL);
    CREATE INDEX log_by_metric ON log (metric);
    CREATE TABLE receipts (
        {_OWNER}, key BLOB NOT NULL, fingerprint BLOB NOT NULL, tally TEXT NOT NULL,
        at REAL NOT NULL, PRIMARY KEY (metric, key)) WITHOUT ROWID;
    CREATE INDEX receipts_by_age ON receipts (metric, at);
    CREATE TABLE positions (
        {_OWNER}, source TEXT NOT NULL, position BLOB NOT NULL, PRIMARY KEY (metric, source));
    CREATE TABLE origins ({_OWNER}, mark BLOB NOT NULL, PRIMARY KEY (metric, mark)) WITHOUT ROWID;
    CREATE TABLE released (name TEXT PRIMARY KEY, until INTEGER NOT NULL);
    PRAGMA application_id = {APPLICATION_ID};
    """,
    # This step moves no data. An older snapshot holds its panes itself, and the next checkpoint
    # moves them to `pieces`.
    f"""
    CREATE TABLE pieces (
        {_OWNER}, pane INTEGER NOT NULL, piece INTEGER NOT NULL, data BLOB NOT NULL,
        PRIMARY KEY (metric, pane, piece));
    CREATE TABLE set_aside ({_OWNER}, pane INTEGER, piece INTEGER, data BLOB);
    CREATE TABLE last_commit (at INTEGER NOT NULL, steady INTEGER);
    INSERT INTO last_commit VALUES (0, NULL);
    CREATE TABLE losses (after INTEGER NOT NULL, until INTEGER NOT NULL, found REAL NOT NULL);
    """,
    """
    CREATE TABLE messages (number INTEGER PRIMARY KEY, id BLOB NOT NULL UNIQUE, at REAL NOT NULL);
    ALTER TABLE released ADD COLUMN ledger TEXT;
    """,
)
STORE_VERSION = len(_STEPS)


def upgrade(db: sqlite3.Connection, version: int) -> None:
    """Migrate the store from `version` to the newest version.

    All steps run in one transaction, so a killed process leaves the old version or the new one.
    """
    if steps := "".join(_STEPS[version:]):
        db.executescript(f"BEGIN; {steps} PRAGMA user_version = {STORE_VERSION}; COMMIT;")
