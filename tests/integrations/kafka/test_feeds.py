"""A topic as a feed, and alerts in a consumer."""

import time
from pathlib import Path

import pytest

from tests.integrations.kafka.helpers import consume, ratings, stored
from tests.service.helpers import eventually

pytestmark = pytest.mark.system


def metric(name, more=""):
    fields = 'value = "stars"\nvalues = "1..5"\nsize = "exact"'
    return f'[metrics.{name}]\n{fields}\nwhere = "plan={name}"\n{more}\n'


def counts(service, *names):
    return [service.get("status", name=name).json()["tally"]["events"] for name in names]


def test_each_metric_of_a_feed_counts_each_message_once_wherever_it_had_got_to(tansu, spawn):
    topic = tansu.topic(2)

    def table(name):
        return f'[kafka.{name}]\nbrokers = "{tansu.address}"\ntopics = ["{topic}"]\n'

    def send():
        for partition in (0, 1):
            tansu.send(topic, partition, ratings(30) + ratings(20, "free"))

    fed = 'feed = "app"'
    send()
    Path("m.toml").write_text(metric("pro", fed) + metric("free", fed) + table("app"))
    service = spawn("--config", "m.toml")
    service.declare({"value": "stars", "values": "1..5", "feed": "app"}, name="nosy")
    eventually(lambda: counts(service, "pro", "free") == [60, 40])
    service.kill()
    send()
    Path("m.toml").write_text(metric("pro") + table("pro"))
    service.start()
    eventually(lambda: counts(service, "pro") == [120])
    service.kill()
    send()
    Path("m.toml").write_text(metric("pro", fed) + metric("free", fed) + table("app"))
    service.start()
    eventually(lambda: counts(service, "free") == [120])
    assert counts(service, "pro", "nosy") == [180, 0]


def test_a_consumer_sends_its_alerts_and_keeps_them_in_its_checkpoint(mock, start, run, receiver):
    topic, rule = mock.topic(), 'alerts = [{below = 3.5, notify = "chat"}]'
    timed = f'time = "at"\nwindow = "2s"\nlateness = "5s"\n{rule}'
    Path("m.toml").write_text(metric("pro", timed) + f'[webhooks.chat]\nurl = "{receiver.url}"')
    receiver.answers.append(lambda handler: receiver.release.wait())
    command = consume(mock, topic, "--config m.toml --state s.sb")
    process = start(command)

    def told():
        mock.send(topic, 0, ratings(200, stars=1, at=time.time()))
        return receiver.requests

    eventually(told)
    process.kill()
    process.wait()
    assert stored("s.sb").monitor.alerts()[0]["firing"]
    assert run(f"{command} --until-end").code == 0
    assert run(f"{command} --until-end").code == 0
    first, again = receiver.bodies()
    assert first == again
    assert first["metric"] == "pro"
    assert "each shard" in run(consume(mock, topic, "--config m.toml --shard 1/2")).err
