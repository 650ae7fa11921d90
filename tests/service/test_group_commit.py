"""Small requests share a commit, and each is answered as if it had come alone."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from streambound.errors import InputError
from streambound.service.storage.group_commit import RequestPart, count_as_one, count_each
from tests.service.helpers import HOURLY, START, events, eventually

PLAIN = [(events(n % 3 + 1, f"c{n % 4}", at=START), f"k{n}") for n in range(12)]
UNTIDY = [
    (events(1, tier="gold", at=START), "invalid"),
    (events(2, tier=None, at=START), "missing"),
    (events(1, at=START - 90_000), "amends"),
    (events(1, at=START + 10**6), "future"),
    (events(1, channel=7, at=START), None),
    (events(1, at=START * 1000), None),
    (b"channel,tier,at\nsearch,pro,1800000000\n", None),
    (b"{", None),
]


def sent_at_once(service, batches):
    """The answers, and how many commits they took. All wait behind a write that is held."""
    durable, arrived = service.registry.get("m"), threading.Semaphore(0)
    service.http.event_hooks["request"].append(lambda _: arrived.release())
    commits = []
    with service.registry.database.reading() as db:
        db.set_trace_callback(lambda statement: statement == "COMMIT" and commits.append(1))
    with ThreadPoolExecutor(len(batches)) as pool:
        with durable.writing():
            answers = [pool.submit(service.post, *batch) for batch in batches]
            for _ in batches:
                arrived.acquire()
            eventually(lambda: service.http.get("/healthz").is_success)
        return [answer.result() for answer in answers], len(commits)


@pytest.mark.parametrize("batches", [PLAIN, PLAIN + UNTIDY], ids=["plain", "untidy"])
@pytest.mark.parametrize("fields", [{}, {"on_invalid": "skip"}, {"epsilon": 1}])
def test_each_gets_the_answer_that_it_would_have_got_alone(local, batches, fields):
    alone, together = local(), local()
    for service in (alone, together):
        service.declare(HOURLY, size="exact", **fields)
        service.add(events(9, at=START))
    expected = [alone.post(*batch) for batch in batches]
    answers, commits = sent_at_once(together, batches)
    assert commits < len(PLAIN)
    for answer, lone in zip(answers, expected, strict=True):
        assert (answer.status_code, answer.json()) == (lone.status_code, lone.json())
    together.crash()
    assert together.get("status").json()["tally"] == alone.get("status").json()["tally"]
    assert together.rows() == alone.rows()
    assert together.add(*PLAIN[4]) == expected[4].json() | {"replayed": True}


def test_a_retry_beside_its_first_try_counts_once(service):
    service.declare(HOURLY)
    answers, _ = sent_at_once(service, PLAIN[:1] * 6)
    assert sorted(answer.json()["replayed"] for answer in answers) == [False] + [True] * 5
    assert service.seen() == {"c0": 1}


@pytest.mark.parametrize("count", [count_as_one, count_each])
def test_a_failure_after_the_commit_does_not_count_a_batch_again(service, monkeypatch, count):
    service.declare(HOURLY)
    durable, batch = service.registry.get("m"), events(2, at=START)

    def fail(digest):
        raise InputError("no room")

    monkeypatch.setattr(durable.engine, "apply", fail)
    singly = [(durable.engine.prepare(batch), None)]
    arguments = (batch, [RequestPart(2, None)]) if count is count_as_one else (singly,)
    with pytest.raises(InputError, match="no room"):
        count(durable, *arguments)
    assert service.seen() == {"search": 2}


def test_a_group_passes_no_limit(service):
    service.declare(HOURLY, max_keys=5)
    answers, _ = sent_at_once(service, [(events(1, f"c{n}", at=START),) for n in range(9)])
    assert sum(answer.is_success for answer in answers) == len(service.rows()) == 5
