"""A misspelt text in `ends` or `where` is named, and a healthy metric raises no alarm."""

import pytest

from streambound.monitor.ingest.spelling import spelled_alike
from tests.service.helpers import START

DAY = 86_400
CHURN = {"key": "plan", "unit": "user", "time": "at", "window": "1d", "aggregate": "churn"}
CURRENT = CHURN | {"window": None, "aggregate": "current", "value": "v", "values": "0..1"}


def happened(event, users, days_ago):
    at = START - days_ago * DAY
    return [{"user": u, "plan": "pro", "v": 1, "event": event, "at": at} for u in range(users)]


LOG = happened("signup", 20, 9) + happened("cancel", 10, 6) + happened("renew", 5, 0)


def notes(service, route="bounds", **params):
    found = service.get(route, **params).json()["notes"]
    return " ".join(note for note in found if "spelling" in note)


def warnings(service):
    return " ".join(service.get("status").json()["warnings"])


@pytest.mark.parametrize(
    ("ends", "hint", "warning"),
    [
        ("event=cancelled", "Some events have 'cancel'", "ends 'event=cancelled'"),
        ("evnt=cancel", "blank or absent", "No event so far has had the field 'evnt'"),
    ],
)
def test_a_misspelt_ending_is_named_wherever_churn_is_read(service, ends, hint, warning):
    service.declare(CHURN, ends=ends)
    service.add(LOG)
    for text in notes(service), notes(service, "diff", previous=True):
        assert "No ending has been counted so far" in text
        assert hint in text
    assert warning in warnings(service)


def test_a_young_metric_has_a_note_and_no_warning(service):
    service.declare(CHURN, ends="event=unsubscribe")
    assert service.add(happened("subscribe", 99, 1))["notes"] == []
    assert "No ending has been counted so far" in notes(service)
    assert warnings(service) == ""
    service.add(happened("subscribe", 1, 0))
    assert "No ending has been counted so far" in warnings(service)
    service.add(happened("unsubscribe", 1, 0))
    assert notes(service) + warnings(service) == ""


@pytest.mark.parametrize("route", ["metrics/m/events", "feeds/app/events", "feeds/app/v1/batch"])
def test_the_field_of_endings_may_be_absent_once_an_ending_has_had_it(service, route):
    def post(batch):
        body = {"batch": batch} if route.endswith("batch") else batch
        return service.http.post(f"/v1/{route}", json=body).text

    service.declare(CHURN, feed="app", ends="left=yes")
    assert "has the field 'left'" in post(LOG)
    post([LOG[-1] | {"left": "yes"}])
    service.restart()
    assert "'left'" not in post(LOG) + warnings(service)


@pytest.mark.parametrize("fields", [CHURN, CURRENT], ids=["windows", "no windows"])
@pytest.mark.parametrize("how", ["restart", "crash"])
def test_a_restart_keeps_whether_anyone_has_left(service, fields, how):
    for name, ends in ("m", "event=left"), ("right", "event=cancel"):
        service.declare(fields, name, ends=ends)
        service.add(LOG + happened("renew", 5, 0) * 20, name=name)
    if how == "restart":
        service.wait(3 * DAY, ticks=3)  # The panes with the endings leave memory.
    getattr(service, how)()
    assert "No ending is among the events stored so far" in warnings(service)
    assert notes(service, name="right") == ""


def test_a_merged_ending_counts(local):
    shard, service = local(), local()
    for each, batch in (shard, LOG), (service, happened("signup", 100, 0)):
        each.declare(CHURN, ends="event=cancel", hash_key="0" * 32)
        each.add(batch)
    assert "No ending" in warnings(service)
    service.add(shard.get("state").content, route="state")
    assert notes(service) == ""


@pytest.mark.parametrize(
    "fields",
    [
        {"where": "event=signup,renw", "lapse": "5d"},
        {"where": "event!=renw", "lapse": "5d"},
        {"ends": "event=cancel,renw"},
    ],
    ids=str,
)
def test_a_listed_text_is_named_while_only_one_like_it_has_come(service, fields):
    service.declare(CHURN, **fields)
    for _ in range(2):
        service.add([LOG[0] | {"event": f"kind {number}"} for number in range(20)] + LOG)
    for text in notes(service), warnings(service):
        assert "So far, no event has met 'event=renw', but some have 'renew'" in text
    service.add(happened("renw", 1, 0))
    assert notes(service) + warnings(service) == ""


def test_a_rare_or_listed_text_is_no_alarm(service):
    service.declare(CHURN, where="event=signup,renew,renewal", lapse="5d")
    service.add(LOG)
    assert notes(service) == ""
    service.add(LOG * 2)
    assert "So far, no event has met 'event=renewal'. If some should have" in notes(service)
    assert warnings(service) == ""


def test_a_condition_that_keeps_nothing_is_a_warning(service):
    service.declare(CHURN, where="event=paid", lapse="5d")
    service.add(LOG * 3)
    assert "So far, no event has met 'event=paid'" in warnings(service)


@pytest.mark.parametrize("how", ["restart", "crash"])
def test_a_text_that_matched_before_a_restart_is_not_said_never_to_have(service, how):
    service.declare(CHURN, where="event=signup,renew", lapse="5d")
    service.add(LOG)
    getattr(service, how)()
    service.add(happened("renewal", 5, 0))
    assert "Since the last restart or merge, no event has met 'event=renew'" in notes(service)
    assert warnings(service) == ""
    service.add(happened("renewal", 95, 0))
    assert "but some have 'renewal'" in warnings(service)


def test_a_private_metric_says_nothing_of_its_events(service):
    fields = {"value": "v", "values": "0..1", "window": "1d", "epsilon": 1}
    service.declare(fields, where="event=signup,renw")
    service.add(LOG * 3)
    assert "renw" not in notes(service) + warnings(service)


def test_only_texts_that_look_like_slips_are_alike():
    slips = [("renw", "renew"), ("sigunp", "signup"), ("sign_up", "Sign Up"), ("paid", "payd")]
    others = [("tier1", "tier2"), ("plan_a", "plan_b"), ("de", "dk"), ("paid", "unpaid")]
    assert [(a, b) for a, b in slips + others if spelled_alike(a, [b])] == slips
