"""What reads cost, and how long they hold up writes: python -m benchmarks.reads

A real service on loopback is read, while two senders write to the same metric.
"""

from __future__ import annotations

import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

import streambound as sb
from tests.service.helpers import Process

DAY, SUBSCRIBERS, EVENTS_A_DAY = 86400, 200_000, 7000
REVENUE = {
    "key": "plan",
    "unit": "user",
    "aggregate": "current",
    "value": "price",
    "values": [10, 25],
    "time": "at",
    "window": "1d",
    "size": "exact",
    "retention": "4000d",
}


@contextmanager
def serving() -> Iterator[Process]:
    with tempfile.TemporaryDirectory() as folder:
        server = Process(Path(folder, "output"), "serve", "--data", Path(folder, "data")).start()
        try:
            yield server
        finally:
            server.kill()


def event(days_ago: float = 0) -> list[dict[str, float]]:
    return [{"user": 1, "plan": 1, "price": 10, "at": time.time() - days_ago * DAY}]


def timed_read(server: Process, path: str, writes: list[float]) -> float:
    """Return the seconds that a read takes, and add those of each write beside it to `writes`."""
    done = threading.Event()

    def write() -> None:
        while not done.wait(0.01):
            started = time.perf_counter()
            server.add(event())
            writes.append(time.perf_counter() - started)

    writers = [threading.Thread(target=write) for _ in range(2)]
    for writer in writers:
        writer.start()
    started = time.perf_counter()
    server.http.get(path).raise_for_status()
    seconds = time.perf_counter() - started
    done.set()
    for writer in writers:
        writer.join()
    return seconds


def current(days: int) -> None:
    random = np.random.default_rng(1)
    with serving() as server:
        server.declare(REVENUE)
        for day in range(days, 0, -20):
            users = random.integers(SUBSCRIBERS, size=EVENTS_A_DAY * 20)
            times = time.time() - random.uniform(day - 20, day, len(users)) * DAY
            events = {"user": users, "plan": users % 3, "price": 10, "at": times.astype(int)}
            server.add(pd.DataFrame(events).to_parquet())
        time.sleep(20)  # The savepoint is stored with the next checkpoint.
        server.kill()
        server.start()
        server.add(event())  # The first write loads code, whatever is read.
        writes: list[float] = []
        chart = "/v1/metrics/m/bounds?last=48"
        seconds = [timed_read(server, path, writes) for path in ("/metrics", chart)]
        for path in "/metrics", chart:
            server.add(event(7))
            seconds.append(timed_read(server, path, writes))
        figures = " | ".join(f"{each:.2f} s" for each in [*seconds, np.quantile(writes, 0.99)])
        print(f"| {days:,} | {figures} |")


def scrape(metrics: int = 50, keys: int = 1000) -> None:
    random = np.random.default_rng(1)
    events = {"k": random.integers(keys, size=30 * keys), "v": random.integers(5, size=30 * keys)}
    with serving() as server:
        for number in range(metrics):
            server.declare({"key": "k", "value": "v", "values": "0..4"}, f"m{number}", feed="all")
        sb.Client(server.url).send(events=events, feed="all")
        started = time.perf_counter()
        series = server.http.get("/metrics").text.count("\nstreambound_low{")
        print(f"A scrape of {series:,} keys takes {time.perf_counter() - started:.1f} s.")


if __name__ == "__main__":
    print(
        "| days | after a restart: scrape | chart | after a late event: scrape | chart | writes |"
    )
    for history in 120, 1200:
        current(history)
    scrape()
