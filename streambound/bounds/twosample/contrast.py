"""One statistic less, or over, another, from counts that are already known to be valid."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from streambound.bounds.arrays import Floats, Sample
from streambound.bounds.methods import METHODS
from streambound.bounds.rule import Rule
from streambound.bounds.statistics import Statistic
from streambound.bounds.twosample import frontier
from streambound.errors import InputError
from streambound.support import Support
from streambound.support.ranges import as_bins


class Contrasts(NamedTuple):
    """`ours` and `theirs` are each sample's own estimate. One that is undefined is NaN."""

    low: Floats
    high: Floats
    estimate: Floats
    ours: Floats
    theirs: Floats


@dataclass(frozen=True)
class Contrast:
    """What to bound of two samples. Only `pooled` needs them to be independent."""

    statistic: Statistic
    support: Support
    rule: Rule
    ratio: bool = False
    split: float | None = None

    def __post_init__(self) -> None:
        self.rule.check(as_bins(self.support))
        if self.ratio and not self.extremes[0] >= 0 < self.extremes[1]:
            raise InputError(
                "ratio: it needs values that are never negative and can be above 0, not "
                f"{self.support}; ask for the difference instead",
                setting="ratio",
            )

    @property
    def can_pool(self) -> bool:
        return METHODS[self.rule.method].pools and self.statistic.as_mean is not None

    def best(self, first: Sample, second: Sample) -> Contrasts:
        """Of independent samples. The choice never rests on which comes out narrower."""
        return (self.pooled if self.can_pool else self.subtracted)(first, second)

    def pooled(self, first: Sample, second: Sample) -> Contrasts:
        rule, as_mean = self.rule, self.statistic.as_mean
        assert as_mean
        low, high = (np.full(len(first.n), end) for end in self._unknown())
        varies = len(self.support) > 1 or self.support.is_range
        (rows,) = np.nonzero((first.n > 0) & (second.n > 0) & varies)

        def lower(ours: Sample, theirs: Sample, *, swapped: bool) -> Floats:
            planned = (self.split or 1.0) ** (-1 if swapped else 1)
            split = planned if METHODS[rule.method].anytime else None
            # With bins, each sample takes its less favourable edges.
            arms = as_mean(ours, self.support, False), as_mean(theirs, self.support, True)
            delta = rule.delta / (1 + (rule.side == "both"))
            return frontier.lower(*arms, delta, ratio=self.ratio, split=split)

        ours, theirs = first.rows(rows), second.rows(rows)
        if len(rows) and rule.side != "upper":
            low[rows] = np.maximum(low[rows], lower(ours, theirs, swapped=False))
        if len(rows) and rule.side != "lower":
            other = lower(theirs, ours, swapped=True)
            with np.errstate(divide="ignore"):
                high[rows] = np.minimum(high[rows], 1 / (other + 0.0) if self.ratio else -other)
        point = self.statistic.point
        return self._with(low, high, point(first, self.support), point(second, self.support))

    def subtracted(self, first: Sample, second: Sample) -> Contrasts:
        """From two intervals at half of delta each, however the samples depend on each other."""
        rule = replace(self.rule, delta=self.rule.delta / 2)
        facing = {"upper": "lower", "lower": "upper"}.get(rule.side, rule.side)
        ours, our_low, our_high = self._own(first, rule)
        theirs, their_low, their_high = self._own(second, replace(rule, side=facing))
        low, high = self._between(our_low, their_high, -1), self._between(our_high, their_low, 1)
        unknown, empty = self._unknown(), (first.n == 0) | (second.n == 0)
        low = np.where(empty, unknown[0], np.fmax(low, unknown[0]))
        return self._with(low, np.where(empty, unknown[1], np.fmin(high, unknown[1])), ours, theirs)

    @property
    def extremes(self) -> tuple[float, float]:
        """The least and the most that the statistic of one sample can be."""
        return (0.0, 1.0) if self.statistic.is_share else self.support.extremes

    def _unknown(self) -> tuple[float, float]:
        least, most = (np.array([edge]) for edge in self.extremes)
        return self._between(least, most, -1).item(), self._between(most, least, 1).item()

    def _own(self, sample: Sample, rule: Rule) -> tuple[Floats, Floats, Floats]:
        found, rows = np.full((3, len(sample.n)), np.nan), np.flatnonzero(sample.n)
        found[:, rows] = self.statistic.estimate(sample.rows(rows), self.support, rule)
        return found[0], found[1], found[2]

    def _between(self, ours: Floats, theirs: Floats, outward: int) -> Floats:
        """Rounded outward, unless it is exact. Zero over zero is NaN."""
        with np.errstate(all="ignore"):
            found = ours / (theirs + 0.0) if self.ratio else ours - theirs
            if self.ratio:
                exact = (ours == 0) | (ours == theirs) | (np.frexp(theirs)[0] == 0.5)
            else:
                exact = (ours - found == theirs) & (found + theirs == ours)
        moved = np.nextafter(found, outward * math.inf)
        return np.asarray(np.where(exact | np.isinf(found), found, moved) + 0.0)

    def _with(self, low: Floats, high: Floats, ours: Floats, theirs: Floats) -> Contrasts:
        with np.errstate(all="ignore"):
            estimate = ours / (theirs + 0.0) if self.ratio else ours - theirs
        return Contrasts(low + 0.0, high + 0.0, estimate.clip(low, high) + 0.0, ours, theirs)
