"""What gives a monitor's stored data its meaning, and the step from each version to the next."""

from __future__ import annotations

from typing import Any

from streambound.declaration import FIELDS, Role
from streambound.metric import Metric, grid_of
from streambound.monitor.roster import ALWAYS
from streambound.sampling.randomness import derive, secret_from
from streambound.sampling.siphash import KEY_BYTES
from streambound.state.snapshot import Family, stored_settings
from streambound.windows import EARLIEST, parse_duration


def data_settings(metric: Metric) -> dict[str, object]:
    """Each field that must agree to merge or resume, in one spelling.

    Hash keys are compared once derived."""
    settings = {n: getattr(metric, n) for n, f in FIELDS.items() if f.about.role is Role.DATA}
    lengths = {"window": metric.window, "slide": metric.slide or metric.window}
    return (
        settings
        | dict.fromkeys(("values", "bins", "cap"), metric.support)
        | {name: text and f"{parse_duration(text) / 1e6:.15g}s" for name, text in lengths.items()}
        | {"hash_key": None}
    )


def declared_hash_key(metric: Metric) -> bytes | None:
    if metric.hash_key is not None:
        return derive(b"", f"hash key {metric.hash_key}")[:KEY_BYTES]
    if metric.seed is not None:
        return derive(secret_from(metric.seed), "hash key")[:KEY_BYTES]
    return None


def metric_in(state: dict[str, Any]) -> Metric:
    with stored_settings():
        return Metric(**state["metric"])


def _from_version_1(state: dict[str, Any]) -> None:
    """Version 1 does not say what retention deleted, or which panes an enrolment reached."""
    metric, timeline, roster = metric_in(state), state["timeline"], state["roster"]
    released = [release["pane"] + 1 for release in state["releases"]]
    roster |= {"earlier": [], "none_before": ALWAYS, "all_from": max(released, default=ALWAYS)}
    if not (grid := grid_of(metric)):
        return
    timeline |= {"dropped": [], "periods": [], "enrolled_at": None, "provisional": False}
    if timeline["kept"] > grid.pane(EARLIEST) and not _holds_every_event(state, metric):
        timeline["dropped"] = [[grid.pane(EARLIEST), timeline["kept"]]]
    if roster["keys"] and timeline["closed"] > grid.pane(EARLIEST):
        nobody = {name: part[:0] for name, part in roster.items() if hasattr(part, "__len__")}
        roster["earlier"] = [{**nobody, "until": timeline["closed"]}]
        roster["all_from"] = max(roster["all_from"], timeline["closed"])
        timeline["enrolled_at"] = timeline["closed"]


def _holds_every_event(state: dict[str, Any], metric: Metric) -> bool:
    if metric.unit or metric.epsilon:
        return False
    held = sum(int(pane["counts"].sum() + pane["settled"].sum()) for pane in state["panes"])
    return bool(held == state["tally"]["events"])


FAMILY = Family(
    "monitor",
    ("metric", "live", "secret", "hash_key", "tally", "timeline", "panes", "releases", "roster"),
    upgrades=(_from_version_1,),
)
