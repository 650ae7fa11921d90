import re
import subprocess
import time
from pathlib import Path
from types import SimpleNamespace

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families

from streambound.service.queries import exposition
from tests.service.helpers import HOURLY, READ, START, WRITE, bearer, events, eventually, tool

EXAMPLE = Path(__file__).parents[2] / "examples" / "prometheus"
AWKWARD = 'a"} 1\nfake{b="\\ é'


def series(service, name):
    families = text_string_to_metric_families(service.http.get("/metrics").text)
    samples = [sample for family in families for sample in family.samples]
    return {tuple(s.labels.values()): s.value for s in samples if s.name == f"streambound_{name}"}


def test_series_are_the_latest_windows_rows(service):
    service.declare(HOURLY, simultaneous=True)
    now = events(3, AWKWARD, at=START) + events(2, None, "free", at=START)
    service.add(events(9, "earlier", at=START - 1) + now)
    rows = service.rows(window="latest")
    for name in ("low", "high", "mean", "n", "seen"):
        assert series(service, name) == {(r["key"]["channel"] or "", "m"): r[name] for r in rows}
    assert series(service, "delta") == {("nest", "m", "both", "process"): 0.025}
    assert series(service, "window_start_seconds") == {("m",): START}


def test_the_busiest_keys_are_kept_and_the_cap_shows(local):
    service = local(prometheus_keys=2)
    service.declare()
    service.add([event for count in (1, 4, 2, 5, 3) for event in events(count, count)])
    assert series(service, "seen") == {("5", "m"): 5, ("4", "m"): 4}
    caps = [series(service, name) for name in ("keys", "keys_omitted", "keys_limit")]
    assert caps == [{("m",): 5}, {("m",): 3}, {(): 2}]


def test_the_services_own_figures(service):
    service.declare(HOURLY, retention="3h")
    service.add(events(9, at=START))
    service.add(events(2, at=START - 90_000) + events(3, at=START - 9000))
    service.post(events(1, tier="gold", at=START))
    service.post(events(1), name="unknown")
    service.rows(window="latest")
    assert (
        series(service, "cache_hits_total") == series(service, "cache_misses_total") == {("m",): 1}
    )
    assert series(service, "events_total") == {("m",): 12}
    assert series(service, "amended_events_total") == {("m",): 3}
    assert series(service, "late_events_total") == {("m",): 2}
    assert series(service, "rejected_batches_total") == {("m",): 1}
    assert series(service, "requests_total")["add_events", "404"] == 1
    assert series(service, "request_duration_seconds_count")["add_events",] == 4


def promtool(*arguments, text=None):
    command = [tool("promtool"), *map(str, arguments)]
    done = subprocess.run(command, input=text, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.system
def test_promtool_accepts_the_scrape_and_the_example(service):
    service.declare(key=["planName", "job", "größe"], window="1h")
    service.add([{"planName": AWKWARD, "job": "a\x00b\rc", "größe": None, "tier": "pro"}])
    promtool("check", "metrics", text=service.http.get("/metrics").text)
    promtool("check", "config", EXAMPLE / "prometheus.yml")
    promtool("test", "rules", EXAMPLE / "alerts_test.yml")


@pytest.mark.system
def test_a_real_prometheus_scrapes_with_a_token_and_the_alert_fires(spawn, tmp_path):
    tokens = {"STREAMBOUND_READ_TOKEN": READ, "STREAMBOUND_WRITE_TOKEN": WRITE}
    quick = (EXAMPLE / "metrics.toml").read_text().replace('window = "1h"', 'window = "2s"')
    (tmp_path / "metrics.toml").write_text(quick)
    server = spawn("--config", tmp_path / "metrics.toml", env=tokens)
    server.http.headers.update(bearer(WRITE))
    batch = events(300, AWKWARD, "free") + events(300, "rich") + events(2, "few", "free")
    server.add(batch, name="revenue")

    config = (EXAMPLE / "prometheus.yml").read_text().replace("15s", "2s")
    config = config.replace(":8000", f":{server.http.base_url.port}")
    config = config.replace("alerts.yml", str(EXAMPLE / "alerts.yml"))
    (tmp_path / "prometheus.yml").write_text(re.sub("# (authorization|  cred)", r"\1", config))
    (tmp_path / "read-token").write_text(READ)
    log = tmp_path / "prometheus.log"
    flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=tsdb"]
    with log.open("w") as output:
        command = [tool("prometheus"), *flags, "--web.listen-address=127.0.0.1:0"]
        prometheus = subprocess.Popen(command, cwd=tmp_path, stderr=output)
    try:
        port = eventually(lambda: re.search(r"address=127\.0\.0\.1:([1-9]\d*)", log.read_text()))[1]

        def ask(query):
            url = f"http://127.0.0.1:{port}/api/v1/query"
            response = httpx.get(url, params={"query": query}, trust_env=False, timeout=60)
            results = response.json()["data"]["result"] if response.is_success else []
            return {r["metric"].get("key_channel"): float(r["value"][1]) for r in results}

        firing = eventually(lambda: ask('ALERTS{alertname="StreamboundAlert"}'))
        assert list(firing) == [AWKWARD]
        highs = {row["key"]["channel"]: row["high"] for row in server.rows(name="revenue")}
        assert eventually(lambda: ask("streambound_high")) == highs
        server.kill()
        eventually(lambda: ask('ALERTS{alertname="StreamboundDown"}'))
    finally:
        prometheus.kill()
        prometheus.wait()


def test_a_scrape_has_one_budget_for_all_metrics(service, monkeypatch):
    for name in "abcd":
        assert service.http.put(f"/v1/metrics/{name}", json=HOURLY).is_success
    now, granted = [0.0], []

    def use_all(_, seconds):
        granted.append(seconds)
        now[0] += seconds

    monkeypatch.setattr(exposition, "time", SimpleNamespace(monotonic=lambda: now[0]))
    monkeypatch.setattr(exposition.TimeSlicedRead, "end_within", use_all)
    exposition.scrape_text(service.registry, asked_at=-2)
    assert len(granted) == 4
    assert 0 < min(granted) <= sum(granted) == pytest.approx(5)


def test_a_scrape_that_is_out_of_time_still_has_alerts_and_tallies(service):
    service.declare(HOURLY, alerts=[{"below": 5}])
    service.add(events(3, at=service.now))
    text = exposition.scrape_text(service.registry, asked_at=time.monotonic() - 8)
    assert 'streambound_scrape_complete{metric="m"} 0.0' in text
    assert 'streambound_events_total{metric="m"} 3.0' in text
    assert 'streambound_alert_keys_firing{alert="below 5",metric="m"} 0.0' in text
    assert "streambound_low{" not in text
