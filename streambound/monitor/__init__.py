"""The running state of a `Metric`: `Monitor` for users, and the `Engine` under every front."""

from streambound.monitor.digest import Digest
from streambound.monitor.engine import Engine
from streambound.monitor.monitor import Monitor

__all__ = ["Digest", "Engine", "Monitor"]
