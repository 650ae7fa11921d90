"""Errors carry fields, each front spells their settings, and newer state is called newer."""

import pickle
from pathlib import Path

import pytest

import streambound as sb
from streambound import bounder
from streambound.integrations.kafka import Checkpoint, checkpoint
from streambound.monitor import Digest, digest
from streambound.monitor.snapshot import FAMILY as MONITORS
from streambound.state import snapshot

STARS = {"value": "v", "values": "1..5"}


def monitor(**fields):
    return sb.Monitor(sb.Metric(**STARS | fields))


@pytest.mark.parametrize(
    ("fault", "code", "setting", "value"),
    [
        (lambda: monitor(delta=2), "invalid", "delta", 2),
        (lambda: monitor(method="gafke"), "invalid", "method", "gafke"),
        (lambda: monitor(window="soon"), "invalid", "window", "soon"),
        (lambda: monitor(slide="1h"), "invalid", "slide", None),
        (lambda: monitor(hash_key=7), "invalid", "hash_key", None),
        (lambda: monitor().get(method="anytime"), "invalid", "size", None),
        (lambda: monitor().add({"v": [1, 9]}), "bad_event", "values", 9),
        (lambda: monitor().add({"v": "1,234"}), "bad_event", "decimal", "1,234"),
        (lambda: monitor(epsilon=1).add({"v": 9}), "bad_event", "values", None),
        (lambda: monitor(key="v", max_keys=1).add({"v": [1, 2]}), "limit", "max_keys", 1),
        (lambda: monitor().merge(monitor(size=8)), "conflict", "size", 8),
        (lambda: sb.Bounder("1..5", 0), "invalid", "size", 0),
        (lambda: sb.Monitor.from_bytes(b"STRM"), "damaged", None, None),
    ],
)
def test_an_error_has_a_code_a_setting_and_a_value(fault, code, setting, value):
    with pytest.raises(sb.InputError) as caught:
        fault()
    for error in (caught.value, pickle.loads(pickle.dumps(caught.value))):
        assert (error.code, error.setting, error.value) == (code, setting, value)
        assert "\0" not in f"{error} {error.args} {getattr(error, 'reason', '')}"


def test_http_spells_settings_as_parameters_and_leaves_users_text_alone(service):
    service.declare(value="tier--size", time="at", window="1h")
    event = {"channel": "a", "tier--size": "pro (--cap) \0--decimal", "at": 0}
    message = service.post(event).json()["message"]
    assert r"field 'tier--size': the value 'pro (--cap) \x00--decimal'" in message
    message = service.post(event | {"tier--size": "pro", "at": "--timezone"}).json()["message"]
    assert message.endswith("or pass time_format")
    assert "'--timezone'" in message
    assert "(--size" not in service.get("bounds", method="anytime").json()["message"]


STORED = {
    "bounder": (bounder.FAMILY, sb.Bounder("1..5").to_bytes(), sb.Bounder.from_bytes),
    "monitor": (MONITORS, monitor().to_bytes(), sb.Monitor.from_bytes),
    "digest": (digest.FAMILY, Digest([]).to_bytes(), Digest.from_bytes),
    "consumer": (
        checkpoint.FAMILY,
        (Path(__file__).parent / "integrations/kafka/consumer-1.sb").read_bytes(),
        Checkpoint.from_bytes,
    ),
}


@pytest.mark.parametrize(
    ("name", "change"),
    [
        *((name, "version") for name in STORED),
        *((name, lambda tree: tree.update(forecasts=[])) for name in STORED),
        ("monitor", lambda tree: tree["metric"].update(mood="sunny")),
        ("monitor", lambda tree: tree["metric"].update(method="sharper")),
        ("monitor", lambda tree: tree["metric"].update(window="fortnight")),
        ("bounder", lambda tree: tree["settings"].update(stat="median")),
        ("bounder", lambda tree: tree["settings"].update(method="sharper")),
        ("consumer", lambda tree: tree["spans"][0].update(rack=3)),
    ],
)
def test_state_from_a_later_release_is_called_newer(name, change):
    family, data, opener = STORED[name]
    with family.unpacked(data) as tree:
        opener(family.pack(tree))
    if change != "version":
        change(tree)
    later = snapshot.pack(name, family.version + (change == "version"), tree)
    with pytest.raises(sb.SnapshotError, match="newer release; upgrade") as caught:
        opener(later)
    assert (caught.value.code, "malformed" in str(caught.value)) == ("newer", False)


def test_a_family_runs_the_upgrades_since_the_stored_version():
    steps = [lambda tree, step=step: tree["steps"].append(step) for step in ("to 2", "to 3")]
    family = snapshot.Family("test", ("steps",), tuple(steps))
    for version, expected in {1: ["to 2", "to 3"], 2: ["to 3"], 3: []}.items():
        with family.unpacked(snapshot.pack("test", version, {"steps": []})) as tree:
            assert tree["steps"] == expected
