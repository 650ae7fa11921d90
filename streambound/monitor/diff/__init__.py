"""Differences and ratios of an engine's rows: against a baseline, or the window before."""

from streambound.monitor.diff.baseline import NOT_GIVEN, Baseline
from streambound.monitor.diff.pairing import Pairing, Pairs
from streambound.monitor.diff.rows import Differences, DiffRows, differences, places_of, plain

__all__ = [
    "NOT_GIVEN",
    "Baseline",
    "DiffRows",
    "Differences",
    "Pairing",
    "Pairs",
    "differences",
    "places_of",
    "plain",
]
