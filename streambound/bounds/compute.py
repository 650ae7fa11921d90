"""Intervals from counts that are already known to be valid."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from streambound.bounds import nest
from streambound.bounds.arrays import Floats, Ints, chunks
from streambound.bounds.ends import End
from streambound.bounds.methods import METHODS
from streambound.bounds.rule import Rule
from streambound.support import Support


def intervals(counts: Ints, support: Support, rule: Rule) -> tuple[Floats, Floats]:
    """An interval for each row that misses its mean with chance at most ``rule.delta``.

    A row's result depends on no other row. An empty row gets the whole support.

    Parameters
    ----------
    counts
        A row per sample and a column per category, by ascending value. It is not checked: use
        `mean_bounds` for counts from outside.

    Returns
    -------
    low, high
    """
    plan = plan_for(support, rule)
    low, high = plan.unknown(len(counts))
    for part in chunks(len(counts), len(support)):
        for rows, option in plan.groups(counts[part].sum(axis=1)):
            block = counts[part].take(rows, axis=0)
            for end in plan.ends:
                found = plan.method.upper(block[:, end.order], end.values, plan.delta, *option)
                (low if end.lower else high)[part][rows] = end.restore(found)
    return low, high


def interval_of(counts: list[int], support: Support, rule: Rule) -> tuple[float, float]:
    """`intervals` for one row, with the same result to the last bit.

    Examples
    --------
    >>> low, high = interval_of([4, 9, 7], Support.of([0, 10, 11]), Rule())
    >>> round(low, 4), round(high, 4)
    (5.4486, 10.1565)
    """
    if rule.method != "nest" or len(counts) > 128:
        lows, highs = intervals(np.array([counts], dtype=np.int64), support, rule)
        return float(lows[0]), float(highs[0])
    plan = plan_for(support, rule)
    low, high = plan.edges
    for end in plan.ends:
        found = end.restore_one(nest.upper_of(counts[end.order], end.gaps, end.spread, plan.delta))
        if end.lower:
            low = found
        else:
            high = found
    return low, high


class Plan:
    """Everything about an interval that does not depend on how the counts fall.

    Attributes
    ----------
    edges
        The interval when nothing is known.
    ends
        The ends to compute. A support of one category has none.
    delta
        The chance of a miss that each end may use.
    """

    def __init__(self, support: Support, rule: Rule) -> None:
        rule.check(support)
        self.method = METHODS[rule.method]
        self.edges = float(support.lower[0]) + 0.0, float(support.upper[-1]) + 0.0
        self.ends = [
            End(support, lower=side == "lower")
            for side in ("lower", "upper")
            if rule.side in (side, "both") and len(support) > 1
        ]
        self.delta = rule.delta / 2 if rule.side == "both" and not self.method.joint else rule.delta
        self._m = len(support)
        self._given = [getattr(rule, name) for name in self.method.options]
        self._defaults: dict[int, int] = {}

    def unknown(self, rows: int) -> tuple[Floats, Floats]:
        """The whole support, for each of `rows` rows."""
        return np.full(rows, self.edges[0]), np.full(rows, self.edges[1])

    def groups(self, n: Ints) -> Iterator[tuple[NDArray[np.intp], list[int]]]:
        """The rows that are not empty, in groups that share the value of the method's option."""
        (rows,) = np.nonzero(n)
        if not len(rows) or not self.ends:
            return
        if None not in self._given:
            yield rows, self._given
            return
        # n = f 2^e with f in [1/2, 1), and the nearer power of two by ratio is taken.
        fraction, exponent = np.frexp(n[rows])
        powers, which = np.unique(exponent - (fraction < 0.5**0.5), return_inverse=True)
        chosen = np.array([self._default(power) for power in powers.tolist()])[which]
        for value in np.unique(chosen).tolist():
            yield rows[chosen == value], [value]

    def _default(self, power: int) -> int:
        """The candidate that is narrowest for 2^power events spread evenly over the categories.

        Choosing by the observed counts would void the guarantee.
        """
        if power not in self._defaults and (option := self.method.option):
            even = apportion(np.ones(self._m), 1 << power)[None, :]

            def width(value: int) -> float:
                return sum(
                    float(self.method.upper(even[:, end.order], end.values, self.delta, value)[0])
                    / end.spread
                    for end in self.ends
                )

            self._defaults[power] = min(option.candidates(self._m), key=width)
        return self._defaults[power]


@lru_cache(maxsize=64)
def plan_for(support: Support, rule: Rule) -> Plan:
    """The plan for a support and a rule, kept for the next read."""
    return Plan(support, rule)


def apportion(weights: Floats, n: int) -> Ints:
    """`n` events shared out in proportion to `weights`, each cumulative count rounded."""
    cumulative = np.cumsum(weights)
    counts: Ints = np.diff(np.rint(cumulative / cumulative[-1] * n).astype(np.int64), prepend=0)
    return counts
