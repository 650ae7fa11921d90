"""Damage to the data folder is noticed, reported, and kept to what it touched."""

import shutil
import sqlite3
from contextlib import closing

import pytest

from streambound.service.registry import Registry
from streambound.service.storage.database import FILE_NAME, StoreError
from tests.service.helpers import HOURLY, START, events

HOUR = 3600


def flip(service, table, where):
    with closing(sqlite3.connect(service.folder / FILE_NAME)) as db, db:
        row, data = db.execute(f"SELECT rowid, data FROM {table} WHERE {where}").fetchone()
        data = data[:60] + bytes([data[60] ^ 1]) + data[61:]
        db.execute(f"UPDATE {table} SET data = ? WHERE rowid = ?", (data, row))
    return data


@pytest.mark.parametrize("table", ["snapshots", "log"])
def test_a_damaged_metric_is_set_aside_and_the_rest_are_served(service, table):
    for name in ("m", "hurt"):
        service.declare(name=name)
        service.add(events(3), name=name)
    damaged = flip(service, table, "metric = 'hurt'")
    service.crash()
    assert service.add(events(1))["events"] == 1
    for answer in (
        service.get("bounds", name="hurt"),
        service.post(events(1), name="hurt"),
        service.http.put("/v1/metrics/hurt", json=HOURLY),
    ):
        assert (answer.status_code, answer.json()["error"]) == (503, "set_aside")
    assert "'hurt' cannot be opened" in service.get("status").json()["warnings"][0]
    assert 'streambound_damaged{metric="hurt"} 1' in service.http.get("/metrics").text
    service.wait(1)
    service.restart()
    assert (damaged,) in service.sql(f"SELECT data FROM {table}")
    assert service.http.delete("/v1/metrics/hurt").is_success
    service.declare(name="hurt")


@pytest.mark.parametrize("found_by", ["read", "key", "write", "upkeep", "export", "replay"])
@pytest.mark.parametrize("sliding", [False, True])
def test_a_damaged_window_is_set_aside_and_the_rest_are_served(service, found_by, sliding):
    service.declare(HOURLY, **({"window": "2h", "slide": "1h"} if sliding else {}))
    service.add([event for h in range(6) for event in events(3, at=START - h * HOUR)])
    service.wait(100)
    service.registry.get("m").checkpoint()
    before, hurt = service.rows(), START - 4 * HOUR
    if found_by == "replay":
        service.add(events(1, at=hurt))
    damaged = flip(service, "pieces", f"pane = {hurt // HOUR}")
    service.crash()
    {
        "key": lambda: service.rows(key="search"),
        "write": lambda: service.add(events(1, at=hurt)),
        "upkeep": lambda: service.wait(1),
        "export": lambda: service.get("state").raise_for_status(),
    }.get(found_by, service.rows)()
    # No window is shown with part of its events.
    sound = [row["window_start"] for row in before[:1] + before[2 + sliding :]]
    for _ in range(2):
        assert "damaged" in service.get("status").json()["warnings"][0]
        page = service.get("bounds").json()
        assert [row["window_start"] for row in page["rows"]] == sound
        assert "damaged" in page["notes"][0]
        assert service.add(events(1, at=hurt))["late"] == 1
        service.restart()
    assert service.sql("SELECT data FROM set_aside WHERE pane IS NOT NULL") == [(damaged,)]


@pytest.mark.parametrize("killed", [False, True])
def test_an_emptied_file_is_not_a_first_start(service, tmp_path, killed):
    service.declare()
    folder = tmp_path / "copy"
    if not killed:
        service.stop()
    shutil.copytree(service.folder, folder)
    (folder / FILE_NAME).write_bytes(b"")
    before = {path.name: path.read_bytes() for path in folder.iterdir()}
    with pytest.raises(StoreError, match="empty or gone"):
        Registry(folder)
    assert before.items() <= {path.name: path.read_bytes() for path in folder.iterdir()}.items()


def test_commits_that_a_damaged_log_lost_are_reported(service):
    service.declare()
    for number in range(20):
        service.now += 1
        service.add(events(1), f"{number}")
    service.crash()
    assert service.get("status").json()["warnings"] == []
    for number in range(20, 40):
        service.now += 1
        service.add(events(1), f"{number}")

    def spoil(folder):
        log = bytearray((path := folder / f"{FILE_NAME}-wal").read_bytes())
        log[len(log) // 2] ^= 1
        path.write_bytes(log)
        (folder / f"{FILE_NAME}-shm").unlink()

    service.crash(spoil)
    kept = service.seen()["search"]
    assert 20 < kept < 40
    service.restart()
    (warning,) = service.get("status").json()["warnings"]
    assert f"after 2027-01-15T08:00:{kept}" in warning
    assert "up to 2027-01-15T08:00:40" in warning
    assert "streambound_losses 1" in service.http.get("/metrics").text
    for number in range(40):
        service.add(events(1), f"{number}")
    assert service.seen() == {"search": 40}
