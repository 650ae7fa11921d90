"""A weekly report of simulated ratings that is safe to publish. Needs the `privacy` extra."""

from datetime import UTC, datetime

import numpy as np

import streambound as sb

WEEK = 7 * 86_400
FIRST_WEEK = int(datetime(2026, 1, 5, tzinfo=UTC).timestamp())
STARS, CHANCES = [1, 2, 3, 4, 5], [0.06, 0.11, 0.27, 0.34, 0.22]
RATINGS_A_WEEK = {"France": 20_000, "Portugal": 700, "Andorra": 6}

# This hides whether a subscriber rated at all, so Andorra's few get no row, and no mention.
metric = sb.Metric(
    key="country",
    unit="subscriber",
    aggregate="last",
    value="stars",
    values=STARS,
    time="at",
    window="week",
    method="gaffke",
    privacy="person",
    epsilon=1,
    privacy_delta=1e-6,
    max_windows=52,
)
monitor, random = sb.Monitor(metric), np.random.default_rng(1)
for country, weekly in RATINGS_A_WEEK.items():
    count = 2 * weekly
    monitor.add(
        {
            "country": [country] * count,
            "subscriber": [f"{country}-{n}" for n in random.integers(0, 3 * weekly, count)],
            "stars": random.choice(STARS, count, p=CHANCES),
            "at": FIRST_WEEK + random.integers(0, 2 * WEEK, count),
        }
    )

# A real job passes `store=` to save the release first, and reprints from that snapshot:
# releasing the same ratings again would spend epsilon again.
monitor.finish(period=(FIRST_WEEK, FIRST_WEEK + 2 * WEEK))

print(f"Simulated, with a true mean of {np.dot(STARS, CHANCES):.2f}.", monitor.guarantee())
for row in monitor.rows():
    print(
        f"week of {row['window_start'][:10]}  {row['key']['country']:<8}  "
        f"about {row['n']:>6,} people  {row['low']:.2f} to {row['high']:.2f} stars"
    )
