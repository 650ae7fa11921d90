"""Write one simulated business's subscriptions in three ways, as billing systems export them.

periods.csv has a row for each subscription, payments.csv one for each payment, and log.csv one
for each start and cancellation. The export was made at the end of March 2026.
"""

import csv
import random
from datetime import date

EXPORTED = date(2026, 4, 1)
# Each product's monthly price, the months that one payment covers, and its chance of ending then.
PRODUCTS = {"basic": (10, 1, 0.09), "pro": (25, 1, 0.04), "annual": (20, 12, 0.3)}
PRODUCTS["storage"] = (4, 1, 0.15)


def months_after(day: date, months: int) -> date:
    year, month = divmod(12 * day.year + day.month - 1 + months, 12)
    return day.replace(year=year, month=month + 1)


# Only `random()` is sure to give the same numbers in every version of Python.
draw = random.Random(0).random
periods = [["customer", "subscription", "plan", "price", "start_date", "end_date"]]
payments = [["customer", "subscription", "plan", "price", "paid_at", "paid_until"]]
log = [["customer", "subscription", "plan", "price", "at", "event"]]
for customer in range(4000):
    joined = months_after(date(2025, 1, 1 + int(28 * draw())), int(15 * draw()))
    bought = [(["basic", "basic", "pro", "annual"][int(4 * draw())], joined)]
    if draw() < 0.25:
        bought.append(("storage", months_after(joined, 1 + int(3 * draw()))))
    for plan, start in (each for each in bought if each[1] < EXPORTED):
        price, term, chance = PRODUCTS[plan]
        row, end = [customer, f"sub-{len(periods)}", plan, price], start
        while end < EXPORTED and (end == start or draw() > chance):
            payments.append([*row, end, end := months_after(end, term)])
        periods.append([*row, start, end if end < EXPORTED else ""])
        log.append([*row, start, "start"])
        if end < EXPORTED:
            log.append([*row[:2], "", "", end, "cancel"])

for name, rows in {"periods": periods, "payments": payments, "log": log}.items():
    with open(f"{name}.csv", "w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(rows)
