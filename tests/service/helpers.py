"""A service in this process with a clock that tests move, and one in a process of its own."""

import os
import re
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack
from dataclasses import replace

import httpx
from fastapi.testclient import TestClient

from streambound.service.http.app import create_app
from streambound.service.limits import Limits
from streambound.service.registry import Registry

START = 1_800_000_000  # on the hour
TIERS = {"free": 0, "basic": 9.99, "pro": 24.99}
REVENUE = {"key": ["channel"], "value": "tier", "values": TIERS}
HOURLY = {**REVENUE, "time": "at", "window": "1h"}
READ, WRITE = "a-token-for-reading", "a-token-for-writing"
PATIENCE = 120


def events(count, channel="search", tier="pro", **more):
    return [{"channel": channel, "tier": tier, **more}] * count


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


def tool(name):
    path = shutil.which(name)
    assert path, f"{name} is not installed; .ci/run lists the Debian packages"
    return path


def eventually(probe):
    """What `probe` returns, once that is true."""
    deadline = time.monotonic() + PATIENCE
    while not (found := probe()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return found


class Calls:
    """Shorthands for the routes of one metric, named m unless told."""

    http: httpx.Client

    def declare(self, fields=REVENUE, name="m", **more):
        response = self.http.put(f"/v1/metrics/{name}", json={**fields, **more})
        assert response.status_code in (200, 201), response.text
        return response.json()

    def post(self, batch, key=None, name="m", route="events", **params):
        body = {"content" if isinstance(batch, bytes | str) else "json": batch}
        headers = {} if key is None else {"Idempotency-Key": key}
        return self.http.post(f"/v1/metrics/{name}/{route}", headers=headers, params=params, **body)

    def add(self, *arguments, **more):
        response = self.post(*arguments, **more)
        assert response.status_code == 200, response.text
        return response.json()

    def get(self, route, name="m", **params):
        return self.http.get(f"/v1/metrics/{name}/{route}", params=params)

    def rows(self, **params):
        response = self.get("bounds", **params)
        assert response.status_code == 200, response.text
        return response.json()["rows"]

    def seen(self, **params):
        return {row["key"]["channel"]: row["seen"] for row in self.rows(**params)}


class Local(Calls):
    def __init__(self, folder, tokens=None, **limits):
        self.folder, self.now = folder, float(START)
        self._tokens, self._limits = tokens, Limits(**limits)
        self.start()

    def start(self):
        self.registry = Registry(self.folder, self._limits, clock=lambda: self.now)
        self._stack = ExitStack()
        client = TestClient(create_app(self.registry, self._tokens), "http://127.0.0.1")
        self.http = self._stack.enter_context(client)

    def stop(self):
        self._stack.close()

    def restart(self, **limits):
        self.stop()
        self._limits = replace(self._limits, **limits)
        self.start()

    def crash(self, spoil=lambda folder: None):
        """Start again from the files as they are now, without a shutdown's snapshot."""
        copy = self.folder.with_name("crashed")
        spoil(shutil.copytree(self.folder, copy))
        self.stop()
        shutil.rmtree(self.folder)
        copy.rename(self.folder)
        self.start()

    def wait(self, seconds, ticks=1):
        """Move the clock in one step, and then do the upkeep so many times."""
        self.now += seconds
        for _ in range(ticks):
            self.registry.tick()

    def sql(self, statement):
        with self.registry.database.reading() as db:
            return db.execute(statement).fetchall()

    def disk(self):
        return b"".join(path.read_bytes() for path in self.folder.iterdir())


class Process(Calls):
    def __init__(self, output, *arguments, env=None):
        self.output, self._arguments, self._port = output, list(map(str, arguments)), 0
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("STREAMBOUND_")}
        self._env = inherited | (env or {})

    def start(self):
        command = [sys.executable, "-m", "streambound", *self._arguments, f"--port={self._port}"]
        with self.output.open("w") as output:
            self.process = subprocess.Popen(command, stdout=output, stderr=output, env=self._env)

        def address():
            assert self.process.poll() is None, self.output.read_text()
            return re.search(r"http://127\.0\.0\.1:(\d+)/", self.output.read_text())

        self.url, self._port = eventually(address).group(0, 1)
        self.http = httpx.Client(base_url=self.url, timeout=PATIENCE, trust_env=False)
        assert self.http.get("/healthz").status_code == 200
        return self

    def kill(self):
        self.process.kill()
        self.process.wait()
