"""What a metric may declare where it needs the whole input: for own starts, or subscriptions."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain

from streambound.errors import InputError, setting
from streambound.fields import DEFAULT_SLOPE, START_FIELDS, SUBSCRIPTION_FIELDS, Declaration
from streambound.sampling.aggregates import AGGREGATES
from streambound.spans import span_before

# In `starts`, this takes any row.
FIRST = "first"

_FOR_STARTS = (
    "send each subscriber's figure as one event once it is final, with their key; or enrol them, "
    "and send events that have the key"
)
_FOR_SUBSCRIPTIONS = (
    "send an event whenever a customer's subscriptions change, with their new total, and one that "
    "meets ends once their last has stopped"
)


def has_own_starts(metric: Declaration) -> bool:
    return any(getattr(metric, name) is not None for name in START_FIELDS)


def has_subscriptions(metric: Declaration) -> bool:
    """Return whether who is current is worked out from each subscriber's whole history."""
    named = any(getattr(metric, name) is not None for name in SUBSCRIPTION_FIELDS)
    return named or metric.aggregate == "retained"


def needs_whole_input(metric: Declaration) -> bool:
    return has_own_starts(metric) or has_subscriptions(metric)


def check_whole_input(metric: Declaration) -> None:
    for name, reason in chain(_subscription_faults(metric), _start_faults(metric), _faults(metric)):
        raise InputError(f"{name}: {reason}", setting=name)


def check_streamable(metric: Declaration) -> None:
    """Raise `InputError` if the metric needs the whole input before it can count anyone."""
    for name in *START_FIELDS, *SUBSCRIPTION_FIELDS:
        if getattr(metric, name) is not None:
            remedy = _FOR_STARTS if name in START_FIELDS else _FOR_SUBSCRIPTIONS
            raise InputError(
                f"{name}: it needs the whole input, so it works in streambound bounds and diff, "
                f"in summarize and diff, and in a Spark batch. Here, {remedy}",
                setting=name,
            )


def _subscription_faults(metric: Declaration) -> Iterator[tuple[str, str]]:
    if not has_subscriptions(metric):
        return
    if metric.aggregate == "retained":
        if not metric.within:
            yield "within", "say how long after their start they are retained, such as 1mo,3mo,6mo"
        if metric.covariate and span_before(metric.covariate):
            yield "covariate", "retention has no figure before the start; name a column"
    if metric.count:
        yield "count", "each subscriber counts once, whatever they hold or pay; leave it out"
    if metric.until and metric.until == metric.time:
        yield "until", f"a row holds from {setting('time')} until this; name two columns"


def _start_faults(metric: Declaration) -> Iterator[tuple[str, str]]:
    if metric.slope != DEFAULT_SLOPE and not metric.covariate:
        yield "slope", "it has no effect without covariate; set that too"
    if not has_own_starts(metric):
        return
    looks_back = metric.covariate and span_before(metric.covariate)
    for name in "within", "window", *(["covariate"] if looks_back else []):
        if getattr(metric, name) and not metric.time:
            yield name, f"it needs each event's time; name its column with {setting('time')}"
    if looks_back and not metric.unit:
        yield "covariate", f"a span needs each event's subscriber; set {setting('unit')} too"
    if metric.aggregate and AGGREGATES[metric.aggregate].carried:
        yield (
            "aggregate",
            f"{metric.aggregate!r} goes by the calendar, and not from a start; for that, use "
            "'retained'",
        )
    if metric.slide:
        yield "slide", "each subscriber is in one cohort, so cohorts do not overlap; leave it out"
    if metric.covariate and metric.bins is not None:
        yield "covariate", f"it needs exact figures; in place of bins, declare {setting('range')}"
    if metric.covariate and not metric.unit and metric.count:
        yield "covariate", "it needs a row for each subscriber, and not rows that are counted"


def _faults(metric: Declaration) -> Iterator[tuple[str, str]]:
    if not needs_whole_input(metric):
        return
    what = "starts" if has_own_starts(metric) else "subscriptions"
    if metric.epsilon is not None:
        yield "epsilon", f"{what} are matched with no regard to privacy; give one row per person"
    if metric.size != "exact":
        yield "size", f"with {what}, every subscriber is counted; leave it out"
    for name in "lateness", "retention", "on_late", "alerts":
        if getattr(metric, name):
            yield name, f"it is for a live stream, and {what} need the whole input; leave it out"
