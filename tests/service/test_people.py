"""A served metric that hides people: all that shows, all that is kept, and its ledger."""

import re

import pytest

from streambound.monitor.snapshot import FAMILY
from tests.monitor.privacy.people import DAY, KINDS, PEOPLE, crowd, loner
from tests.monitor.privacy.people import START as FIRST


def today(service, events):
    """The same events, on the day that the service's clock shows and those after it."""
    return [e | {"at": e["at"] - FIRST + service.now // DAY * DAY} for e in events]


def visible(service):
    reads = ["/m/status", "/m/bounds?window=all", "/m/diff?previous=true", ""]
    urls = [*(f"/v1/metrics{read}" for read in reads), "/v1/alerts"]
    texts = [service.http.get(url).raise_for_status().text for url in urls]
    scrape = service.http.get("/metrics").text
    return texts, re.findall(
        r"(?m)^streambound_(?!request_duration|requests_created|inversion).*", scrape
    )


def kept(service):
    tables = ("metrics", "log", "pieces", "receipts", "positions", "released")
    rows = {table: service.sql(f"SELECT * FROM {table}") for table in tables}
    ((snapshot,),) = service.sql("SELECT data FROM snapshots")
    with FAMILY.unpacked(snapshot) as state:
        return rows, repr(state | {"secret": None})


@pytest.mark.parametrize("kind", KINDS)
def test_neighbours_look_the_same_before_and_after_release(local, no_noise, kind):
    def watch(more):
        service = local()
        service.declare(PEOPLE | KINDS[kind] | {"hash_key": "secret"})
        body = today(service, crowd([0]) + more)
        found = [
            service.http.post(
                "/v1/metrics/m/events", json=body, headers={"Idempotency-Key": "a"}
            ).text
        ]
        for _ in range(3):
            found.append(visible(service))
            service.wait(DAY, ticks=12)
        service.registry.get("m").checkpoint()
        found += [visible(service), kept(service), len(service.rows(window="all"))]
        return found

    without = watch([])
    for ours, theirs in zip(without, watch(loner(1)), strict=True):
        assert ours == theirs
    assert without[-1] == {"public": 9, "selected": 2}[kind]


def test_the_ledger_outlives_the_metric(local, no_noise):
    service, capped = local(), PEOPLE | KINDS["public"] | {"max_windows": 3}
    service.declare(capped)
    service.wait(DAY, ticks=12)
    service.wait(DAY, ticks=12)
    service.crash()
    assert service.get("status").json()["spent"]["epsilon"] == 2
    service.http.delete("/v1/metrics/m")
    for lifted in ({"max_windows": 4}, {"max_windows": None}, {"epsilon": 2}):
        refused = service.http.put("/v1/metrics/m", json=capped | lifted)
        assert (refused.status_code, "at most 3" in refused.text) == (409, True)
    service.declare(capped)
    for _ in range(3):
        service.wait(DAY, ticks=12)
    status = service.get("status").json()
    assert (status["spent"]["windows"], len(status["windows"])) == (3, 1)
    assert "cap of max_windows" in status["warnings"][0]
    assert 'streambound_epsilon_spent{metric="m"} 3.0' in service.http.get("/metrics").text


def test_one_persons_keys_cannot_silently_crowd_others_out(local, no_noise):
    service = local()
    service.declare(PEOPLE | KINDS["public"] | {"on_invalid": "skip", "max_keys": 8})
    greedy = [crowd([0])[0] | {"user": -1, "country": f"nowhere {n}"} for n in range(8)]
    refused = service.post(today(service, greedy + crowd([0])))
    assert (refused.status_code, "max_keys" in refused.text) == (422, True)
