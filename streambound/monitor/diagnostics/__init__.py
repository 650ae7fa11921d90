"""Notices of input that a metric's rules read in a way that its author may not expect.

They never change a result, and nothing of them is stored. A private metric has none that rest on
its events.
"""

from streambound.monitor.diagnostics.checks import Diagnostics

__all__ = ["Diagnostics"]
