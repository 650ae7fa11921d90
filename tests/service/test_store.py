import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from streambound.monitor.panes.samples import Panes
from streambound.service.registry import Registry
from streambound.service.storage import store
from streambound.service.storage.database import FILE_NAME, STORE_VERSION, StoreError
from tests.service.helpers import HOURLY, REVENUE, START, Local, events
from tests.service.stores.make import BATCH, KEY

STORES = Path(__file__).with_name("stores")


@pytest.mark.parametrize("version", range(1, STORE_VERSION + 1))
def test_every_released_store_opens(tmp_path, version):
    shutil.copy(STORES / f"v{version}.db", tmp_path / FILE_NAME)
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as db:
        assert db.execute("SELECT count(*) FROM log").fetchone()[0] > 0
    expected = json.loads((STORES / f"v{version}.json").read_text())
    service = Local(tmp_path)
    try:
        for name, rows in expected.items():
            for found, row in zip(service.rows(name=name), rows, strict=True):
                assert found.pop("key") == row.pop("key")
                assert found == pytest.approx(row)
        assert service.add(BATCH, KEY, name="exact")["replayed"]
        assert service.registry.get("exact").positions() == {"topic/0": b"42"}
        service.declare(HOURLY, name="deleted", epsilon=1.0)
        assert service.add(BATCH[1:], name="deleted")["late"] == len(BATCH) - 1
    finally:
        service.stop()


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (f"PRAGMA user_version = {STORE_VERSION + 1}", "upgrade streambound"),
        ("PRAGMA application_id = 1", "another program"),
    ],
)
def test_a_store_that_cannot_be_trusted_is_refused(service, change, said):
    service.declare()
    service.add(events(1))
    service.registry.database.close()
    with closing(sqlite3.connect(service.folder / FILE_NAME)) as db, db:
        db.execute(change)
    with pytest.raises(StoreError, match=said):
        Registry(service.folder)


def test_the_log_is_compacted_so_the_file_stops_growing(local):
    service, pages = local(log_bytes=50_000), []
    service.declare()
    for _ in range(150):
        service.add(events(10))
        service.wait(1)
        assert service.sql("SELECT count(*) FROM log")[0][0] < 15
        pages.append(service.sql("PRAGMA page_count"))
    assert max(pages[50:]) <= max(pages[:50])
    service.crash()
    assert service.seen() == {"search": 1500}


def test_a_snapshot_in_several_parts_is_whole(service, monkeypatch):
    monkeypatch.setattr(store, "_PART_BYTES", 100)
    service.declare()
    service.add(events(5))
    service.stop()
    service.start()
    assert service.sql("SELECT count(*) FROM snapshots")[0][0] > 2
    assert service.seen() == {"search": 5}


def test_a_closed_window_stays_closed_after_a_crash(service):
    service.declare(HOURLY, on_late="drop")
    service.add(events(9, at=START))
    service.wait(4000)
    service.crash()
    assert service.add(events(1, at=START))["late"] == 1


@pytest.mark.parametrize("fault", ["query_only = 1", "max_page_count = 1"], ids=["locked", "full"])
def test_a_failed_write_is_a_503_and_changes_nothing(local, fault):
    service, other = local(), local()
    wide = [{"channel": f"channel {number}", "tier": "pro"} for number in range(3000)]
    other.declare()
    other.add(wide)
    declared = service.declare()
    service.add(events(2))
    service.sql(f"PRAGMA {fault}")
    many_values = {**REVENUE, "values": {f"label {number:030}": number for number in range(900)}}
    for response in (
        service.post(wide, "k"),
        service.post(other.get("state").content, route="state"),
        service.http.put("/v1/metrics/new", json=many_values),
    ):
        assert (response.status_code, response.headers["Retry-After"]) == (503, "1")
    assert service.http.get("/healthz").json()["writable"] is False
    assert service.get("state").status_code == 200
    for _ in ("in memory", "on disk"):
        assert service.seen() == {"search": 2}
        assert service.http.get("/v1/metrics").json()["metrics"] == {"m": declared}
        service.crash()
    assert service.add(wide, "k")["replayed"] is False


def test_a_batch_that_fails_halfway_into_memory_is_read_back_from_disk(service, monkeypatch):
    service.declare()
    add = Panes.add

    def add_then_fail(panes, part):
        monkeypatch.undo()
        add(panes, part)
        raise MemoryError

    monkeypatch.setattr(Panes, "add", add_then_fail)
    assert service.post(events(3), "k").status_code == 503
    assert service.add(events(3), "k")["replayed"]
    assert service.seen() == {"search": 3}
    assert service.get("status").json()["tally"]["events"] == 3


def test_a_sources_position_is_committed_with_its_batch(service):
    service.declare()
    durable = service.registry.get("m")
    durable.ingest(durable.engine.prepare(events(2)), positions={"t/0": b"2", "t/1": b"0"})
    durable.checkpoint()
    durable.ingest(durable.engine.prepare(events(1)), positions={"t/0": b"3"})
    service.sql("PRAGMA query_only = 1")
    with pytest.raises(StoreError):
        durable.ingest(durable.engine.prepare(events(5)), positions={"t/0": b"8"})
    service.crash()
    assert service.registry.get("m").positions() == {"t/0": b"3", "t/1": b"0"}
    assert service.seen() == {"search": 3}
