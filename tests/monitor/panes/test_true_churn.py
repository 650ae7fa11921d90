"""Churn and current subscribers, where the truth is known from how the events were made."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest

import streambound as sb
from tests.checks import covers

START, DAY = 1_704_067_200, 86_400
SECOND_DAY = "2024-01-02T00:00:00Z"
SUBSCRIBERS = {"unit": "user", "ends": "event=cancel", "time": "at", "window": "1d"}

pytestmark = pytest.mark.filterwarnings("ignore::streambound.errors.StreamboundWarning")


def on_day(day, users, event):
    at = np.linspace(START + DAY * day, START + DAY * (day + 1) - 1, len(users)).astype(int)
    return pd.DataFrame({"user": users, "event": event, "at": at})


def second_day(events, **fields):
    monitor = sb.Monitor(sb.Metric(**SUBSCRIBERS, **fields))
    monitor.add(events)
    return [row for row in monitor.rows() if row["window_start"] == SECOND_DAY]


@pytest.mark.parametrize("newcomers", [0, 2000])
def test_sampled_churn_holds_the_true_rate_however_many_sign_up_meanwhile(newcomers):
    random, rows = np.random.default_rng(0), []
    for seed in range(30):
        old, new = np.split(np.arange(2000 + newcomers), [2000])
        leaves = random.random(len(old)) < 0.1
        days = [
            on_day(0, old, "signup"),
            on_day(1, old[leaves], "cancel"),
            on_day(1, new, "signup"),
            on_day(2, old[~leaves], "renew"),
        ]
        rows += second_day(pd.concat(days), aggregate="churn", size=400, seed=seed)
    table = pd.DataFrame(rows)
    assert len(table) == 30
    assert covers(table, 0.1)
    assert (table["high"] - table["low"]).max() < 0.15


@pytest.mark.parametrize(("old", "new"), list(permutations(["basic", "plus", "pro"], 2)))
@pytest.mark.parametrize(
    "change",
    [{"event": "cancel", "price": None}, {"event": "renew", "price": 10}],
    ids=["cancelled", "renewed"],
)
def test_a_change_of_plan_within_one_second_leaves_the_subscriber_on_the_new_plan(old, new, change):
    users = np.arange(20)
    days = [
        on_day(0, users, "signup").assign(plan=old, price=10),
        on_day(1, users, "signup").assign(plan=new, price=25),
        on_day(1, users, "").assign(plan=old, **change),
        on_day(2, users, "renew").assign(plan=new, price=25),
    ]
    events = [event for day in days for event in day.to_dict("records")]
    for order in (events, events[::-1]):
        current = second_day(order, key="plan", aggregate="current", value="price", values="10,25")
        assert [(r["key"]["plan"], r["n"], r["mean"]) for r in current] == [(new, 20, 25)]
        churn = second_day(order, key="plan", aggregate="churn")
        assert [(r["key"]["plan"], r["n"], r["mean"]) for r in churn] == [(old, 20, 0)]
