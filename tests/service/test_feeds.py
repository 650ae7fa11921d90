import gzip
import json
import sqlite3
from contextlib import closing

import httpx
import pandas as pd
import pytest
from segment import analytics

import streambound as sb
from streambound import client, readers
from streambound.service.storage.database import FILE_NAME
from streambound.service.storage.store import Store
from tests.service.helpers import PATIENCE, READ, WRITE, bearer

RATINGS = {"where": "event=rate", "key": "plan", "value": "stars", "values": "1..5", "feed": "app"}
ORDERS = {"where": "event=order", "value": "price", "values": "5,10", "feed": "app"}
BATCH = [
    {"event": "rate", "plan": "pro", "stars": 4},
    {"event": "order", "price": 5},
    {"event": "view"},
]
TRACKED = {
    "where": "event=Rated",
    "key": "properties.plan",
    "value": "properties.stars",
    "values": "1..5",
}
TRACKED |= {"feed": "app", "time": "timestamp", "window": "1d", "size": "exact"}


@pytest.fixture
def fed(service):
    service.declare(RATINGS, name="ratings")
    service.declare(ORDERS, name="orders")
    return service


def post(service, batch, key=None, route="events"):
    body = {"content" if isinstance(batch, bytes | str) else "json": batch}
    return service.http.post(
        f"/v1/feeds/app/{route}", headers={"Idempotency-Key": key} if key else {}, **body
    )


def counted(service, what="events", names=("orders", "ratings")):
    return [service.get("status", name=name).json()["tally"][what] for name in names]


def test_one_batch_is_read_once_and_counted_once_by_each_metric(fed, monkeypatch):
    reads, read = [], readers.read
    monkeypatch.setattr(readers, "read", lambda *a, **k: reads.append(1) or read(*a, **k))
    answer = post(fed, BATCH, "k").json()
    assert (len(reads), answer["metrics"]["orders"]["filtered"]) == (1, 2)
    fed.crash()
    assert post(fed, BATCH, "k").json()["replayed"]
    assert counted(fed) == [1, 1]
    assert post(fed, BATCH[:1], "k").status_code == 409
    assert not fed.add(BATCH, "k", name="orders")["replayed"]
    assert (
        post(fed, BATCH[:1]).status_code
        == post(fed, "event,plan,stars,price\norder,,,10").status_code
        == 200
    )
    assert counted(fed) == [3, 2]


def test_a_retry_reaches_only_a_metric_that_was_added_since(fed):
    post(fed, BATCH, "k")
    fed.declare(ORDERS, name="later")
    assert not post(fed, BATCH, "k").json()["replayed"]
    assert counted(fed, names=["orders", "later"]) == [1, 1]


def test_a_batch_counts_in_all_metrics_or_in_none(fed, monkeypatch):
    refused = post(fed, [*BATCH, {"event": "rate", "plan": "pro", "stars": 9}], "k").json()
    assert (refused["metric"], refused["position"]) == ("ratings", 3)
    fed.declare(RATINGS, name="ratings", max_keys=1)
    assert "'ratings'" in post(fed, [*BATCH, BATCH[0] | {"plan": "b"}], "k").json()["message"]
    append = Store.append

    def second_fails(store, *arguments, **more):
        append(store, *arguments, **more)
        if store.name == "ratings":
            raise sqlite3.OperationalError("disk full")

    with monkeypatch.context() as patched:
        patched.setattr(Store, "append", second_fails)
        assert post(fed, BATCH, "k").status_code == 503
    assert counted(fed) == [0, 0]
    fed.crash()
    assert counted(fed) == [0, 0]
    assert not post(fed, BATCH, "k").json()["replayed"]
    assert fed.http.post("/v1/feeds/other/events", json=BATCH).status_code == 404


def tracked(*events, **more):
    return {"batch": [{"messageId": f"id{at}", **event} for at, event in enumerate(events)], **more}


def test_segment_skips_bad_events_and_knows_repeats_in_any_company(fed):
    bad = [BATCH[0] | {"stars": stars} for stars in (9, {"a": 1}, "1,234", None)]
    body = tracked(*BATCH, *bad)
    body["batch"] += [7, body["batch"][0]]
    assert post(fed, body, route="v1/batch").json()["duplicates"] == 1
    assert (counted(fed), counted(fed, "invalid"), counted(fed, "missing")) == (
        [1, 1],
        [1, 4],
        [0, 1],
    )
    assert "Segment" in fed.get("status", name="ratings").json()["warnings"][0]
    fed.crash()
    again = gzip.compress(json.dumps(tracked(*BATCH, *bad, BATCH[1], sentAt="later")).encode())
    assert post(fed, again, route="v1/batch").json()["duplicates"] == 7
    assert counted(fed) == [2, 1]
    assert post(fed, BATCH, route="v1/batch").status_code == 422


def test_segment_loses_no_other_metrics_events_to_one_that_is_full(fed):
    fed.declare(RATINGS, name="ratings", rollup=True, max_keys=1)
    assert post(fed, tracked(*BATCH), route="v1/batch").status_code == 200
    assert (counted(fed), counted(fed, "invalid"), counted(fed, "filtered")) == (
        [1, 0],
        [0, 1],
        [2, 2],
    )


def test_segment_fills_in_the_context_and_the_time_and_forgets_old_ids(local):
    service = local(message_ids=2)
    service.declare(TRACKED, key="context.app")
    event = {"event": "Rated", "properties": {"stars": 5}}
    post(service, tracked(event, event, event, context={"app": "ios"}), route="v1/batch")
    assert [(row["key"], row["n"]) for row in service.rows()] == [({"context.app": "ios"}, 3)]
    service.wait(1)
    assert service.sql("SELECT count(*) FROM messages") == [(2,)]


def answer_lost(server):
    """Pass the request on, and hang up without the answer."""

    def forward(handler):
        names = ("Authorization", "Content-Encoding", "Idempotency-Key")
        headers = {name: handler.headers[name] for name in names if name in handler.headers}
        return httpx.post(
            server.url + handler.path[1:],
            content=handler.body,
            headers=headers,
            trust_env=False,
            timeout=PATIENCE,
        )

    def whole(handler):
        answer = forward(handler)
        handler.send_response(answer.status_code)
        handler.end_headers()
        handler.wfile.write(answer.content)

    return [forward, 503, *[whole] * 9]


@pytest.fixture
def guarded(spawn):
    server = spawn(env={"STREAMBOUND_READ_TOKEN": READ, "STREAMBOUND_WRITE_TOKEN": WRITE})
    server.http.headers.update(bearer(WRITE))
    return server


def test_the_real_segment_sdk_counts_once_though_it_retries(guarded, receiver, monkeypatch):
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    guarded.declare(TRACKED)
    receiver.answers += answer_lost(guarded)
    errors = []
    for key, url, zipped in (
        (WRITE, receiver.url, True),
        (WRITE, guarded.url[:-1], False),
        (READ, guarded.url[:-1], False),
    ):
        sdk = analytics.Client(
            key,
            host=f"{url}/v1/feeds/app",
            gzip=zipped,
            on_error=lambda error, _: errors.append(error.status),
        )
        sdk.identify("u1", {"name": "x"})
        for stars in (5, 4, 17):
            sdk.track("u1", "Rated", {"plan": "pro", "stars": stars})
        sdk.shutdown()
    assert len(receiver.requests) >= 3
    assert set(errors) == {403}
    assert counted(guarded, names="m") + counted(guarded, "invalid", "m") == [4, 2]
    assert guarded.http.get("/v1/metrics", auth=(WRITE, "")).status_code == 401


def test_the_client_warns_of_what_sampling_costs_a_comparison(guarded):
    direct = sb.Client(guarded.url, WRITE)
    direct.declare("arms", key="arm", value="paid", values="0,1", size=20)
    direct.send("arms", [{"arm": n % 2, "paid": n % 3 == 0} for n in range(2000)])
    with pytest.warns(sb.StreamboundWarning, match="Sampling makes 1 comparison"):
        direct.diff("arms", "0")


def test_the_client_batches_retries_and_reads(guarded, receiver, monkeypatch):
    monkeypatch.setattr(client, "_FIRST_WAIT", 0.001)
    direct = sb.Client(guarded.url, WRITE, batch_size=40)
    direct.declare("ratings", sb.Metric(**RATINGS), size="exact")
    direct.declare("orders", ORDERS)
    receiver.answers += answer_lost(guarded)
    flaky = sb.Client(receiver.url, WRITE, batch_size=40)
    assert flaky.send(events=iter(BATCH * 30), feed="app")["orders"]["events"] == 30
    assert len(receiver.requests) == 5
    assert counted(guarded) == [30, 30]

    frame = pd.DataFrame({"event": "rate", "plan": "free", "stars": [1.0] * 50 + [9, None]})
    frame["at"] = pd.to_datetime(["2026-01-01"] * 51 + [None])
    with pytest.raises(sb.InputError, match=r"'stars'.*40 events before") as refused:
        direct.send("ratings", frame)
    with pytest.warns(sb.StreamboundWarning, match="left out 1 of 51"):
        direct.send("ratings", frame.drop(50), key=refused.value.value)
    rows = direct.bounds("ratings", limit=1, stat=["mean", "median"], key=["free", "pro"])
    assert [row["n"] for row in rows] == [50, 30] * 2
    assert "95%" in rows.guarantee
    assert direct.diff("ratings", "pro", ratio=True)[0]["verdict"] == "lower"
    with pytest.raises(sb.InputError, match="write token"):
        sb.Client(guarded.url, READ).send("orders", BATCH[1])
    receiver.answers[:] = [503] * 2
    with pytest.raises(sb.StreamboundError, match=r"in 2 tries.*key=") as failed:
        sb.Client(receiver.url, retries=1).send("orders", BATCH[1])
    assert failed.value.code == "unreachable"


def damage(service, statement):
    def spoil(folder):
        with closing(sqlite3.connect(folder / FILE_NAME)) as db, db:
            db.execute(statement)

    service.crash(spoil)


@pytest.mark.parametrize("table", ["snapshots", "log"])
def test_a_damaged_member_stops_its_feed_and_no_other(fed, table):
    fed.declare(ORDERS, name="elsewhere", feed="web")
    fed.declare(ORDERS, name="alone", feed="solo")
    fed.declare(ORDERS, name="unfed", feed=None)
    for name in ("ratings", "alone", "unfed"):
        fed.add(BATCH, name=name)
    hurt = "metric IN ('ratings', 'alone', 'unfed')"
    damage(fed, f"UPDATE {table} SET data = CAST(data || 'x' AS BLOB) WHERE {hurt}")
    assert len(fed.registry.damaged) == 3
    for path in ("app/events", "app/v1/batch", "solo/v1/batch"):
        answer = fed.http.post(f"/v1/feeds/{path}", json=tracked(*BATCH))
        assert (answer.status_code, answer.json()["code"]) == (503, "set_aside")
        assert answer.headers["Retry-After"]
    assert fed.http.post("/v1/feeds/web/events", json=BATCH).is_success
    fed.http.delete("/v1/metrics/ratings")
    assert post(fed, tracked(*BATCH), route="v1/batch").json()["duplicates"] == 0
    assert counted(fed, names=["orders"]) == [1]


def test_a_damaged_metric_that_joined_since_its_checkpoint_stops_the_feed(fed):
    fed.declare(ORDERS, name="joined", feed=None)
    fed.add(BATCH, name="joined")
    fed.declare(ORDERS, name="joined")
    damage(fed, "UPDATE snapshots SET data = CAST(data || 'x' AS BLOB) WHERE metric = 'joined'")
    assert post(fed, BATCH).status_code == 503


def test_a_damaged_feed_still_makes_the_bare_path_ambiguous(fed):
    fed.declare(ORDERS, name="alone", feed="solo")
    damage(fed, "UPDATE snapshots SET data = CAST(data || 'x' AS BLOB) WHERE metric = 'alone'")
    assert fed.http.post("/v1/batch", json=tracked(*BATCH)).status_code == 404


def test_a_metric_whose_feed_cannot_be_read_stops_every_feed(fed):
    damage(fed, "UPDATE snapshots SET data = zeroblob(99) WHERE metric = 'ratings'")
    assert "'ratings' may read this feed" in post(fed, BATCH).json()["message"]
    assert counted(fed, names=["orders"]) == [0]
