"""Generated requests against the OpenAPI schema: no 500, and only documented answers."""

import subprocess
import sys

import pytest

from tests.service.helpers import HOURLY, REVENUE, events

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance"
METRICS = {
    "plain": REVENUE,
    "sliding": {**REVENUE, "key": ["channel", "tier"], "window": "1h", "slide": "30m"},
    "subscribers": {**REVENUE, "unit": "channel", "aggregate": "max"},
    "private": {**HOURLY, "epsilon": 1.0},
}


def fuzz(server, folder, *flags):
    command = [sys.executable, "-m", "schemathesis.cli", "run", f"{server.url}openapi.json"]
    command += [
        "--checks",
        f"{CHECKS},response_schema_conformance",
        "--seed=0",
        "--max-examples=40",
    ]
    command += ["--phases=examples,coverage,fuzzing", "--suppress-health-check=all"]
    command += ["--request-timeout=120", "--generation-database=none", *flags]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-6000:] + done.stderr
    assert "Traceback" not in server.output.read_text()


@pytest.mark.system
def test_any_route_with_any_name(spawn, tmp_path):
    fuzz(spawn(), tmp_path)


@pytest.mark.system
@pytest.mark.parametrize("kind", METRICS)
def test_the_routes_of_a_metric_that_holds_data(spawn, tmp_path, kind):
    server = spawn()
    server.declare(METRICS[kind])
    server.add(events(30, at=1_700_000_000) + events(30, "ads", "free", at=1_700_009_000))
    (tmp_path / "schemathesis.toml").write_text('[parameters]\n"path.name" = "m"\n')
    fuzz(server, tmp_path, "--include-path-regex", r"\}/")
    assert 'route="get_bounds",status="200"' in server.http.get("/metrics").text
