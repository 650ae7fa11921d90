"""Differences and ratios of an engine's rows: against a baseline, or the window before."""

from streambound.monitor.diff.baseline import NOT_GIVEN, Baseline, comparison_labels
from streambound.monitor.diff.pairing import Fallback, Pairs
from streambound.monitor.diff.rows import (
    Differences,
    DiffRows,
    differences,
    for_programs,
    pairing_of,
)

__all__ = [
    "NOT_GIVEN",
    "Baseline",
    "DiffRows",
    "Differences",
    "Fallback",
    "Pairs",
    "comparison_labels",
    "differences",
    "for_programs",
    "pairing_of",
]
