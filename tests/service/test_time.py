"""A wall clock that steps, and dates that can be read in two ways."""

import pytest

from tests.service.helpers import HOURLY, REVENUE, START, events

HOUR, DAY = 3600, 86400
BY_ARRIVAL = {**REVENUE, "window": "1h"}


def hours_of_traffic(service, hours):
    for _ in range(2 * hours):
        service.wait(HOUR / 2)
        assert service.add(events(1, at=service.now))["events"] == 1


@pytest.mark.parametrize("step", [3 * DAY, 900 * DAY, 2 * HOUR, -2 * HOUR, -3 * DAY])
@pytest.mark.parametrize("fields", [HOURLY, {**HOURLY, "lateness": "1m"}, BY_ARRIVAL])
@pytest.mark.parametrize("restarts", [False, True])
def test_a_step_of_the_clock_deletes_nothing_and_blocks_nothing(service, step, fields, restarts):
    service.declare(fields, retention="1d")
    hours_of_traffic(service, 3)
    before = service.rows()
    service.wait(step, ticks=2)
    service.registry.get("m").checkpoint()
    if restarts:
        service.crash()
        service.wait(1, ticks=2)
        service.restart()
        service.now -= 1
    service.wait(-step)
    assert service.rows() == before
    service.crash()
    hours_of_traffic(service, 3)
    assert [row["seen"] for row in service.rows()] == [1, 2, 2, 2, 2, 2, 1]
    assert "amended" not in service.get("status").json()["tally"]


def test_a_step_that_stands_is_believed(service):
    service.declare(HOURLY, retention="3h")
    hours_of_traffic(service, 2)
    service.wait(30 * DAY)
    for _ in range(26):
        service.wait(HOUR)
    service.registry.get("m").checkpoint()
    assert service.sql("SELECT * FROM pieces") == []


def test_a_short_step_releases_no_private_window(service):
    service.declare(HOURLY, epsilon=1)
    service.add(events(30, at=START))
    service.wait(3 * DAY, ticks=2)
    service.wait(-3 * DAY)
    assert service.rows() == []
    assert service.add(events(30, at=START))["late"] == 0
    service.wait(2 * HOUR)
    assert service.seen() == {"search": 60}


def test_a_step_forgets_no_idempotency_key(service):
    service.declare()
    service.add(events(1), "once")
    service.now += 30 * DAY
    service.restart()
    service.wait(1)
    service.wait(-30 * DAY)
    assert service.add(events(1), "once")["replayed"]


def test_the_order_of_day_and_month_is_stored_and_owned_up_to(service):
    service.declare(HOURLY, window="1d")
    assert "time_format" in service.post(events(1, at="03/01/2027")).text
    assert service.add(events(1, at="13/01/2027"))["notes"] == []
    for start_again in (service.crash, service.restart):
        start_again()
        assert "the day before the month" in service.add(events(1, at="03/01/2027"))["notes"][0]
    assert [row["window_start"][:10] for row in service.rows()] == ["2027-01-03", "2027-01-13"]
    refused = service.post(events(1, at="01/14/2027"))
    assert refused.is_error
    assert "13/01" not in refused.text
