"""Topics as the source of a served metric."""

import signal
import threading
import time
from pathlib import Path

import pytest

from streambound.monitor import Digest
from streambound.service.server import declare_all
from streambound.service.sources.topics import topic_sources
from streambound.service.storage.database import StoreError
from streambound.service.storage.store import Store
from tests.integrations.kafka.helpers import T0, ratings
from tests.integrations.kafka.registry import avro
from tests.service.helpers import eventually

pytestmark = pytest.mark.system

METRIC = '[metrics.m]\nkey = "plan"\nvalue = "stars"\nvalues = "1..5"\nsize = "exact"\n'
MINUTES = 'time = "at"\nwindow = "1m"\nlateness = "1s"\n'


def configure(broker, topic, metric="", source=""):
    kafka = f'[kafka.m]\nbrokers = "{broker.address}"\ntopics = ["{topic}"]\n'
    Path("m.toml").write_text(METRIC + metric + kafka + source)
    return Path("m.toml")


def status(service):
    return service.get("status").json()


def caught_up(service, events):
    def done():
        found = status(service)
        return found["tally"]["events"] >= events and found["kafka"]["backlog"] == 0 and found

    return eventually(done)


@pytest.fixture
def attach():
    """Runs a file's sources beside a service in this process."""
    stop, threads = threading.Event(), []

    def attach(service, config, prepare=lambda: None):
        declare_all(service.registry, config)
        prepare()
        (source,) = topic_sources(service.registry, config)
        threads.append(threading.Thread(target=source, args=[stop]))
        threads[-1].start()
        return threads[-1]

    yield attach
    stop.set()
    for thread in threads:
        thread.join()


def test_kill_9_in_a_backlog_loses_and_doubles_nothing(tansu, spawn):
    topic = tansu.topic(3)
    for partition, each in enumerate((40, 600, 6000)):
        events = [e for minute in range(20) for e in ratings(each, at=T0 + 60 * minute)]
        tansu.send(topic, partition, [b"junk", *events])
    service = spawn("--config", configure(tansu, topic, MINUTES))
    eventually(lambda: status(service)["tally"]["events"])
    service.kill()
    tansu.send(topic, 0, ratings(5, at=T0 + 60 * 19))
    tally = caught_up(service.start(), 20 * 6640 + 5)["tally"]
    assert (tally["events"], tally["late"], tally["invalid"]) == (20 * 6640 + 5, 0, 3)
    assert [row["seen"] for row in service.rows(window="all")] == [6640] * 19 + [6645]
    assert 'streambound_kafka_reading{metric="m"} 1.0' in service.http.get("/metrics").text
    service.process.send_signal(signal.SIGTERM)
    service.process.wait(90)
    assert "Traceback" not in service.output.read_text()


def test_the_dashboard_shows_the_topic_and_that_it_has_stopped(mock, spawn, page, expect):
    topic = mock.topic()
    mock.send(topic, 0, ratings(30))
    Path("client").write_text("sasl.username=hush\nsasl.password=hush")
    service = spawn("--config", configure(mock, topic, source='client_config = "client"'))
    page.goto(f"{service.url}#metric=m")
    expect(page.locator("#tally")).to_have_text(f"30 events counted · from Kafka: {topic}")
    expect(page.locator("#source")).to_be_hidden()
    mock.recreate(topic, 1)
    expect(page.locator("#source")).to_contain_text("stopped reading")
    log = service.output.read_text()
    assert "recreated" in log
    answers = "".join(service.http.get(p).text for p in ("/v1/metrics", "/v1/metrics/m/status"))
    assert "hush" not in log + answers
    assert mock.address not in answers


def test_a_failed_write_is_read_again_from_the_stored_position(mock, local, attach, monkeypatch):
    service, append, failures = local(), Store.append, [StoreError("the disk is full")]
    mock.create("ratings", 1)
    mock.send("ratings", 0, ratings(10))
    # The format in which positions are stored.
    position = b'{"topic":"ratings","topic_id":"","partition":0,"start":0,"end":4,"expired":1}'

    def failing(*arguments, **more):
        if failures:
            raise failures.pop()
        append(*arguments, **more)

    def prepare():
        service.registry.get("m").ingest(Digest([]), positions={"kafka:ratings:0": position})
        monkeypatch.setattr(Store, "append", failing)

    attach(service, configure(mock, "ratings"), prepare)
    found = caught_up(service, 6)
    assert (found["tally"]["events"], found["kafka"]["expired"], failures) == (6, 1, [])


def test_reading_goes_on_once_the_registry_is_back(mock, local, attach, registry):
    mock.send(topic := mock.topic(), 0, map(avro, ratings(3)))
    registry.fault = (503, b'{"message": "Service Unavailable"}')
    attach(service := local(), configure(mock, topic, source=f'schema_registry = "{registry.url}"'))
    eventually(lambda: len(registry.asked) > 1 or status(service)["kafka"]["state"] == "stopped")
    assert status(service)["kafka"]["state"] == "waiting"
    registry.fault = None
    tally = caught_up(service, 3)["tally"]
    assert (tally["events"], tally["invalid"]) == (3, 0)


def test_a_request_cannot_point_a_topic_at_another_declaration(mock, local, attach):
    service, topic = local(), mock.topic()
    private = configure(mock, topic, MINUTES + "epsilon = 1\n")
    thread = attach(service, private)
    eventually(service.registry.get("m").positions)
    assert status(service)["kafka"] is None
    assert "streambound_kafka_backlog{" not in service.http.get("/metrics").text

    plain = {"key": ["plan"], "value": "stars", "values": "1..5"}
    assert service.http.put("/v1/metrics/m", json=plain).status_code == 409
    assert service.http.put("/v1/metrics/n", json=plain | {"brokers": "x"}).status_code == 422
    service.http.delete("/v1/metrics/m")
    service.declare(plain)
    mock.send(topic, 0, ratings(30, at=time.time()))
    thread.join(90)
    assert (thread.is_alive(), service.rows()) == (False, [])


def test_windows_wait_for_a_stalled_source_and_through_a_redeclaration(local):
    service = local()
    fields = {"value": "stars", "values": "1..5", "time": "at", "window": "1m"}
    service.declare(fields)
    durable = service.registry.get("m")

    def closed():
        return [window["closed"] for window in status(service)["windows"]]

    durable.hold(["t:0", "t:1"], service.now)
    for name, at in (("t:0", T0), ("t:1", T0 + 600)):
        durable.ingest(durable.engine.prepare(ratings(9, at=at), source=name))
    service.declare(fields, delta=0.1)
    assert closed() == [False, False]
    durable.hold([], service.now)
    service.wait(3600)
    assert closed() == [True, False]
    durable.hold([], service.now)
    assert closed() == [True, True]
