"""Write a simulated A/B test: assigned.csv has each person's arm, and orders.csv what they bought.

People differ in how keen they are, so one person's orders are not independent.
"""

from pathlib import Path

import numpy as np

ORDERS_PER_PERSON = {"control": 0.20, "trial": 0.23}

random = np.random.default_rng(16)
assigned, orders = ["user,arm"], ["user,arm,amount"]
for user, arm in enumerate(random.choice(list(ORDERS_PER_PERSON), 60_000)):
    assigned.append(f"{user},{arm}")
    keenness = random.gamma(0.3, ORDERS_PER_PERSON[arm] / 0.3)
    amounts = random.lognormal(np.log(12), 0.6, random.poisson(keenness))
    orders += (f"{user},{arm},{amount:.2f}" for amount in amounts)
Path("assigned.csv").write_text("\n".join([*assigned, ""]))
Path("orders.csv").write_text("\n".join([*orders, ""]))
