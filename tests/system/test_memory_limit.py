"""Counts that cannot fit in memory are refused in words, and nothing is half applied."""

from pathlib import Path

import numpy as np
import pytest

import streambound as sb
from streambound.system import memory_limit

FIELDS = {"key": "k", "value": "v", "values": "0..10000"}
KEYS = np.arange(200_000)
SAID = "200,000 keys by 10,001 values need 16.0 GB"


@pytest.fixture(autouse=True)
def small_machine(monkeypatch):
    monkeypatch.setattr(memory_limit, "memory_limit", lambda: 8 * 10**9)


@pytest.mark.parametrize("kind", ["bounder", "monitor"])
def test_the_library(kind):
    state = sb.Bounder("0..10000") if kind == "bounder" else sb.Monitor(sb.Metric(**FIELDS))
    add = state.update_many if kind == "bounder" else lambda k, v: state.add({"k": k, "v": v})
    add(KEYS[:3], KEYS[:3])
    before = state.to_bytes()
    with pytest.raises(sb.LimitError, match=SAID):
        add(KEYS, KEYS % 7)
    assert state.to_bytes() == before


def test_the_command_line(run):
    Path("many.csv").write_text("k,v\n" + "".join(f"{key},1\n" for key in KEYS))
    result = run("bounds many.csv --key k --value v --values 0..10000 --state s.sb")
    assert (result.code, "declare fewer values" in result.err) == (2, True)
    assert not Path("s.sb").exists()


def test_the_service(local):
    service = local(categories=20_000, cells=10**12)
    service.declare(FIELDS)
    refused = service.post("k,v\n" + "".join(f"{key},1\n" for key in KEYS))
    assert (refused.status_code, SAID in refused.text) == (422, True)
    assert service.add({"k": 1, "v": 1})["events"] == len(service.rows()) == 1
