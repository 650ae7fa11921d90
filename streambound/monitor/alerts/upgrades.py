"""Brings the alerts of an older snapshot to the present format."""

from __future__ import annotations

from typing import Any

import numpy as np

from streambound.bounds.change_detector import BETS
from streambound.monitor.alerts.detector_rule import rounded_down
from streambound.monitor.alerts.rule_state import NEVER


def from_version_6(alerts: dict[str, Any]) -> None:
    """Version 6 has no late events, open pages or length of silence, and evidence in 64 bits."""
    alerts |= {"weighing": None, "pages": None, "refused": []}
    for rule in alerts["watches"]:
        keys = len(rule["keys"])
        if "cursor" not in rule:
            rule |= {"quiet": 0, "newest": rule["last"]}
            continue
        rule |= {"estimate": np.full(keys, np.nan), "in_doubt": np.zeros(keys, np.uint8)}
        if "crossed" not in rule:
            rule |= {"first": rule["cursor"], "missed": 0, "amended": []}
            rule["recently_missed"] = rule["recently_judged"] = np.zeros(keys, np.float32)
            continue
        rule["back"] = rule["back"].reshape(-1, BETS)[rule["firing"] > 0]
        rule |= {side: rounded_down(rule[side]) for side in ("crossed", "back")}
        rule |= {"staked": np.full(keys, NEVER), "unchecked": np.zeros(keys, np.uint8)}
