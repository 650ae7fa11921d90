import pickle

import numpy as np
import pytest

import streambound as sb

STARS = {"value": "stars", "values": "1..5"}
VISITS = {"value": None, "unit": "user", "values": "0..9", "cap": True}
TOML = """
[metrics.revenue]
key = ["channel"]
value = "tier"
values = { free = 0, basic = 9.99, pro = 24.99 }
size = 64
"""


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"values": None}, "^values: declare"),
        ({"bins": "0..5"}, "^values: declare"),
        ({"values": "1..x"}, "^values: '1..x'"),
        ({"values": None, "bins": [3, 1]}, "^bins"),
        ({"value": None}, "^value: name"),
        ({"key": ["a", "a"]}, "^key: .*twice"),
        ({"key": [3]}, "^key: .*string"),
        ({"size": 0}, "^size"),
        ({"size": True}, "^size"),
        ({"delta": 95}, "^delta"),
        ({"confidence": 95}, "^confidence"),
        ({"confidence": 0.9, "delta": 0.1}, "not both"),
        ({"method": "gafke"}, "did you mean 'gaffke'"),
        ({"clusters": 2}, "does not take clusters"),
        ({"widow": "1d"}, "unknown field 'widow' .*'window'"),
        ({"window": "1 fortnight"}, "^window: .*not a duration"),
        ({"window": "1M"}, "^window: .*not a duration"),
        ({"window": "0s"}, "longer than 0"),
        ({"window": "1h", "slide": "2h"}, "slide no longer"),
        ({"window": "7d", "slide": "1s"}, "604,800 panes"),
        ({"slide": "1h"}, "^slide: .*without window"),
        ({"time": "at"}, "^time: .*without window"),
        ({"timezone": "Mars/Olympus"}, "^timezone: unknown"),
        ({"timezone": "../etc"}, "^timezone: unknown"),
        ({"aggregate": "sum"}, "^aggregate: .*without unit"),
        ({"unit": "user"}, "^aggregate: say how"),
        ({**VISITS, "cap": False}, "count can pass any top value.*--cap"),
        ({"unit": "user", "aggregate": "sum"}, "sum can pass any top value"),
        ({**VISITS, "values": "0,1,2,5"}, "could fall between"),
        ({**VISITS, "values": "0..10:2"}, "could fall between"),
        ({**VISITS, "value": "v", "aggregate": "sum", "values": "0,9.99,24.99"}, "fall between"),
        ({**VISITS, "value": "v", "aggregate": "sum", "values": "1,3,5"}, "fall between"),
        ({**VISITS, "value": "v", "aggregate": "count"}, "^value: .*reads no value"),
        ({"method": "anytime"}, 'a reservoir.*size="exact"'),
        ({"method": "anytime", "size": "exact", "window": "2h", "slide": "1h"}, "sliding window"),
        ({**VISITS, "method": "anytime", "size": "exact"}, "figure can still change.*within"),
        ({"epsilon": 0}, "^epsilon"),
        ({"epsilon": 1, "seed": 1}, "^seed"),
        ({"epsilon": 1, "window": "2h", "slide": "1h"}, "^slide"),
        ({"epsilon": 1, "method": "box"}, "'box'.*nest, merged or gaffke"),
        ({"epsilon": 1, "target": "stream"}, "target 'stream'"),
        ({"epsilon": 1, "on_invalid": "skip"}, "^on_invalid"),
    ],
)
def test_a_bad_declaration_names_its_field(fields, message):
    with pytest.raises(sb.InputError, match=message):
        sb.Metric(**STARS | fields)


@pytest.mark.parametrize(
    "values",
    ["1..3", range(1, 4), np.arange(3.0), {1: 5, "b": 6}, sb.Support.from_edges([0, 1], cap=True)],
)
def test_any_form_of_values_survives_json_and_pickle(values):
    metric = sb.Metric(value="v", values=values)
    assert metric.support == sb.Support.of(values)
    assert sb.Metric.model_validate_json(metric.model_dump_json()) == metric
    assert pickle.loads(pickle.dumps(metric)) == metric


def test_confidence_becomes_a_clean_delta():
    assert sb.Metric(**STARS, confidence=0.95).delta == 0.05
    assert sb.Metric(**STARS).replace(confidence=0.99).delta == 0.01


def test_the_hash_key_is_never_shown_but_is_kept():
    metric = sb.Metric(**VISITS, hash_key="open sesame")
    assert "sesame" not in f"{metric!r} {metric} {metric.model_dump_json()}"
    assert b"sesame" not in sb.Monitor(metric).to_bytes()
    assert metric.replace(size=9).hash_key == "open sesame"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_toml(tmp_path, encoding):
    (path := tmp_path / "metrics.toml").write_text(TOML, encoding, newline="\r\n")
    tiers = {"free": 0, "basic": 9.99, "pro": 24.99}
    assert sb.Metric.from_toml(path) == sb.Metric(
        key="channel", value="tier", values=tiers, size=64
    )


@pytest.mark.parametrize(
    ("text", "name", "message"),
    [
        (TOML.replace("64", '"big"'), None, "metric 'revenue': size"),
        (TOML + "self = 1", None, "unknown field 'self'"),
        (TOML + "size =", None, "not valid TOML"),
        (TOML + "[metrics.other]", None, "several metrics.*'revenue', 'other'"),
        (TOML, "cost", "no metric 'cost'"),
        (TOML.replace("metrics", "metric"), None, "unknown entry 'metric'"),
        ("", None, "declares no metric"),
    ],
)
def test_bad_toml(tmp_path, text, name, message):
    (path := tmp_path / "metrics.toml").write_text(text)
    with pytest.raises(sb.InputError, match=message):
        sb.Metric.from_toml(path, name)
