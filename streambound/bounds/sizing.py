"""How many events an interval of a given width takes."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from streambound.arrow_columns import as_column
from streambound.bounds import spreading
from streambound.bounds.arrays import Floats, Ints
from streambound.bounds.compute import apportion, intervals
from streambound.bounds.histograms import CellTable, Histograms
from streambound.bounds.inputs import MAX_N, Counts, aligned, categories_of, checked_proportions
from streambound.bounds.methods import METHODS
from streambound.bounds.rule import Rule
from streambound.bounds.statistics import STATISTICS
from streambound.bounds.statistics.means import sample_means
from streambound.bounds.twosample.contrast import Contrast
from streambound.bounds.twosample.power import events_per_arm, least_that
from streambound.bounds.twosample.sample_ratio import split_of
from streambound.errors import InputError, LimitError, bad
from streambound.support.declared import Support, SupportLike, range_support
from streambound.support.observed import Matcher
from streambound.text.normalize import delta_of

_Widths = Callable[[Ints], Floats]


class _Usual(str):
    """The default, told apart from the same name given outright."""


_NEST = _Usual("nest")


def sample_size(
    values: SupportLike | None = None,
    width: float | None = None,
    *,
    method: str = _NEST,
    delta: float = 0.05,
    confidence: float | None = None,
    side: str = "both",
    clusters: int | None = None,
    failures: int | None = None,
    proportions: Counts | None = None,
    reservoir: bool = False,
    difference: float | None = None,
    power: float = 0.8,
    split: float | str | None = None,
    range: str | Sequence[float] | None = None,
    pilot: Iterable[float] | None = None,
) -> int:
    """A sample size whose interval is at most `width` wide, where one event fewer is too few.

    With `difference`, it is the size of each arm of an experiment that is likely to find that.
    This is a plan. An interval holds whether or not it comes out as narrow as planned.

    Parameters
    ----------
    values, method, delta, confidence, side, clusters, failures
        As in `mean_bounds`.
    width
        ``high - low``, or for one side the distance from the sample's mean to that end.
    proportions
        The expected share of each value, or counts from a pilot, given as `counts` are. Left
        out, the plan is for the widest sample that a local search finds. For a two-sided nest on
        discrete values that is the true worst case: half the events at either extreme.
    reservoir
        Return the ``size`` of a reservoir that has this many distinct events even just after it
        starts sampling, when only about 63% of its slots hold different events. Use it for the
        ``process`` target; ``stream`` and exact counts need no such allowance.
    difference, power
        In place of `width`: how far an arm's true mean is above the baseline's, or if negative
        below, and the chance of then getting that verdict. `proportions` are the baseline's, and
        left out are those that take the most events. `method` is ``"gaffke"`` unless given.
    split
        As in `difference_bounds`. The answer is the baseline's size, and the arm's is `split`
        times that.
    range, pilot
        For amounts, in place of `values` and `proportions`: their two ends, and a sample of them,
        such as last month's spend of each person, zeros included. `method` is then ``"gaffke"``.

    Returns
    -------
    The number of events, or with `reservoir` of slots.

    Raises
    ------
    InputError
        If an argument cannot be used, or no sample is large enough.

    Examples
    --------
    >>> sample_size([1, 2, 3, 4, 5], 0.5)
    412
    >>> sample_size([1, 2, 3, 4, 5], 0.5, method="gaffke", proportions=[6, 11, 27, 34, 22])
    95
    >>> sample_size([0, 1], difference=0.01, proportions=[80, 20])
    26057
    >>> sample_size(range="0..500", pilot=[0] * 90 + [12.5, 30, 45.9, 80, 140] * 2, difference=1)
    10600
    """
    if method is _NEST:
        method = "nest" if difference is None and range is None else "gaffke"
    if (values is None) == (range is None) or (range is not None and proportions is not None):
        raise InputError(
            "give either values, perhaps with proportions, or range, perhaps with pilot"
        )
    if values is None:
        assert range is not None
        values, proportions = _as_values(range_support(range), pilot, Rule(method))
    elif pilot is not None:
        raise InputError(
            "pilot: it is a sample of a range; with values, give its counts as proportions"
        )
    rule = Rule(method, delta_of(delta, confidence), side, clusters, failures)
    if proportions is None:
        support, shares = categories_of(values)[0], None
    else:
        support, shares = aligned(proportions, values, checked_proportions)
    if difference is not None:
        if width is not None:
            raise InputError("give either width, for one mean, or difference, for two")
        contrast = Contrast(STATISTICS["mean"], support, rule, split=split_of(split))
        n = events_per_arm(contrast, shares, difference, power)
        return _slots_for(n) if reservoir else n
    if split is not None:
        raise InputError("split: it is of an experiment's two arms; give difference too")
    if isinstance(width, bool) or not isinstance(width, Real) or not 0.0 < width < math.inf:
        raise bad("width", width, "a finite number above 0")

    widths = partial(interval_widths, support=support, rule=rule)
    if shares is not None:
        n = _least_enough(widths, [shares], width, 0)
    else:
        found, n = _starts(support), 0
        while True:
            n = _least_enough(widths, found, width, n)
            worst = _climb(widths, found, n, support)
            if widths(worst[None, :])[0] <= width:
                break
            found.append(worst.astype(np.float64))
    return _slots_for(n) if reservoir else n


def _as_values(
    support: Support, pilot: Iterable[float] | None, rule: Rule
) -> tuple[list[float], Any]:
    """Return the few values that a read of the range would use, and the pilot's counts."""
    low, high = support.extremes
    if not METHODS[rule.method].spreads:
        raise InputError(
            "method: a plan for a range is for 'gaffke' or 'anytime'; name one of those"
        )
    if pilot is None:
        return [low, high], None
    (numbers, faults), _ = Matcher(support).amounts(as_column(pilot, "pilot"))
    if faults.any() or not len(numbers):
        raise InputError(
            f"pilot: give one or more numbers from {low:.15g} to {high:.15g}, with none missing; "
            "if the metric has a cap, clip the pilot to the range too"
        )
    distinct, counts = np.unique(numbers, return_counts=True)
    cells = CellTable(counts, distinct, distinct, distinct)
    histogram = Histograms(np.zeros(1, np.int64), np.array([len(distinct)]), cells)
    points = spreading.spread(histogram, (low, high), spreading.EDGES_OF_TWO)
    return points.values[0].tolist(), points.counts[0].tolist()


def interval_widths(counts: Ints, support: Support, rule: Rule) -> Floats:
    """Each row's ``high - low``, or for one side the distance from its mean to that end."""
    low, high = intervals(counts, support, rule)
    if rule.side == "both":
        return high - low
    mean = sample_means(counts, support.values)
    return high - mean if rule.side == "upper" else mean - low


def _least_enough(widths: _Widths, shares: list[Floats], width: float, too_few: int) -> int:
    """An n at which the sample at each of `shares` is narrow enough."""

    def widest(n: int) -> float:
        return float(widths(np.array([apportion(row, n) for row in shares])).max())

    if (enough := least_that(lambda n: widest(n) <= width, too_few, MAX_N)) is None:
        raise LimitError(
            f"no sample gives a width of {width:g}: even 2**48 events leave {widest(MAX_N):.3g}. "
            "Ask for more than that, or use finer bins, more clusters or fewer failures"
        )
    return enough


def _starts(support: Support) -> list[Floats]:
    """Both extremes, which suits most methods; an even spread; and the box's worst for large n."""
    extremes = np.zeros(len(support))
    extremes[[0, -1]] = 1
    rank = np.linspace(-1, 1, len(support))
    return [extremes, np.ones(len(support)), rank**2]


def _climb(widths: _Widths, shares: list[Floats], n: int, support: Support) -> Ints:
    """From the widest of `shares`, move ever fewer events between categories while that widens."""
    m = len(support)
    spaced = np.rint(np.linspace(0, m - 1, 8)).astype(np.int64)
    chosen = np.unique([*spaced, np.argmax(support.upper - support.lower)])
    pairs = [(i, j) for i in chosen for j in chosen if i != j]
    moves = np.zeros((len(pairs) + 1, m), dtype=np.int64)  # The first move is to stay.
    for move, (i, j) in zip(moves[1:], pairs, strict=True):
        move[i], move[j] = -1, 1
    samples = np.array([apportion(row, n) for row in shares])
    best: Ints = samples[np.argmax(widths(samples))]
    step = 1 << n.bit_length() - 1
    while step > n >> 16:
        for _ in range(16):
            samples = best + step * moves
            samples = samples[(samples >= 0).all(axis=1)]
            if not (winner := np.argmax(widths(samples))):
                break
            best = samples[winner]
        step //= 2
    return best


def _slots_for(n: int) -> int:
    """The slots s whose distinct events, at their fewest, are four deviations above n.

    Drawing s times from s events finds s (1 - 1/e) of them, with variance s (1/e - 2/e^2).
    """
    share, margin = 1 - 1 / math.e, 4 * math.sqrt(1 / math.e - 2 / math.e**2)
    return math.ceil(((margin + math.sqrt(margin**2 + 4 * share * n)) / (2 * share)) ** 2)
