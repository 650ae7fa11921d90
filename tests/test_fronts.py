"""The same awkward events give the same rows through the library, a file, HTTP and Kafka."""

import importlib
import json
from contextlib import closing
from pathlib import Path

import pytest

import streambound as sb
from streambound.integrations.kafka import Checkpoint
from streambound.monitor.diff import for_programs

pytestmark = pytest.mark.filterwarnings(
    "ignore:.* differs? only in letter case|Sampling makes|An ending does not count|The bins",
    "ignore:Everyone who is seen",
)

T = 1_700_006_400
KEYS = [
    "pro",
    " pro ",
    "Pro",
    "caf\u00e9",
    "cafe\u0301",
    "",
    None,
    7,
    7.0,
    "7",
    True,
    "=1+1",
    "a\nb",
]
VALUES = [9.99, "9.99", "$9.99", "basic", " BASIC", 0, "free", None, "", "NA", "none", "gold", 3]
TIMES = [T, T + 0.5, str(T + 3600), "2023-11-15T01:30:00+01:00", "2023-11-15 02:00", "", "never"]
IDS = [1, "1", 1.0, " u2", "u2", "null", None, "none", "ü"]


def cycled(options, index):
    return options[index % len(options)]


def event(index):
    key, value = KEYS[index // 13 % 13], cycled(VALUES, index)
    fields = {cycled(["plan", "Plan", "PLAN"], index): key, "at": cycled(TIMES, index)}
    fields |= {"user.id": cycled(IDS, index)} if index % 2 else {"user": {"Id": cycled(IDS, index)}}
    return fields | ({} if index % 31 == 0 else {"tier_name" if index % 5 else "Tier Name": value})


EVENTS = list(map(event, range(1500)))
LINES = "\n".join(map(json.dumps, EVENTS))
BASE = {"key": ["plan"], "value": "tier_name", "values": "free=0,basic=9.99", "on_invalid": "skip"}
TIMED = {"time": "at", "window": "1h", "lateness": "30d"}
METRICS = {
    "events": {**BASE, "size": "exact"},
    "a reservoir": {**BASE, "size": 8, "seed": 1, "target": "stream"},
    "two keys": {**BASE, "key": ["plan", "user.id"], "simultaneous": True},
    "windows": {**BASE, **TIMED, "method": "gaffke"},
    "local days": {**BASE, **TIMED, "window": "1d", "timezone": "America/New_York"},
    "subscribers": {**BASE, "unit": "user.id", "aggregate": "max", "size": 2, "hash_key": "shared"},
    "latest values": {**BASE, **TIMED, "unit": "user.id", "aggregate": "last"},
    "selected": {**BASE, "where": ["plan!=pro,7", "at>2023-11-15T00:30"], "stat": ["p60", "mean"]},
    "rolled up": {**BASE, **TIMED, "key": ["plan", "user.id"], "rollup": True, "window": "week"},
    "counted": {**BASE, "count": "user.id"},
    "averages": {**BASE, "unit": "user.id", "aggregate": "mean", "values": None, "bins": "0..10"},
    "current": {**BASE, "time": "at", "unit": "user.id", "aggregate": "current", "ends": "plan=7"},
}
UNDECLARED = {**BASE, "value": None, "values": None}
METRICS["successes"] = {**UNDECLARED, "count": "at", "successes": "user.id", "size": "exact"}
METRICS["any"] = {**UNDECLARED, "unit": "user.id", "aggregate": "any", "hash_key": "shared"}
AMOUNTS = {**BASE, "values": None, "range": "0..9", "cap": True}
METRICS["amounts"] = {**AMOUNTS, **TIMED, "rollup": True, "stat": ["mean", "median", "above:3"]}
METRICS["totals"] = {**AMOUNTS, "unit": "user.id", "aggregate": "sum", "range": "0..300"}


def config(fields):
    lines = (f"{name} = {json.dumps(value)}" for name, value in fields.items() if value)
    Path("m.toml").write_text("\n".join(["[metrics.m]", *lines]))
    return "--config m.toml --state s.sb --format jsonl"


def through_library(fields, request):
    monitor = sb.Monitor(sb.Metric(**fields), live=False)
    monitor.add(EVENTS)
    return monitor.rows(), monitor.tally()


def through_file(fields, request):
    Path("events.jsonl").write_text(LINES)
    rows = request.getfixturevalue("run")(f"bounds events.jsonl {config(fields)}").rows
    return rows, sb.Monitor.from_bytes(Path("s.sb").read_bytes()).tally()


def through_http(fields, request):
    served = request.getfixturevalue("service")
    served.declare(fields)
    served.add(LINES)
    return served.rows(), served.get("status").json()["tally"]


def through_kafka(fields, request):
    from tests.integrations.kafka.brokers import Mock

    with closing(Mock()) as broker:
        broker.send(topic := broker.topic(), 0, EVENTS)
        command = f"consume {topic} --brokers {broker.address} --until-end {config(fields)}"
        rows = request.getfixturevalue("run")(command).rows
    return rows, Checkpoint.from_bytes(Path("s.sb").read_bytes()).monitor.tally()


@pytest.mark.parametrize("name", METRICS)
@pytest.mark.parametrize(
    "front", [through_file, through_http, pytest.param(through_kafka, marks=pytest.mark.system)]
)
def test_every_front_gives_the_librarys_rows(name, front, request, folder):
    (rows, tally), (expected, counted) = (
        f(METRICS[name], request) for f in (front, through_library)
    )
    assert sorted(map(json.dumps, rows)) == sorted(map(json.dumps, expected))
    # The service's status leaves out the one count that takes a pass over all subscribers.
    assert tally == counted or (name == "totals" and tally | {"capped": 0} == counted)


@pytest.mark.parametrize(
    "name", ["events", "a reservoir", "local days", "subscribers", "current", "totals"]
)
def test_every_front_gives_the_librarys_differences(name, run, service):
    monitor = sb.Monitor(sb.Metric(**(fields := {"size": "exact", **METRICS[name]})), live=False)
    monitor.add(EVENTS)
    baseline = monitor.rows()[0]["key"]["plan"] or ""
    Path("events.jsonl").write_text(LINES)
    printed = run(f"diff events.jsonl {config(fields)} --baseline '{baseline}'").rows
    service.declare(fields)
    service.add(LINES)
    served = map(for_programs, service.get("diff", baseline=baseline).json()["rows"])
    assert printed == list(served) == monitor.diff(baseline)


def test_the_librarys_rows_are_right(request):
    rows, tally = through_library(METRICS["events"], request)
    keys = [None, "pro", "Pro", "café", "7", "true", "=1+1", "a\nb"]
    assert {row["key"]["plan"] for row in rows} == set(keys)
    valued = [index % 13 for index in range(len(EVENTS)) if index % 31]
    assert tally["events"] == sum(at < 7 for at in valued) == sum(row["seen"] for row in rows)
    assert tally["invalid"] == sum(at > 9 for at in valued)
    total = sum(row["mean"] * row["n"] for row in rows)
    assert total == pytest.approx(9.99 * sum(at < 5 for at in valued))


@pytest.mark.parametrize("shape", [dict, "pyarrow.table", "polars.DataFrame", "pandas.DataFrame"])
def test_the_library_finds_a_column_as_a_file_does(shape):
    if isinstance(shape, str):
        module, name = shape.split(".")
        shape = getattr(importlib.import_module(module), name)
    monitor = sb.Monitor(sb.Metric(key="user.plan", value="tier_name", values="0,1"))
    monitor.add(shape({"User": [{"Plan": "a"}], "Tier Name": [1]}))
    monitor.add(shape({"user.plan": ["a"], "TIER_NAME": [0], "tier_name": [1]}))
    assert monitor.counts("a").tolist() == [0, 2]
    with pytest.raises(sb.InputError, match="tier_name"):
        monitor.add(shape({"user.plan": ["a"], "TIER_NAME": [0], "Tier Name": [1]}))
