"""No page is lost to a passing fault, and no bad message blocks the others."""

import json
import threading
from urllib.parse import quote

import pytest

from streambound.integrations.webhooks import delivering
from streambound.integrations.webhooks.redaction import BYTES_READ, excerpt
from streambound.system import http
from tests.integrations.webhooks.helpers import Rig, body, reply
from tests.service.helpers import eventually

NOON = "Mon, 21 Dec 2099 12:00:00 GMT"


@pytest.fixture
def rig(receiver):
    return Rig(receiver)


class Waits(threading.Event):
    """A stop event that only adds up the waits, and is set once they reach `seconds`."""

    def __init__(self, seconds, each=lambda waited: None):
        super().__init__()
        self.waited, self._seconds, self._each = 0, seconds, each

    def wait(self, timeout=None):
        self.waited += timeout
        self._each(self.waited)
        if self.waited >= self._seconds:
            self.set()
        return self.is_set()


@pytest.mark.parametrize("status", [400, 413, 422])
def test_a_refused_message_is_set_aside_with_its_reason(status, rig):
    rig.fail(reply(status, 'Unknown name\n  "id"'), ["bad"])
    rig.add(body("bad"), body("good"))
    rig.now = 77
    assert rig.deliver() is None
    assert rig.taken == [("good", True)]
    (refusal,) = rig.outbox.refusals()
    assert (refusal.reason, refusal.at) == (f'it answered {status} (Unknown name "id")', 77)
    assert [refusal.reason in note for note in rig.notes] == [True]
    assert (rig.outbox.waiting(), rig.worker.trouble) == ({}, None)


@pytest.mark.parametrize(
    "answer",
    [
        *map(reply, (301, 401, 403, 404, 405, 408, 409, 410, 415, 429, 500, 503)),
        reply(400, "Invalid routing key"),
        reply(400, "API key not valid. Please pass a valid API key."),
        reply(400, "invalid_token"),
        reply(400, "busy", {"Retry-After": 5}),
        lambda handler: None,
    ],
)
def test_a_long_outage_loses_nothing(answer, rig):
    rig.fail(answer)
    rig.add(body("a"), body("b"), body("a", False))
    for _ in range(9):
        assert rig.deliver() is not None
        rig.now += 86400
    assert rig.worker.trouble
    assert len(rig.notes) == 1
    rig.fail(None)
    assert (rig.deliver(), rig.worker.trouble) == (None, None)
    assert sorted(rig.taken) == [("a", False), ("a", True), ("b", True)]
    assert rig.taken.index(("a", True)) < rig.taken.index(("a", False))


def test_a_short_outage_keeps_the_order(rig):
    rig.fail(reply(500), ["a"])
    rig.add(body("a"), body("b"), body("a", False))
    rig.deliver(2)
    rig.fail(None)
    rig.deliver()
    assert rig.taken == [("a", True), ("b", True), ("a", False)]


@pytest.mark.parametrize("answer", [reply(500), reply(403), reply(503, "", {"Retry-After": 9})])
def test_others_overtake_a_failing_message_but_its_resolved_does_not(answer, rig):
    rig.fail(lambda h: (answer if json.loads(h.body)["firing"] else reply(200))(h), ["bad"])
    rig.add(body("bad"), body("bad", False), body("good"), body("good", False))
    rig.metric("other")
    rig.add(body("far"))
    assert rig.deliver(6) is not None
    assert {*rig.taken} == {("good", True), ("good", False), ("far", True)}
    assert rig.sources[0].outbox.waiting() == {"chat": 2}
    assert rig.worker.trouble


def test_another_rule_of_the_same_key_overtakes_too(rig):
    rig.fail(lambda h: reply(500 if b"below 3.5" in h.body else 200)(h))
    rig.add(body(), body(alert="silent", text="no event"))
    rig.deliver(3)
    assert rig.outbox.waiting() == {"chat": 1}


def test_many_bad_messages_take_turns_and_cost_few_requests(rig):
    bad = [f"bad{number}" for number in range(20)]
    rig.fail(reply(500), bad)
    rig.add(*map(body, bad), body("good"))
    rig.deliver(3)
    assert len(rig.receiver.requests) == 3 + 5
    rig.deliver(3)
    assert rig.taken == [("good", True)]


def test_a_message_that_overtakes_waits_for_the_disk(rig):
    rig.fail(reply(500), ["bad"])
    rig.add(body("bad"))
    rig.add(body("good"), stored=False)
    rig.deliver(4)
    assert rig.taken == []
    rig.add(body("bad", firing=False))  # This one is stored, and with it those before it.
    rig.deliver()
    assert rig.taken == [("good", True)]


def test_a_throttled_message_is_retried_while_others_wait_for_the_disk(rig):
    rig.fail(reply(429))
    rig.add(body("a"))
    rig.add(body("b"), stored=False)
    assert rig.deliver(4) == 0


def test_looking_behind_the_first_message_does_not_hide_a_delivery_from_the_store(rig):
    rig.fail(reply(500), ["bad"])
    rig.add(body("good"), body("bad"))
    rig.outbox.dump()
    rig.deliver(3)
    rig.outbox.stored()
    assert rig.outbox.changed


def test_a_new_metric_does_not_overtake_the_deleted_one_of_its_name(rig):
    rig.fail(lambda h: reply(200 if json.loads(h.body)["firing"] else 500)(h))
    rig.add(body(firing=False))
    rig.metric()
    rig.add(body())
    rig.deliver(5)
    assert rig.outbox.waiting() == {"chat": 1}


@pytest.mark.parametrize(
    ("answer", "others", "seconds", "set_aside"),
    [
        (reply(500), 6, 900, 1),
        (reply(500), 4, 900, 0),
        (reply(500), 9, 60, 0),
        (reply(429), 9, 900, 0),
    ],
)
def test_only_a_message_that_fails_alone_for_an_hour_is_set_aside(
    answer, others, seconds, set_aside, rig
):
    rig.fail(answer, ["bad"])
    rig.add(body("bad"))
    rig.deliver(3)
    for _ in range(others):
        rig.now += seconds
        rig.add(body("good"))
        rig.deliver(2)
    rig.now += 86400
    rig.deliver(3)
    assert len(rig.taken) == others
    assert len(rig.outbox.refusals()) == set_aside


@pytest.mark.parametrize(
    ("headers", "seconds"),
    [
        ({"Retry-After": "900"}, 900),
        ({"Retry-After": "1.5"}, 1.5),
        ({"Retry-After": "9" * 400}, 3600),
        ({"Retry-After": NOON}, 3600),
        ({"Retry-After": "Mon, 21 Dec 2099 12:10:00 GMT", "Date": NOON}, 600),
        ({"Retry-After": "Mon Dec 21 12:10:00 2099", "Date": NOON}, 600),
        ({"Retry-After": "Sun, 06 Nov 1994 08:49:37 GMT"}, 0),
        ({"Retry-After": "Mon, 21 Dec 99999999999999999999 12:00:00 GMT"}, 0),
        ({"Retry-After": "-5"}, 0),
        ({"Retry-After": "soon"}, 0),
    ],
)
def test_retry_after_pauses_every_metric_of_the_webhook(headers, seconds, rig):
    rig.fail(reply(429, "", headers))
    rig.add(body())
    rig.metric("other")
    rig.add(body())
    assert rig.deliver() == seconds
    assert len(rig.receiver.requests) == 1


def test_the_worker_waits_out_a_retry_after_that_is_longer_than_its_backoff(rig):
    rig.fail(reply(503, "", {"Retry-After": 1800}))
    rig.add(body())
    rig.worker(Waits(1000))
    assert len(rig.receiver.requests) == 1


def test_a_new_message_does_not_wait_for_the_backoff_of_a_bad_one(rig):
    rig.fail(reply(500), ["bad"])
    rig.add(body("bad"))
    rig.worker(Waits(605, lambda waited: waited == 600 and rig.add(body("good"))))
    assert rig.taken == [("good", True)]
    # The bad one was tried after 0, 1, 3, 7 ... 511 seconds.
    assert len(rig.receiver.requests) == 10 + 1


def test_a_receiver_that_is_down_is_not_sent_every_new_message(rig):
    rig.fail(reply(500))
    rig.worker(Waits(600, lambda waited: rig.add(body(str(waited)))))
    assert 10 < len(rig.receiver.requests) < 100


@pytest.mark.parametrize(("headers", "waiting"), [({}, {}), ({"Retry-After": 900}, {"chat": 1})])
def test_a_consumer_makes_a_last_try_unless_asked_to_wait(headers, waiting, rig):
    rig.receiver.answers.append(reply(503, "", headers))
    rig.add(body())
    with delivering([rig.webhook], rig.sources[0], rig.notes.append):
        eventually(lambda: rig.notes)
    assert rig.outbox.waiting() == waiting


def test_a_status_counts_though_the_body_is_broken(receiver):
    receiver.answers += [reply(s, "junk", {"Transfer-Encoding": "chunked"}) for s in (200, 400)]
    statuses = [http.request("POST", receiver.url, b"", {}, 60, most=99).status for _ in range(2)]
    assert statuses == [200, 400]


def test_a_reason_holds_no_part_of_the_address_and_no_credential(receiver):
    rig = Rig(receiver, "/in/T0/pathsecret?sig=query%2Bsecret&k=xy", token="token/secret")
    quoted = "T0 xy pathsecret query+secret query%2bsecret token/secret token\\/secret "
    quoted += f"token&#47;secret token\\u002fsecret p\0athsecret {quote(rig.webhook.url, safe='')}"
    rig.fail(reply(422, f"\x1b[2J\u202eproxy: {quoted} 127.0.0.1 " + "x" * 500))
    rig.add(body())
    rig.deliver()
    reason = rig.outbox.refusals()[0].reason
    assert reason.startswith("it answered 422 ([2Jproxy:" + " [hidden]" * 12 + " xxx")
    assert len(reason) < 230
    assert "secret" not in f"{rig.notes}{rig.outbox.dump()}{rig.webhook!r}"


def test_a_secret_that_the_reading_cuts_in_two_is_not_shown():
    answer = b"no such key".ljust(BYTES_READ - 9) + b"verysecretindeed"
    assert excerpt(answer[:BYTES_READ], "http://localhost", "verysecretindeed") == "no such key"
