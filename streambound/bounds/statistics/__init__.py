"""The table of statistics. A new one is a file with an ``estimate`` function, and a line here."""

from __future__ import annotations

import re
from collections.abc import Callable
from decimal import Decimal
from functools import partial
from operator import ge, gt, le, lt
from typing import Any, NamedTuple

from streambound.bounds.arrays import Floats, Points, Sample
from streambound.bounds.rule import Rule
from streambound.bounds.statistics import means, quantiles, ranges, shares
from streambound.errors import InputError, setting, show
from streambound.support import Support
from streambound.support.declared import scores_of
from streambound.support.numerals import PLAIN


class Statistic(NamedTuple):
    """Something about a distribution that can be bounded. `description` names it in a sentence.

    Attributes
    ----------
    estimate
        Gives each row's estimate, low end and high end. It must allow for the sample's `noise` and
        `whole`, and for the rule's `side`, as `shares.limits` does.
    estimate_one
        The same bits for one row of plain counts, where that can be had more quickly.
    as_mean
        If it is a mean of something, the counts and values of that: the least that they can be,
        or if the last argument is true the most.
    point
        Gives the estimate alone, for a statistic that has `as_mean`.
    holds
        For a share, says which of some values are inside it.
    """

    description: str
    estimate: Callable[[Sample, Support, Rule], tuple[Floats, Floats, Floats]]
    estimate_one: Callable[[list[int], Support, Rule], tuple[float, float, float]] | None = None
    is_share: bool = False
    as_mean: Callable[[Sample, Support, bool], Points] | None = None
    point: Callable[[Sample, Support], Floats] = means.point
    holds: ranges.Holds | None = None


STATISTICS = {
    "mean": Statistic("mean", means.estimate, means.estimate_one, as_mean=means.edges),
    "median": Statistic("median", partial(quantiles.estimate, q=0.5)),
}
# The same, for any number in a range.
RANGE_STATISTICS = {
    "mean": Statistic("mean", ranges.mean, as_mean=ranges.as_points),
    "median": Statistic("median", partial(ranges.quantile, q=0.5)),
}

_PERCENTILE = re.compile(r"p([0-9]{1,2}(?:\.[0-9]{1,4})?)")
# Whether each is of the top, and whether it takes in its threshold.
_SHARES = {
    "at_least": (True, True),
    "above": (True, False),
    "at_most": (False, True),
    "below": (False, False),
}
_HOLDS = {"at_least": ge, "above": gt, "at_most": le, "below": lt}
# Before a threshold, this says that it is a value even where a label is spelled the same.
_BY_VALUE = "value:"


def statistic_of(name: str, support: Support) -> Statistic:
    """Return the statistic that has this name, in the form that suits the support."""
    named = RANGE_STATISTICS if support.is_range else STATISTICS
    if name in named:
        return named[name]
    if (found := _PERCENTILE.fullmatch(name)) and (percent := Decimal(found[1])):
        description = f"{percent.normalize():f}% quantile of the"
        estimate = ranges.quantile if support.is_range else quantiles.estimate
        return Statistic(description, partial(estimate, q=float(percent / 100)))
    side, _, written = name.partition(":")
    if side in _SHARES and (threshold := _threshold(written, support)) is not None:
        if _is_misread(side, written, support):
            raise _misread(name, support)
        return (_share_of_range if support.is_range else _share)(name, side, threshold, support)
    raise InputError(
        f"stat: {show(name)} is unknown; use mean, median, a percentile such as p95, or a share "
        "such as at_least:4, at_most:2, above:4 or below:2",
        setting="stat",
        value=name,
    )


def as_counted_before(name: str, support: Support) -> str:
    """Rename a stored share that would now be refused, to say what it has been counting.

    >>> as_counted_before("at_least:8", Support("0..6=-100,7..8=0,9..10=100"))
    'at_least:value:0'
    """
    side, _, written = name.partition(":")
    if side in _SHARES and _is_misread(side, written, support):
        return f"{side}:{_BY_VALUE}{_threshold(written, support):.15g}"
    return name


def _threshold(written: str, support: Support) -> float | None:
    """The value that a share is cut at: that of the label, if one is named."""
    if written in support.labels:
        return support.labels[written]
    if not re.fullmatch(PLAIN, number := written.removeprefix(_BY_VALUE)):
        return None
    scores = scores_of(support) if number == written else {}
    return scores.get(float(number), float(number))


def _is_misread(side: str, written: str, support: Support) -> bool:
    """Whether a threshold looks like a score, while its value would pick other scores.

    That happens inside a group of scores with one value, and on a reversed scale.
    """
    if not ((scores := scores_of(support)) and re.fullmatch(PLAIN, written)):
        return False
    number, values = float(written), set(scores.values())
    among_groups = len(values) < len(scores) and min(scores) < number < max(scores)
    if number not in scores and (number in values or not among_groups):
        return False
    holds, threshold = _HOLDS[side], scores.get(number, number)
    return any(holds(score, number) != holds(scores[score], threshold) for score in scores)


def _misread(name: str, support: Support) -> InputError:
    side, _, written = name.partition(":")
    scores, holds, ways = scores_of(support), _HOLDS[side], list[str]()
    for score in sorted(scores, key=lambda score: abs(score - float(written)))[:100]:
        divides = len({holds(other, score) for other in scores}) == 2
        if divides and len(ways) < 2 and not _is_misread(side, f"{score:.15g}", support):
            ways.append(f"{side}:{score:.15g}")
    ways = [*sorted(ways), f"cut at a declared value V with {side}:{_BY_VALUE}V"]
    return InputError(
        f"stat: {show(name)} cannot be counted, as only the scores' values are kept, and those do "
        f"not divide the scores there; use {', or '.join(ways)}, or declare each score as its own "
        f"value, as in {setting('values')} 0..10",
        setting="stat",
        value=name,
    )


def _share(name: str, side: str, threshold: float, support: Support) -> Statistic:
    (from_top, inclusive), m = _SHARES[side], len(support)
    under, up_to = (int(support.lower.searchsorted(threshold, at)) for at in ("left", "right"))
    if support.binned and not 0 < under < up_to:
        raise InputError(
            f"stat: {show(name)} must name an edge between two bins; declare one there",
            setting="stat",
        )
    sure = possible = under if from_top == inclusive else up_to
    sure = possible = m - sure if from_top else sure
    if support.binned and from_top != inclusive:
        # A bin holds its left edge, so it is not known how many of its events are on it.
        sure, possible = (m - up_to, m - under) if from_top else (under, up_to)
    if not 0 < sure < m:
        raise _undivided(name, support)
    cut: dict[str, Any] = {"sure": sure, "possible": possible, "from_top": from_top}
    return Statistic(
        _share_in_words(name, threshold),
        partial(shares.estimate, **cut),
        is_share=True,
        as_mean=partial(shares.as_two_counts, **cut),
        point=partial(shares.point, **cut),
        holds=partial(_holds, side, threshold),
    )


def _share_of_range(name: str, side: str, threshold: float, support: Support) -> Statistic:
    holds = partial(_holds, side, threshold)
    if len(set(map(holds, support.extremes))) < 2:
        raise _undivided(name, support)
    return Statistic(
        _share_in_words(name, threshold),
        partial(ranges.share, holds=holds),
        is_share=True,
        as_mean=partial(ranges.share_as_points, holds=holds),
        point=partial(ranges.share_point, holds=holds),
        holds=holds,
    )


def _holds(side: str, threshold: float, values: Any) -> Any:
    return _HOLDS[side](values, threshold)


def _undivided(name: str, support: Support) -> InputError:
    return InputError(
        f"stat: {show(name)} does not divide the declared values ({support}); "
        "name a threshold with some on each side",
        setting="stat",
    )


def _share_in_words(name: str, threshold: float) -> str:
    side, _, written = name.partition(":")
    shown = f"{threshold:.15g}"
    if re.fullmatch(PLAIN, written) and float(written) != threshold:
        shown = f"the score {written} (valued {shown})"
    words = {"above": "more than", "below": "less than"}.get(side, side.replace("_", " "))
    return f"share with {words} {shown} as the"
