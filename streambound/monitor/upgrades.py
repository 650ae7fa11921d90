"""From each earlier version of a monitor's snapshot to the next."""

from __future__ import annotations

from typing import Any

from streambound.metric import Metric, grid_of
from streambound.windows import EARLIEST

_ALWAYS = -(2**62)


def upgrade_from_1(state: dict[str, Any]) -> None:
    """Version 1 does not say what retention deleted, or which panes an enrolment reached."""
    metric, timeline, roster = Metric(**state["metric"]), state["timeline"], state["roster"]
    released = [release["pane"] + 1 for release in state["releases"]]
    roster |= {"earlier": [], "none_before": _ALWAYS, "all_from": max(released, default=_ALWAYS)}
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
