"""A live monitor with alerts, and a clock that tests move."""

import numpy as np

import streambound as sb
from benchmarks.alerts import with_mean
from streambound.monitor.monitor import engine_of
from tests.checks import Clock

T, HOUR = 1_800_000_000, 3600
BASE = {"key": "k", "value": "v", "values": "1..5", "size": "exact", "time": "t", "window": "1h"}
RULE = {"below": 3.5, "notify": "chat"}


class Stream:
    """A live monitor whose clock moves an hour with each pane."""

    def __init__(self, *rules, **fields):
        self.clock, self.random = Clock(T), np.random.default_rng(0)
        metric = sb.Metric(**BASE | fields, alerts=list(rules) or [RULE])
        self.adopt(sb.Monitor(metric, clock=self.clock))

    def adopt(self, monitor):
        self.monitor, self.alerts = monitor, engine_of(monitor).alerts
        self.alerts.delivers = True

    def restart(self, **changes):
        metric = self.monitor.metric.replace(**changes) if changes else None
        self.adopt(sb.Monitor.from_bytes(self.monitor.to_bytes(), metric, clock=self.clock))
        return self

    def events(self, at, each=100, **means):
        values = [self.random.choice(5, each, p=with_mean(mean)) + 1 for mean in means.values()]
        batch = {"k": np.repeat(list(means), each), "v": np.concatenate(values)}
        return batch | {
            "t": [at] * len(batch["k"]),
            "u": self.random.integers(2**60, size=len(batch["k"])),
        }

    def hours(self, count, each=100, **means):
        for _ in range(count):
            self.clock.now += HOUR - 200
            if means:
                self.monitor.add(self.events(self.clock.now, each, **means))
            self.clock.now += 200
            self.monitor.advance()
            self.clock.now += 61
            self.monitor.advance()
            self.clock.now -= 61
        return self

    def wait(self, seconds):
        self.clock.now += seconds
        self.monitor.advance()
        return self

    def firing(self):
        return [row["key"].get("k") for row in self.monitor.alerts() if row["firing"]]

    def bodies(self, webhook="chat"):
        return [
            each.body for each in self.alerts.outbox.dump()["letters"] if each.webhook == webhook
        ]

    def told(self, webhook="chat"):
        return [(body["key"].get("k"), body["firing"]) for body in self.bodies(webhook)]
