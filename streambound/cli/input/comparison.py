"""Reads the flags that say what to compare with."""

from __future__ import annotations

from typing import Any

from streambound.cli.flags import FlagValues
from streambound.monitor.diff import NOT_GIVEN


def comparison_of(flags: FlagValues) -> dict[str, Any]:
    """Return the arguments of `Baseline.of` that follow the metric."""
    return {"baseline": NOT_GIVEN, "split": None, **flags}


def compares(flags: FlagValues) -> bool:
    """Return whether any of these flags was given."""
    return any(value is not False for value in flags.values())
