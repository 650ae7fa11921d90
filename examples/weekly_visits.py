"""Visits per subscriber per week, from a sample of subscribers. The visits are simulated."""

from datetime import UTC, datetime

import numpy as np

import streambound as sb

WEEK = 7 * 86_400
# Weeks are counted from the Unix epoch, so they start on a Thursday.
FIRST_WEEK = int(datetime(2026, 1, 1, tzinfo=UTC).timestamp())
# Subscribers, and their true mean visits a week.
PLANS = {"free": (40_000, 1.5), "pro": (600, 6.0)}

metric = sb.Metric(
    key="plan",
    unit="subscriber",
    aggregate="count",
    values="0..20",
    cap=True,
    time="at",
    window="7d",
    method="gaffke",
    seed=1,
)
monitor, random = sb.Monitor(metric), np.random.default_rng(1)
for plan, (subscribers, mean_visits) in PLANS.items():
    ids = np.array([f"{plan}-{number}" for number in range(subscribers)])
    # Without this, the mean would leave out everyone who stayed away that week.
    monitor.enrol({"plan": [plan] * subscribers, "subscriber": ids})
    visitors = ids.repeat(random.poisson(3 * mean_visits, subscribers))
    times = FIRST_WEEK + random.integers(0, 3 * WEEK, len(visitors))
    monitor.add({"plan": [plan] * len(visitors), "subscriber": visitors, "at": times})

print("Simulated.", monitor.guarantee())
for row in monitor.rows():
    plan = row["key"]["plan"]
    print(
        f"week of {row['window_start'][:10]}  {plan:<4}  n={row['n']:<4}  "
        f"{row['low']:.2f} to {row['high']:.2f} visits  (true mean {PLANS[plan][1]})"
    )
