"""Finds out whether a run needs the whole input. The code for such runs is loaded only if so."""

from __future__ import annotations

from typing import TYPE_CHECKING

from streambound.cli.flags import FlagValues
from streambound.cli.input.batches import is_pipe
from streambound.fields import WHOLE_INPUT_FIELDS
from streambound.metric import Metric
from streambound.metric.start_checks import needs_whole_input

if TYPE_CHECKING:
    from streambound.subscribers import Inputs


def needs_stage(metric_flags: FlagValues, start_flags: FlagValues) -> bool:
    """Return whether the flags, or the metric that they name, need the whole input."""
    configured = configured_metric(metric_flags)
    needed = "assignments" in start_flags or any(
        name in metric_flags for name in WHOLE_INPUT_FIELDS
    )
    needed = needed or (configured is not None and needs_whole_input(configured))
    if start_flags:
        inputs_of(start_flags).check(needs_whole_input=needed)
    return needed


def inputs_of(start_flags: FlagValues) -> Inputs:
    from streambound.subscribers import Inputs

    others = {name: value for name, value in start_flags.items() if name != "assignments"}
    return Inputs("assignments" in start_flags, **others)


def configured_metric(flags: FlagValues) -> Metric | None:
    """Return the metric of the configuration file, unless that can be read only once."""
    config = flags.get("config")
    if not config or is_pipe(str(config)):
        return None
    return Metric.from_toml(config, flags.get("metric"))
