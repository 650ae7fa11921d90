"""A comparison's answers and its promise, in words."""

from __future__ import annotations

from decimal import Decimal

from streambound.bounds import METHODS
from streambound.bounds.twosample.contrast import Contrast
from streambound.monitor.diff.pairing import Pairing, Why
from streambound.monitor.read import guarantee
from streambound.results.rows import Row
from streambound.text.formatting import outward, rounded

_WHY = {
    Why.PRIVATE: "the counts are private",
    Why.STREAM: "the target is the stream",
    Why.OVERLAP: "the windows overlap",
    Why.RETURNING: "the same subscribers can be in both windows",
    Why.PART: "a total includes its part",
    Why.SHARED: "some subscribers are under both keys",
    Why.QUANTILE: "the statistic is a quantile",
    Why.METHOD: "the method has no test of two samples",
}


def answer(row: Row, contrast: Contrast, threshold: float | None, display: str | None) -> str:
    """Such as "lower by 0.3 to 1.3 points", rounded outward. A `threshold` is a margin."""
    if not row["baseline_n"]:
        return "no baseline to compare with"
    support, ratio, side = contrast.support, contrast.ratio, contrast.rule.side
    two_values = not support.binned and support.values.tolist() == [0, 1]
    in_points = contrast.statistic.is_share or display == "percent" or (two_values and not display)
    unit = "%" if ratio else " points" if in_points else f" {display}" * bool(display)
    ends = (None if side == "upper" else row["low"], None if side == "lower" else row["high"])
    low, high = (
        None if e is None else (Decimal(repr(e)) - ratio) * (100 if ratio or in_points else 1)
        for e in ends
    )
    said = _range(low, high, unit)
    if threshold not in (None, ratio):
        judged = {"higher": "above", "lower": "below"}.get(row["verdict"], "may be either side of")
        return f"{judged} {threshold:.15g}: {said.removeprefix('unclear: ')}"
    return said


def not_comparable(*, this_window: bool) -> str:
    return f"undecided: {'this window' if this_window else 'the window before'} is partial"


def _range(low: Decimal | None, high: Decimal | None, unit: str) -> str:
    if low is None or high is None:
        if (end := high if low is None else low) is None:
            return "unclear"
        least, most = outward(end, end, max(0, 1 - end.adjusted()))
        size, way = (
            f"{abs(most if low is None else least):,f}{unit}",
            "higher" if end > 0 else "lower",
        )
        if end and (end > 0) == (high is None):
            return f"{way} by at least {size}"
        return f"unclear: at most {size} {'higher' if low is None else 'lower'}"
    way = "higher" if low > 0 else "lower"
    if high - low <= abs(high) / 10**9:
        return (
            f"{way} by {abs(rounded(high, max(0, 2 - high.adjusted()))):,f}{unit}"
            if high
            else "the same"
        )
    places = max(0, 1 - (high - low).adjusted())
    # An end that was rounded to 0 would contradict the verdict.
    places = max(places, -min(abs(low), abs(high)).adjusted()) if low > 0 or high < 0 else places
    first, last = (f"{abs(end):,f}" for end in outward(low, high, min(places, 110)))
    again = unit if unit == "%" else ""
    if low <= 0 <= high:
        return f"unclear: from {first}{unit} lower to {last}{again} higher"
    near, far = (first, last) if low > 0 else (last, first)
    return f"{way} by {near}{again} to {far}{unit}"


def promise(pairing: Pairing, reasons: set[Why]) -> list[str]:
    metric, against, query = pairing.metric, pairing.against, pairing.asked
    together = "all rows" if pairing.reading.simultaneous else None
    contrast, sign = ("ratio of", "divided by") if against.ratio else ("difference in", "minus")
    ours, theirs = ("window", "the window before") if against.previous else ("key", "its baseline")
    said = [
        guarantee.promise(metric, query, together, contrast),
        f"Each row is a {ours} {sign} {theirs}.",
    ]
    if Why.POOLED in reasons and metric.unit:
        said.append("Two keys are taken as independent only if no subscriber is in both samples.")
    elif Why.POOLED in reasons:
        said.append(
            "If one person makes many events they are not independent, and this is too narrow."
        )
    if Why.POOLED in reasons and METHODS[query.rule.method].anytime:
        said.append("An event's value must have no bearing on how soon it is reported.")
    if why := [text for reason, text in _WHY.items() if reason in reasons]:
        which = "Where the method says so, two" if Why.POOLED in reasons else "Two"
        how = "divided" if against.ratio else "subtracted"
        said.append(f"{which} separate intervals are {how}, which is wider, as {' or '.join(why)}.")
    return said
