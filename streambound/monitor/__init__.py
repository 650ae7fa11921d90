"""The running state of a `Metric`: events in, bounds out, by key and window."""

from streambound.monitor.digest import Digest
from streambound.monitor.monitor import Monitor

__all__ = ["Digest", "Monitor"]
