"""The service on loopback, with durability on: python -m benchmarks.service [SECONDS]"""

from __future__ import annotations

import asyncio
import io
import json
import multiprocessing
import re
import socket
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from http.client import HTTPConnection

import numpy as np
import uvicorn
from fastapi import FastAPI, Request

from streambound import readers

BATCH, KEYS, MANY_KEYS, WRITERS, CLIENTS = 5000, 1000, 100_000, 4, 100
TIERS = {"free": 0, "basic": 9.99, "pro": 24.99}
METRIC = json.dumps({"key": ["channel"], "value": "tier", "values": TIERS}).encode()
EVENTS = "/v1/metrics/revenue/events"
ONE_KEY = "/v1/metrics/revenue/bounds?key=channel-7"


def make_bodies(keys: int, count: int) -> list[bytes]:
    random = np.random.default_rng(0)
    channels = random.permutation(count * BATCH) % keys
    tiers = random.choice(list(TIERS), len(channels), p=[0.6, 0.3, 0.1])
    lines = [
        f'{{"channel": "channel-{channel}", "tier": "{tier}", "user": {user}}}\n'
        for user, (channel, tier) in enumerate(zip(channels, tiers, strict=True))
    ]
    return ["".join(lines[at : at + BATCH]).encode() for at in range(0, len(lines), BATCH)]


def call(http: HTTPConnection, method: str, path: str, body: bytes | None = None) -> bytes:
    http.request(method, path, body, {"Idempotency-Key": uuid.uuid4().hex} if body else {})
    response = http.getresponse()
    answer = response.read()
    if response.status >= 300:
        raise RuntimeError(f"{path}: {response.status} {answer!r}")
    return answer


def load(port: int, bodies: list[bytes], seconds: float, path: str = EVENTS) -> tuple[int, float]:
    """The events that the writers got acknowledged, and how many a second."""
    started = time.perf_counter()

    def write(_: int) -> int:
        http, sent = HTTPConnection("127.0.0.1", port), 0
        while time.perf_counter() < started + seconds:
            call(http, "POST", path, bodies[sent % len(bodies)])
            sent += 1
        return sent * BATCH

    with ThreadPoolExecutor(WRITERS) as pool:
        events = sum(pool.map(write, range(WRITERS)))
    return events, events / (time.perf_counter() - started)


async def single_events(port: int, seconds: float) -> tuple[int, float]:
    """As `load`, from many clients who each send one event at a time."""
    started = time.perf_counter()

    async def client(number: int) -> int:
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        body, sent = json.dumps({"channel": f"channel-{number}", "tier": "pro"}), 0
        head = f"POST {EVENTS} HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Length: {len(body)}\r\n"
        while time.perf_counter() < started + seconds:
            writer.write(f"{head}Idempotency-Key: {uuid.uuid4().hex}\r\n\r\n{body}".encode())
            answer = await reader.readuntil(b"\r\n\r\n")
            answer += await reader.readexactly(int(re.search(rb"length: (\d+)", answer)[1]))
            if b" 200 " not in answer[:20]:
                raise RuntimeError(answer)
            sent += 1
        writer.close()
        return sent

    events = sum(await asyncio.gather(*map(client, range(CLIENTS))))
    return events, events / (time.perf_counter() - started)


def latencies(port: int, path: str, seconds: float) -> str:
    http, times, until = HTTPConnection("127.0.0.1", port), [], time.perf_counter() + seconds
    while (started := time.perf_counter()) < until:
        call(http, "GET", path)
        times.append(1000 * (time.perf_counter() - started))
        time.sleep(0.01)
    median, p99 = np.percentile(times, [50, 99])
    return f"median {median:.1f} ms, p99 {p99:.1f} ms, worst {max(times):.1f} ms"


def serve_bare(listener: socket.socket) -> None:
    app = FastAPI()

    @app.post(EVENTS)
    async def parse(request: Request) -> int:
        if b"\n" not in (body := await request.body()):
            return len([json.loads(body)])
        batches = readers.read(io.BytesIO(body), ["channel", "tier"])
        return sum(len(batch.data) for batch in batches)

    uvicorn.Server(uvicorn.Config(app, log_level="warning")).run([listener])


@contextmanager
def bare_endpoint() -> Iterator[int]:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        server = multiprocessing.get_context("spawn").Process(target=serve_bare, args=[listener])
        server.start()
        try:
            yield listener.getsockname()[1]
        finally:
            server.terminate()
            server.join()


@contextmanager
def service() -> Iterator[HTTPConnection]:
    # Not in /tmp, which may be memory, where a commit costs nothing.
    with tempfile.TemporaryDirectory(prefix=".benchmark-", dir=".") as folder:
        command = [sys.executable, "-m", "streambound", "serve", "--port=0", "--data", folder]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
            try:
                said = server.stderr.readline()
                if not (address := re.search(r":(\d+)/", said)):
                    raise RuntimeError(f"the service did not start: {said}")
                http = HTTPConnection("127.0.0.1", int(address[1]))
                call(http, "PUT", "/v1/metrics/revenue", METRIC)
                yield http
            finally:
                server.terminate()


def ingest(seconds: float, reader: ProcessPoolExecutor) -> None:
    bodies = make_bodies(KEYS, 20)
    print(f"{WRITERS} writers, JSON Lines batches of {BATCH:,}, {KEYS:,} keys, {seconds:g} s each")
    with bare_endpoint() as bare_port, service() as http:
        load(bare_port, bodies, 0.5)
        sent, _ = load(http.port, bodies, 0.5)
        # In turns, so that a change in the machine's speed falls on both.
        turns = [
            (load(bare_port, bodies, 1), load(http.port, bodies, 1))
            for _ in range(max(1, round(seconds)))
        ]
        sent += sum(events for _, (events, _) in turns)
        bare, rate = np.mean(turns, axis=0)[:, 1]
        print(f"  bare endpoint that only parses    {bare:,.0f} events/s")
        print(f"  service                           {rate:,.0f} events/s")
        print(f"  service over bare                 {rate / bare:.2f}")
        reads = reader.submit(latencies, http.port, ONE_KEY, seconds)
        beside, rate = load(http.port, bodies, seconds)
        print(f"  service, with a reader            {rate:,.0f} events/s")
        print(f"  one key's bound during that load  {reads.result()}")
        counted = json.loads(call(http, "GET", "/v1/metrics/revenue/status"))["tally"]["events"]
        if counted != sent + beside:
            raise RuntimeError("the service did not count what it acknowledged")


def feeds(seconds: float) -> None:
    print("A feed of five metrics, beside a feed of one")
    bodies, revenue = make_bodies(KEYS, 20), json.loads(METRIC)
    five = [
        revenue,
        revenue | {"where": "tier!=free"},
        revenue | {"values": {"free": 0, "basic": 1, "pro": 1}},
        revenue | {"key": []},
        revenue | {"window": "1h"},
    ]
    with service() as http:
        for name, metrics in (("one", [revenue]), ("five", five)):
            for at, metric in enumerate(metrics):
                call(
                    http,
                    "PUT",
                    f"/v1/metrics/{name}{at}",
                    json.dumps(metric | {"feed": name}).encode(),
                )
        turns = [
            [load(http.port, bodies, 1, f"/v1/feeds/{name}/events") for name in ("one", "five")]
            for _ in range(1 + max(1, round(seconds)))
        ]
    one, five = np.mean(turns[1:], axis=0)[:, 1]
    print(f"  one metric                        {one:,.0f} events/s")
    print(f"  five metrics                      {five:,.0f} events/s")
    print(f"  five over one                     {five / one:.2f}")


def small_requests(seconds: float) -> None:
    print(f"{CLIENTS} clients, one event in each request")
    with bare_endpoint() as bare_port, service() as http:
        ports = bare_port, http.port
        turns = [
            [asyncio.run(single_events(port, 1)) for port in ports]
            for _ in range(1 + max(1, round(seconds)))
        ]
        bare, rate = np.mean(turns[1:], axis=0)[:, 1]
        print(f"  bare endpoint that only parses    {bare:,.0f} requests/s")
        print(f"  service                           {rate:,.0f} requests/s")
        print(f"  service over bare                 {rate / bare:.2f}")
        http.close()
        counted = json.loads(call(http, "GET", "/v1/metrics/revenue/status"))["tally"]["events"]
        if counted != sum(events for _, (events, _) in turns):
            raise RuntimeError("the service did not count what it acknowledged")


def many_keys(seconds: float, reader: ProcessPoolExecutor) -> None:
    bodies = make_bodies(MANY_KEYS, 100)
    print(f"A page of 20 among {MANY_KEYS:,} keys")
    with service() as http:
        for body in bodies:
            call(http, "POST", EVENTS, body)
        page = "/v1/metrics/revenue/bounds?limit=20&"
        for query in ("sort=-seen", "sort=key", "search=4321", "sort=-low", "threshold=5&sort=-n"):
            times = []
            for _ in range(2):
                started = time.perf_counter()
                call(http, "GET", page + query)
                times.append(1000 * (time.perf_counter() - started))
            print(f"  {query:34}{times[0]:,.0f} ms, then {times[1]:,.0f} ms")
        heavy = reader.submit(latencies, http.port, f"{page}sort=-low", seconds)
        health = reader.submit(latencies, http.port, "/healthz", seconds)
        _, rate = load(http.port, bodies, seconds)
        print(f"  sort=-low during ingest           {heavy.result()}")
        print(f"  ingest meanwhile                  {rate:,.0f} events/s")
        print(f"  /healthz meanwhile                {health.result()}")


def main() -> None:
    seconds = float(sys.argv[1]) if len(sys.argv) > 1 else 10
    # Readers are processes, so that the writers' threads do not delay their clocks.
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as reader:
        list(reader.map(time.sleep, [1, 1]))
        ingest(seconds, reader)
        feeds(seconds)
        small_requests(seconds)
        many_keys(seconds, reader)


if __name__ == "__main__":
    main()
