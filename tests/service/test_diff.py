import numpy as np
import pytest

import streambound as sb
from streambound.monitor.diff import for_programs
from streambound.service.queries.time_slicing import TimeSlicedRead
from tests.service.helpers import HOURLY, START, TIERS

FIELDS = {**HOURLY, "key": ["channel", "arm"], "size": "exact", "stat": ["mean", "at_least:pro"]}


@pytest.fixture
def library(service):
    random = np.random.default_rng(0)
    columns = {"channel": ["ads", "mail"], "arm": ["new", "old"], "tier": list(TIERS)}
    events = [{n: str(random.choice(of)) for n, of in columns.items()} for _ in range(300)]
    events = [event | {"at": START - 3600 * (1 + at % 3)} for at, event in enumerate(events)]
    service.declare(FIELDS)
    service.add(events)
    # The closed windows are then read from the store.
    service.wait(3600)
    service.restart()
    (monitor := sb.Monitor(sb.Metric(**FIELDS))).add(events)
    return monitor


def pages(service, **asked):
    page = service.get("diff", **asked).json()
    return page["rows"] + (
        pages(service, **asked | {"cursor": page["next"]}) if page["next"] else []
    )


@pytest.mark.parametrize(
    "asked", [{"baseline": "arm=old", "ratio": True, "simultaneous": True}, {"previous": True}]
)
def test_pages_add_up_to_the_librarys_rows(service, library, asked):
    expected = library.diff(**asked)
    assert list(map(for_programs, pages(service, **asked, limit=5))) == expected
    assert service.get("diff", **asked, limit=1).json()["guarantee"] == expected.guarantee
    own = [row for row in expected if row["key"] == {"channel": "ads", "arm": "new"}]
    assert list(map(for_programs, pages(service, **asked, key='["ads","new"]'))) == own


def test_sorting_searching_and_margins(service, library):
    asked = {"baseline": '["ads","old"]', "stat": "mean", "window": "latest"}
    lows = [row["low"] for row in pages(service, **asked, sort="-low", limit=2)]
    assert len(lows) == 3
    assert lows == sorted(lows, reverse=True)
    assert {row["key"]["channel"] for row in pages(service, **asked, search="MAI")} == {"mail"}
    assert len(pages(service, **asked, threshold=-24, verdict="higher")) == 3


def test_a_slow_page_ends_early_and_loses_no_row(service, library, monkeypatch):
    monkeypatch.setattr(TimeSlicedRead, "seconds_left", lambda self: 1)
    assert len(service.get("diff", previous=True).json()["rows"]) == 8
    assert list(map(for_programs, pages(service, previous=True))) == library.diff(previous=True)


def test_a_broken_split_and_refusals(service, library):
    page = service.get("diff", baseline="arm=old", split=50, last=1).json()
    assert "contradict" in page["notes"][0]
    assert page["rows"][0]["split_broken"]
    for asked, words in (({}, "either baseline"), ({"baseline": "arm=x"}, "choose from")):
        refused = service.get("diff", **asked)
        assert refused.status_code == 422
        assert words in refused.json()["message"]
