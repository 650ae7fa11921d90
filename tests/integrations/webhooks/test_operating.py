"""What an operator does: configure webhooks, test them, start the service, and read its status."""

import re
from pathlib import Path

import pytest

import streambound as sb
from streambound.integrations.webhooks import webhooks_in
from streambound.monitor.alerts import Notification
from streambound.service import server
from streambound.service.sources.topics import topic_sources
from tests.integrations.webhooks.helpers import body, reply
from tests.integrations.webhooks.schemas import SERVICES, strict
from tests.service.helpers import HOURLY

HOOK = '[webhooks.chat]\nurl = "http://127.0.0.1:1/s3cret"\n'


@pytest.fixture
def config(folder):
    def write(text):
        Path("m.toml").write_text(text)
        return Path("m.toml")

    return write


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (HOOK + 'format = "s3cret"', "one of json, slack, discord, teams, google_chat, pagerduty"),
        (HOOK + "format = []", "format must be"),
        (HOOK + 'format = "pagerduty"', "needs a routing key"),
        (HOOK + 'token = "s3cret"', "token_variable"),
        (HOOK + 'token_variable = "SB_UNSET"', "SB_UNSET, which is empty or not set"),
        (HOOK + 'token_variable = "SB_EMPTY"', "SB_EMPTY, which is empty or not set"),
        (HOOK + 'token_variable = "s3cret"', "names a variable"),
        (HOOK + f'token_variable = "S3CRET{"0" * 26}"', "names a variable"),
        (HOOK + 'token_variable = "SB_TWO_LINES"', "the credential alone"),
        ('[webhooks.chat]\nurl_variable = "SB_UNSET"', "url_variable names the variable SB_UNSET"),
        (HOOK + '[service]\npublic_url = "bounds.example"', "[service]: public_url must be"),
        (HOOK + '[service]\npublic_url = "http://a.example/?s3cret"', "public_url must be"),
        (HOOK + f'[service]\npublic_url = "http://a.example/{"x" * 200}"', "at most 200"),
        (HOOK + '[service]\nurl = "http://a.example"', "the only field is public_url"),
        ('public_url = "http://a.example"\n' + HOOK, "under the heading [service]"),
    ],
)
def test_a_bad_setting_is_explained_and_never_quoted(text, words, config, monkeypatch):
    monkeypatch.setenv("SB_EMPTY", "")
    monkeypatch.setenv("SB_TWO_LINES", "s3cret\nmore")
    with pytest.raises(sb.InputError, match=re.escape(words)) as refused:
        webhooks_in(config(text))
    assert "s3cret" not in str(refused.value).lower()


def test_the_example_in_the_manual_is_a_valid_file(config, monkeypatch):
    """It is only read. Nothing is sent to its addresses."""
    monkeypatch.setenv("SLACK_WEBHOOK", "http://127.0.0.1:1/")
    monkeypatch.setenv("PAGERDUTY_ROUTING_KEY", "key\n")
    page = (Path(sb.__file__).parent.parent / "docs" / "guides" / "webhooks.md").read_text()
    path = config(re.search(r"```toml\n(.*?)```", page, re.S)[1])
    oncall = webhooks_in(path)["oncall"]
    assert (oncall.format, oncall.token) == ("pagerduty", "key")
    assert sb.Metric.from_toml(path).alerts


@pytest.mark.parametrize("service", SERVICES)
def test_notify_sends_a_marked_firing_and_its_resolved(service, config, run, receiver, monkeypatch):
    monkeypatch.setenv("SB_TOKEN", "k" * 32)
    receiver.answers += [strict(service)] * 2
    config(
        f'[webhooks.chat]\nurl = "{receiver.url}"\nformat = "{service}"\n'
        'token_variable = "SB_TOKEN"\n[webhooks.other]\nurl_variable = "SB_UNSET"\n'
        '[service]\npublic_url = "https://bounds.example/"'
    )
    result = run("notify --config m.toml chat")
    assert result.code == 0
    assert re.findall(r"chat: (\w+) accepted: it answered 20", result.out) == ["FIRING", "RESOLVED"]
    firing, resolved = receiver.bodies()
    assert "FIRING TEST" in str(firing)
    assert re.search(r"https://bounds\.example/[^/]", str(firing))
    assert firing.get("dedup_key") == resolved.get("dedup_key")


def test_notify_tries_every_webhook_and_fails_if_one_does(config, run, receiver):
    receiver.answers.append(reply(404, "no hook at /s3cret"))
    config("".join(f'[webhooks.{name}]\nurl = "{receiver.url}/s3cret"\n' for name in "ab"))
    result = run("notify --config m.toml")
    assert result.code == 1
    assert result.out.splitlines() == [
        "a: FIRING failed: it answered 404 (no hook at [hidden])",
        "a: RESOLVED accepted: it answered 200",
        "b: FIRING accepted: it answered 200",
        "b: RESOLVED accepted: it answered 200",
    ]


@pytest.mark.parametrize(
    ("text", "command", "words"),
    [
        (
            HOOK,
            "notify --config m.toml caht",
            "no webhook 'caht'; add one, or choose from ['chat']",
        ),
        ("[metrics.m]", "notify --config m.toml", "[webhooks.oncall]"),
        (HOOK, "bounds events.csv --config m.toml", "declares no metric"),
        (HOOK, "consume topic --config m.toml", "declares no metric"),
    ],
)
def test_a_command_says_what_the_file_lacks(text, command, words, config, run):
    config(text)
    result = run(command)
    assert result.code == 2
    assert words in result.err


def test_the_service_starts_with_only_webhooks(config, spawn, receiver):
    started = spawn("--config", config(f'[webhooks.chat]\nurl = "{receiver.url}"').resolve())
    started.declare(HOURLY, alerts=[{"below": 10, "notify": "chat"}])


def test_the_service_still_refuses_an_empty_file_and_a_topic_with_no_metric(config, service):
    with pytest.raises(sb.InputError, match="declares no metric"):
        server.declare_all(service.registry, config(""))
    with pytest.raises(sb.InputError, match="no metric of this file"):
        topic_sources(service.registry, config(HOOK + "[kafka.m]"))


def test_the_status_shows_recent_refusals_with_the_last_reason(service):
    service.declare(HOURLY)
    outbox = service.registry.get("m").engine.alerts.outbox
    for hours, reason in ((25, "old"), (2, "earlier"), (1, "it answered 400 (no_text)")):
        outbox.set_aside(Notification("chat", body()), reason, service.now - hours * 3600)
    (warning,) = service.get("status").json()["warnings"]
    assert "Webhook chat had 2 messages set aside" in warning
    assert "FIRING of 'below 3.5': it answered 400 (no_text)" in warning
