"""The memory of 8 rules on 50,000 keys, and the longest write while a window is weighed."""

import resource
import tempfile
import threading
import time
from pathlib import Path

import numpy as np

import streambound as sb
from streambound.service.registry import Registry

KEYS, RULES, START = 50_000, 8, 1_800_000_000


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def run(folder: Path, rules: int) -> None:
    now = START
    registry = Registry(folder, clock=lambda: now)
    alerts = [{"below": 2 + n / 10} for n in range(rules)]
    metric = sb.Metric(key="k", value="v", values="1..5", window="1h", alerts=alerts)
    durable, _ = registry.declare("m", metric)
    keys, longest = np.arange(KEYS).repeat(4).astype(str), 0.0
    for hour in range(1, 5):
        stars = np.random.default_rng(hour).integers(2, 6, len(keys))
        durable.ingest(durable.engine.prepare({"k": keys, "v": stars}))
        now = START + 3600 * hour
        (upkeep := threading.Thread(target=lambda: [registry.tick() for _ in range(5)])).start()
        while upkeep.is_alive():
            digest, started = durable.engine.prepare({"k": "0", "v": 4}), time.perf_counter()
            durable.ingest(digest)
            longest = max(longest, time.perf_counter() - started)
            time.sleep(0.01)
    registry.close()
    print(f"| {rules} | {peak_megabytes():.0f} MB | {longest:.2f} s |")


if __name__ == "__main__":
    print("| rules | peak memory | longest write |\n|--:|--:|--:|")
    for rules in 0, RULES:
        with tempfile.TemporaryDirectory(prefix=".bench-", dir=".") as scratch:
            run(Path(scratch), rules)
