"""A monitor's snapshot: the settings that its data depends on, and the upgrades of its format."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from streambound.conditions import Condition
from streambound.errors import MergeError, show
from streambound.fields import FIELDS, Role
from streambound.metric import Metric, conditions_of, grid_of, upgraded_fields
from streambound.metric.alert_rules import keeping_stored_rules
from streambound.monitor.alerts import upgrades as alert_upgrades
from streambound.monitor.defaults import WINDOWS_KEPT
from streambound.monitor.panes.roster import ALWAYS
from streambound.monitor.panes.samples import Panes
from streambound.monitor.windowing.global_window import Windowing
from streambound.monitor.windowing.timeline import Timeline
from streambound.query import slots_of
from streambound.sampling.randomness import derive, secret_from
from streambound.sampling.siphash import KEY_BYTES
from streambound.state.keyed import SampleFactory
from streambound.state.snapshot import Family, Tree, stored_settings
from streambound.support import Support
from streambound.support.growth import obstacle
from streambound.windows import EARLIEST, WEEKDAYS, WindowLength


def data_settings(metric: Metric) -> dict[str, object]:
    """Return each field that must agree to merge or resume, in one spelling.

    Values may grow, and hash keys are compared once derived, so those are checked apart.
    """
    settings = {n: getattr(metric, n) for n, f in FIELDS.items() if f.about.role is Role.DATA}
    lengths = {"window": metric.window, "slide": metric.slide or metric.window}
    weekly = metric.window and WindowLength.of(metric.slide or metric.window).unit == "week"
    where, ends = conditions_of(metric)
    return (
        settings
        | {name: text and str(WindowLength.of(text)) for name, text in lengths.items()}
        | {"week_start": (metric.week_start or WEEKDAYS[0]).lower() if weekly else None}
        | {"where": sorted(map(_spelled, where)), "ends": ends and _spelled(ends)}
        | {"keys_per_person": metric.keys_per_person or 1}
        | dict.fromkeys(("values", "range", "bins", "cap", "hash_key"))
    )


def _spelled(condition: Condition) -> str:
    return str(condition._replace(texts=tuple(sorted(condition.texts, key=str))))


def sample_factory_of(metric: Metric) -> SampleFactory:
    return SampleFactory(
        metric.support, slots_of(metric.size), metric.aggregate, timed=bool(metric.time)
    )


def check_values(
    held: Support, wanted: Support, action: str, *, released: bool, capped: int
) -> None:
    """Raise `MergeError` unless events counted under the `held` values can follow.

    `capped` is the number of those events that were moved onto an end.
    """
    why = obstacle(held, wanted, capped)
    if released and not why and len(held) != len(wanted):
        why = "a private release has noisy counts of its own values alone, and is made only once"
    if why:
        raise MergeError(
            f"cannot {action}: the stored data has {_described(held)}, not "
            f"{_described(wanted).removeprefix('values ')}: {why}. Keep the stored values, "
            "or start a new state",
            setting="range" if held.is_range and wanted.is_range else "values",
            value=wanted,
        )


def _described(support: Support) -> str:
    if not support.is_range:
        return f"values {show(support, 200)}"
    low, high = support.extremes
    return f"the range {low:.15g}..{high:.15g}{' with a cap' if support.cap else ''}"


def declared_for_memory(panes: Panes, timeline: Windowing, keys_on_disk: int) -> Metric:
    """Return a declaration under which a `Monitor` keeps all that a service has on disk."""
    metric = panes.metric
    changes: dict[str, Any] = {}
    if keys_on_disk + panes.keys_in_memory() > metric.max_keys:
        changes["max_keys"] = metric.max_keys * (len(panes.pane_ids) + 1)
    if isinstance(timeline, Timeline):
        oldest = min(panes.pane_ids - {timeline.retention.origin}, default=timeline.closed)
        if timeline.closed - oldest > WINDOWS_KEPT * timeline.grid.step:
            changes["retention"] = metric.retention or timeline.retention_text()
    return metric.replace(**changes) if changes else metric


def declared_hash_key(metric: Metric) -> bytes | None:
    """Return the key for hashing ids that the metric's `hash_key` or `seed` gives, if either."""
    if metric.hash_key is not None:
        return derive(b"", f"hash key {metric.hash_key}")[:KEY_BYTES]
    if metric.seed is not None:
        return derive(secret_from(metric.seed), "hash key")[:KEY_BYTES]
    return None


def metric_in(state: dict[str, Any]) -> Metric:
    """Return the metric of a stored document."""
    with stored_settings(), keeping_stored_rules():
        return Metric(**upgraded_fields(state["metric"]))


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


def _from_version_2(state: dict[str, Any]) -> None:
    """Version 2 amends no window, has no order of day and month, and holds all its panes."""
    state |= {"day_first": None, "shelf": None}
    if state["timeline"]:
        state["timeline"] |= {"revisions": np.zeros(0, np.int64), "amended": []}


def _from_version_3(state: dict[str, Any]) -> None:
    """Version 3 has no alerts or ledger, and reads ids by the first rule."""
    state |= {"alerts": None, "ledger": None, "id_rule": [1, False]}


def _from_version_4(state: dict[str, Any]) -> None:
    """Version 4 does not say how much of its first and last windows the input covered."""
    state["coverage"] = None


def _from_version_5(state: dict[str, Any]) -> None:
    """Version 5 differs only in that its metric cannot have a range."""


def _from_version_6(state: dict[str, Any]) -> None:
    """Version 6 differs only in its alerts."""
    if state["alerts"]:
        alert_upgrades.from_version_6(state["alerts"])


_FIELDS = "metric live secret hash_key tally day_first timeline panes releases roster shelf"
_FIELDS += " alerts id_rule ledger coverage"
_UPGRADES: tuple[Callable[[Tree], None], ...] = (
    _from_version_1,
    _from_version_2,
    _from_version_3,
    _from_version_4,
    _from_version_5,
)
_UPGRADES += (_from_version_6,)
FAMILY = Family("monitor", tuple(_FIELDS.split()), _UPGRADES)
