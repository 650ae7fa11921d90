"""Revenue per new subscriber by channel, from simulated sign-ups whose true means are known."""

import numpy as np

import streambound as sb

TIERS = {"free": 0, "basic": 9.99, "pro": 24.99}
# Sign-ups, and the chance of each tier.
CHANNELS = {
    "search": (50_000, [0.60, 0.30, 0.10]),
    "social": (900, [0.80, 0.15, 0.05]),
    "referral": (120, [0.35, 0.40, 0.25]),
    "podcast": (12, [0.50, 0.30, 0.20]),
}
TARGET = 5.0

random = np.random.default_rng(1)
bounder = sb.Bounder(TIERS, size="exact", method="gaffke")
for channel, (sign_ups, chances) in CHANNELS.items():
    bounder.update_many([channel] * sign_ups, random.choice(list(TIERS), sign_ups, p=chances))

print(f"Simulated. With 95% confidence for all rows together, against a target of ${TARGET:.2f}:")
for row in bounder.table(simultaneous=True).to_pylist():
    truth = np.dot(CHANNELS[row["key"]][1], list(TIERS.values()))
    verdict = "above" if row["low"] > TARGET else "below" if row["high"] < TARGET else "undecided"
    print(
        f"{row['key']:<9} n={row['n']:<6} ${row['low']:5.2f} to ${row['high']:5.2f}"
        f"  {verdict:<9}  (true mean ${truth:.2f})"
    )
