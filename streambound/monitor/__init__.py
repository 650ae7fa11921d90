"""The running state of a `Metric`: `Monitor` for users, and the `Engine` under every front.

The command line, the service, Kafka and Spark import only what is listed here, and what `alerts`,
`diff` and `sharding` offer.
"""

from streambound.monitor.checkpoint import CheckpointWriter, spare_cells
from streambound.monitor.deduplicate import Deduplicator
from streambound.monitor.defaults import SERVICE_DEFAULTS, WINDOWS_KEPT
from streambound.monitor.diagnostics.declaration import declaration_warnings
from streambound.monitor.digest import Digest, Part, cut_by_keys
from streambound.monitor.engine import Engine, Tally
from streambound.monitor.ingest.frames import named_columns
from streambound.monitor.ingest.roster_filter import conditions_on, ids_by_outcome
from streambound.monitor.monitor import Monitor, engine_of, monitor_of
from streambound.monitor.panes.disk import retry_on_damage
from streambound.monitor.panes.window_index import WindowChoice
from streambound.monitor.privacy.accountant import PrivacyAccountant
from streambound.monitor.privacy.policy import Policy, Use, policy_of
from streambound.monitor.read.guarantee import capped_note, left_out
from streambound.monitor.read.reading import View
from streambound.monitor.reporter import Report, Reporter
from streambound.monitor.snapshot import FAMILY as SNAPSHOTS
from streambound.monitor.snapshot import declared_hash_key, metric_in
from streambound.monitor.windowing.clock import Clock, JumpTolerantClock
from streambound.monitor.windowing.coverage import needs_whole_window
from streambound.monitor.windowing.timeline import lateness_of

__all__ = [
    "SERVICE_DEFAULTS",
    "SNAPSHOTS",
    "WINDOWS_KEPT",
    "CheckpointWriter",
    "Clock",
    "Deduplicator",
    "Digest",
    "Engine",
    "JumpTolerantClock",
    "Monitor",
    "Part",
    "Policy",
    "PrivacyAccountant",
    "Report",
    "Reporter",
    "Tally",
    "Use",
    "View",
    "WindowChoice",
    "capped_note",
    "conditions_on",
    "cut_by_keys",
    "declaration_warnings",
    "declared_hash_key",
    "engine_of",
    "ids_by_outcome",
    "lateness_of",
    "left_out",
    "metric_in",
    "monitor_of",
    "named_columns",
    "needs_whole_window",
    "policy_of",
    "retry_on_damage",
    "spare_cells",
]
