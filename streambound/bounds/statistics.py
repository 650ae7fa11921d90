"""The table of statistics. A new one is a file with an ``estimate`` function, and a line here."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from functools import partial
from typing import Any, NamedTuple

from streambound.bounds import means, quantiles, shares
from streambound.bounds.arrays import Floats, Ints, Sample
from streambound.bounds.rule import Rule
from streambound.errors import InputError, setting, show
from streambound.support import Support
from streambound.support.declared import scores_of
from streambound.support.numerals import PLAIN


class Statistic(NamedTuple):
    """Something about a distribution that can be bounded. `words` names it in a sentence.

    Attributes
    ----------
    estimate
        Gives each row's estimate, low end and high end.
    estimate_one
        The same bits for one row of plain counts, where that can be had more quickly.
    as_mean
        If it is a mean of something, the counts and values of that: the least that they can be,
        or if the last argument is true the most.
    """

    words: str
    estimate: Callable[[Sample, Support, Rule], tuple[Floats, Floats, Floats]]
    estimate_one: Callable[[list[int], Support, Rule], tuple[float, float, float]] | None = None
    is_share: bool = False
    as_mean: Callable[[Ints, Support, bool], tuple[Ints, Floats]] | None = None

    def point(self, sample: Sample, support: Support) -> Floats:
        """The estimate alone, of plain counts that have `as_mean`."""
        if self.is_share and self.as_mean:
            return means.sample_means(*self.as_mean(sample.counts, support, False))
        return means.point(sample, support)


STATISTICS = {
    "mean": Statistic("mean", means.estimate, means.estimate_one, as_mean=means.edges),
    "median": Statistic("median", partial(quantiles.estimate, q=0.5)),
}

_PERCENTILE = re.compile(r"p([0-9]{1,2}(?:\.[0-9]{1,4})?)")
# Whether each is of the top, and whether it takes in its threshold.
_SHARES = {
    "at_least": (True, True),
    "above": (True, False),
    "at_most": (False, True),
    "below": (False, False),
}


def statistic_of(name: str, support: Support) -> Statistic:
    if name in STATISTICS:
        return STATISTICS[name]
    if (found := _PERCENTILE.fullmatch(name)) and (percent := Decimal(found[1])):
        words = f"{percent.normalize():f}% quantile of the"
        return Statistic(words, partial(quantiles.estimate, q=float(percent / 100)))
    side, _, written = name.partition(":")
    if side in _SHARES and (threshold := _threshold(written, support)) is not None:
        _check_group_edge(name, support)
        return _share(name, side, threshold, support)
    raise InputError(
        f"stat: {show(name)} is unknown; use mean, median, a percentile such as p95, or a share "
        "such as at_least:4, at_most:2, above:4 or below:2",
        setting="stat",
        value=name,
    )


def at_group_edge(name: str, support: Support) -> str:
    """The name of what a stored share has been counting, if it names a score inside a group.

    >>> at_group_edge("at_least:8", Support("0..6=-100,7..8=0,9..10=100"))
    'at_least:7'
    """
    side, _, written = name.partition(":")
    if side not in _SHARES or (threshold := _threshold(written, support)) is None:
        return name
    with suppress(InputError):
        _check_group_edge(name, support)
        return name
    scores, is_start = scores_of(support), _starts_group(side)
    beyond = [v for v in scores.values() if (v >= threshold if is_start else v <= threshold)]
    if not beyond:
        return name
    value = min(beyond) if is_start else max(beyond)
    group = [score for score in scores if scores[score] == value]
    return f"{side}:{min(group) if is_start else max(group):.15g}"


def _threshold(written: str, support: Support) -> float | None:
    """The value that a share is cut at: that of the label, if one is named."""
    if written in support.labels:
        return support.labels[written]
    if not re.fullmatch(PLAIN, written):
        return None
    return scores_of(support).get(float(written), float(written))


def _starts_group(side: str) -> bool:
    """Whether the cut lies just under the threshold, and not just over it."""
    from_top, inclusive = _SHARES[side]
    return from_top == inclusive


def _check_group_edge(name: str, support: Support) -> None:
    """Scores of one value are counted together, so no share can part them."""
    (side, _, written), scores = name.partition(":"), scores_of(support)
    if len(set(scores.values())) == len(scores) or not re.fullmatch(PLAIN, written):
        return
    groups: defaultdict[float, list[float]] = defaultdict(list)
    for score in sorted(scores):
        groups[scores[score]].append(score)
    edges = [group[0 if _starts_group(side) else -1] for group in groups.values()]
    number = float(written)
    if number in scores:
        first, last = min(groups[scores[number]]), max(groups[scores[number]])
        problem = f"would part the scores {first:.15g} to {last:.15g}, which are counted as one"
    elif min(scores) < number < max(scores) and number not in groups:
        problem = "names neither a declared score nor a declared value"
    else:
        return
    if number not in edges:
        usable = edges[1:] if _starts_group(side) else edges[:-1]
        nearest = sorted(sorted(usable, key=lambda edge: abs(edge - number))[:2])
        ways = [f"{side}:{edge:.15g}" for edge in nearest]
        ways.append(f"declare each score as a value of its own, as in {setting('values')} 0..10")
        raise InputError(
            f"stat: {show(name)} {problem}; use {', or '.join(ways)}", setting="stat", value=name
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
        raise InputError(
            f"stat: {show(name)} does not divide the declared values ({support}); "
            "name a threshold with some on each side",
            setting="stat",
        )
    cut: dict[str, Any] = {"sure": sure, "possible": possible, "from_top": from_top}
    written, shown = name.partition(":")[2], f"{threshold:.15g}"
    if re.fullmatch(PLAIN, written) and float(written) != threshold:
        shown = f"the score {written} (valued {shown})"
    words = f"share with {side.replace('_', ' ')} {shown} as the"
    words = words.replace("with above", "with more than").replace("with below", "with less than")
    return Statistic(
        words, partial(shares.estimate, **cut), is_share=True, as_mean=partial(shares.joined, **cut)
    )
