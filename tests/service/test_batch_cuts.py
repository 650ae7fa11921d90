"""An event counts the same in any batch, and a field that never comes is still noticed."""

from collections import Counter

import pyarrow as pa
import pytest

from streambound import Metric
from streambound.service.http.tables import _one_table
from tests.service.helpers import START

WHOLE = {"event": "Order", "plan": "pro", "user": {"id": "u"}, "stars": 4, "at": START}
EVENTS = [WHOLE, *({k: v for k, v in WHOLE.items() if k != gone} for gone in WHOLE), {}, {"x": 1}]
STARS = {"feed": "app", "key": "plan", "value": "stars", "values": "1..5"}
ROUTES = ["metrics/m/events", "feeds/app/events", "feeds/app/v1/batch"]


def post(service, route, batch):
    body = {"batch": batch} if route.endswith("batch") else batch
    response = service.http.post(f"/v1/{route}", json=body)
    assert response.status_code == 200, response.text
    return response.json().get("metrics", {"m": response.json()})["m"]


def warnings(service):
    return " ".join(service.get("status").json()["warnings"])


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize(
    "fields",
    [
        {"time": "at", "window": "1h"},
        {"where": "event=Order", "unit": "user.id", "aggregate": "max"},
        {"where": "event!=Test"},
    ],
    ids=str,
)
def test_events_count_alone_as_they_do_together(local, route, fields):
    results = []
    for batches in ([EVENTS], [[event] for event in EVENTS]):
        service, tally = local(), Counter()
        service.declare(STARS, **fields)
        for batch in batches:
            answer = post(service, route, batch)
            tally.update({name: count for name, count in answer.items() if type(count) is int})
        results.append((+tally, sorted(map(str, service.rows()))))
    assert results[0] == results[1]
    assert results[0][0]["missing"]


@pytest.mark.parametrize("route", ROUTES)
def test_a_misspelt_field_is_named_until_an_event_has_it(service, route):
    service.declare(STARS, key="paln", where="event=Order")
    assert "has the field 'paln'" in " ".join(post(service, route, [WHOLE])["notes"])
    assert "'paln'" not in str(post(service, route, [{"event": "View"}])["notes"])
    assert "No event so far has had the field 'paln'" in warnings(service)
    post(service, route, [WHOLE | {"paln": "pro"}])
    post(service, route, [WHOLE])
    assert "'paln'" not in warnings(service)


def test_only_events_that_lack_every_field_are_taken_for_blank(service):
    service.declare(STARS)
    assert service.add('{"x": 1}\n[{},\n {}]')["missing"] == 3
    assert service.post([{"stars": {"of": 5}}]).status_code == 422
    assert service.post('{"x":1}\n{"x":1}', format="csv").status_code == 422


def test_a_header_or_a_private_metric_still_refuses_a_misspelt_field(service):
    service.declare(STARS)
    assert "no column 'stars'" in service.post("plan,strs\npro,4\n").json()["message"]
    for name, more in (("all", {}), ("some", {"where": "event=Order"})):
        service.declare(STARS, name, feed=None, key="paln", epsilon=1, window="1h", **more)
        assert service.post([WHOLE], name=name).status_code == 422


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("decimal", [None, ","])
def test_a_json_number_is_read_the_same_beside_a_decimal_comma(service, route, decimal):
    service.declare(feed="app", fields={"value": "v", "range": "0..5000"}, decimal=decimal)
    assert post(service, route, [{"v": v} for v in (1.234, 2.125, 4.375, "2,50")])["events"] == 4
    assert service.rows()[0]["mean"] == pytest.approx(2.5585)


def test_a_json_number_stays_one_in_a_condition_and_across_the_parts_of_a_body(service):
    service.declare({"value": "v", "range": "0..5000"}, decimal=",", where="v!=1234")
    service.add([{"v": 1.234}, {"v": "1.234"}, {"v": "2,50"}])
    assert service.rows()[0]["mean"] == pytest.approx(1.867)
    tables = [pa.table({"v": [1.234]}), pa.table({"v": ["2,50"]})]
    metric = Metric(value="v", range="0..5000")
    assert _one_table(tables, metric, isolated=False) == {"v": [1.234, "2,50"]}


MONTHLY = {"feed": "app", "value": "v", "values": "0..1", "time": "t", "window": "month"}


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("dates", [1, 9])
def test_a_compact_date_and_epoch_times_are_each_read_as_alone(service, route, dates):
    service.declare(MONTHLY)
    post(service, route, [{"v": 1, "t": t} for t in [20261201] * dates + [START, START * 1000]])
    found = [(row["window_start"][:7], row["n"]) for row in service.rows()]
    assert found == [("2026-12", dates), ("2027-01", 2)]


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize(
    ("times", "said"),
    [
        (["03/04/2026", "04/13/2026"], "the month before the day, as others in this batch"),
        ([20261201, 5, START], "20261201 look like dates"),
    ],
)
def test_a_time_that_is_read_by_its_neighbours_has_a_note(service, route, times, said):
    service.declare(MONTHLY)
    notes = post(service, route, [{"v": 1, "t": t} for t in times])["notes"]
    assert [note for note in notes if said in note and "time_format" in note]
