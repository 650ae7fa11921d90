"""Small untidy tables, and each subscriber's figure worked out from them one row at a time."""

import warnings
from collections import defaultdict
from datetime import datetime, timedelta

import pandas as pd

FIRST_DAY = datetime(2026, 1, 20)
DECLARED = {
    "any": {},
    "count": {"values": "0..4", "cap": True},
    "sum": {"value": "amount", "range": "-20..60", "cap": True},
    "max": {"value": "amount", "range": "-10..40"},
    "last": {"value": "amount", "range": "-10..40"},
    "mean": {"value": "amount", "range": "-10..40"},
}
FIGURES = {
    "any": lambda events: min(len(events), 1),
    "count": lambda events: min(len(events), 4),
    "sum": lambda events: min(max(sum(amount for _, amount in events), -20), 60),
    "max": lambda events: max((amount for _, amount in events), default=None),
    "last": lambda events: max(events)[1] if events else None,
    "mean": lambda events: sum(amount for _, amount in events) / len(events) if events else None,
}


def tables(random, people=150):
    """Times are every six hours, so that many fall on one another and on the edge of a span."""

    def moments(count, days):
        return [
            FIRST_DAY + timedelta(hours=6 * int(n)) for n in random.integers(4 * days, size=count)
        ]

    rows, events = people * 3 // 2, people * 8
    assigned = pd.DataFrame(
        {
            "user": random.integers(people, size=rows),
            "arm": random.choice(["a", "b"], rows),
            "exposed": moments(rows, 50),
        }
    )
    twins = assigned[assigned["user"] < 15].assign(arm="b")
    orders = pd.DataFrame(
        {
            "user": random.integers(people + 20, size=events),
            "at": moments(events, 80),
            "amount": random.integers(-1000, 4000, events) / 100,
        }
    )
    return orders, pd.concat([assigned, twins], ignore_index=True)


def starts_by_hand(assigned):
    """Return each person's arm and start, without those who have two arms at their start."""
    rows = defaultdict(list)
    for user, arm, exposed in assigned[["user", "arm", "exposed"]].itertuples(index=False):
        rows[user].append((exposed, arm))
    firsts = {user: {row for row in own if row[0] == min(own)[0]} for user, own in rows.items()}
    return {user: own.pop() for user, own in firsts.items() if len(own) == 1}


def figures_by_hand(orders, assigned, aggregate, first, last, end):
    """Return the figures by cohort and arm, in the span from the offset `first` to `last`."""
    events, found = defaultdict(list), defaultdict(list)
    for user, at, amount in orders[["user", "at", "amount"]].itertuples(index=False):
        events[user].append((at, amount))
    for user, (start, arm) in starts_by_hand(assigned).items():
        own = [event for event in events[user] if start + first <= event[0] < start + last]
        if start + last <= end and (figure := FIGURES[aggregate](own)) is not None:
            found[start.month, arm].append(figure)
    return found


def with_notes(call, *arguments, **fields):
    """Return a call's result, and all its warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call(*arguments, **fields)
    return result, "\n".join(str(each.message) for each in caught)
