import pytest

from streambound import Metric, Monitor
from streambound.errors import StreamboundError
from tests.service.helpers import REVENUE, events

SUBSCRIBERS = {"key": "channel", "unit": "id", "values": "0..5", "cap": True}


def put(service, fields, name="m"):
    return service.http.put(f"/v1/metrics/{name}", json=fields)


def shard(batch, fields=REVENUE, **more):
    monitor = Monitor(Metric(**fields, **more))
    monitor.add(batch)
    return monitor


def test_declare_read_list_and_drop(service):
    assert put(service, REVENUE).status_code == 201
    declared = service.http.get("/v1/metrics/m").json()
    assert declared.items() >= REVENUE.items()
    assert put(service, declared).status_code == 200
    assert service.http.get("/v1/metrics").json() == {"metrics": {"m": declared}}
    service.add(events(1, "gone-for-good"), "k")
    assert service.http.delete("/v1/metrics/m").status_code == 204
    assert b"gone-for-good" not in service.disk()
    service.crash()
    assert service.post(events(1)).status_code == 404
    service.declare()
    assert not service.add(events(1), "k")["replayed"]


@pytest.mark.parametrize(
    ("body", "said"),
    [
        (b"[1]", "JSON object"),
        (b"\xff", "JSON object"),
        (b'{"a":' + b"[" * 100_000, "JSON object"),
        (b'{"valeus": [1, 2], "value": "v"}', "did you mean 'values'"),
    ],
    ids=["array", "binary", "deep", "misspelt"],
)
def test_a_bad_declaration_is_explained(service, body, said):
    response = service.http.put("/v1/metrics/m", content=body)
    assert response.status_code == 422
    assert said in response.json()["message"]


@pytest.mark.parametrize("name", ["a b", "m%0A", "-m", "x" * 65, "é"])
def test_a_name_is_safe_in_paths_and_labels(service, name):
    assert put(service, REVENUE, name).status_code in (404, 422)
    assert service.registry.all() == []


@pytest.mark.parametrize(
    "change", [{"values": "0..3"}, {"size": 8}, {"key": []}, {"window": "1h"}, {"max_keys": 1}]
)
def test_data_that_cannot_follow_a_declaration_refuses_it(service, change):
    before = service.declare()
    service.add(events(1) + events(1, "ads"))
    service.crash()
    assert put(service, REVENUE | change).status_code == 409
    assert service.http.get("/v1/metrics/m").json() == before
    assert service.seen() == {"ads": 1, "search": 1}


def test_other_changes_keep_the_data(service):
    service.declare()
    service.add(events(3))
    service.declare(method="gaffke")
    service.crash()
    assert [(row["seen"], row["method"]) for row in service.rows()] == [(3, "gaffke")]


def test_a_metric_without_data_may_change_freely_and_takes_no_stale_batch(service):
    service.declare()
    old = service.registry.get("m")
    prepared = old.engine.prepare(events(1))
    service.declare(values="0..1")
    with pytest.raises(StreamboundError, match="send this again"):
        old.ingest(prepared)
    service.crash()
    assert service.rows() == []


@pytest.mark.parametrize("secret", [{"hash_key": "sesame"}, {"seed": 8675309}])
def test_what_gives_the_hash_key_is_never_shown(service, secret):
    shown = [str(service.declare(SUBSCRIBERS, **secret)), service.get("status").text]
    shown += [service.http.get(path).text for path in ("/v1/metrics", "/v1/metrics/m")]
    assert str(*secret.values()) not in "".join(shown)


def test_state_goes_out_to_the_library_and_comes_in_from_it(service):
    service.declare()
    service.add(events(2))
    state = shard(events(3) + events(1, "ads")).to_bytes()
    assert service.add(state, "k", route="state")["events"] == 4
    service.crash()
    assert service.add(state, "k", route="state")["replayed"]
    assert service.seen() == {"ads": 1, "search": 5}
    assert Monitor.from_bytes(service.get("state").content).rows(keys=["ads"]) == service.rows(
        key="ads"
    )


@pytest.mark.parametrize("seed", [None, 1])
def test_a_state_is_not_merged_twice_or_into_itself(service, seed):
    service.declare(seed=seed)
    first, second = (shard(events(n), seed=seed).to_bytes() for n in (3, 4))
    service.add(first, route="state")
    own = service.get("state").content
    service.add(second, route="state")
    service.crash()
    assert [service.post(s, route="state").status_code for s in (first, own)] == [409, 409]
    assert service.seen() == {"search": 7}


def test_a_later_snapshot_of_a_merged_shard_is_refused(service):
    service.declare()
    growing = shard(events(3))
    service.add(growing.to_bytes(), route="state")
    growing.add(events(1))
    assert "count twice" in service.post(growing.to_bytes(), route="state").json()["message"]


def test_a_state_that_does_not_fit_changes_nothing(service):
    service.declare(max_keys=2)
    service.add(events(1))
    states = [
        shard(events(1)).to_bytes()[:-1],
        shard(events(1), size=8).to_bytes(),
        shard(events(1, "a") + events(1, "b")).to_bytes(),
    ]
    assert [service.post(state, route="state").status_code for state in states] == [422, 409, 422]
    assert service.seen() == {"search": 1}
