"""Programs written against a release keep working, and its pickles keep opening."""

import importlib
import inspect
import json
import pickle
from pathlib import Path

import pytest

import streambound as sb
from tests.releases.interface import MODULES, described, facts
from tests.releases.objects import behaviour, examples, pickled

HERE = Path(__file__).parent
PICKLES = sorted(HERE.glob("*/*.pickle"))
# Columns that rows have gained since, to correct a wrong result.
ADDED = {"partial"}


def assert_same(found, expected):
    """Equal but for the last digits of floats, which depend on the machine's libraries."""
    if isinstance(expected, dict):
        found = {name: found[name] for name in found if name in expected or name not in ADDED}
        assert list(found) == list(expected)
        found, expected = list(found.values()), list(expected.values())
    if isinstance(expected, list):
        for pair in zip(found, expected, strict=True):
            assert_same(*pair)
    else:
        assert found == (pytest.approx(expected, 1e-9) if type(expected) is float else expected)


@pytest.mark.parametrize("file", PICKLES, ids=lambda file: f"{file.parent.name}-{file.stem}")
@pytest.mark.filterwarnings("ignore:The bins make up")
def test_a_pickle_opens_and_goes_on_working(file, no_noise):
    expected = json.loads((file.parent / "behaviour.json").read_text())[file.stem]
    thing = pickle.loads(file.read_bytes())
    again = pickle.loads(pickled(thing))
    assert_same(behaviour(file.stem, thing), expected)
    assert_same(behaviour(file.stem, again), expected)


def test_every_public_class_has_an_example_to_pin():
    public = [
        getattr(importlib.import_module(home), name)
        for home, names in MODULES.items()
        for name in names or importlib.import_module(home).__all__
    ]
    # A method's record holds functions, and is nothing that a user makes or stores.
    classes = set(filter(inspect.isclass, public)) - {sb.bounds.Method}
    assert classes <= set(map(type, examples().values()))


def test_a_metric_stored_before_a_field_existed_gets_its_default():
    metric = sb.Metric(value="v", values="1..5", delta=0.1)
    for name in metric.model_fields_set ^ set(sb.Metric.model_fields):
        state = metric.__getstate__()
        state["__dict__"] = {other: v for other, v in state["__dict__"].items() if other != name}
        older = sb.Metric.__new__(sb.Metric)
        older.__setstate__(state)
        assert older.model_dump() == metric.model_dump()
        assert sb.Monitor(older).metric == metric


def test_a_metric_with_a_field_of_a_later_release_is_called_newer():
    metric = sb.Metric(value="v", values="1..5")
    state = metric.__getstate__()
    state["__dict__"] = {**state["__dict__"], "weight": "w"}
    with pytest.raises(sb.SnapshotError, match=r"'weight'.*newer.*upgrade"):
        sb.Metric.__new__(sb.Metric).__setstate__(state)


def test_the_interface_only_grows():
    pinned = {line for file in HERE.glob("*/interface.txt") for line in file.open()}
    assert len(pinned) > 500
    assert sorted({line.strip() for line in pinned} - facts()) == []


@pytest.mark.parametrize(
    ("later", "breaks"),
    [
        (lambda a, b=1, c=None, *, d=2: None, False),
        (lambda a=0, b=1: None, False),
        (lambda a, b=2: None, True),
        (lambda a, c=None, b=1: None, True),
        (lambda a, *, b=1: None, True),
        (lambda a, b=1, *, c: None, True),
        (lambda x, b=1: None, True),
    ],
)
def test_a_changed_signature_is_noticed(later, breaks):
    lost = set(described("f", lambda a, b=1: None)) - set(described("f", later))
    assert bool(lost) is breaks
