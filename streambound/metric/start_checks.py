"""What a metric may declare where each subscriber is counted from their own start."""

from __future__ import annotations

from collections.abc import Iterator

from streambound.errors import InputError, setting
from streambound.fields import DEFAULT_SLOPE, START_FIELDS, Declaration
from streambound.sampling.aggregates import AGGREGATES
from streambound.spans import span_before

# In `starts`, this takes any row.
FIRST = "first"


def has_own_starts(metric: Declaration) -> bool:
    return any(getattr(metric, name) is not None for name in START_FIELDS)


def check_starts(metric: Declaration) -> None:
    for name, reason in _faults(metric):
        raise InputError(f"{name}: {reason}", setting=name)


def check_streamable(metric: Declaration) -> None:
    """Raise `InputError` if the metric needs the whole input before it can count anyone."""
    for name in START_FIELDS:
        if getattr(metric, name) is not None:
            raise InputError(
                f"{name}: it needs the whole input, so it works in streambound bounds and diff, "
                "in summarize and diff, and in a Spark batch. Here, send each subscriber's figure "
                "as one event once it is final, with their key; or enrol them, and send events "
                "that have the key",
                setting=name,
            )


def _faults(metric: Declaration) -> Iterator[tuple[str, str]]:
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
        yield "aggregate", f"{metric.aggregate!r} goes by the calendar, and not from a start"
    if metric.epsilon is not None:
        yield "epsilon", "starts are matched with no regard to privacy; give one row per person"
    if metric.size != "exact":
        yield "size", "with a start or a covariate, every subscriber is counted; leave it out"
    if metric.slide:
        yield "slide", "each subscriber is in one cohort, so cohorts do not overlap; leave it out"
    for name in "lateness", "retention", "on_late", "alerts":
        if getattr(metric, name):
            yield name, "it is for a live stream, and starts need the whole input; leave it out"
    if metric.covariate and metric.bins is not None:
        yield "covariate", f"it needs exact figures; in place of bins, declare {setting('range')}"
    if metric.covariate and not metric.unit and metric.count:
        yield "covariate", "it needs a row for each subscriber, and not rows that are counted"
