"""Exact totals over many kills and a simulated year: python -m tests.service.soak [KILLS [DAYS]]

The service is a real process on a real socket. Only its clock is shared with the writers, who
send live events, late ones and backfills, and retry each batch until it is acknowledged.
"""

import itertools
import multiprocessing
import random
import socket
import sys
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from pathlib import Path

import httpx
import uvicorn

from streambound.service.http.app import create_app
from streambound.service.limits import Limits
from streambound.service.registry import Registry
from tests.service.helpers import HOURLY, PATIENCE, START, Calls

HOUR, DAY, CHANNELS, WRITERS = 3600, 86400, 12, 3
# Each count is a digit of the sum, so a mean and a size show every count in a window.
PRICES = {"free": 0, "basic": 1, "pro": 10_000}
METRIC = {**HOURLY, "values": PRICES, "size": "exact", "method": "hoeffding"}

# A forked process starts in milliseconds, as its imports are done.
PROCESSES = multiprocessing.get_context("forkserver")
PROCESSES.set_forkserver_preload(["tests.service.helpers", "uvicorn"])


def serve(folder, listener, clock):
    registry = Registry(folder, Limits(log_bytes=50_000), lambda: clock.value)

    def upkeep():
        while True:
            registry.tick()
            time.sleep(0.02)

    threading.Thread(target=upkeep, daemon=True).start()
    uvicorn.Server(uvicorn.Config(create_app(registry), log_level="warning")).run([listener])


class Client(Calls):
    def __init__(self, port):
        self.http = httpx.Client(
            base_url=f"http://127.0.0.1:{port}", timeout=PATIENCE, trust_env=False
        )
        self.retries = 0

    def persist(self, call):
        for _ in range(1000):
            try:
                return call()
            except httpx.TransportError:
                self.retries += 1
            except AssertionError as refusal:
                # A write that meets the new declaration is told to come again.
                if '"error":"replaced"' not in str(refusal):
                    raise
        raise AssertionError("the service never came back")

    def wait_for_a_write(self):
        """On a busy machine, every server could otherwise be killed before its first write."""

        def counted():
            return self.persist(lambda: self.get("status").json())["tally"]["events"]

        before, deadline = counted(), time.monotonic() + PATIENCE
        while counted() == before:
            assert time.monotonic() < deadline, "no write was counted"
            time.sleep(0.02)


def write_until(stop, client, clock, writer):
    chance, sizes, sums = random.Random(writer), Counter(), Counter()
    for number in itertools.takewhile(lambda _: not stop.is_set(), itertools.count()):
        now, reach = clock.value, chance.choice([60, 60, HOUR, DAY, 30 * DAY])
        batch = [
            {
                "channel": f"c{chance.randrange(CHANNELS)}",
                "tier": chance.choice(list(PRICES)),
                "at": int(now - chance.random() * reach),
            }
            for _ in range(chance.choice([1, 1, 20, 150]))
        ]
        key = f"{writer}-{number}"
        answer = client.persist(lambda: client.add(batch, key))  # noqa: B023
        assert answer["events"] == len(batch), answer
        for event in batch:
            sizes[row := (event["channel"], event["at"] // HOUR)] += 1
            sums[row] += PRICES[event["tier"]]
    return sizes, sums


def stored_totals(client):
    sizes, sums, amended = Counter(), Counter(), set()
    for channel in range(CHANNELS):
        for row in client.rows(key=f"c{channel}", limit=10_000):
            hour = int(datetime.fromisoformat(row["window_start"]).timestamp()) // HOUR
            sizes[place := (f"c{channel}", hour)] = row["seen"]
            sums[place] = round(row["mean"] * row["seen"])
            amended |= {hour} if row["amended"] else set()
    return sizes, sums, len(amended)


def soak(folder, kills, days):
    clock, stop, chance = PROCESSES.RawValue("d", START), threading.Event(), random.Random(0)
    with socket.create_server(("127.0.0.1", 0)) as listener, ThreadPoolExecutor(WRITERS) as pool:
        admin, *clients = (Client(listener.getsockname()[1]) for _ in range(WRITERS + 1))

        def started():
            (server := PROCESSES.Process(target=serve, args=(folder, listener, clock))).start()
            return server

        def restarted(server):
            assert server.is_alive(), "the service ended by itself"
            server.kill()
            server.join()
            return started()

        server = started()
        try:
            admin.declare(METRIC)
            writers = [pool.submit(write_until, stop, c, clock, n) for n, c in enumerate(clients)]
            for kill in range(kills):
                # One kill in five may meet the recovery from the last.
                if chance.random() > 0.2:
                    admin.wait_for_a_write()
                if kill == kills // 2:
                    admin.persist(lambda: admin.declare(METRIC, values={"trial": 0.5, **PRICES}))
                for _ in range(10):
                    clock.value += days * DAY / kills / 10
                    time.sleep(chance.uniform(0, 0.06))
                server = restarted(server)
            stop.set()
            sent = [writer.result() for writer in writers]
            server = restarted(server)
            tally = admin.persist(lambda: admin.get("status").json())["tally"]
            sizes, sums, amended = stored_totals(admin)
            assert admin.get("status").json()["warnings"] == []
        finally:
            stop.set()
            server.kill()
            server.join()
    assert sizes == sum((each for each, _ in sent), Counter())
    assert +sums == sum((each for _, each in sent), Counter())
    assert tally["events"] == sizes.total()
    return {
        "events": sizes.total(),
        "windows": len({hour for _, hour in sizes}),
        "amended windows": amended,
        "retries": sum(client.retries for client in clients),
    }


if __name__ == "__main__":
    kills, days = [*map(int, sys.argv[1:]), *(500, 365)[len(sys.argv) - 1 :]]
    # Not in /tmp, which may be memory.
    with tempfile.TemporaryDirectory(prefix=".soak-", dir=".") as scratch:
        found = soak(Path(scratch), kills, days)
    print(f"Totals are exact after {kills} kills and {days} days:", end=" ")
    print(", ".join(f"{count:,} {name}" for name, count in found.items()))
