"""Late events, backfills and long histories, against a monitor that simply holds everything."""

import numpy as np
import pytest

import streambound as sb
from tests.service.helpers import HOURLY, REVENUE, START, TIERS, events

HOUR, DAY = 3600, 86400
DAILY = {**HOURLY, "window": "1d"}
KINDS = {
    "exact": {"size": "exact"},
    "sampled": {"size": 4},
    "sliding": {"size": "exact", "window": "3h", "slide": "1h"},
    "two keys": {"size": "exact", "key": ["channel", "tier"]},
    "subscribers": {"unit": "id", "aggregate": "last", "size": 8},
    "sliding totals": {"unit": "id", "aggregate": "sum", "value": "n", "values": "0..9"}
    | {"cap": True, "window": "2h", "slide": "1h", "size": 8},
}
FIGURES = ("key", "window_start", "seen", "n", "mean", "low", "high")


def traffic(seed, count, start, end, channels=150):
    random = np.random.default_rng(seed)
    columns = {
        "channel": [f"c{c}" if c else None for c in random.zipf(1.3, count) % channels],
        "tier": random.choice(list(TIERS), count).tolist(),
        "id": random.integers(60, size=count).tolist(),
        "n": random.integers(3, size=count).tolist(),
        "at": random.uniform(start, end, count).round(3).tolist(),
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def figures(rows, names=FIGURES):
    return sorted(([row[name] for name in names] for row in rows), key=repr)


def every_page(service, **params):
    rows = []
    while True:
        page = service.get("bounds", **params).json()
        rows += page["rows"]
        if not page["next"]:
            return rows
        params["cursor"] = page["next"]


def in_memory(service):
    return len(service.registry.get("m").engine.panes.samples)


@pytest.mark.parametrize("kind", KINDS)
def test_events_in_any_order_give_the_rows_of_one_pass_over_them(service, kind):
    fields = {**HOURLY, "seed": 1, **KINDS[kind]}
    service.declare(fields)
    whole = sb.Monitor(sb.Metric(**fields))
    for step in range(6):
        batch = traffic(step, 700, START - 5 * HOUR, service.now)
        whole.add(batch)
        assert service.add(batch)["events"] == len(batch)
        service.wait(1500)
        service.registry.get("m").checkpoint() if step % 2 else service.crash()
    assert in_memory(service) <= 3
    # Which events a reservoir draws depends on when it is read.
    names = FIGURES[:4] if kind == "sampled" else FIGURES
    # A live metric has no rows yet for the sliding windows that end after the present slide.
    last = service.get("status").json()["windows"][-1]["start"]
    expected = figures((row for row in whole.rows() if row["window_start"] <= last), names)
    assert last >= "2027-01-15T08"
    for params in ({"limit": 97}, {"sort": "-seen", "limit": 10_000}):
        assert figures(every_page(service, **params), names) == expected
    if kind != "two keys":
        one = [row for row in every_page(service, limit=10_000) if row["key"]["channel"] == "c1"]
        assert figures(service.rows(key="c1")) == figures(one)
    exported = sb.Monitor.from_bytes(service.get("state").content, clock=lambda: service.now)
    assert figures(exported.rows()) == figures(every_page(service, limit=10_000))


@pytest.mark.parametrize("fields", [HOURLY, DAILY])
def test_a_daily_upload_is_counted_whole(service, fields):
    service.declare(fields)
    for day in range(4):
        service.wait(DAY / 2)
        service.wait(DAY / 2)
        answer = service.add(traffic(day, 300, service.now - DAY - 900, service.now - 900, 2))
        assert (answer["events"], answer["late"]) == (300, 0)
    assert sum(row["seen"] for row in service.rows()) == 1200


def test_history_after_a_live_event_amends_and_says_so(service):
    service.declare(HOURLY)
    assert "amended" not in service.add(events(1, at=START))
    assert "revision" not in service.rows()[0]
    for revision in (1, 2):
        answer = service.add(events(5, at=START - 30 * DAY) + events(1, at=START), f"{revision}")
        assert (answer["events"], answer["amended"], answer["late"]) == (6, 5, 0)
        assert "5 events into windows that had closed" in answer["notes"][0]
        service.wait(1)
        service.crash()
        marks = [(row["seen"], row["amended"], row["revision"]) for row in service.rows()]
        assert marks == [(5 * revision, True, revision), (1 + revision, False, 0)]
    again = service.add(events(5, at=START - 30 * DAY) + events(1, at=START), "2")
    assert again == answer | {"replayed": True}
    assert service.get("status").json()["tally"]["amended"] == 10


def test_a_shuffled_backfill_brings_the_stream_to_its_newest_events(service):
    service.declare(DAILY)
    batch = traffic(0, 2000, START - 100 * DAY, START, 1) + events(9, at=START - 90 * DAY)
    assert service.add(batch)["events"] == len(batch)
    service.wait(1)
    assert service.rows(window="latest") == service.rows()[-1:]
    assert in_memory(service) <= 2


def test_a_month_sent_in_order_is_still_there_when_it_has_caught_up(service):
    service.declare(HOURLY)
    for day in range(-30, 0, 5):
        service.add(traffic(-day, 500, START + day * DAY, START + (day + 5) * DAY, 1))
        service.wait(1, ticks=2)
    assert sum(row["seen"] for row in every_page(service)) == 3000


@pytest.mark.parametrize("fields", [{"lateness": "5m"}, {"on_late": "drop"}, {"epsilon": 1}])
def test_a_metric_that_closes_its_windows_for_good_says_what_it_left_out(service, fields):
    service.declare(HOURLY, **fields)
    service.add(events(3, at=START))
    answer = service.add(events(2, at=START - 2 * HOUR))
    assert (answer.get("events", 0), answer["late"]) == (0, 2)
    assert ("lateness" if "epsilon" in fields else "on_late") in answer["notes"][0]
    assert service.get("status").json()["on_late"] == "drop"


def test_what_retention_would_delete_at_once_is_not_reported_as_counted(service):
    service.declare(HOURLY, retention="2d")
    batch = events(4, at=START - 9 * DAY) + events(9, at=START)
    answer = service.add(batch)
    assert (answer["events"], answer["late"]) == (9, 4)
    assert "declare a longer retention" in answer["notes"][0]
    service.wait(1, ticks=2)
    service.declare(HOURLY, retention="10d")
    assert service.add(batch[:4])["events"] == 4
    service.wait(1, ticks=2)
    assert [row["seen"] for row in service.rows()] == [4, 9]


@pytest.mark.parametrize(
    ("window", "kept"), [("1m", "10000m"), ("1h", "400d"), ("1d", "400d"), ("30d", "1800d")]
)
def test_the_default_retention(service, window, kept):
    service.declare(HOURLY, window=window)
    assert service.get("status").json()["retention"] == kept


def test_a_declaration_without_retention_keeps_the_stored_one(service):
    service.declare(HOURLY, retention="900d")
    service.add(events(1, at=START))
    service.add(events(1, at=START - 800 * DAY))
    assert service.declare(HOURLY, delta=0.1)["retention"] == "900d"
    service.wait(1, ticks=3)
    assert len(service.rows()) == 2


def test_old_windows_leave_the_disk_and_the_limit_on_keys_is_of_one_window(service):
    service.declare(DAILY, max_keys=50, retention="5d")
    for _ in range(12):
        service.add([{"channel": c, "tier": "pro", "at": service.now} for c in range(50)])
        for _ in range(24):
            service.wait(HOUR)
        service.registry.get("m").checkpoint()
    kept = len(service.get("status").json()["windows"])
    assert 5 <= kept <= service.sql("SELECT count(DISTINCT pane) FROM pieces")[0][0] <= 8
    assert in_memory(service) == 0


def test_a_limit_on_keys_warns_first_and_its_remedy_works(local):
    service = local(keys=10)
    service.declare(DAILY)
    batch = [{"channel": c, "tier": "pro", "at": START} for c in range(12)]
    service.add(batch[:7])
    assert service.get("status").json()["warnings"] == []
    service.add(batch[:9])
    assert "90% of the 10 keys" in service.get("status").json()["warnings"][0]
    assert 'limit="max_keys",metric="m"} 0.9' in service.http.get("/metrics").text
    assert "--limit keys=20" in service.post(batch).text
    service.declare(DAILY, on_invalid="skip")
    answer = service.add(batch)
    assert (answer["events"], answer["invalid"]) == (10, 2)
    assert "--limit keys=20" in answer["notes"][0]
    service.restart(keys=20)
    service.declare(DAILY)
    assert service.add(batch)["events"] == 12


def test_a_full_store_refuses_batches_until_room_is_made(local):
    service = local(disk_bytes=300_000)
    for name in ("m", "other"):
        service.declare(HOURLY, name=name)
    service.add(events(1, at=START))
    for seed in range(50):
        if (
            response := service.post(traffic(seed, 2000, START - 9 * DAY, START), name="other")
        ).is_error:
            break
        service.wait(1)
    assert (response.status_code, "disk_bytes" in response.text) == (503, True)
    assert "disk_bytes" in service.get("status").json()["warnings"][0]
    assert service.seen() == {"search": 1}
    service.http.delete("/v1/metrics/other")
    assert service.add(events(1, at=START))["events"] == 1


def test_a_read_of_a_long_history_gives_its_newest_windows_and_says_so(local):
    service = local(query_cells=3 * 70 * 4)
    service.declare(HOURLY)
    hours = range(START - 100 * HOUR, START, HOUR)
    service.add([{"channel": c, "tier": "pro", "at": at} for c in "abcd" for at in hours])
    page = service.get("bounds", sort="-low").json()
    assert (page["total"], len(page["notes"])) == (280, 1)
    assert len(service.rows(key="a", limit=1000)) == 100
    assert len(every_page(service, limit=150)) == 400


def test_one_keys_sliding_history_costs_only_that_key(local):
    service = local(query_cells=100_000)
    service.declare(DAILY, window="30d", slide="1d")
    days = range(START - 40 * DAY, START, DAY)
    service.add([{"channel": c, "tier": "pro", "at": at} for c in range(300) for at in days])
    service.wait(1, ticks=2)
    seen = [row["seen"] for row in service.rows(key="7")]
    assert seen == [*range(1, 31), *[30] * 10]


def test_a_private_history_is_the_same_from_the_disk(service):
    service.declare(HOURLY, epsilon=1, min_size=1)
    shown = []
    for hour in range(3):
        service.add(traffic(hour, 400, service.now, service.now + 60, 5))
        service.wait(HOUR + 100)
        shown += service.rows(window="latest")
    service.crash()
    assert figures(service.rows()) == figures(shown)
    assert figures(service.rows(key="c1")) == figures(
        r for r in shown if r["key"]["channel"] == "c1"
    )


def test_a_metric_without_windows_survives_a_restart_from_its_pieces(service):
    service.declare(REVENUE, size=4)
    service.add(traffic(0, 5000, 0, 1, 2000))
    before = every_page(service, limit=10_000)
    service.restart()
    assert every_page(service, limit=10_000) == before
