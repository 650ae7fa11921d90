"""The real command, with real signals and real write errors."""

import json
import random
import resource
import subprocess
import sys
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from tests.service.helpers import PATIENCE, TIERS, events, eventually

CONFIG = '[metrics.m]\nkey = "channel"\nvalue = "tier"\nvalues = { free = 0, pro = %s }\n'


def refusal(*arguments):
    command = [sys.executable, "-m", "streambound", "serve", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    assert done.returncode == 2
    assert "Traceback" not in done.stderr
    return done.stderr


def test_starting_stopping_and_refusing_to_start(spawn, tmp_path):
    config, data = tmp_path / "metrics.toml", tmp_path / "data"
    config.write_text(CONFIG % 25)
    server = spawn("--config", config)
    server.add(events(3))
    assert "another streambound is using" in refusal("--data", data, "--port", 0)
    assert "another --port" in refusal("--data", data, "--port", server.http.base_url.port)
    server.process.terminate()
    server.process.wait(PATIENCE)
    assert {path.name for path in data.iterdir()} <= {"streambound.db", "lock"}
    assert (data / "streambound.db").stat().st_mode & 0o077 == 0
    config.write_text(CONFIG % 30)
    assert "cannot follow" in refusal("--data", data, "--port", 0, "--config", config)
    config.write_text(CONFIG % "25, team = 90")
    assert server.start().seen() == {"search": 3}


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can limit a running process")
def test_a_disk_that_fills_up_and_is_cleared(spawn):
    server = spawn()
    server.declare()
    pid, size = server.process.pid, resource.RLIMIT_FSIZE
    usual = resource.prlimit(pid, size)
    resource.prlimit(pid, size, (400_000, usual[1]))
    statuses = Counter(server.post(events(1), f"k{i}").status_code for i in range(100))
    assert statuses.keys() == {200, 503}
    assert server.seen() == {"search": statuses[200]}
    resource.prlimit(pid, size, usual)
    server.add(events(1, "after"))
    assert server.http.get("/healthz").json()["writable"]
    server.kill()
    assert server.start().seen() == {"after": 1, "search": statuses[200]}
    for i in range(100):
        server.add(events(1), f"k{i}")
    assert server.seen() == {"after": 1, "search": 100}


def write_until(stop, url, writer):
    """Send batches, each until it is acknowledged. Returns what was sent, and the retries."""
    chance, sent, retries, number = random.Random(writer), Counter(), 0, 0
    with httpx.Client(base_url=url, timeout=PATIENCE, trust_env=False) as http:
        while not stop.is_set():
            batch = [
                (f"c{chance.randrange(20)}", chance.choice(list(TIERS)))
                for _ in range(chance.randint(1, 200))
            ]
            body = json.dumps([{"channel": channel, "tier": tier} for channel, tier in batch])
            headers = {"Idempotency-Key": f"{writer}-{(number := number + 1)}"}
            for _ in range(20 * PATIENCE):
                try:
                    response = http.post("/v1/metrics/m/events", content=body, headers=headers)
                    break
                except httpx.TransportError:
                    retries += 1
                    time.sleep(0.05)
            else:
                pytest.fail("the service never came back")
            assert response.status_code == 200, response.text
            sent.update(batch)
    return sent, retries


@pytest.mark.parametrize("kills", [2, pytest.param(25, marks=pytest.mark.system)])
def test_totals_are_exact_after_kills_under_retrying_writers(spawn, kills):
    # With so small a log, every second of upkeep is a compaction that a kill can meet.
    server = spawn("--limit", "log_bytes=1")
    server.declare(size="exact")
    stop, chance = threading.Event(), random.Random(0)
    with ThreadPoolExecutor(4) as pool:
        writers = [pool.submit(write_until, stop, server.url, writer) for writer in range(4)]
        try:
            for _ in range(kills):
                time.sleep(chance.uniform(0.05, 1.4))
                server.kill()
                server.start()
        finally:
            stop.set()
    results = [writer.result() for writer in writers]
    sent = sum((counts for counts, _ in results), Counter())
    assert sum(retries for _, retries in results) >= kills
    server.kill()
    server.start()
    for channel in {channel for channel, _ in sent}:
        counts = server.get("counts", key=channel).json()["counts"]
        assert counts == [sent[channel, tier] for tier in TIERS]
    assert server.get("status").json()["tally"]["events"] == sent.total() > 0


def test_a_private_window_is_released_by_the_clock_and_survives_a_kill(spawn):
    server = spawn()
    server.declare(window="1s", epsilon=1.0, retention="1h")
    server.add(events(50))
    shown = eventually(server.rows)
    server.kill()
    assert server.start().rows() == shown
