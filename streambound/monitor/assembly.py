"""Choosing the parts of an engine for a metric. The parts themselves never ask which it got."""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import NamedTuple

from streambound.metric import Metric, grid_of, is_carried
from streambound.monitor.defaults import Defaults
from streambound.monitor.panes.carry_forward import CarryForward, WindowedCarryForward
from streambound.monitor.panes.key_limit import key_limit_for
from streambound.monitor.panes.samples import Panes
from streambound.monitor.panes.savepoints import Savepoints
from streambound.monitor.panes.store import OpenStore
from streambound.monitor.panes.window_index import CarriedIndex, TimeIndex, WindowIndex
from streambound.monitor.privacy.policy import policy_of
from streambound.monitor.privacy.publisher import Publisher
from streambound.monitor.read.source import CarriedSource, PaneSource, WindowSource
from streambound.monitor.snapshot import sample_factory_of
from streambound.monitor.windowing.clock import Clock
from streambound.monitor.windowing.coverage import Coverage
from streambound.monitor.windowing.global_window import GlobalWindow, Windowing
from streambound.monitor.windowing.timeline import Timeline


class Parts(NamedTuple):
    """The parts of one engine. `delete_panes` returns the numbers of the panes that it deleted."""

    panes: Panes
    timeline: Windowing
    coverage: Coverage
    source: WindowSource
    publisher: Publisher
    delete_panes: Callable[[Collection[int]], list[int]]
    savepoints: Savepoints


def assemble(
    metric: Metric, secret: bytes, clock: Clock, defaults: Defaults, open_store: OpenStore
) -> Parts:
    """Build the parts that suit the metric's windows, aggregate and privacy, and the front."""
    policy = policy_of(metric)
    factory = sample_factory_of(metric)
    panes = policy.panes_class(metric, factory, secret, open_store, key_limit_for(defaults))

    timeline: Windowing = GlobalWindow()
    index = WindowIndex(panes)
    coverage = Coverage()
    if grid := grid_of(metric):
        timeline = policy.timeline_class(grid, clock, defaults)
        index = (CarriedIndex if is_carried(metric) else TimeIndex)(panes, timeline)
        if metric.unit:
            coverage = policy.coverage_class(timeline)
    panes.on_damage = timeline.lose

    source: WindowSource = PaneSource(panes, timeline, index, coverage)
    delete_panes = panes.delete
    savepoints = Savepoints()
    if is_carried(metric):
        carry_forward: CarryForward
        if isinstance(timeline, Timeline):
            carry_forward = WindowedCarryForward(panes, timeline, coverage)
            savepoints = carry_forward.savepoints
        else:
            carry_forward = CarryForward(panes)
        source = CarriedSource(panes, timeline, index, coverage, carry_forward)
        delete_panes = carry_forward.delete

    publisher = policy.publisher(panes, index, timeline, coverage)
    return Parts(panes, timeline, coverage, source, publisher, delete_panes, savepoints)
