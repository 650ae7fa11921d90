"""A metric's alerts: the evidence for each rule and key, their history, and who is to be told."""

from streambound.monitor.alerts.manager import AlertManager
from streambound.monitor.alerts.messages import inert, row_of
from streambound.monitor.alerts.outbox import Notification, Outbox, Refusal
from streambound.monitor.alerts.rule_state import Change

__all__ = ["AlertManager", "Change", "Notification", "Outbox", "Refusal", "inert", "row_of"]
