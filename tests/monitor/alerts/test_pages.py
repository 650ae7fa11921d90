"""Every FIRING gets its RESOLVED, and no RESOLVED comes alone."""

import pytest

import streambound as sb
from streambound.monitor.snapshot import FAMILY
from tests.monitor.alerts.helpers import RULE, Stream

FIRED, RESOLVED = ("a", True), ("a", False)


def test_a_webhook_that_is_added_to_a_firing_rule_is_told():
    stream = Stream({"below": 3.5}).hours(2, a=2, b=4.5)
    assert stream.restart(alerts=[RULE]).wait(1).told() == [FIRED]
    assert "is below 3.5 (latest 2" in stream.bodies()[0]["text"]
    stream.restart(alerts=[RULE | {"notify": ["chat", "pager"]}]).hours(2, a=4.9)
    assert stream.told() == stream.told("pager") == [FIRED, RESOLVED]


@pytest.mark.parametrize(
    ("alerts", "why"),
    [
        ([RULE | {"below": 3.4}], "changed or removed"),
        ([RULE | {"delta": 0.01}], "changed or removed"),
        (None, "changed or removed"),
        ([{"below": 3.5}], "no longer notifies"),
    ],
)
def test_an_edit_resolves_the_page_that_it_leaves_behind(alerts, why):
    stream = Stream().hours(2, a=2).restart(alerts=alerts).restart().hours(3, a=4.9)
    assert stream.told() == [FIRED, RESOLVED]
    fired, resolved = stream.bodies()
    assert why in resolved["text"]
    assert (resolved["alert"], list(resolved)) == (fired["alert"], list(fired))


def test_an_edited_rule_that_still_holds_pages_again():
    stream = Stream().hours(2, a=2).restart(alerts=[RULE | {"below": 3.4}]).hours(2, a=2)
    assert stream.told() == [FIRED, RESOLVED, FIRED]


def test_a_storm_keeps_a_page_open_until_its_last_key_is_back():
    keys = [f"k{n}" for n in range(50)]
    stream = Stream().hours(1, 200, **dict.fromkeys(keys, 1.5))
    for recovered in 10, 30, 49, 50:
        stream.restart().hours(
            1, 200, **{key: 4.9 if n < recovered else 1.5 for n, key in enumerate(keys)}
        )
        open_pages = set()
        for key, firing in stream.told():
            assert firing != (key in open_pages)
            open_pages ^= {key}
        assert open_pages <= set(keys[recovered:])
        assert bool(open_pages) == (recovered < 50)


def test_a_page_from_before_open_pages_were_stored_is_resolved_and_not_sent_again():
    stream = Stream().hours(2, a=2)
    with FAMILY.unpacked(stream.monitor.to_bytes()) as state:
        state["alerts"] |= {"pages": None, "letters": []}
    stream.adopt(sb.Monitor.from_bytes(FAMILY.pack(state), clock=stream.clock))
    assert stream.hours(3, a=4.9).told() == [RESOLVED]
