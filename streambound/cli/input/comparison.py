"""Reads the flags that say what to compare with."""

from __future__ import annotations

from typing import Any

from streambound.cli.flags import FlagValues
from streambound.monitor.diff import NOT_GIVEN, Baseline
from streambound.query import Options


def comparison_of(flags: FlagValues) -> dict[str, Any]:
    """Return the arguments of `Baseline.of` that follow the metric."""
    return {"baseline": NOT_GIVEN, "split": None, **flags}


def nothing_to_compare(against: Baseline) -> str:
    """Return the note for a comparison that has no rows."""
    where = "in two windows running" if against.previous else "besides the baseline"
    return f"nothing to compare: no key has rows {where}"


def options_of_diff(flags: FlagValues, reads: list[Options]) -> Options:
    """Return a comparison's options. Unless a method is named, it has a default of its own."""
    return reads[0] if "method" in flags else {}


def compares(flags: FlagValues) -> bool:
    """Return whether any of these flags was given."""
    return any(value is not False for value in flags.values())
