"""The seams hold. The linters check imports and private members; this does the rest."""

import ast
import dataclasses
import re
from pathlib import Path
from typing import get_args

import numpy as np
import pytest
import typer

import streambound as sb
from streambound.bounds import statistics
from streambound.cli import app
from streambound.fields import FIELDS, HelpSection, Role
from streambound.monitor import Engine
from streambound.monitor.read.reading import Reading
from streambound.results.rows import ESTIMATE_COLUMNS, SETTING_COLUMNS
from streambound.sampling.aggregates import AGGREGATES

PACKAGE = Path(sb.__file__).parent
FRONTS = [
    p for front in ("cli", "service", "integrations") for p in (PACKAGE / front).rglob("*.py")
]
CLOSED_TO_FRONTS = {"epsilon", "panes", "timeline", "open_from", "kept_from"}


def is_text_of_error(node):
    text = ast.unparse(node)
    return re.fullmatch(r"str\((e|err|error)\)|(e|err|error)\.(reason|template|args\[0\])", text)


def offences(source):
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.ClassDef() if {"Monitor", "Engine"} & set(map(ast.unparse, node.bases)):
                yield "subclasses the engine"
            case ast.Attribute() if node.attr in CLOSED_TO_FRONTS:
                yield f"reads {node.attr}"
            case ast.Constant(value="epsilon"):
                yield "asks for epsilon"
            case ast.Subscript(slice=ast.Constant(value="late"), ctx=ast.Store()):
                yield "decides lateness"
            case ast.keyword(arg="late"):
                yield "decides lateness"
            case ast.Compare() if any(map(is_text_of_error, [node.left, *node.comparators])):
                yield "reads an error's text"
            case ast.Call(func=ast.Attribute(attr="match" | "search" | "sub" | "startswith")):
                if any(map(is_text_of_error, [node.func.value, *node.args])):
                    yield "reads an error's text"


@pytest.mark.parametrize("file", FRONTS, ids=lambda file: str(file.relative_to(PACKAGE)))
def test_a_front_leaves_the_engine_its_work(file):
    # The schema names the column, and asks nothing.
    allowed = {"asks for epsilon"} if file.name == "models.py" else set()
    assert set(offences(file.read_text())) <= allowed


@pytest.mark.parametrize(
    "source",
    [
        "class Served(Monitor): ...",
        "private = metric.epsilon is not None",
        "flags.get('epsilon')",
        "tally['late'] += 1",
        "Counter(late=1)",
        "'allowed' in error.reason",
        "PLACE.match(str(error))",
    ],
)
def test_an_offence_would_be_found(source):
    assert list(offences(source))


def test_only_the_command_line_spells_a_flag():
    # A service is started by flags, and the cost of sampling names one wherever it is told.
    spared = {"errors.py", "database.py", "server.py", "tokens.py", "limits.py", "sampling_cost.py"}
    for file in set(PACKAGE.rglob("*.py")) - set((PACKAGE / "cli").rglob("*.py")):
        tree = ast.parse(file.read_text())
        prose = {id(n.value) for n in ast.walk(tree) if isinstance(n, ast.Expr)}
        texts = [
            n.value for n in ast.walk(tree) if isinstance(n, ast.Constant) and id(n) not in prose
        ]
        flags = [text for text in texts if re.search(r"(^|[ (])--[a-z]", str(text))]
        assert file.name in spared or not flags, file


BASE = {
    "value": "v",
    "values": "0..5",
    "time": "t",
    "window": "1h",
    "unit": "u",
    "aggregate": "max",
}
NEEDS = {"rollup": {"key": "k"}, "week_start": {"window": "week"}}
PEOPLE = {"privacy": "person", "epsilon": 1, "privacy_delta": 1e-6, "key": "k"}
NEEDS |= dict.fromkeys(
    ("privacy", "keys_per_person", "public_keys", "privacy_delta", "max_windows"), PEOPLE
)
NEEDS |= {name: {"aggregate": "current"} for name in ("ends", "lapse")}
NEEDS["successes"] = {**dict.fromkeys(("unit", "aggregate", "value", "values")), "count": "n"}
NEEDS["successes"] |= {"successes": "won", "hash_key": None}
ANOTHER = {
    "key": {"key": "k"},
    "value": {"value": "w"},
    "values": {"values": "1..6"},
    "bins": {"values": None, "bins": "0..5"},
    "range": {"values": None, "range": "0..5"},
    "cap": {"cap": True},
    "on_invalid": {"on_invalid": "skip"},
    "decimal": {"decimal": ","},
    "where": {"where": "v>1"},
    "count": {"count": "n"},
    "successes": {"successes": "lost"},
    "rollup": {"rollup": True},
    "stat": {"stat": "median"},
    "week_start": {"week_start": "sunday"},
    "ends": {"ends": "v=1"},
    "lapse": {"lapse": "9d"},
    "size": {"size": 8},
    "seed": {"seed": 1},
    "max_keys": {"max_keys": 5},
    "target": {"target": "stream"},
    "method": {"method": "gaffke"},
    "delta": {"delta": 0.1},
    "side": {"side": "upper"},
    "clusters": {"method": "merged", "clusters": 2},
    "failures": {"method": "nearly_uniform", "failures": 1},
    "simultaneous": {"simultaneous": True},
    "time": {"time": "at"},
    "time_format": {"time_format": "ms"},
    "timezone": {"timezone": "Asia/Tokyo"},
    "window": {"window": "2h"},
    "slide": {"slide": "30m"},
    "lateness": {"lateness": "1h"},
    "retention": {"retention": "1d"},
    "on_late": {"on_late": "count"},
    "unit": {"unit": "id"},
    "aggregate": {"aggregate": "last"},
    "hash_key": {"hash_key": "another"},
    "epsilon": {"epsilon": 1},
    "min_size": {"min_size": 5},
    "privacy": {"privacy": "value", "privacy_delta": None},
    "keys_per_person": {"keys_per_person": 2},
    "public_keys": {"public_keys": ["a"]},
    "privacy_delta": {"privacy_delta": 1e-9},
    "max_windows": {"max_windows": 9},
    "alerts": {"alerts": "below=2"},
    "feed": {"feed": "app"},
    "title": {"title": "Ratings"},
    "display": {"display": "USD"},
    "better": {"better": "lower"},
}


@pytest.mark.parametrize("name", sb.Metric.model_fields)
def test_a_field_has_its_help_its_flag_and_its_merge_check(name):
    about = FIELDS[name].about
    assert about.description.endswith(".")
    assert f"{name}\n        {about.description[:40]}" in sb.Metric.__doc__
    for command in ("bounds", "consume"):
        flags = {flag.name: flag for flag in typer.main.get_command(app).commands[command].params}
        assert flags[name].opts == [f"--{name.replace('_', '-')}"]
        assert flags[name].help.startswith(about.description)
    if about.topic in (HelpSection.OWN_START, HelpSection.SUBSCRIPTIONS):
        return  # No monitor has these fields, so nothing with them is merged.
    ours = sb.Monitor(sb.Metric(**BASE | {"hash_key": "shared"} | NEEDS.get(name, {})))
    theirs = sb.Monitor(ours.metric.replace(**ANOTHER[name]))
    if about.role is Role.DATA:
        with pytest.raises(sb.MergeError) as refused:
            ours.merge(theirs)
        assert refused.value.setting == ("values" if name in ("bins", "range", "cap") else name)
    else:
        ours.merge(theirs)


def test_every_field_is_described_in_the_schema(service):
    route = service.http.get("/openapi.json").json()["paths"]["/v1/metrics/{name}"]["put"]
    fields = route["requestBody"]["content"]["application/json"]["schema"]["properties"]
    described = {name: field["description"] for name, field in fields.items()}
    assert described == {name: field.about.description for name, field in FIELDS.items()}


def test_the_tables_agree_with_the_types_that_users_see():
    assert get_args(get_args(FIELDS["aggregate"].kind)[0]) == tuple(AGGREGATES)
    assert all(method in FIELDS["method"].about.description for method in sb.bounds.METHODS)
    plain = [*ESTIMATE_COLUMNS, *list(SETTING_COLUMNS)[:-1]]
    assert [field.name for field in dataclasses.fields(sb.Bound)] == ["key", *plain]


@pytest.mark.parametrize(
    "changes", [{}, {"size": 8}, {"unit": "u", "aggregate": "max"}, {"epsilon": 50}]
)
def test_a_statistic_is_one_function_and_one_line(changes, monkeypatch):
    def estimate(sample, support, rule):
        top = np.column_stack([sample.counts[:, :-1].sum(axis=1), sample.counts[:, -1]])
        return statistics.means.estimate(sample._replace(counts=top), sb.Support([0, 1]), rule)

    monkeypatch.setitem(statistics.STATISTICS, "top", statistics.Statistic("top share", estimate))
    engine = Engine(sb.Metric(value="v", values="1..5", **changes))
    engine.add(engine.prepare({"v": [5] * 100, "u": range(100)}))
    engine.finish()
    query = dataclasses.replace(engine.query, statistic="top")
    reading = Reading(
        engine.source, engine.publisher, engine.total_tally, query, None, simultaneous=False
    )
    ((row,), bound) = reading.rows(), reading.bound(None)
    assert 0.4 < row["low"] == bound.low < row["high"] == 1
    assert "each interval holds the top share" in reading.sentence()
    assert engine.read().bound(None).high == 5


def test_the_architecture_page_names_the_tree():
    page = (PACKAGE.parent / "docs" / "internals" / "architecture.md").read_text()
    named = set(re.findall(r"`([\w/]+(?:\.py|/))`", page))
    folders = {f"{p.parent.relative_to(PACKAGE)}/" for p in PACKAGE.glob("*/**/__init__.py")}
    modules = {p.name for p in PACKAGE.glob("[a-z]*.py")}
    assert (folders | modules) - named == set()
    assert [n for n in named if not ((PACKAGE / n).exists() or (PACKAGE.parent / n).exists())] == []
