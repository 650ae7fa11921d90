"""Write a simulated A/B test as two tables: who was assigned when, and what the shop sold.

The orders know nothing of the test. Some come before a person's exposure, and some from people
who were never assigned. People differ in how keen they are, so their orders are not independent.
"""

from pathlib import Path

import numpy as np

PEOPLE, ASSIGNED = 66_000, 60_000
FIRST_DAY, MINUTES_A_DAY, DAYS = np.datetime64("2026-02-01T00:00"), 24 * 60, 70
LIFT = 0.15

random = np.random.default_rng(16)
assigned, orders = ["user,arm,country,exposed_at"], []
for user in range(PEOPLE):
    arm = "trial" if random.random() < 0.5 else "control"
    exposed = int(random.uniform(28, 60) * MINUTES_A_DAY)
    if user < ASSIGNED:
        country = "de" if random.random() < 0.4 else "fr"
        assigned.append(f"{user},{arm},{country},{FIRST_DAY + exposed}")
    keenness = random.gamma(0.15, 1.5 / 0.15)
    for minute in random.integers(DAYS * MINUTES_A_DAY, size=random.poisson(keenness * (1 + LIFT))):
        has_trial = user < ASSIGNED and arm == "trial" and minute >= exposed
        if has_trial or random.random() < 1 / (1 + LIFT):
            channel = "app" if random.random() < 0.3 else "web"
            amount = random.lognormal(np.log(12), 0.6)
            orders.append(f"{FIRST_DAY + minute},{user},{channel},{amount:.2f}")
Path("assigned.csv").write_text("\n".join([*assigned, ""]))
Path("orders.csv").write_text("\n".join(["at,user,channel,amount", *sorted(orders), ""]))
