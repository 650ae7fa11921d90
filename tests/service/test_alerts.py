import subprocess
import threading
from pathlib import Path

import pytest

import streambound as sb
from streambound.integrations.webhooks import Webhook, webhooks_in
from streambound.monitor.alerts import outbox
from streambound.service.storage.database import StoreError
from streambound.service.storage.store import Store
from tests.service.helpers import HOURLY, START, events, eventually, tool
from tests.service.test_prometheus import series

SECRET = "/hooks/s3cret"
RULES = [{"below": 10, "notify": "chat"}, {"silent": "3h"}]


def hooked(service, receiver, timeout=30):
    (courier,) = service.registry.deliver_to([Webhook("chat", receiver.url + SECRET, timeout)])
    return lambda: courier.deliver(threading.Event())


def hour(service, tier, key="<!channel>"):
    service.add(events(200, key, tier, at=service.now) + events(200, at=service.now))
    service.wait(3700)
    service.now -= 100
    service.registry.get("m").checkpoint()


def listed(service, **asked):
    return service.http.get("/v1/alerts", params=asked).json()


def test_an_alert_is_listed_exported_sent_and_resolved_across_crashes(service, receiver):
    hooked(service, receiver)
    service.declare(HOURLY, alerts=RULES, title="Revenue", display="USD")
    hour(service, "free")
    before = listed(service)
    service.crash()
    assert listed(service) == before
    assert before["undelivered"] == {"chat": 1}
    assert "no longer has it" in service.get("status").json()["warnings"][0]
    (alert,) = listed(service, metric="m", firing=True)["alerts"]
    assert (alert["alert"], alert["key"], alert["since"]) == (
        "below 10",
        {"channel": "<!channel>"},
        "2027-01-15T09:00:00Z",
    )
    assert (
        sum(series(service, "alert_firing").values())
        == 1
        == sum(series(service, "alert_keys_firing").values())
    )

    hooked(service, receiver)()
    service.crash()
    hour(service, "pro")
    hooked(service, receiver)()
    first, again, last = receiver.bodies()
    assert first == again
    assert first["id"] != last["id"]
    assert first["key"] == alert["key"]
    assert first["text"].startswith("FIRING Revenue: the mean for ")
    assert "<" not in first["text"]
    assert "is below 10 USD" in first["text"]
    assert last["text"].startswith("RESOLVED")
    assert [change["firing"] for change in listed(service)["history"]] == [True, False]
    service.wait(4 * 3600)
    assert {} in [alert["key"] for alert in listed(service, firing=True)["alerts"]]
    assert series(service, "window_age_seconds") == {("m",): 4 * 3600}


def test_a_message_waits_for_the_disk_but_not_for_long(service, receiver, monkeypatch):
    deliver = hooked(service, receiver)
    service.declare(HOURLY, alerts=RULES)
    service.add(events(200, tier="free", at=service.now))

    def full(*_, **__):
        raise StoreError("full")

    with monkeypatch.context() as patched:
        patched.setattr(Store, "save", full)
        service.wait(3700)
        deliver()
    assert listed(service, firing=True)["alerts"]
    assert not receiver.requests
    service.wait(1)
    deliver()
    assert len(receiver.requests) == 1

    with monkeypatch.context() as patched:
        patched.setattr(outbox, "STORING_SECONDS", 0)
        service.add(events(200, tier="pro", at=service.now))
        patched.setattr(Store, "save", full)
        service.wait(3600)
        deliver()
    assert [body["firing"] for body in receiver.bodies()] == [True, False]


@pytest.mark.parametrize(
    ("silence", "alert"), [("3h", "events cannot be stored"), ("1m", "silent 1m")]
)
def test_a_disk_that_fails_is_paged_warned_of_and_resolved(
    service, receiver, monkeypatch, silence, alert
):
    monkeypatch.setattr(outbox, "STORING_SECONDS", 0)
    deliver = hooked(service, receiver)
    service.declare(HOURLY, key=[], alerts=[RULES[0], {"silent": silence, "notify": "chat"}])
    service.add(events(5, at=service.now))
    service.sql("PRAGMA query_only = ON")
    assert service.post(events(5, at=service.now)).status_code == 503
    for _ in range(3):
        service.wait(40)
    deliver()
    assert [(body["alert"], body["firing"]) for body in receiver.bodies()] == [(alert, True)]
    assert "cannot be written" in service.get("status").json()["warnings"][0]
    service.sql("PRAGMA query_only = OFF")
    for _ in range(3):
        service.add(events(5, at=service.now))
        service.wait(40)
    deliver()
    assert [(body["alert"], body["firing"]) for body in receiver.bodies()[1:]] == [(alert, False)]
    assert service.get("status").json()["warnings"] == []


@pytest.mark.parametrize("edit", ["rule", "metric"])
def test_an_edit_or_a_deletion_resolves_the_page(service, receiver, edit):
    hooked(service, receiver)
    service.declare(HOURLY, alerts=RULES)
    hour(service, "free")
    if edit == "rule":
        service.declare(HOURLY, alerts=RULES[1:])
        service.crash()
        service.wait(1)
    deliver = hooked(service, receiver)
    if edit == "metric":
        service.http.delete("/v1/metrics/m").raise_for_status()
    deliver()
    assert [body["firing"] for body in receiver.bodies()] == [True, False]
    assert f"as its {edit} was" in receiver.bodies()[1]["text"]


def test_a_silence_outlasts_crashes(service):
    service.declare(HOURLY, alerts=[{"silent": "2d"}])
    service.add(events(5, at=service.now))
    for _ in range(3):
        assert not listed(service, firing=True)["alerts"]
        service.wait(0)
        service.wait(20 * 3600)
        service.crash()
    assert {} in [alert["key"] for alert in listed(service, firing=True)["alerts"]]


def test_a_rule_that_misses_events_is_listed_and_warned_of(service):
    service.declare(HOURLY, alerts=[{"below": 10, "stat": "median"}])
    hour(service, "pro")
    service.add(events(90, at=START + 5))
    (rule,) = listed(service)["rules"]
    assert [rule[name] for name in ("weighed_until", "unweighed", "missed", "behind")] == [
        "2027-01-15T09:00:00Z",
        90,
        90,
        True,
    ]
    assert "give a lateness" in service.get("status").json()["warnings"][0]
    assert series(service, "alert_behind") == {("median below 10", "m"): 1}


def test_failures_are_retried_no_redirect_is_followed_and_no_address_is_told(
    service, receiver, caplog
):
    def trickle(handler):
        while not receiver.release.wait(0.02):
            handler.wfile.write(b"H")

    receiver.answers += [500, 307, lambda handler: None, trickle]
    deliver = hooked(service, receiver, timeout=1)
    service.declare(HOURLY, alerts=RULES)
    hour(service, "free")
    for why in ("answered 500", "answered 307", "RemoteDisconnected", "no answer in 1 s"):
        assert deliver() is not None
        assert why in (said := service.get("status").text)
        assert "s3cret" not in said
    assert deliver() is None
    assert listed(service)["undelivered"] == {}
    assert {(r.path, r.headers["Idempotency-Key"]) for r in receiver.requests} == {
        (SECRET, receiver.bodies()[0]["id"])
    }
    assert "webhook chat" in caplog.text
    assert "127.0.0.1" not in caplog.text
    assert b"s3cret" not in service.disk()


def test_a_request_can_name_only_a_configured_webhook(service, receiver):
    for notify, words in (("chat", "[webhooks.chat]"), (receiver.url, "no address")):
        refused = service.http.put(
            "/v1/metrics/m", json={**HOURLY, "alerts": [{"below": 1, "notify": notify}]}
        )
        assert refused.status_code == 422
        assert words in refused.text
        assert receiver.url not in refused.text


@pytest.mark.parametrize(
    "table",
    [
        'url = "file:///s3cret"',
        'url = "http://u:s3cret@localhost"',
        'url_variable = "UNSET"',
        'uri = "s3cret"',
        'url = "http://localhost/s3cret"\ntimeout = 0',
    ],
)
def test_a_bad_webhook_is_refused_unquoted(table, tmp_path):
    (config := tmp_path / "m.toml").write_text(f"[metrics.m]\n[webhooks.chat]\n{table}")
    with pytest.raises(sb.InputError, match=r"\[webhooks.chat\]") as refused:
        webhooks_in(config)
    assert "s3cret" not in str(refused.value)


@pytest.mark.system
def test_a_hung_receiver_stalls_no_ingest_and_kill_9_loses_no_message(spawn, receiver, tmp_path):
    receiver.answers.append(lambda handler: receiver.release.wait())
    (config := tmp_path / "m.toml").write_text(
        '[metrics.m]\nkey = "channel"\nvalue = "tier"\nvalues = "free=0,pro=25"\nwindow = "1s"\n'
        'alerts = [{below = 10, notify = "chat"}]\n'
        '[webhooks.chat]\nurl_variable = "HOOK"\ntimeout = 300'
    )
    server = spawn("--config", config, env={"HOOK": receiver.url + SECRET})
    server.add(events(300, tier="free"))
    eventually(lambda: receiver.requests)
    assert server.add(events(5, tier="free"))["events"] == 5
    server.kill()
    server.start()
    eventually(lambda: len(receiver.requests) == 2 and not listed(server)["undelivered"])
    assert receiver.bodies()[0] == receiver.bodies()[1]
    assert len(listed(server)["history"]) == 1
    assert "s3cret" not in server.output.read_text()


@pytest.mark.system
def test_systemd_accepts_the_unit():
    unit = Path(__file__).parents[2] / "deploy" / "streambound.service"
    done = subprocess.run([tool("systemd-analyze"), "verify", unit], capture_output=True, text=True)
    assert (
        done.returncode,
        [line for line in done.stderr.splitlines() if "streambound" in line],
    ) == (0, [])
