"""Print a simulated export of a subscription business as CSV, for the recipes in the manual."""

import csv
import random
import sys
from datetime import datetime, timedelta

START, END = datetime(2026, 1, 1), datetime(2026, 4, 20)
PRICES = {"basic": 9.99, "pro": 24.99}

# Only `random()` is sure to give the same numbers in every version of Python.
draw = random.Random(0).random
rows = []
for user in range(3000):
    at = START + timedelta(minutes=int(draw() * 60 * 24 * 80))
    plan, channel = "pro" if draw() < 0.3 else "basic", "ads" if draw() < 0.4 else "search"
    event = "signup"
    while at < END:
        rows.append([at, user, plan, channel, event, PRICES[plan], "", ""])
        if draw() < 0.5:
            stars = min(1 + int(5 * draw() ** (0.4 if plan == "pro" else 0.6)), 5)
            score = min(2 * stars + int(3 * draw()) - 1, 10)
            rows.append(
                [at + timedelta(minutes=5), user, plan, channel, "survey", "", stars, score]
            )
        if draw() < (0.06 if plan == "pro" else 0.12):
            rows.append(
                [at + timedelta(days=1 + int(28 * draw())), user, "", "", "cancel", "", "", ""]
            )
            break
        at, event, plan = at + timedelta(days=30), "renew", "pro" if draw() < 0.08 else plan

writer = csv.writer(sys.stdout, lineterminator="\n")
writer.writerow(["at", "user", "plan", "channel", "event", "amount", "stars", "score"])
writer.writerows(sorted(row for row in rows if row[0] < END))
