"""The Segment protocol: where the key is, which paths count, whose clock is right, and refusals."""

import asyncio
import gzip
import json
from datetime import UTC, datetime, timedelta

import httpx
import pytest

from streambound.service.http import segment, write_keys
from streambound.service.http.tokens import Tokens
from streambound.service.http.worker_pools import WorkerPool
from tests.service.helpers import READ, START, WRITE, bearer

STARS = {"feed": "app", "value": "properties.stars", "values": "1..5"}
RATED = {"event": "Rated", "properties": {"stars": 4}}
PATH = "/v1/feeds/app/v1/batch"
WRONG = "a-token-that-is-wrong"
HOUR = 3600


def guarded(local, **limits):
    service = local(tokens=Tokens([READ], [WRITE]), **limits)
    service.http.headers.update(bearer(WRITE))
    service.declare(STARS)
    return service


def send(service, body, path=PATH):
    """Post with no Authorization header."""
    content = json.dumps(body).encode() if isinstance(body, dict) else body
    request = service.http.build_request("POST", path, content=content)
    request.headers.pop("Authorization", None)
    return service.http.send(request)


def status(service, name="m"):
    return service.get("status", name=name).json()


def test_a_key_in_the_body_is_taken_on_every_path_that_sdks_use(local):
    service = guarded(local)
    # An event's own field of that name is not the batch's key, and Python writes NaN.
    batch = [RATED | {"writeKey": WRONG, "other": float("nan")}]
    last = json.dumps({"batch": batch, "writeKey": WRITE}).encode()
    bodies = [last, gzip.compress(last), {"writeKey": WRITE, "batch": batch}]
    for prefix in ("", "/v1/feeds/app"):
        for ending in ("/v1/batch", "/v1/import", "/v1/import/"):
            assert [send(service, b, prefix + ending).status_code for b in bodies] == [200] * 3
    assert status(service)["tally"]["events"] == 18
    assert send(service, last, "/v1/feeds/app/events").status_code == 401
    assert service.http.post(PATH, content=last, headers=bearer(WRONG)).status_code == 401


def test_a_key_is_never_shown_or_stored(local):
    service = guarded(local)
    service.declare(STARS, key="writeKey")
    answer = send(service, {"batch": [RATED | {"writeKey": WRITE}], "writeKey": WRITE})
    assert [row["key"] for row in service.rows()] == [{"writeKey": None}]
    assert WRITE.encode() not in answer.content + service.disk()


def test_a_stranger_gets_no_parser_no_writer_and_no_large_buffer(local, monkeypatch):
    service = guarded(local)
    pools, reserve = set(), WorkerPool.reserve
    monkeypatch.setattr(WorkerPool, "reserve", lambda pool: pools.add(pool) or reserve(pool))
    monkeypatch.setattr(segment, "parse", lambda _: pytest.fail("events were parsed"))
    padded = {"batch": [RATED], "pad": "x" * write_keys.MOST_BYTES, "writeKey": WRITE}
    bodies = [
        {"batch": [RATED], "writeKey": WRONG},
        {"batch": [RATED], "writeKey": "\ud800"},
        {"batch": [RATED]},
        b"\x1f\x8b is no gzip",
        padded,
        iter([json.dumps(padded).encode()]),
        gzip.compress(json.dumps(padded).encode()),
    ]
    for body in bodies:
        answer = send(service, body)
        assert (answer.status_code, answer.json()["code"]) == (401, "unauthorized")
    assert send(service, {"batch": [RATED], "writeKey": READ}).status_code == 403
    # A writer's pool would be a second one.
    assert len(pools) == 1


def test_a_key_in_the_body_passes_no_limit(local):
    service = guarded(local, body_bytes=1000, batch_events=2)
    large = json.dumps({"writeKey": WRITE, "batch": [RATED], "pad": "x" * 1000}).encode()
    bodies = [large, gzip.compress(large), {"writeKey": WRITE, "batch": [RATED] * 3}]
    assert [send(service, body).status_code for body in bodies] == [401, 413, 413]


def test_strangers_who_stall_are_few_are_cut_off_and_hold_up_no_writer(local, monkeypatch):
    monkeypatch.setattr(write_keys, "_MOST_SECONDS", 1)
    service = guarded(local, waiting_requests=1)

    async def crowd():
        stalled = asyncio.Event()

        async def stalling():
            stalled.set()
            await asyncio.sleep(5)
            yield b"{}"

        transport = httpx.ASGITransport(service.http.app)
        async with httpx.AsyncClient(transport=transport, base_url="http://127.0.0.1") as http:
            first = asyncio.create_task(http.post(PATH, content=stalling()))
            await stalled.wait()
            second = await http.post(PATH, content=b"{}")
            writer = await http.post(PATH, json={"batch": [RATED]}, headers=bearer(WRITE))
            return [answer.status_code for answer in (await first, second, writer)]

    assert asyncio.run(crowd()) == [408, 429, 200]


def test_a_bare_path_needs_exactly_one_feed(service):
    assert "declare one" in send(service, {"batch": [RATED]}, "/v1/batch").json()["message"]
    service.declare(STARS)
    service.declare(STARS, name="other", feed="web")
    answer = send(service, {"batch": [RATED]}, "/v1/import")
    assert answer.status_code == 404
    assert "/v1/feeds/NAME/v1/batch" in answer.json()["message"]
    assert service.rows() == service.rows(name="other") == []


def test_refusals_show_for_an_hour_without_a_strangers_text(local):
    service = guarded(local)
    service.declare(STARS, name="other", feed="web")
    for _ in range(2):
        send(service, {"batch": [], "writeKey": WRONG})
    (warning,) = status(service)["warnings"]
    assert "2 requests from a Segment SDK to the feed 'app' with status 401" in warning
    assert status(service, "other")["warnings"] == []
    for number in range(20):
        send(service, {"batch": [], "writeKey": "graffiti"}, f"/v1/feeds/graffiti{number}/v1/batch")
    shown = service.http.get("/v1/metrics").json()["warnings"]
    assert len(shown) == 2
    assert "graffiti" not in str(shown)
    service.wait(HOUR + 1)
    assert status(service)["warnings"] == []


def at(seconds):
    return (datetime.fromtimestamp(START, UTC) + timedelta(seconds=seconds)).isoformat()


@pytest.mark.parametrize(
    ("sent", "times", "expected"),
    [
        (3 * HOUR, {"originalTimestamp": 3 * HOUR - 5}, -5),
        (-3 * HOUR, {"originalTimestamp": -9 * HOUR}, -6 * HOUR),
        (-3 * HOUR, {"timestamp": -3 * HOUR - 5}, -5),
        (900 * HOUR, {"timestamp": 900 * HOUR - 5}, -5),
        pytest.param(-3 * HOUR, {"timestamp": -48 * HOUR}, -48 * HOUR, id="backfill"),
        pytest.param(-3 * HOUR, {"timestamp": -5}, -5, id="from a better clock"),
        pytest.param(-30, {"timestamp": -40}, -40, id="slow in transit"),
        pytest.param(-48 * HOUR, {"timestamp": -48 * HOUR}, -48 * HOUR, id="stored batch"),
        pytest.param(-600, {"timestamp": -700, "originalTimestamp": -9}, -700, id="forwarded"),
        pytest.param(None, {"originalTimestamp": -700}, -700, id="no sentAt"),
        pytest.param(3 * HOUR, {}, 0, id="no time"),
    ],
)
def test_sent_at_corrects_a_clock_and_moves_no_history(service, sent, times, expected):
    service.declare(STARS, time="timestamp", window="1s", retention="7d")
    event = RATED | {"messageId": "a"} | {name: at(time) for name, time in times.items()}
    send(service, {"batch": [event], "sentAt": sent and at(sent)})
    service.now += 300
    send(service, {"batch": [event], "sentAt": sent and at(sent)})
    (row,) = service.rows()
    assert (datetime.fromisoformat(row["window_start"]).isoformat(), row["n"]) == (at(expected), 1)


@pytest.mark.parametrize("sent", ["soon", 7, {}, "2027-01-15T11:00:00", "9999-12-31T23:59:59Z"])
def test_a_senseless_sent_at_loses_no_other_event(service, sent):
    service.declare(STARS, time="timestamp", window="1h")
    batch = [RATED | {"timestamp": at(0)}, RATED | {"originalTimestamp": "0001-01-01T00:00:00Z"}]
    assert send(service, {"batch": batch, "sentAt": sent}).is_success
    (row,) = service.rows(window=at(0))
    assert row["n"] == 1
