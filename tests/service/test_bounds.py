import json
import re

import numpy as np
import pytest

from streambound import Metric, Monitor
from streambound.bounds import METHODS
from tests.service.helpers import HOURLY, REVENUE, START, TIERS, events


def mixed(count=3000, keys=40, hours=1):
    random = np.random.default_rng(1)
    channels = (random.random(count) ** 3 * keys).astype(int)
    tiers, times = random.choice(list(TIERS), count), random.integers(0, hours * 3600, count)
    rows = zip(channels.tolist(), tiers.tolist(), (START - times).tolist(), strict=True)
    return [{"channel": f"c{c}", "tier": t, "at": at, "id": at % 500} for c, t, at in rows]


def unordered(rows):
    return sorted(json.dumps(row, sort_keys=True) for row in rows)


def pages(service, **params):
    while True:
        page = service.get("bounds", **params).json()
        yield page["rows"]
        if page["next"] is None:
            return
        params["cursor"] = page["next"]


@pytest.mark.parametrize(
    ("fields", "options"),
    [
        *(({**REVENUE, "size": "exact"}, {"method": method}) for method in METHODS),
        ({**REVENUE, "size": 64}, {"target": "stream", "side": "upper", "delta": 0.2}),
        (REVENUE, {"method": "merged", "clusters": 2}),
        ({**REVENUE, "key": []}, {}),
        ({**REVENUE, "key": ["channel", "tier"]}, {}),
        (HOURLY, {"simultaneous": True}),
        ({**HOURLY, "window": "2h", "slide": "1h"}, {}),
        ({**REVENUE, "unit": "id", "aggregate": "max", "size": 32}, {"simultaneous": True}),
    ],
    ids=str,
)
def test_rows_are_the_librarys(service, fields, options):
    batch = mixed(hours=3)
    monitor = Monitor(Metric(**fields, seed=5), live=True, clock=lambda: START)
    monitor.add(batch)
    service.declare(fields, seed=5)
    service.add(batch)
    assert unordered(service.rows(**options)) == unordered(monitor.rows(**options))
    assert service.get("bounds", **options).json()["guarantee"] == monitor.guarantee(**options)


@pytest.mark.parametrize("sort", ["seen", "-seen", "n", "-mean", "low", "-high", "width"])
def test_pages_hold_every_row_once_in_order(service, sort):
    service.declare(HOURLY)
    service.add(mixed(hours=2))
    rows = [row for page in pages(service, sort=sort, limit=17) for row in page]
    assert unordered(rows) == unordered(service.rows())
    values = [{**row, "width": row["high"] - row["low"]}[sort.lstrip("-")] for row in rows]
    assert values == sorted(values, reverse=sort.startswith("-"))


def test_paging_by_key_repeats_no_row_while_keys_arrive(service):
    service.declare()
    service.add([{"channel": number, "tier": "pro"} for number in range(120, 90, -1)])
    found = []
    for page in pages(service, limit=7):
        found += [int(row["key"]["channel"]) for row in page]
        service.add(events(1, len(found)))
    assert found == list(range(91, 121))


def test_paging_stays_in_the_window_that_was_latest(service):
    service.declare(window="1h")
    service.add(events(1, "a") + events(1, "b"))
    paged = pages(service, window="latest", limit=1)
    (first,) = next(paged)
    service.wait(3600)
    service.add(events(1, "x") + events(1, "y"))
    (second,) = next(paged)
    assert (second["key"], second["window_start"]) == ({"channel": "b"}, first["window_start"])


def test_keys_are_picked_by_text_and_searched_literally(service):
    service.declare()
    service.add([{"channel": c, "tier": "pro"} for c in ("a.*", "Ab", None, "É' OR 1=1 --")])
    assert service.seen(key=["Ab", "", "unseen", "Ab"]) == {"Ab": 1, None: 1}
    assert service.seen(search=".*") == {"a.*": 1}
    assert service.seen(search="é' or") == {"É' OR 1=1 --": 1}
    assert service.rows(key="unseen") == service.rows(search="zz", threshold=1) == []


def test_a_filter_does_not_loosen_a_simultaneous_guarantee(service):
    service.declare(key=["channel", "tier"])
    service.add(events(1) + events(1, None) + events(1, "a") + events(1, "b"))
    (row,) = service.rows(key='[null, "pro"]', simultaneous=True, confidence=0.9)
    assert (row["key"], row["delta"]) == ({"channel": None, "tier": "pro"}, 0.1 / 4)


def test_verdicts_cover_all_pages_and_a_touch_decides_nothing(service):
    service.declare()
    service.add(events(99, "high") + events(99, "low", "free") + events(1, "few"))
    page = service.get("bounds", threshold=10, verdict="below", limit=1).json()
    assert page["verdicts"] == {"above": 1, "below": 1, "undecided": 1}
    assert [(r["key"]["channel"], r["verdict"]) for r in page["rows"]] == [("low", "below")]
    (touching,) = service.rows(key="low", threshold=page["rows"][0]["high"])
    assert touching["verdict"] == "undecided"


def test_windows_are_picked_closed_and_expired(service):
    service.declare(window="1h", retention="2h")
    for count in (1, 2, 3):
        service.add(events(count))
        service.wait(3600)
    windows = service.get("status").json()["windows"]
    assert [window["closed"] for window in windows] == [True] * 3
    assert service.seen(window="latest") == {"search": 3}
    assert [row["seen"] for row in service.rows(last=2)] == [2, 3]
    counts = service.get("counts", key="search", window=windows[1]["start"]).json()
    assert counts["counts"] == [0, 0, 2]
    assert [category["labels"] for category in counts["categories"]] == [[t] for t in TIERS]
    service.wait(1)
    assert [row["seen"] for row in service.rows()] == [2, 3]


@pytest.mark.parametrize(
    ("params", "said"),
    [
        ({"detla": 0.1}, "unknown parameter 'detla'"),
        ({"delta": 0.1, "confidence": 0.9}, "not both"),
        ({"method": "anytime"}, "exact"),
        ({"threshold": "nan"}, "finite"),
        ({"verdict": "above"}, "threshold"),
        ({"cursor": "x"}, "cursor"),
        ({"window": "yesterday"}, "latest"),
        ({"window": "0001-01-01T00:00:00+23:00"}, "no window starts"),
    ],
)
def test_a_bad_query_is_explained(service, params, said):
    service.declare(HOURLY)
    response = service.get("bounds", **params)
    assert response.status_code == 422
    assert said in response.json()["message"]


def test_an_answer_says_what_sampling_costs_and_what_was_left_out(service):
    service.declare(on_invalid="skip", seed=1)
    service.add(events(9) + events(2, tier="gold"))
    page = service.get("bounds", delta=["0.5", "0.1"]).json()
    assert "2 of 11 events were left out (2 invalid)" in page["guarantee"]
    assert page["notes"] == [
        "The parameter 'delta' was given more than once, and only the last, '0.1', is used."
    ]
    service.add(events(20_000, "ads") + events(20_000, "ads", "free"))
    (note,) = service.get("bounds").json()["notes"]
    assert re.search(r"about 6\.\d times as wide.* of 40,000\..*--size exact", note)
    assert service.get("bounds", key="search").json()["notes"] == []


def test_the_latest_window_is_not_promised_to_survive_watching(service):
    service.declare(HOURLY, size="exact", method="anytime", simultaneous=True)
    service.add(events(3, at=START))
    sentence = service.get("bounds", window="latest").json()["guarantee"]
    assert "all rows of this window together, over repeated looks only while" in sentence


def test_a_merge_says_which_windows_it_had_to_drop(service):
    service.declare(HOURLY, retention="1h")
    shard = Monitor(Metric(**HOURLY), live=False)
    shard.add(events(1, at=START))
    service.add(events(9, at=START))
    for _ in range(5):
        service.wait(3600)
    (note,) = service.add(shard.to_bytes(), route="state")["notes"]
    assert ("dropped from the merge" in note, service.rows()) == (True, [])
