"""Puts the answers of a comparison, and its guarantee, into words."""

from __future__ import annotations

from decimal import Decimal

from streambound.bounds import METHODS
from streambound.bounds.twosample.contrast import Contrast
from streambound.errors import setting
from streambound.metric import Metric
from streambound.monitor.diff.baseline import Baseline, compares_exact_values, obstacle_to_pairing
from streambound.monitor.diff.pairing import Fallback, Pairing
from streambound.monitor.read import guarantee
from streambound.query import Query
from streambound.results.rows import Row
from streambound.text.formatting import outward, rounded
from streambound.text.statements import Statement, stated

IN_BOTH = "those in both windows"

_REASONS = {
    Fallback.PRIVATE: "the counts are private",
    Fallback.STREAM: "the target is the stream",
    Fallback.OVERLAP: "the windows overlap",
    Fallback.RETURNING: "the same subscribers can be in both windows",
    Fallback.PART_OF_TOTAL: "a total includes its part",
    Fallback.SHARED_SUBSCRIBERS: "some subscribers are under both keys",
    Fallback.QUANTILE: "the statistic is a quantile",
    Fallback.METHOD: "the method has no test of two samples",
}


def answer(row: Row, contrast: Contrast, threshold: float | None, display: str | None) -> str:
    """Return a row in words, such as "lower by 0.3 to 1.3 points", rounded outward.

    A `threshold` is the margin that the verdict was judged against.
    """
    if not row["baseline_n"]:
        return "nobody is in both windows" if "among" in row else "no baseline to compare with"
    support = contrast.support
    zero_or_one = not support.binned and support.values.tolist() == [0, 1]
    in_points = contrast.statistic.is_share or display == "percent" or (zero_or_one and not display)
    no_change = 1 if contrast.ratio else 0
    scale = 100 if contrast.ratio or in_points else 1

    def change(end: float | None) -> Decimal | None:
        return None if end is None else (Decimal(repr(end)) - no_change) * scale

    if contrast.ratio:
        unit = "%"
    elif in_points:
        unit = " points"
    else:
        unit = f" {display}" if display else ""
    low = None if contrast.rule.side == "upper" else change(row["low"])
    high = None if contrast.rule.side == "lower" else change(row["high"])
    said = _one_sided(low, high, unit) if low is None or high is None else _range(low, high, unit)
    if "among" in row:
        said += f", among {row['among']}"
    if threshold not in (None, no_change):
        judged = {"higher": "above", "lower": "below"}.get(row["verdict"], "may be either side of")
        return f"{judged} {threshold:.15g}: {said.removeprefix('unclear: ')}"
    return said


def not_comparable(*, this_window: bool) -> str:
    return f"undecided: {'this window' if this_window else 'the window before'} is partial"


def _one_sided(low: Decimal | None, high: Decimal | None, unit: str) -> str:
    """Word an interval that has one end or none, with two significant digits."""
    end = high if low is None else low
    if end is None:
        return "unclear"
    is_upper = low is None
    rounded_down, rounded_up = outward(end, end, max(0, 1 - end.adjusted()))
    size = f"{abs(rounded_up if is_upper else rounded_down):,f}{unit}"
    if is_upper:
        return f"lower by at least {size}" if end < 0 else f"unclear: at most {size} higher"
    return f"higher by at least {size}" if end > 0 else f"unclear: at most {size} lower"


def _range(low: Decimal, high: Decimal, unit: str) -> str:
    """Word an interval that has both ends, with enough digits to show its width."""
    way = "higher" if low > 0 else "lower"
    if high - low <= abs(high) / 10**9:
        if not high:
            return "the same"
        return f"{way} by {abs(rounded(high, max(0, 2 - high.adjusted()))):,f}{unit}"
    places = max(0, 1 - (high - low).adjusted())
    if low > 0 or high < 0:
        # An end that was rounded to 0 would contradict the verdict.
        places = max(places, -min(abs(low), abs(high)).adjusted())
    first, last = (f"{abs(end):,f}" for end in outward(low, high, min(places, 110)))
    repeated_unit = unit if unit == "%" else ""
    if low <= 0 <= high:
        return f"unclear: from {first}{unit} lower to {last}{repeated_unit} higher"
    near, far = (first, last) if low > 0 else (last, first)
    return f"{way} by {near}{repeated_unit} to {far}{unit}"


def what_is_compared(
    metric: Metric, query: Query, against: Baseline, together: str | None
) -> list[Statement]:
    """Return the promise of a comparison that is not paired, and what each of its rows is."""
    contrast, sign = ("ratio of", "divided by") if against.ratio else ("difference in", "minus")
    ours, theirs = ("window", "the window before") if against.previous else ("key", "its baseline")
    return [
        guarantee.promise(metric, query, together, contrast),
        stated(f"Each row is a {ours} {sign} {theirs}."),
    ]


def why_subtracted(fallbacks: set[Fallback], *, ratio: bool) -> list[Statement]:
    """Return the sentence on the rows that got two separate intervals, if any did."""
    if not (why := [text for reason, text in _REASONS.items() if reason in fallbacks]):
        return []
    which = "Where the method says so, two" if Fallback.NONE in fallbacks else "Two"
    how = "divided" if ratio else "subtracted"
    full = f"{which} separate intervals are {how}, which is wider, as {' or '.join(why)}."
    shared = Fallback.SHARED_SUBSCRIBERS in fallbacks
    return [stated(full, "Some subscribers are counted under both keys." if shared else "")]


def promise(pairing: Pairing, fallbacks: set[Fallback]) -> list[Statement]:
    """Return the sentences of a comparison's guarantee, given the `fallbacks` of its rows."""
    metric = pairing.metric
    against = pairing.against
    query = pairing.asked
    is_pooled = Fallback.NONE in fallbacks
    together = "all rows" if pairing.reading.simultaneous else None
    if against.paired:
        exact = compares_exact_values(metric, against)
        return [
            guarantee.promise(metric, query, together, "change in", exact_values=exact),
            stated(
                "Each row is of only the subscribers who are under its key both in its window and "
                "in the one before. Those who stay are not everyone: where some leave or join, the "
                "mean of all can move another way.",
                "Only subscribers in both windows are counted. The mean of all can move the "
                "other way.",
            ),
        ]
    said = what_is_compared(metric, query, against, together)
    if is_pooled and metric.unit:
        said.append(
            stated("Two keys are taken as independent only if no subscriber is in both samples.")
        )
    elif is_pooled:
        said.append(
            stated(
                "If one person makes many events they are not independent, and this is too narrow."
            )
        )
    if is_pooled and METHODS[query.rule.method].anytime:
        delay = "An event's value must have no bearing on how soon it is reported."
        said.append(stated(delay, delay))
    said += why_subtracted(fallbacks, ratio=against.ratio)
    can_pair = not obstacle_to_pairing(metric, previous=against.previous, ratio=False)
    if can_pair and any(pairing.contrast(each).statistic.as_mean for each in pairing.queries):
        advice = (
            f"With {setting('paired')}, the change of those who are in both windows is often far "
            "narrower."
        )
        said.append(stated(advice, advice))
    return said
