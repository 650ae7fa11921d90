"""A key that stays on its threshold fires within a horizon with a chance of at most delta."""

import numpy as np
import pytest
from scipy.stats import binomtest

import streambound as sb
from tests.checks import LEVEL

START, HOUR = 1_704_067_200, 3600
FALLEN = 10

pytestmark = pytest.mark.filterwarnings("ignore::streambound.errors.StreamboundWarning")


def ratings(keys, hours, each):
    """Fair coins, spread over every hour. The first few keys have truly fallen, to a tenth."""
    key, hour, user = np.indices((FALLEN + keys, hours, each)).reshape(3, -1)
    liked = np.random.default_rng(0).random(len(key)) < np.where(key < FALLEN, 0.1, 0.5)
    at = START + HOUR * hour + (HOUR - 1) * user // (each - 1)
    return {"k": key, "user": each * key + user, "liked": liked.astype(int), "at": at}


def false_alarms(events, rule, **fields):
    metric = sb.Metric(
        key="k", value="liked", values="0,1", time="at", seed=0, alerts=[rule], **fields
    )
    monitor = sb.Monitor(metric, live=False)
    monitor.add(events)
    monitor.finish()
    fired = {int(row["key"]["k"]) for row in monitor.alerts() if row["since"]}
    assert fired >= set(range(FALLEN))
    return len(fired) - FALLEN


def test_false_alarms_stay_within_delta_when_events_are_sampled():
    # With barely more events than the sample holds, it draws many of them twice.
    keys, rule = 500, {"below": 0.5, "horizon": "30h", "delta": 0.01}
    alarms = false_alarms(ratings(keys, hours=30, each=65), rule, window="1h", size=64)
    assert binomtest(alarms, keys, rule["delta"], "greater").pvalue > LEVEL


def test_false_alarms_stay_within_delta_over_all_the_sliding_windows_of_a_horizon():
    # Everyone rates anew each hour, so each of the twelve whole windows is a fresh chance to err.
    keys, rule = 150, {"below": 0.5, "horizon": "12h", "delta": 0.05}
    fields = {"unit": "user", "aggregate": "last", "window": "12h", "slide": "1h", "size": "exact"}
    alarms = false_alarms(ratings(keys, hours=23, each=30), rule, **fields)
    assert binomtest(alarms, keys, rule["delta"], "greater").pvalue > LEVEL
