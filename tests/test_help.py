"""`help()` is enough to use the library."""

import dataclasses
import importlib
import inspect
import re

import pytest

import streambound as sb
from tests.releases.interface import members

HOMES = [
    "streambound",
    *(f"streambound.integrations.{name}" for name in ("kafka", "river", "spark")),
]
PUBLIC = {
    name: getattr(module, name)
    for module in map(importlib.import_module, HOMES)
    for name in module.__all__
}
CLASSES = {name: thing for name, thing in PUBLIC.items() if inspect.isclass(thing)}
CALLS = {name: thing for name, thing in PUBLIC.items() if inspect.isfunction(thing)} | {
    f"{name}.{member}": getattr(kind, member)
    for name, kind in CLASSES.items()
    for member in members(kind)
    if not member.startswith("_") and inspect.isroutine(getattr(kind, member, None))
}


def section(thing, title):
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^\w+\n-+$|\Z)", inspect.getdoc(thing), re.S | re.M)
    return found[1] if found else ""


def listed(thing, title):
    return set(re.findall(r"\w+", " ".join(re.findall(r"^\S.*", section(thing, title), re.M))))


@pytest.mark.parametrize("name", CALLS)
def test_a_call_has_its_parameters_result_errors_and_example(name):
    call = CALLS[name]
    signature = inspect.signature(call)
    assert signature.parameters.keys() - {"self"} <= listed(call, "Parameters")
    assert signature.return_annotation == "None" or section(call, "Returns")
    assert "raise " not in inspect.getsource(call) or section(call, "Raises")
    assert ">>> " in section(call, "Examples")


@pytest.mark.parametrize("name", CLASSES)
def test_a_class_has_its_parameters_or_fields_and_an_example(name):
    kind = CLASSES[name]
    assert kind.__doc__
    if not issubclass(kind, Exception):
        title = "Attributes" if dataclasses.is_dataclass(kind) else "Parameters"
        assert inspect.signature(kind).parameters.keys() - {"fields"} <= listed(kind, title)
        assert ">>> " in section(kind, "Examples")
    properties = (getattr(kind, member, None) for member in members(kind))
    assert all(each.__doc__ for each in properties if isinstance(each, property))


@pytest.mark.parametrize("method", sb.bounds.METHODS)
def test_a_method_cites_its_source(method):
    (number,) = re.findall(rf'- .*"{method}".*(\[\d\])', section(sb.mean_bounds, "Parameters"))
    assert number in section(sb.mean_bounds, "References")
