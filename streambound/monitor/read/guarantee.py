"""What a table of intervals guarantees, in words."""

from __future__ import annotations

from collections.abc import Mapping

from streambound.bounds import METHODS
from streambound.bounds.statistics import statistic_of
from streambound.errors import setting, show
from streambound.metric import Metric, aggregate_of
from streambound.metric.start_checks import needs_whole_input
from streambound.monitor.panes.roster import Reach
from streambound.query import Query
from streambound.text.formatting import confidence, counted
from streambound.text.statements import Statement, joined, stated
from streambound.windows import Window, rfc3339, to_datetime

_SIDES = {
    "both": "each interval holds",
    "upper": "each upper end is at or above",
    "lower": "each lower end is at or below",
}
_ENROLLED = {
    "none": "The mean is over active subscribers: one with no event is not counted.",
    "some": "A subscriber with no event is a zero only in windows that were still open, and not "
    "yet released, when they were enrolled; elsewhere they are not counted.",
    "all": "Enrolled subscribers with no event count as 0",
}
_ENROLLED_IN_BRIEF = {
    "none": "Subscribers with no event are not counted.",
    "some": "Subscribers with no event count as 0 only in windows still open at enrolment.",
}
_BOUNDS = {"both": "intervals", "upper": "upper bounds", "lower": "lower bounds"}
_LEFT_OUT = {
    "late": "late",
    "future": "dated too far ahead",
    "invalid": "invalid",
    "missing": "with a missing value, time or id",
}


def promise(
    metric: Metric,
    query: Query,
    together: str | None,
    contrast: str = "",
    *,
    exact_values: bool = False,
) -> Statement:
    """Say what each interval holds, with what confidence, and under which assumptions.

    `together` names the rows that hold at once. `contrast` is "difference in" or "ratio of".
    `exact_values` says that the rows do not rest on the metric's bins.
    """
    rule, support = query.rule, query.support
    aggregate = aggregate_of(metric)
    quantity = f"{aggregate.description} per subscriber" if aggregate else "value"
    if metric.successes:
        quantity = f"of successes in {show(metric.successes)} (1 or 0)"
    if metric.value:
        quantity += f" in {show(metric.value)}"
    capped = ""
    if support.cap:
        figure = "Each subscriber's total is" if aggregate and aggregate.totals else "Values are"
        capped = f"{figure} capped to {support.lower[0]:.15g}..{support.upper[-1]:.15g}."
        each = "each event " if aggregate and aggregate.averages else ""
        quantity += f" ({each}capped to {support.lower[0]:.15g}..{support.upper[-1]:.15g})"
    things = "subscribers" if metric.unit else "events"
    if query.target == "process":
        whose = f"of the process behind the {things}, if they are independent and alike"
    else:
        whose = f"over all {things} seen"
    if query.noisy:
        looks = "noise included"
    elif not METHODS[rule.method].anytime:
        looks = "for one look"
    elif together:
        same = "windows and keys" if metric.window else "keys"
        looks = f"over repeated looks only while the same {same} are shown"
    else:
        looks = "however often you look" + (" at one window" if metric.window else "")
    terms = f"{together} together, {looks}" if together else looks
    statistics = [statistic_of(each.statistic, support).description for each in query.each()]
    if len(statistics) > 1:
        statistics = [f"row's statistic ({', '.join(query.stats)}) of the"]
    of = f"{contrast} the " if contrast else ""
    only = "Apart from endings, only" if metric.ends else "Only"
    conditions = " and ".join(map(show, metric.where or ()))
    full = (
        f"With at least {confidence(rule.delta)} confidence ({terms}), "
        f"{_SIDES[rule.side]} the {of}{statistics[0]} {quantity} {whose}."
    )
    said = [stated(full, short_promise(metric, query, together=bool(together)), capped)]
    if conditions:
        # A condition can also choose among assignments, or subscriptions.
        rows = "rows" if needs_whole_input(metric) else "events"
        among = f"{only} events with {conditions} count."
        said.append(stated(among, f"{only} {rows} with {conditions} are counted."))
    if support.binned and not support.is_range and not exact_values:
        midpoints = "A printed mean takes each bin's midpoint; the intervals need no such guess."
        said.append(stated(midpoints, midpoints))
    return joined(said)


def short_promise(metric: Metric, query: Query, *, together: bool) -> str:
    """Say in one plain line how sure the intervals are, and what they assume."""
    rule, things = query.rule, "subscribers" if metric.unit else "events"
    text = f"{confidence(rule.delta)} {_BOUNDS[rule.side]}"
    if query.target == "stream":
        text += f" for the {things} seen"
    if together:
        text += " that all hold together"
    text += ", guaranteed at any sample size"
    if query.noisy:
        text += ", noise included,"
    elif METHODS[rule.method].anytime and not together:
        text += " and however often you look" + (" at a window," if metric.window else ",")
    if query.target == "process":
        text += f" if {things} are independent"
    return f"{text.rstrip(',')}."


def carrying(metric: Metric, as_of: int | None = None) -> Statement:
    """Say who is a current subscriber. `as_of` is how far the last window has come, if running."""
    ways = [f"their latest event has {show(metric.ends)}"] if metric.ends else []
    ways += [f"they have had none for over {metric.lapse}"] if metric.lapse else []
    unless = f", unless {' or '.join(ways)}" if ways else ""
    text = f"A subscriber is current under the key of their latest event{unless}."
    said = [stated(text), carried_figure(metric)]
    if metric.size != "exact":
        rare = "They are sampled once for all keys, so a rare key may have no row."
        said.append(stated(rare, "Subscribers are sampled, so a rare key may have no row."))
    if as_of is not None:
        moment = rfc3339(to_datetime(as_of).replace(microsecond=0))
        running = f"The last window is still running, and is as of {moment}."
        said.append(stated(running, running))
    return joined(said)


def carried_figure(metric: Metric) -> Statement:
    """Say whom the rows of `current` or `churn` are of."""
    if not metric.value:
        return stated(
            "Churn is 1 for one who is current at a window's start, and not at its end.",
            "Churn is the share of subscribers at a window's start who have left by its end.",
        )
    moment = "the window's end" if metric.window else "the end"
    return stated(
        f"Rows are of those current at {moment}.",
        f"Only subscribers current at {moment} are counted.",
    )


def partial(metric: Metric, windows: list[Window], remedy: str, *, live: bool) -> Statement:
    """Say which windows are partial and why. `remedy` is the setting that says they are not."""
    starts = [rfc3339(window.start) for window in windows]
    if len(starts) > 3:
        which = f"{len(starts):,} windows are"
    elif len(starts) > 1:
        which = f"The windows from {', '.join(starts[:-1])} and {starts[-1]} are"
    else:
        which = f"The window from {starts[0]} is"
    if live:
        why = "still open, or begun before the stream was"
    elif metric.epsilon:
        why = "not known to be covered whole by the input"
    else:
        why = "not covered whole by the input"
    if metric.lapse and not metric.until:
        why += f", or too early for anyone to have been silent for {metric.lapse}"
    text = f"{which} partial ({why}), so no alert or verdict across windows rests on "
    text += "them." if len(starts) > 1 else "it."
    brief = f"A window marked partial is {why}."
    if live:
        return stated(text, brief)
    if not (metric.epsilon or metric.lapse):
        brief = "The input covers only part of a window marked partial."
    in_full = "its period" if remedy == "period" else setting(remedy)
    return stated(
        f"{text} If the input is complete, give {in_full}.",
        brief if metric.lapse else f"{brief} If nothing is missing, give {setting(remedy)}.",
    )


def enrolment(metric: Metric, reach: Reach, without_rows: int, *, lean: bool) -> Statement:
    """Say whether subscribers with no event count, and which empty windows have no rows."""
    text = _ENROLLED[reach]
    brief = _ENROLLED_IN_BRIEF.get(reach)
    if brief is None:
        text += ", even in windows before they signed up." if metric.window else "."
        brief = text
    leaning = ""
    if without_rows:
        leaning = "Some windows with no event have no rows, so the rows beside them lean high."
        text += (
            f" No rows are given for {counted(without_rows, 'window')} with no event, so rows "
            "beside such a gap lean high; check for a stray timestamp, or lengthen the window."
        )
    elif lean:
        leaning = "Where events are rare, the first and last windows lean high."
        text += (
            " The first and last windows have rows because they have events, so where events "
            "are rare they lean high; give the enrolment a period to avoid that."
        )
    return stated(text, brief, leaning)


def capped_note(metric: Metric, capped: int) -> str:
    """Say how many events, or subscribers' totals, the cap has moved."""
    aggregate = aggregate_of(metric)
    moved = counted(capped, "subscriber total" if aggregate and aggregate.totals else "value")
    return f"The cap moved {moved} onto an end of the range: the mean is of the capped value."


def left_out(tally: Mapping[str, int]) -> list[Statement]:
    """Say how many events were left out, and why. A private metric's tally lacks most causes."""
    causes = {cause: tally[name] for name, cause in _LEFT_OUT.items() if tally.get(name)}
    if not (lost := sum(causes.values())):
        return []
    share = f"{lost:,} of {lost + tally['events']:,} events" if "events" in tally else None
    reasons = ", ".join(f"{count:,} {cause}" for cause, count in causes.items())
    lost_text = share or counted(lost, "event")
    full = (
        f"So far {lost_text} {'were' if lost > 1 else 'was'} left out "
        f"({reasons}): the intervals are of the rest alone, and the mean of all may lie outside."
    )
    why = reasons if len(causes) > 1 else next(iter(causes))
    return [stated(full, f"Left out: {lost_text} ({why}).")]
