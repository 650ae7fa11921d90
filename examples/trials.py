"""Print a simulated test of three lengths of free trial, as CSV with a row for each user."""

import random

CHANCE_TO_PAY = {"control": 0.10, "14 days": 0.15, "30 days": 0.11}

random.seed(1)
print("user,trial,paid")
for user in range(3000):
    trial = random.choice(list(CHANCE_TO_PAY))
    paid = "yes" if random.random() < CHANCE_TO_PAY[trial] else "no"
    print(f"u{user},{trial},{paid}")
