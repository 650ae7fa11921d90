"""Pure functions from category counts, a row per sample, to intervals for the mean."""

from streambound.bounds.cache import (
    InversionCacheInfo,
    clear_inversion_cache,
    inversion_cache_info,
)
from streambound.bounds.compute import interval_of, intervals
from streambound.bounds.difference import Difference, difference_bounds, ratio_bounds
from streambound.bounds.interval import Interval, mean_bounds
from streambound.bounds.methods import METHODS, Method
from streambound.bounds.rule import Rule
from streambound.bounds.sizing import sample_size

__all__ = [
    "METHODS",
    "Difference",
    "Interval",
    "InversionCacheInfo",
    "Method",
    "Rule",
    "clear_inversion_cache",
    "difference_bounds",
    "interval_of",
    "intervals",
    "inversion_cache_info",
    "mean_bounds",
    "ratio_bounds",
    "sample_size",
]
