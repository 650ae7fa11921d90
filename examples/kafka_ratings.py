"""Two consumers split a topic of simulated ratings, stop, resume, and are merged.

Needs the kafka extra. The broker is librdkafka's mock cluster, on this machine's loopback.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from confluent_kafka import Producer

from streambound.integrations.kafka import Checkpoint

CHANCES = {"free": [0.1, 0.2, 0.3, 0.25, 0.15], "pro": [0.02, 0.05, 0.13, 0.35, 0.45]}

random = np.random.default_rng(0)
producer = Producer({"test.mock.num.brokers": 1, "log_level": 0})
(broker,) = producer.list_topics("ratings", timeout=60).brokers.values()


def streambound(*arguments):
    command = [sys.executable, "-m", "streambound", *map(str, arguments)]
    return subprocess.check_output(command, encoding="utf-8")


with tempfile.TemporaryDirectory() as folder:
    states = {f"{number}/2": Path(folder, f"{number}.sb") for number in (1, 2)}
    for count in (3000, 2000):
        for plan in random.choice(list(CHANCES), count):
            stars = int(random.choice(5, p=CHANCES[plan])) + 1
            producer.produce("ratings", json.dumps({"plan": plan, "stars": stars}))
        producer.flush()

        for shard, state in states.items():
            streambound(
                *("consume", "ratings", "--brokers", f"{broker.host}:{broker.port}"),
                *("--key", "plan", "--value", "stars", "--values", "1..5", "--size", "exact"),
                *("--shard", shard, "--state", state, "--until-end"),
            )
        monitors = [Checkpoint.from_bytes(state.read_bytes()).monitor for state in states.values()]
        print(f"{sum(monitor.tally()['events'] for monitor in monitors):,} events counted")
        print(streambound("merge", *states.values()))
