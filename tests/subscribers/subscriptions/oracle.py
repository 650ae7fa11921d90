"""Random untidy histories, and who is current in them, worked out one day at a time."""

from collections import defaultdict
from datetime import date, timedelta

import pandas as pd

FIRST_DAY, DAY = date(2026, 1, 1), timedelta(days=1)
# No two plans have one price, so the most valuable subscription's plan is never in doubt.
PRICES = {"basic": 9.99, "pro": 24.5, "storage": 3.1}
NO_END = [None, "", "9999-12-31", "0000-00-00"]


def history(random, shape, customers=40):
    """Return rows of "periods", "payments" or a "log", in any order."""
    rows = []
    for customer in range(customers):
        # A customer's subscriptions begin on different days, so that one of them is the newest.
        for number, day in enumerate(random.choice(130, random.integers(1, 4), replace=False)):
            start = FIRST_DAY + DAY * int(day)
            # Half of the histories keep to the first of the month, where windows begin.
            start = (
                start.replace(day=1) if customer % 2 and not number and not day % 31 % 2 else start
            )
            if any(row[0] == customer and row[3] == start for row in rows):
                continue
            for _ in range(random.integers(1, 5)):
                row = [customer, f"s{number}", str(random.choice(list(PRICES)))]
                end = start + DAY * int(random.choice([-3, 0, 1, 9, 28, 31, 31, 59, 400]))
                end = end.replace(day=1) if random.random() < 0.3 else end
                is_open = shape == "periods" and random.random() < 0.3
                if is_open:
                    rows.append([*row, start, random.choice(NO_END), "start"])
                if not is_open or random.random() < 0.5:
                    rows.append([*row, start, end, "start"])
                if shape == "log" and random.random() < 0.4 and end > start:
                    rows.append(
                        [customer, random.choice([row[1]] * 5 + [None]), None, end, None, "cancel"]
                    )
                start = max(end + DAY * int(random.choice([-5, -1, 0, 0, 1, 2, 40])), start + DAY)
    frame = pd.DataFrame(
        rows, columns=["customer", "id", "plan", "start", "end", "event"], dtype=object
    )
    frame["price"] = frame["plan"].map(PRICES)
    return frame.sample(frac=1, random_state=random).reset_index(drop=True)


def as_exported(frame):
    return frame.assign(**{c: [x and str(x) for x in frame[c]] for c in ("start", "end")})


def standing(frame, fields, days=330):
    """Return, for each day, the plan and the price of each customer who is current during it."""
    grace = DAY * int(fields.get("lapse", "0d")[:-1])
    by_id = "subscription" in fields
    rows = list(frame.itertuples(index=False))
    cancels = [row for row in rows if row.event == "cancel"]
    held = defaultdict(list)
    for row in (row for row in rows if row.event == "start"):
        end = row.end if "until" in fields and isinstance(row.end, date) else None
        if "until" in fields and end is None:
            end = _end_of_a_copy(row, rows, fields)
        if end and end < row.start:
            continue
        stops = (
            [end + grace] if end else [row.start + grace] if grace and "until" not in fields else []
        )
        stops += [
            each.start
            for each in cancels
            if each.customer == row.customer
            and each.start > row.start
            and (not by_id or each.id in (row.id, None))
        ]
        held[row.customer, by_id and row.id].append((row, min(stops, default=date.max)))
    found = {}
    for day in (FIRST_DAY + DAY * n for n in range(-1, days)):
        live = defaultdict(list)
        for (customer, _), own in held.items():
            if holding := [row for row, stop in own if row.start <= day < stop]:
                latest = max(holding, key=lambda row: (row.start, row.price))
                rank = latest.price if "value" in fields else min(row.start for row, _ in own)
                tied = len({row.plan for row in holding if row.start == latest.start}) > 1
                live[customer].append((rank, latest.plan, latest.price, tied))
        found[day] = {
            customer: (_plan_of(own, fields), sum(price for _, _, price, _ in own))
            for customer, own in live.items()
        }
    return found


def _plan_of(subscriptions, fields):
    """Return the plan, or None where the rules leave it to an arbitrary order."""
    best = max(rank for rank, *_ in subscriptions)
    plans = {
        (plan, tied and "value" not in fields)
        for rank, plan, _, tied in subscriptions
        if rank == best
    }
    return plans.pop()[0] if len(plans) == 1 and not min(plans)[1] else None


def _end_of_a_copy(row, rows, fields):
    copies = [
        other
        for other in rows
        if (other.customer, other.start, other.event) == (row.customer, row.start, "start")
        and isinstance(other.end, date)
        and ("subscription" not in fields or other.id == row.id)
    ]
    if fields.keys() & {"key", "value"}:
        copies = [other for other in copies if other.plan == row.plan]
    return max((other.end for other in copies), default=None)
