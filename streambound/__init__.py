"""Guaranteed intervals for per-key means of an event stream, at any sample size.

>>> import streambound as sb
>>> interval = sb.mean_bounds([60, 30, 10], [0, 9.99, 24.99])
>>> round(interval.low, 2), round(interval.high, 2)
(3.56, 7.98)
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from streambound.errors import (
    EventError,
    InputError,
    LimitError,
    MergeError,
    MissingExtraError,
    SnapshotError,
    StreamboundError,
    StreamboundWarning,
)

if TYPE_CHECKING:
    from streambound.bounder import Bounder
    from streambound.bounds import (
        Difference,
        Interval,
        difference_bounds,
        mean_bounds,
        ratio_bounds,
        sample_size,
    )
    from streambound.client import Client
    from streambound.metric import Metric
    from streambound.monitor import Monitor
    from streambound.notebook import diff, plot, summarize
    from streambound.query import Bound
    from streambound.support import Support
    from streambound.windows import Window

__version__ = "0.1.0"

__all__ = [
    "Bound",
    "Bounder",
    "Client",
    "Difference",
    "EventError",
    "InputError",
    "Interval",
    "LimitError",
    "MergeError",
    "Metric",
    "MissingExtraError",
    "Monitor",
    "SnapshotError",
    "StreamboundError",
    "StreamboundWarning",
    "Support",
    "Window",
    "diff",
    "difference_bounds",
    "mean_bounds",
    "plot",
    "ratio_bounds",
    "sample_size",
    "summarize",
]

# Loaded on first use, so that `streambound --help` does not wait for numpy.
_HOMES = {
    "Bound": "query",
    "Bounder": "bounder",
    "Client": "client",
    "Difference": "bounds",
    "Interval": "bounds",
    "Metric": "metric",
    "Monitor": "monitor",
    "Support": "support",
    "Window": "windows",
    "diff": "notebook",
    "difference_bounds": "bounds",
    "mean_bounds": "bounds",
    "plot": "notebook",
    "ratio_bounds": "bounds",
    "sample_size": "bounds",
    "summarize": "notebook",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
        return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
