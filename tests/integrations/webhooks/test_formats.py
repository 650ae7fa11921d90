"""Each format suits its service, links to the metric, and carries nothing that can act."""

import json
import re
from urllib.parse import parse_qs

import pytest

from tests.integrations.webhooks.helpers import Rig, body
from tests.integrations.webhooks.schemas import SERVICES, strict

TOKEN = "0123456789abcdef0123456789abcdef"
PUBLIC = "https://bounds.example/team"
LINK = f"{PUBLIC}/#metric=ratings&key=ads"


def sent_to(service, receiver, *bodies, public_url=PUBLIC, **fields):
    receiver.answers += [strict(service)] * len(bodies)
    rig = Rig(receiver, format=service, token=TOKEN, public_url=public_url)
    rig.metric(**fields)
    rig.add(*bodies)
    assert (rig.deliver(), rig.outbox.refusals(), rig.outbox.waiting()) == (None, [], {})
    return receiver.bodies()[-len(bodies) :]


@pytest.mark.parametrize("public_url", [None, PUBLIC])
@pytest.mark.parametrize("service", SERVICES)
def test_a_strict_receiver_takes_a_firing_and_its_resolved(service, public_url, receiver):
    firing, resolved = sent_to(service, receiver, body(), body(firing=False), public_url=public_url)
    assert "FIRING ratings: the mean is below 3.5" in str(firing)
    assert ("'resolve'" if service == "pagerduty" else "RESOLVED ratings") in str(resolved)
    link = LINK.replace("&", "&amp;") if service == "slack" else LINK
    assert (link in str(firing)) == bool(public_url)


@pytest.mark.parametrize("service", SERVICES)
def test_a_strict_receiver_refuses_the_json_format(service, receiver):
    receiver.answers.append(strict(service))
    rig = Rig(receiver)
    rig.add(body())
    rig.deliver()
    assert "400" in rig.outbox.refusals()[0].reason


@pytest.mark.parametrize("key", ["k" * 845, "😀" * 5000, "\ud800"], ids=["long", "huge", "broken"])
@pytest.mark.parametrize("service", SERVICES)
def test_the_longest_texts_fit(service, key, receiver):
    longest = body(key, text="x😀" * 9000, alert="😀" * 900)
    (sent,) = sent_to(service, receiver, longest, title="😀" * 100)
    assert "#metric=ratings" in str(sent)


@pytest.mark.parametrize("service", SERVICES)
def test_no_key_title_or_rule_name_acts_as_markup(service, receiver):
    marks = "<!channel> @everyone <users/all> [a](http://b.example) *bold*"
    (sent,) = sent_to(service, receiver, body(marks, alert=marks), title=marks)
    assert not re.findall(r"<!|@everyone|<users|\]\(|//b\.example|\*bold", json.dumps(sent))
    assert "everyone" in json.dumps(sent)


@pytest.mark.parametrize(
    ("path", "asked"),
    [("/in", "/in?wait=true"), ("/in?a=1", "/in?a=1&wait=true"), ("/?wait=false", "/?wait=false")],
)
def test_discord_is_asked_to_confirm_and_to_mention_nobody(path, asked, receiver):
    rig = Rig(receiver, path, format="discord")
    rig.add(body())
    rig.deliver()
    assert receiver.requests[0].path == asked
    assert receiver.bodies()[0]["allowed_mentions"] == {"parse": []}


def test_a_dedup_key_stands_for_the_metric_the_rule_and_the_key(receiver):
    later = body(firing=False, at="2031-01-01T00:00:00Z", text="over")
    events = sent_to("pagerduty", receiver, body(), later, body("web"), body(alert="other"))
    events += sent_to("pagerduty", receiver, body(), name="other")
    events += sent_to("pagerduty", receiver, body(), title="Renamed")
    first, resolved, *others, renamed = [event["dedup_key"] for event in events]
    assert first == resolved == renamed
    assert len({first, *others}) == 4


@pytest.mark.parametrize("service", ["json", *SERVICES])
def test_the_credential_goes_to_one_place(service, receiver):
    rig = Rig(receiver, format=service, token=TOKEN)
    rig.add(body())
    rig.deliver()
    (request,) = receiver.requests
    found = request.headers["Authorization"], TOKEN.encode() in request.body
    assert found == ((None, True) if service == "pagerduty" else (f"Bearer {TOKEN}", False))


def test_the_json_format_is_unchanged_to_the_byte(receiver):
    rig = Rig(receiver)
    rig.add(body("é", id="a1"))
    rig.deliver()
    assert receiver.requests[0].body == (
        b'{"id": "a1", "text": "FIRING ratings: the mean is below 3.5", "alert": "below 3.5", '
        b'"key": {"channel": "\\u00e9"}, "firing": true, "at": "2030-01-09T14:00:00Z", '
        b'"estimate": 3.31, "forgotten": false, "others": 0, "promise": "While ...", '
        b'"metric": "ratings"}'
    )
    assert "Authorization" not in receiver.requests[0].headers


@pytest.mark.parametrize(
    ("columns", "key", "written"),
    [
        (["a"], {}, None),
        (["a"], {"a": "x&y=+ é>"}, "x&y=+ é>"),
        (["a"], {"a": None}, ""),
        (["a"], {"a": True}, "true"),
        (["a", "b"], {"a": "é", "b": None}, '{"a":"é","b":null}'),
        (["a", "b"], {"a": "x"}, '{"a":"x"}'),
    ],
)
def test_a_link_writes_a_key_as_the_dashboard_does(columns, key, written, receiver):
    rig = Rig(receiver, public_url=PUBLIC)
    rig.metric(key=columns)
    rig.add(body(key))
    rig.deliver()
    page, fragment = receiver.bodies()[0]["link"].split("#")
    wanted = {"metric": ["ratings"]} | ({} if written is None else {"key": [written]})
    assert (page, parse_qs(fragment, keep_blank_values=True)) == (f"{PUBLIC}/", wanted)
