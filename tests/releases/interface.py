"""The public interface as a set of facts, a line each, which a later release may only add to."""

import dataclasses
import importlib
import inspect
import tempfile
from pathlib import Path

import typer

import streambound as sb
from streambound.cli import app
from tests.service.helpers import HOURLY, Limits, Process, events

MODULES = {
    "streambound": None,
    "streambound.bounds": None,
    "streambound.integrations.kafka": None,
    "streambound.integrations.river": None,
    "streambound.integrations.spark": None,
    "streambound.errors": [name for name in sb.__all__ if name.endswith(("Error", "Warning"))],
}


def facts():
    return {*python_facts(), *command_facts(), *service_facts()}


def python_facts():
    for home, names in MODULES.items():
        module = importlib.import_module(home)
        for name in names or module.__all__:
            yield from described(f"{home}.{name}", getattr(module, name))
    for name, field in sb.Metric.model_fields.items():
        yield f"field streambound.Metric.{name} = {field.default!r}"
    for method in sb.bounds.METHODS:
        yield f"method {method}"


def described(name, thing):
    yield f"name {name}"
    if inspect.isclass(thing):
        yield from (f"base {name} {base.__name__}" for base in public_bases(thing))
        for member in members(thing):
            yield from described(f"{name}.{member}", getattr(thing, member, None))
    if inspect.isfunction(thing) or inspect.ismethod(thing) or has_own_signature(thing):
        yield from parameters(name, thing)


def is_ours(kind):
    return kind.__module__.startswith("streambound")


def has_own_signature(thing):
    return inspect.isclass(thing) and (thing is sb.EventError or not issubclass(thing, Exception))


def public_bases(kind):
    return [
        base
        for base in kind.__mro__[1:-1]
        if not base.__name__.startswith("_") and (not is_ours(base) or base.__name__ in sb.__all__)
    ]


def members(kind):
    ours = [base for base in kind.__mro__ if is_ours(base)]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    protocols = {"__contains__", "__iter__", "__len__"}
    return sorted(name for name in names if name in protocols or not name.startswith("_"))


def parameters(name, function):
    found = inspect.signature(function).parameters.values()
    for position, parameter in enumerate(found):
        if parameter.kind is parameter.VAR_KEYWORD:
            yield f"parameter {name} **"
            continue
        default = "" if parameter.default is parameter.empty else f" = {parameter.default!r}"
        place = "*" if parameter.kind is parameter.KEYWORD_ONLY else position
        yield f"parameter {name} {place} {parameter.name}"
        yield f"parameter {name} {place} {parameter.name}{default}"
    # One fact for them all, so that a new required parameter takes it away.
    needed = [p.name for p in found if p.default is p.empty and p.kind is not p.VAR_KEYWORD]
    # A call that gives more of the leading parameters works too.
    leading = [p.name for p in found if p.kind is p.POSITIONAL_OR_KEYWORD]
    for given in range(len(leading) + 1):
        yield f"requires {name} {list(dict.fromkeys(leading[:given] + needed))}"


def command_facts():
    root = typer.main.get_command(app)
    for name, command in {"": root, **root.commands}.items():
        title = f"streambound {name}".strip()
        yield f"command {title} requires {[p.name for p in command.params if p.required]}"
        for parameter in command.params:
            if parameter.param_type_name == "argument":
                yield f"argument {title} {parameter.metavar}"
                continue
            kind = "switch" if parameter.is_flag else "repeats" if parameter.multiple else "once"
            default = getattr(parameter.default, "value", parameter.default)
            for flag in parameter.opts:
                yield f"flag {title} {flag} {kind} = {default}"


def service_facts():
    with tempfile.TemporaryDirectory() as folder, tempfile.NamedTemporaryFile() as output:
        service = Process(Path(output.name), "serve", "--data", folder).start()
        try:
            service.declare(HOURLY)
            service.add(events(1, at=1_700_000_000))
            schema, series = service.http.get("/openapi.json").json(), service.http.get("/metrics")
        finally:
            service.kill()
    for path, methods in schema["paths"].items():
        for method, route in methods.items():
            title = f"{method.upper()} {path}"
            needed = [each["name"] for each in route.get("parameters", []) if each["required"]]
            yield f"route {title} requires {needed}"
            yield from (f"status {title} {status}" for status in route["responses"])
            for each in route.get("parameters", []):
                yield f"{each['in']} {title} {each['name']} = {each['schema'].get('default')!r}"
    for name, model in schema["components"]["schemas"].items():
        yield from (f"answer {name}.{field}" for field in model.get("properties", {}))
    for line in series.text.splitlines():
        if line.startswith("# TYPE"):
            yield line.replace("# TYPE", "series")
    yield from (f"limit {limit.name}" for limit in dataclasses.fields(Limits))
