"""Segment's own libraries, old and new, against a real service. The manual lists the same ones.

Each script is given the loopback address before it makes its client.
"""

import os
import subprocess
import sys
import time
from datetime import datetime

import pytest

from tests.service.helpers import PATIENCE, READ, WRITE, bearer, tool

pytestmark = pytest.mark.system

# What else they import comes with the release in the test extra.
PYTHON = {
    "analytics-python==1.4.post1": ["backoff==1.10.0", "monotonic", "six"],
    "segment-analytics-python==2.3.6": ["backoff==2.2.1"],
    "segment-analytics-python==2.4.0": [],
}
NODE = {
    "classic": "analytics-node@6.2.0",
    "second": "@segment/analytics-node@2.3.0",
    "third": "@segment/analytics-node@3.1.0",
}
PYTHON_SCRIPT = """
import datetime, importlib, os, sys
module, host, *keys = sys.argv[1:]
analytics = importlib.import_module(module)
assert analytics.__file__.startswith(os.environ["PYTHONPATH"])
for key, gzip in zip(keys, (False, True, False)):
    sdk = analytics.Client(key, host=host, gzip=gzip, on_error=lambda error, _: print(error.code))
    sdk.identify("u", {"name": "x"})
    sdk.track("u", "Rated", {"stars": 4})
    sdk.shutdown()
"""
NODE_SCRIPT = """
const [name, host, ...keys] = process.argv.slice(1)
const library = require(name)
// This machine's clock is three hours slow.
const RightDate = Date
globalThis.Date = class extends RightDate {
  constructor(...given) { super(...(given.length ? given : [RightDate.now() - 3 * 3600e3])) }
}
async function send(writeKey, path) {
  const event = { userId: 'u', event: 'Rated', properties: { stars: 4 } }
  if (name === 'classic') {
    const sdk = new library(writeKey, { host, path, errorHandler: () => console.log('refused') })
    return new Promise(done => sdk.track(event, done))
  }
  const sdk = new library.Analytics({ writeKey, host, path, maxRetries: 0, flushAt: 1 })
  sdk.on('error', () => console.log('refused'))
  sdk.track(event)
  await sdk.closeAndFlush()
}
(async () => {
  await send(keys[0], undefined)
  await send(keys[1], '/v1/feeds/app/v1/batch')
  await send(keys[2], undefined)
})()
"""
KEYS = [WRITE, WRITE, "a-token-that-is-wrong"]


def run(*command, **settings):
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE, **settings)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture
def server(spawn):
    server = spawn(env={"STREAMBOUND_READ_TOKEN": READ, "STREAMBOUND_WRITE_TOKEN": WRITE})
    server.http.headers.update(bearer(WRITE))
    stars = {"where": "event=Rated", "value": "properties.stars", "values": "1..5"}
    server.declare(stars, feed="app", time="timestamp", window="1m")
    return server


def check_two_counted_now_and_one_refused(server):
    rows = server.rows()
    assert sum(row["n"] for row in rows) == 2
    for row in rows:
        assert abs(datetime.fromisoformat(row["window_start"]).timestamp() - time.time()) < 3600
    (warning,) = server.get("status").json()["warnings"]
    assert "from a Segment SDK" in warning
    assert "status 401" in warning
    assert "a-token" not in server.output.read_text() + warning


@pytest.mark.parametrize("package", PYTHON)
def test_python(server, tmp_path, package):
    folder = str(tmp_path / "sdk")
    pip = [sys.executable, "-m", "pip", "install", "--no-deps", "--target", folder]
    run(*pip, package, *PYTHON[package])
    module = "segment.analytics" if package.startswith("segment") else "analytics"
    script = [sys.executable, "-c", PYTHON_SCRIPT, module, f"{server.url}v1/feeds/app", *KEYS]
    assert set(run(*script, env={"PYTHONPATH": folder}).split()) == {"unauthorized"}
    check_two_counted_now_and_one_refused(server)


@pytest.fixture(scope="module")
def node_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("node")
    flags = ["--prefix", folder, "--ignore-scripts", "--no-audit", "--no-fund", "--no-package-lock"]
    run(tool("npm"), "install", *flags, *(f"{name}@npm:{each}" for name, each in NODE.items()))
    return folder


@pytest.mark.parametrize("name", NODE)
def test_node(server, node_folder, name):
    script = [tool("node"), "-e", NODE_SCRIPT, name, server.url, *KEYS]
    assert run(*script, cwd=node_folder, env={"PATH": os.environ["PATH"]}).split() == ["refused"]
    check_two_counted_now_and_one_refused(server)
