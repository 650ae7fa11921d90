import re
import sqlite3
from contextlib import closing

import pytest

from streambound.monitor.panes import disk
from streambound.service.storage.database import FILE_NAME, Database
from streambound.state import release as privacy
from streambound.state import snapshot
from tests.checks import public
from tests.service.helpers import HOURLY, REVENUE, START, events

PRIVATE = {**HOURLY, "epsilon": 1.0, "cap": True}
VISITS = {"key": "channel", "unit": "id", "values": "0..3", "cap": True, "window": "1h"}
STREAM = events(40, at=START) + events(30, tier="free", at=START) + events(2, "tiny", at=START)
PEOPLE = [{"channel": "search", "id": number} for number in range(40)]


def without_noise(piece):
    """A released key's numbers are its size, its sample's, the noise's scale and then the noise."""
    with disk.FAMILY.unpacked(piece) as stored:
        return stored["keys"], stored["lengths"].tolist(), stored["words"][:3].tolist()


def everything_visible(service):
    paths = ["", "/m", "/m/status", "/m/state", "/m/counts?key=search", "/m/bounds"]
    queries = ["key=search", "sort=-mean", "threshold=5", "window=latest", "target=stream"]
    queries += ["method=hoeffding", "simultaneous=true", "window=2027-01-15T08:00:00Z"]
    paths += [f"/m/bounds?{query}" for query in queries]
    answers = [service.http.get(f"/v1/metrics{path}") for path in paths]
    # The scrape is compared without the time that reads took.
    scrape = re.sub(r".*_(bucket|sum|created)\{.*\n", "", service.http.get("/metrics").text)
    return [(answer.status_code, answer.headers, answer.text) for answer in answers], scrape


def secrets_on_disk(service):
    """Pieces of the log and of the snapshot that hold, or hash, the unreleased values."""
    pieces = []
    for table in ("log", "snapshots"):
        for (data,) in service.sql(f"SELECT data FROM {table} WHERE metric = 'm'"):
            pieces.append(data[-32:])
            with snapshot._unpacked(data) as state:
                for pane in state.get("panes", []):
                    pieces += [pane["secret"].encode(), pane["counts"].tobytes()]
                pieces += [part["batch"]["counts"].tobytes() for part in state.get("parts", [])]
    return pieces


@pytest.mark.parametrize(
    ("fields", "ours", "theirs"),
    [
        (PRIVATE, [STREAM, events(1, at=START)], [STREAM, events(1, tier=999, at=START)]),
        ({**VISITS, "epsilon": 1.0}, [PEOPLE, PEOPLE[:1]], [PEOPLE, PEOPLE[:1] * 4, PEOPLE[:1]]),
    ],
    ids=["events", "subscribers"],
)
def test_neighbouring_streams_look_the_same_until_release(local, caplog, fields, ours, theirs):
    services, seen = [local(), local()], []
    for service, batches in zip(services, (ours, theirs), strict=True):
        service.declare(fields)
        answers = {str(service.add(batch, f"k{i}")) for i, batch in enumerate(batches)}
        # A retry must not tell a right guess at a batch from a wrong one.
        guess = service.post(ours[1], "k1")
        service.wait(5)
        before = everything_visible(service)
        service.crash()
        seen.append((answers, guess.status_code, guess.text, before, everything_visible(service)))
    assert seen[0] == seen[1]
    assert not [record for record in caplog.records if record.name == "streambound"]
    for service in services:
        service.wait(4000)
        assert [row["epsilon"] for row in service.rows()] == [1.0]


def test_a_key_reused_for_other_keys_or_counts_is_still_a_conflict(service):
    service.declare(PRIVATE)
    service.add(STREAM, "k")
    assert service.post(STREAM[1:], "k").status_code == 409


@pytest.mark.parametrize(
    "body",
    [
        '{"channel": "a", "at": 1800000000, "tier": "hush"}',
        '{"channel": "a", "at": 1800000000, "tier": ["hush"]}',
        '{"channel": "a", "at": 1800000000, "tier": hush}',
        "a,1800000000,hush\n",
    ],
)
def test_errors_quote_no_value(service, body):
    service.declare(PRIVATE)
    response = service.post(body)
    assert response.status_code == 422
    assert "hush" not in response.text


def test_what_cannot_be_private_is_refused(service):
    endless = service.http.put("/v1/metrics/m", json={**REVENUE, "epsilon": 1.0})
    assert "set window" in endless.json()["message"]
    service.declare(PRIVATE)
    service.add(STREAM)
    assert service.get("state").status_code == service.post(b"", route="state").status_code == 403
    for change in ({"epsilon": None}, {"epsilon": 50.0}):
        assert service.http.put("/v1/metrics/m", json=PRIVATE | change).status_code == 409
    assert [m["name"] for m in service.get("status").json()["methods"]] == [
        "nest",
        "merged",
        "gaffke",
    ]


def test_a_release_is_made_once_whatever_happens_next(service, monkeypatch):
    service.declare(PRIVATE)
    service.add(STREAM)
    service.wait(4000)
    shown = service.rows(), service.get("counts", key="search").json()
    assert (len(shown[0]), shown[1]["noisy"]) == (1, True)
    assert service.get("status").json()["tally"]["withheld"] == 1
    monkeypatch.setattr(privacy, "add_noise", lambda *_: pytest.fail("a second release"))
    service.now = START
    service.crash()
    service.declare(PRIVATE, lateness="9d", min_size=1)
    assert service.add(STREAM)["late"] == len(STREAM)
    service.wait(10**6)
    assert (service.rows(), service.get("counts", key="search").json()) == shown


@pytest.mark.parametrize("change", [{}, {"window": "1d"}, {"window": "1m", "epsilon": 5.0}])
def test_deleting_and_replaying_releases_nothing_again(service, change):
    service.declare(PRIVATE)
    service.add(STREAM)
    service.wait(4000)
    service.http.delete("/v1/metrics/m")
    service.crash()
    for blind in (HOURLY, {**REVENUE, "window": "1h", "epsilon": 1.0}):
        assert service.http.put("/v1/metrics/m", json=blind).status_code == 409
    service.declare(PRIVATE, **change)
    assert service.add(STREAM)["late"] == len(STREAM)
    service.wait(2 * 86400, ticks=12)
    assert service.rows() == []
    assert service.add(events(30, at=service.now))["late"] == 0
    service.wait(2 * 86400, ticks=12)
    assert service.seen() == {"search": 30}


def test_a_release_that_cannot_be_stored_is_not_shown(service):
    service.declare(PRIVATE)
    service.add(STREAM)
    service.sql("PRAGMA query_only = 1")
    service.wait(4000)
    assert service.rows() == []
    service.sql("PRAGMA query_only = 0")
    service.wait(1)
    assert service.seen() == {"search": 70}


@pytest.mark.parametrize("hindrance", [None, "crash", "backup"])
def test_the_sample_and_log_behind_a_release_leave_the_disk(service, hindrance, monkeypatch):
    service.declare(PRIVATE)
    service.declare(name="beside")
    for number in range(60):
        service.add(STREAM + events(100 + number, at=START), f"k{number}")
        service.add(events(1), name="beside")
        if number == 30:
            pieces = secrets_on_disk(service)
            service.registry.get("m").checkpoint()
    pieces += secrets_on_disk(service)
    # A piece may lie across two pages, but most do not.
    assert sum(piece in service.disk() for piece in pieces) > 0.9 * len(pieces) > 100
    if hindrance == "crash":
        with monkeypatch.context() as patch:
            patch.setattr(Database, "erase", lambda _: None)
            service.wait(4000)
        service.crash()
    elif hindrance == "backup":
        with closing(sqlite3.connect(service.folder / FILE_NAME)) as backup:
            backup.executescript("BEGIN; SELECT * FROM log")
            service.wait(4000)
        service.wait(1)
    else:
        service.wait(4000)
    assert service.rows()
    disk = service.disk()
    assert [piece for piece in pieces if piece in disk] == []


def test_no_table_tells_a_subscribers_figure_after_a_release(local):
    stored = []
    for figure in (0, 1, 4):
        service = local()
        fields = {"unit": "id", "values": "0..9", "cap": True, "time": "at", "window": "1h"}
        service.declare(fields, epsilon=1, hash_key="shared")
        service.add([{"id": person} for person in range(30)], route="subscribers")
        for visit in range(figure):
            service.add({"id": 7, "at": START}, f"visit {visit}")
            assert service.add({"id": 7, "at": START}, f"visit {visit}")["replayed"]
        service.wait(3700)
        assert len(service.rows()) == 1
        names = service.sql("SELECT name FROM sqlite_master WHERE type = 'table'")
        tables = {name: service.sql(f"SELECT * FROM {name}") for (name,) in names}
        tables["snapshots"] = [public(row[-1]) for row in tables["snapshots"]]
        tables["pieces"] = [(*row[:-1], without_noise(row[-1])) for row in tables["pieces"]]
        stored.append(tables)
    assert stored[0] == stored[1] == stored[2]
    assert service.add({"id": 7, "at": START}, "visit 0")["late"] == 1
