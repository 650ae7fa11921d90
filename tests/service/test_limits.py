import gzip
import socket
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import streambound as sb
from streambound.monitor.read.reading import Reading
from streambound.service.http.protocol import HEADER_BYTES
from streambound.service.http.routes import reads
from streambound.service.limits import Limits
from streambound.service.queries.time_slicing import TimeSlicedRead
from tests.service.helpers import HOURLY, PATIENCE, REVENUE, START, events, eventually


def many_keys(count):
    return "channel,tier\n" + "".join(f"k{i},pro\n" for i in range(count))


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"values": "0..1001"}, "categories"),
        ({"size": 100_001}, "size"),
        ({"max_keys": 500_000}, "leave max_keys out"),
        ({"window": "10ms"}, "whole seconds"),
    ],
)
def test_a_metric_too_large_is_refused(service, change, said):
    response = service.http.put("/v1/metrics/m", json=REVENUE | change)
    assert (response.status_code, response.json()["error"]) == (422, "limit")
    assert said in response.json()["message"]


def test_metrics_and_keys_are_limited_and_a_request_is_all_or_nothing(local):
    service = local(metrics=1, cells=300)
    assert service.declare(size="exact")["max_keys"] == 100
    assert service.http.put("/v1/metrics/other", json=REVENUE).status_code == 422
    assert service.post(many_keys(100) + "k0,pro\n" * 150_000 + "new,pro\n").status_code == 422
    assert service.rows() == []


def test_a_body_is_limited_as_sent_as_streamed_and_as_unpacked(local):
    service = local(body_bytes=10_000)
    service.declare()
    large = b"channel,tier\n" + b"a,pro\n" * 100_000
    for content in (large, iter([large]), gzip.compress(large)):
        assert service.http.post("/v1/metrics/m/events", content=content).status_code == 413
    unknown = service.http.post("/v1/metrics/m/events", headers={"Content-Encoding": "br"})
    assert unknown.status_code == 415
    assert service.rows() == []


def test_a_batch_is_limited_in_events_and_windows(local):
    service = local(batch_events=5, batch_panes=2)
    service.declare(HOURLY)
    assert service.post(events(6, at=START)).status_code == 413
    spread = [events(1, at=START - 3600 * hour)[0] for hour in range(3)]
    assert "batch_panes" in service.post(spread).json()["message"]


def test_a_query_pays_only_for_the_intervals_that_it_needs(local):
    service = local(query_cells=300, page_rows=50)
    service.declare()
    service.add(many_keys(200))
    assert len(service.rows()) == len(service.rows(sort="-seen")) == 50
    assert len(service.rows(sort="low", search="k19")) == 11
    for costly in ({"sort": "low"}, {"threshold": 1}, {"limit": 51}):
        assert service.get("bounds", **costly).json()["error"] == "limit"


def test_joining_sliding_windows_counts_towards_the_cost(local):
    service = local(query_cells=500)
    service.declare(window="10m", slide="1m")
    service.add(many_keys(30))
    service.wait(540)
    assert service.get("bounds", key="k1").json()["error"] == "limit"
    assert service.seen(key="k1", last=3) == {"k1": 1}


def test_a_query_out_of_time_may_be_retried(local):
    service = local(query_seconds=-1)
    service.declare()
    service.add(events(1))
    response = service.get("bounds")
    assert (response.status_code, response.headers["Retry-After"]) == (503, "1")
    assert 'streambound_scrape_complete{metric="m"} 0' in service.http.get("/metrics").text


def test_a_long_query_lets_ingest_lookups_and_health_through(local, monkeypatch):
    service = local(waiting_requests=1, query_seconds=10 * PATIENCE)
    service.declare()
    service.add(many_keys(20_000))
    slices, midway, go_on = [], threading.Event(), threading.Event()
    estimates, check_time = Reading.estimates, TimeSlicedRead.check_time

    def counted(reading, view, rows):
        slices.append(len(rows))
        return estimates(reading, view, rows)

    def pausing(reading):
        if slices and not midway.is_set():
            midway.set()
            go_on.wait(PATIENCE)
        check_time(reading)

    monkeypatch.setattr(Reading, "estimates", counted)
    monkeypatch.setattr(TimeSlicedRead, "check_time", pausing)
    with ThreadPoolExecutor(1) as pool:
        long = pool.submit(service.get, "bounds", sort="low")
        try:
            assert midway.wait(PATIENCE)
            service.add(events(1, "new"))
            assert service.seen(key="new") == {"new": 1}
            assert service.http.get("/healthz").status_code == 200
            refused = service.get("bounds")
            assert (refused.status_code, refused.headers["Retry-After"]) == (429, "1")
            assert not long.done()
        finally:
            go_on.set()
    assert long.result().json()["total"] == 20_000
    assert max(slices) < 10_000


def test_a_body_that_stalls_holds_a_place_and_a_cut_one_counts_nothing(spawn):
    server = spawn("--limit", "waiting_requests=1")
    server.declare()
    with socket.create_connection(("127.0.0.1", server.http.base_url.port)) as stalled:
        stalled.sendall(
            b"POST /v1/metrics/m/events HTTP/1.1\r\nHost: localhost\r\nContent-Length: 99\r\n"
            b"Expect: 100-continue\r\n\r\n"
        )
        assert b" 100 " in stalled.recv(1000)
        stalled.sendall(b"channel,tier\ncut,pro\n")
        assert server.post(events(1)).status_code == 429
    eventually(lambda: server.post(events(1)).status_code == 200)
    assert server.seen() == {"search": 1}
    assert "Traceback" not in server.output.read_text()


def test_headers_cannot_grow_without_end(spawn):
    server = spawn()
    server.declare()
    for _ in range(2):
        server.add(many_keys(50_000))
    with socket.create_connection(("127.0.0.1", server.http.base_url.port), PATIENCE) as client:
        client.sendall(b"GET /healthz HTTP/1.1\r\nX: ".ljust(HEADER_BYTES + 1, b"x"))
        assert client.recv(1000).startswith(b"HTTP/1.1 400")


@pytest.mark.parametrize("setting", ["key=5", "keys", "keys=0", "keys=1e3"])
def test_a_bad_limit_is_explained(setting):
    with pytest.raises(ValueError, match="limit"):
        Limits.parse([setting])


@pytest.mark.parametrize(
    "fields",
    [
        {"values": "0..4"},
        {"range": "0..4"},
        {"values": "0..4", "unit": "id", "aggregate": "max"},
        {"range": "0..4", "unit": "id", "aggregate": "mean"},
        {"range": "0..4", "unit": "id", "aggregate": "last"},
    ],
)
def test_a_full_rollup_counts_its_known_keys_in_their_subtotals(service, fields):
    fields = {"key": ["a", "b"], "value": "v", "rollup": True, "size": "exact", **fields}
    service.declare(fields, max_keys=7, on_invalid="skip")
    first = [{"a": "x", "b": b, "id": 0, "v": 1} for b in "pq"]
    # y,p takes two places. z,p would too, and x,r takes the last.
    pairs = ["xp", "yp", "zp", "xr", "xs", "xq"] * 5
    second = [{"a": a, "b": b, "id": i % 7, "v": i % 5} for i, (a, b) in enumerate(pairs)]
    service.add(first)
    answer = service.add(second)
    assert (answer["events"], answer["invalid"]) == (20, 10)
    assert "max_keys" in answer["notes"][0]
    assert service.add([{"a": "z", "b": "z", "id": 0, "v": 1}])["invalid"] == 1

    whole = sb.Monitor(sb.Metric(**fields))
    whole.add(first + [e for e in second if e["a"] + e["b"] not in ("zp", "xs")])
    service.crash()
    found, expected = (
        {repr(row["key"]): (row["n"], pytest.approx(row["mean"])) for row in rows}
        for rows in (service.rows(), whole.rows())
    )
    assert len(found) == 7
    assert found == expected


def test_alerts_are_listed_while_slow_reads_fill_their_pool(service, monkeypatch):
    service.declare()
    started, release = threading.Semaphore(0), threading.Event()

    def slow_page(*_):
        started.release()
        return {"released": release.wait(PATIENCE)}

    monkeypatch.setattr(reads, "diff_page", slow_page)
    with ThreadPoolExecutor(2) as threads:
        slow = [threads.submit(service.get, "diff", baseline="a") for _ in range(2)]
        assert all(started.acquire(timeout=PATIENCE) for _ in slow)
        assert service.http.get("/v1/alerts").status_code == 200
        release.set()
        assert all(each.result().json()["released"] for each in slow)
