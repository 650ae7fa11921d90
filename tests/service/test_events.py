import gzip
import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.service.helpers import HOURLY, REVENUE, START, events

CSV = "channel,tier\ncafé,pro\ncafé,free\n"
TWO = events(1, "café") + events(1, "café", "free")


def lines(batch):
    return "".join(json.dumps(event) + "\n" for event in batch)


@pytest.mark.parametrize(
    "body",
    [
        TWO,
        lines(TWO),
        CSV,
        CSV.replace(",", ";").encode("utf-16"),
        gzip.compress(CSV.encode(), mtime=0),
    ],
    ids=["array", "lines", "csv", "utf-16", "gzip"],
)
def test_every_format_counts_the_same(service, body):
    service.declare()
    assert service.add(body)["events"] == 2
    (row,) = service.rows()
    assert (row["key"], row["seen"], row["mean"]) == ({"channel": "café"}, 2, 24.99 / 2)


def test_a_stated_charset_is_used(service):
    service.declare()
    headers = {"Content-Type": "text/csv; charset=mac_roman"}
    service.http.post("/v1/metrics/m/events", content=CSV.encode("mac_roman"), headers=headers)
    assert service.seen() == {"café": 2}


@pytest.mark.parametrize("stated", ["charset=rot13", "charset=idna", "charset*=x%00''%ff"])
def test_a_senseless_charset_is_refused_or_ignored(service, stated):
    service.declare()
    headers = {"Content-Type": f"text/csv; {stated}"}
    response = service.http.post("/v1/metrics/m/events", content=CSV, headers=headers)
    assert (response.status_code, service.seen()) in [(422, {}), (200, {"café": 2})]


def test_a_bad_event_far_into_a_body_is_named_and_nothing_counts(service):
    service.declare()
    response = service.post(lines(events(200_000) + events(1, tier="gold")))
    problem = response.json()
    assert (response.status_code, problem["position"], problem["field"]) == (422, 200_000, "tier")
    assert "basic" in problem["allowed"]
    assert "line 200001" in problem["message"]
    assert service.rows() == []


def test_types_may_change_within_a_body(service):
    service.declare(values="0..3:0.5", size="exact")
    service.add(lines(events(200_000, 7, 1) + events(200_000, "7", 1.5)))
    (row,) = service.rows()
    assert (row["key"], row["seen"], row["mean"]) == ({"channel": "7"}, 400_000, 1.25)


def test_the_answer_is_the_monitors_own_tally(service):
    service.declare(HOURLY, on_invalid="skip", cap=True, lateness="1m")
    service.add(events(9, at=START))
    tiers = ["pro", "gold", None, None, 99, 99, 99]
    batch = [{"channel": "a", "tier": tier, "at": START} for tier in tiers]
    answer = service.add(batch + events(5, at=START - 9000) + events(1, at=START + 10**6))
    expected = {"events": 4, "invalid": 1, "missing": 2, "capped": 3, "late": 5, "future": 1}
    notes = answer.pop("notes")
    assert answer == {**expected, "replayed": False}
    causes = ["5 events as late", "1 event for being dated", "2 events for a missing", "1 event as"]
    assert all(f"Left out {cause}" in note for cause, note in zip(causes, notes, strict=True))
    assert service.get("status").json()["tally"] == {**expected, "events": 13}


def test_advice_names_parameters_and_not_flags(service):
    service.declare()
    message = service.post(CSV, delimiter="ab").json()["message"]
    assert message.startswith("delimiter must be")
    (note,) = service.add(CSV.encode("cp1252"))["notes"]
    assert "pass encoding" in note


def test_a_retry_counts_once_across_a_crash_and_a_stricter_metric(service):
    service.declare(on_invalid="skip")
    batch = events(3) + events(1, tier="gold")
    first = service.add(batch, "k")
    service.crash()
    assert service.add(batch, "k") == {**first, "replayed": True}
    service.declare(on_invalid="error")
    assert service.add(batch, "k") == {**first, "replayed": True}
    assert service.seen() == {"search": 3}


def test_simultaneous_retries_count_once(service):
    service.declare()
    with ThreadPoolExecutor(8) as pool:
        answers = pool.map(lambda i: service.add(events(500), f"k{i // 8}"), range(80))
    assert sum(not answer["replayed"] for answer in answers) == 10
    assert service.seen() == {"search": 5000}


def test_a_key_is_for_one_body_of_one_metric(service):
    service.declare()
    service.declare(name="other")
    assert service.post(events(1, tier="gold"), "k").status_code == 422
    service.add(events(1), "k")
    assert service.post(events(2), "k").status_code == 409
    assert service.post(events(2), "").status_code == 422
    assert not service.add(events(2), "k", name="other")["replayed"]
    assert service.seen() == {"search": 1}


def test_keys_are_remembered_up_to_the_stated_age_and_number(local):
    service = local(idempotency_keys=2, idempotency_seconds=100)
    service.declare()
    for key in "abc":
        service.now += 1
        service.add(events(1), key)
    service.wait(1)
    assert [service.add(events(1), key)["replayed"] for key in "cba"] == [True, True, False]
    service.crash()
    service.wait(101)
    assert service.sql("SELECT * FROM receipts") == []


def test_enrolled_subscribers_count_as_zero_in_the_window_open_at_the_time(service):
    service.declare({"key": "channel", "unit": "id", "values": "0..5"}, cap=True, window="1h")
    service.add(events(2, id="a"))
    service.add([{"channel": "search", "id": name} for name in "abcd"], route="subscribers")
    before = service.rows()
    assert (before[0]["seen"], before[0]["mean"]) == (4, 0.5)
    service.now += 7200
    service.crash()
    first, *quiet = service.rows()
    assert [first | {"partial": True}] == before
    assert [(row["seen"], row["mean"]) for row in quiet] == [(4, 0), (4, 0)]


def test_no_raw_event_reaches_the_disk(service):
    service.declare(REVENUE, unit="id", aggregate="max")
    service.add(events(1, id="subscriber-4711", note="free text"), "batch-of-today")
    disk = service.disk()
    assert b"search" in disk
    assert not any(raw in disk for raw in (b"subscriber-4711", b"free text", b"batch-of-today"))
