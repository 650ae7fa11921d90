"""What a table of intervals guarantees, in words."""

from __future__ import annotations

from decimal import Decimal

from streambound.bounds import METHODS
from streambound.metric import Metric
from streambound.query import Query

_FIGURES = {"count": "event count", "sum": "total", "max": "highest value", "last": "latest value"}
_SIDES = {
    "both": "each interval holds",
    "upper": "each upper end is at or above",
    "lower": "each lower end is at or below",
}


def guarantee(metric: Metric, query: Query, *, simultaneous: bool, enrolled: bool) -> str:
    """One sentence, and one more for subscribers who are not seen and for privacy."""
    rule, support = query.rule, query.support
    quantity = f"{_FIGURES[metric.aggregate]} per subscriber" if metric.aggregate else "value"
    if support.cap:
        quantity += f" (capped to {support.lower[0]:.15g}..{support.upper[-1]:.15g})"
    things = "subscribers" if metric.unit else "events"
    if query.target == "process":
        whose = f"of the process behind the {things}, if they are independent and alike"
    else:
        whose = f"over all {things} seen"
    percent = f"{(100 - 100 * Decimal(repr(rule.delta))).normalize():f}%"
    if len(percent) > 16:
        percent = f"1 - {rule.delta:g}"
    watching = "however often you look" if METHODS[rule.method].anytime else "for one look"
    if metric.epsilon:
        watching = "noise included"
    text = (
        f"With at least {percent} confidence ({'all rows together, ' * simultaneous}{watching}), "
        f"{_SIDES[rule.side]} the mean {quantity} {whose}."
    )
    if metric.unit:
        text += (
            " Enrolled subscribers with no event count as 0."
            if enrolled
            else " The mean is over active subscribers: one with no event is not counted."
        )
    if metric.epsilon:
        text += f" Each row is differentially private with epsilon {metric.epsilon:g}."
    return text
