"""A metric's alerts: the evidence for each rule and key, their history, and who is to be told."""

from streambound.monitor.alerts.manager import Alerts
from streambound.monitor.alerts.outbox import Letter, Outbox

__all__ = ["Alerts", "Letter", "Outbox"]
