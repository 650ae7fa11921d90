"""An example of every public object, and what a program can go on to do with each."""

import dataclasses
import json
import pickle
from pathlib import Path

import numpy as np

import streambound as sb
from streambound.bounds import Rule, inversion_cache_info
from streambound.integrations import river
from streambound.integrations.kafka import Checkpoint
from streambound.results.rows import StatedRows
from tests.fixtures import states
from tests.fixtures.states import EXAMPLES, TIERS, events

CHECKPOINT = Path(__file__).parent.parent / "integrations" / "kafka" / "consumer-1.sb"
ERRORS = [name for name in sb.__all__ if name.endswith(("Error", "Warning"))]
METRICS = {name: fields for name, fields in EXAMPLES.items() if fields} | {
    "bins": {"value": "at", "bins": "0..2e9:1e8", "method": "merged", "clusters": 3, "seed": 1},
    "exact": {**states.TIER, "size": "exact", "method": "anytime", "simultaneous": True},
}


# A pickled digest names the classes that its kind of metric needs.
DIGESTS = {
    "digest": METRICS["windows"],
    "digest-unit": METRICS["last"],
    "digest-where": {**METRICS["rolled"], "where": ["tier!=pro,gold", "at>0"]},
}


def examples():
    bounder = states.build("bounder")
    windowed = monitor_of(sb.Metric(**METRICS["windows"]))
    exact = monitor_of(sb.Metric(**METRICS["exact"]))
    return {
        "support": sb.Support("0.5..5:0.5", cap=True),
        "support-labels": sb.Support(TIERS),
        "support-bins": sb.Support.from_edges([0, 10, 50]),
        "interval": sb.mean_bounds([60, 30, 10], TIERS),
        "interval-arrays": sb.mean_bounds([[3, 5, 2], [1, 0, 9]], [1, 2, 3]),
        "difference": sb.ratio_bounds([60, 30, 10], [70, 25, 5], TIERS),
        "client": sb.Client("http://localhost:8000"),
        "rule": Rule("merged", 0.01, "upper", clusters=2),
        "bounder": bounder,
        "bound": bounder.get(("search", 7)),
        "cache-info": bounder.cache_info(),
        "inversion-cache-info": inversion_cache_info(),
        "window": windowed.windows()[0],
        **{
            name: sb.Monitor(sb.Metric(**fields), live=False).prepare(events(range(150, 160)))
            for name, fields in DIGESTS.items()
        },
        "stat-bound": exact.get("café", stat="at_least:basic"),
        "diff-rows": exact.diff("café"),
        # What a client's reads return.
        "stated-rows": StatedRows(exact.rows(), exact.guarantee(), ["A note."]),
        "checkpoint": Checkpoint.from_bytes(CHECKPOINT.read_bytes()),
        **{f"metric-{name}": sb.Metric(**fields) for name, fields in METRICS.items()},
        **{f"monitor-{name}": monitor_of(sb.Metric(**fields)) for name, fields in METRICS.items()},
        **{name: getattr(sb, name)("why") for name in ERRORS if name != "EventError"},
        "EventError": sb.EventError("why", 3, "tier"),
        "river-mean": learnt(river.MeanBounds(TIERS, delta=0.1)),
        "river-mean-sampled": learnt(river.MeanBounds(TIERS, 8, seed=1)),
        "river-mean-unused": river.MeanBounds(TIERS, 8, seed=1),
        "river-agg": learnt(river.BoundsAgg("tier", "channel", TIERS, 8, seed=1)),
        "river-target-agg": learnt(river.TargetBoundsAgg(["channel", "id"], TIERS)),
        "river-accuracy": learnt(river.AccuracyBounds(delta=0.1)),
    }


def monitor_of(metric):
    # Not live, as an unpickled monitor has the real clock.
    monitor = states.continued(sb.Monitor(metric, live=False), range(150))
    if metric.aggregate == "count":
        monitor.enrol({"channel": ["mail"], "tier": ["free"], "id": ["quiet"]})
    monitor.finish()
    return monitor


def learnt(learner):
    batch = events(range(40))
    for x in (dict(zip(batch, row, strict=True)) for row in zip(*batch.values(), strict=True)):
        match learner:
            case river.MeanBounds():
                learner.update(x["tier"])
            case river.AccuracyBounds():
                learner.update(x["tier"], "basic")
            case river.BoundsAgg():
                learner.learn_one(x)
            case river.TargetBoundsAgg():
                learner.learn_one(x, x["tier"])
    if hasattr(learner, "get"):
        learner.get()
    return learner


def behaviour(name, thing):
    """What using the object gives, as JSON would hold it. The object is changed by this."""
    return json.loads(json.dumps(used(name, thing), default=plain))


def plain(thing):
    if dataclasses.is_dataclass(thing):
        return {name: value for name, value in vars(thing).items() if value is not None}
    return thing.tolist() if isinstance(thing, np.ndarray) else str(thing)


def used(name, thing):
    match thing:
        case sb.Support():
            return repr(thing), sb.mean_bounds([1] * len(thing), thing)
        case sb.Metric():
            changed = thing.replace(delta=0.2)
            monitor = monitor_of(thing)
            rows = [row["seen"] for row in monitor.rows()] if thing.epsilon else monitor.rows()
            return thing.columns, changed.delta, changed.hash_key, thing == thing.replace(), rows
        case sb.Bounder():
            return states.results(thing), states.results(states.continued(thing))
        case sb.Monitor():
            return thing.rows(), thing.tally(), states.continued(thing).rows(), thing.tally()
        case Checkpoint():
            reopened = Checkpoint.from_bytes(thing.to_bytes())
            return thing.shard, thing.spans, reopened.spans, reopened.monitor.rows()
        case sb.monitor.Digest():
            monitor = sb.Monitor(sb.Metric(**DIGESTS[name]), live=False)
            return monitor.apply(monitor.admit(thing)), monitor.rows()
        case StatedRows():
            shown = thing._repr_html_() if hasattr(thing, "_repr_html_") else "<table>"
            return list(thing), thing.guarantee, thing.notes, "<table>" in shown
        case Rule():
            return thing, sb.bounds.interval_of([3, 5, 2], sb.Support("1..3"), thing)
        case sb.EventError():
            return str(thing), thing.position, thing.field, thing.reason
        case Exception():
            return type(thing).__name__, str(thing)
        case river.MeanBounds():
            return thing.get(), learnt(thing).get(), thing.clone().get(), thing.name
        case river.AccuracyBounds():
            return thing.bounds(), learnt(thing).bounds(), thing.get(), thing.clone().bounds()
        case river.BoundsAgg() | river.TargetBoundsAgg():
            x = {"channel": "café", "id": "user-1"}
            before = thing.transform_one(x)
            return before, learnt(thing).transform_one(x), thing.clone().transform_one(x)
    return thing


def pickled(thing):
    return pickle.dumps(thing, protocol=4)
