"""A subscriber's aggregated value: what each event adds to it, and which category it falls in.

The samplers and the messages call this value the subscriber's "figure".
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from streambound.arrow_columns import Column
from streambound.errors import InputError, aside, setting
from streambound.sampling.aggregates import AGGREGATES
from streambound.support import Support
from streambound.support.observed import INVALID, Categories, Matcher, Numbers
from streambound.support.ranges import offered_bins, round_range
from streambound.support.spec import parse_range

Floats = NDArray[np.float64]

_LARGEST_TERM = 1e100
_MILLION = 1e6


def subscriber_values_of(name: str, matcher: Matcher) -> SubscriberValues:
    """Return the conversions that suit this aggregate and the matcher's support."""
    return (RangeValues if matcher.support.is_range else SubscriberValues)(name, matcher)


def no_value(support: Support) -> float:
    """Return the stored value of a subscriber who has had no event, or has cancelled.

    It is below every other, as the higher of two values wins a tie.
    """
    return -1e300 if support.is_range else -1.0


class SubscriberValues:
    """Converts events to terms of a subscriber's value, and those values to categories.

    The constructor raises `InputError` unless every value that the aggregate can give has a
    category.

    For `count` and `sum`, the value is the total. If the declared values are evenly spaced, it is
    kept as a number of steps, which add exactly. For `mean` it is the average. For `max` and `last`
    it is a category, or `no_value` before any event. For `current` and `churn`, `no_value` means a
    cancellation.
    """

    def __init__(self, name: str, matcher: Matcher) -> None:
        self.aggregate = AGGREGATES[name]
        self.totals = self.aggregate.totals
        self._matcher = matcher
        self._step = _grid_step(name, matcher.support) if self.totals else None
        if self.aggregate.averages and not matcher.support.binned:
            low, high = matcher.support.extremes
            raise _needing_range(
                "average", matcher.support, f"{low:.15g}..{max(high, low + 1):.15g}"
            )

    @property
    def step(self) -> float:
        """The amount that 1 in a stored total stands for."""
        return self._step or 1.0

    def enrolment_figure(self) -> float:
        """Return the stored value of an enrolled subscriber who has no event, and counts as 0."""
        zero = self._matcher.locate(np.zeros(1))
        if zero.categories[0] < 0 or zero.capped[0]:
            raise InputError(
                "an enrolled subscriber with no event counts as 0; declare the value 0"
            )
        return 0.0 if self.totals else no_value(self._matcher.support)

    def terms(self, column: Column) -> tuple[Numbers, NDArray[np.bool_]]:
        """Return what each event brings to its subscriber's value, and which events were capped."""
        if self.totals:
            return self._addends(column), np.zeros(len(column), np.bool_)
        if self.aggregate.averages or self._matcher.support.is_range:
            return self._matcher.amounts(column)
        categories, capped = self._matcher.categories(column)
        return Numbers(categories.astype(np.float64), categories), capped

    def numbers(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the least and the greatest number that each stored value can stand for."""
        support = self._matcher.support
        if self.aggregate.adds and support.binned:
            exact = values.clip(*support.extremes)
            return exact, exact
        categories = self.place(values).categories
        # A bin does not hold its right edge, unless it is the last.
        tops = np.append(np.nextafter(support.upper, support.lower)[:-1], support.upper[-1])
        return support.lower[categories], tops[categories]

    def _addends(self, column: Column) -> Numbers:
        """Return what each event adds to a sum, and a fault code for those that cannot be added."""
        numbers, faults = self._matcher.numbers(column)
        valid = np.abs(numbers) <= _LARGEST_TERM
        numbers = np.where(valid, numbers, 0.0)
        if self._step:
            steps = numbers / self._step
            numbers = np.rint(steps)
            valid &= np.abs(steps - numbers) <= 1e-9 * np.maximum(np.abs(numbers), 1)
        return Numbers(numbers, np.where(valid | (faults != 0), faults, INVALID).astype(np.int32))

    def allowed_terms(self) -> str | None:
        """Describe the numbers that `terms` accepts, unless they are the support's own."""
        if not self.totals:
            return None
        if self._step:
            return f"multiples of {self._step:.15g} (declare {setting('range')} to sum any number)"
        return f"finite numbers, within ±{_LARGEST_TERM:g}"

    def place(self, values: Floats) -> Categories:
        """Return the category of each stored value, and whether the value was capped."""
        if not self.aggregate.adds:
            zero = 0 if self.aggregate.carried else self._matcher.locate(np.zeros(1)).categories[0]
            categories = np.where(values < 0, zero, values.clip(max=2**30)).astype(np.int32)
            return Categories(categories, np.zeros(len(values), np.bool_))
        if self._step:
            return self._matcher.locate(values * self._step)
        # Ten times 0.1 must reach the bin that starts at 1, in any order of adding.
        support = self._matcher.support
        slack = 1e-9 * float((support.upper - support.lower).min())
        nudged = np.where(values + slack > support.upper[-1], values, values + slack)
        if self.aggregate.averages:  # Each term was within the ends, so only rounding can pass one.
            nudged = nudged.clip(support.lower[0], support.upper[-1])
        return self._matcher.locate(nudged)


class RangeValues(SubscriberValues):
    """The conversions for a range, in which each subscriber's value is kept as a number.

    Sums are kept in millionths. Amounts with up to six decimals then add exactly, in any order.
    """

    @property
    def _scale(self) -> float:
        return _MILLION if self.aggregate.adds and self.aggregate.reads_value else 1.0

    def terms(self, column: Column) -> tuple[Numbers, NDArray[np.bool_]]:
        (numbers, faults), capped = super().terms(column)
        if self.aggregate.adds:
            scaled = numbers * _MILLION
            whole = np.rint(scaled)
            numbers = np.where(np.abs(scaled - whole) <= 2.0**-51 * np.abs(scaled), whole, scaled)
        return Numbers(numbers, faults), capped

    def numbers(self, values: Floats) -> tuple[Floats, Floats]:
        exact = self._uncapped(values).clip(*self._matcher.support.extremes)
        return exact, exact

    def place(self, values: Floats) -> Categories:
        return self._matcher.locate(self._uncapped(values))

    def _uncapped(self, values: Floats) -> Floats:
        support = self._matcher.support
        if self.aggregate.averages:  # Each term was within the ends, so only rounding can pass one.
            return np.asarray((values / self._scale).clip(*support.extremes))
        # One who is enrolled and has had no event is 0. One who has cancelled is never read.
        zero = np.clip(0.0, *support.extremes)
        return np.where(values == no_value(support), zero, values / self._scale)


def _grid_step(name: str, support: Support) -> float | None:
    """Return the spacing of the declared values, or None for bins.

    Raise `InputError` if a total could fall between the values, or pass the highest with no cap.
    """
    values = support.values
    step = 1.0
    reads_value = AGGREGATES[name].reads_value
    if reads_value and len(values) > 1:
        step = float(f"{(values[-1] - values[0]) / (len(values) - 1):.15g}")
    grid = (round(values[0] / step) + np.arange(len(values))) * step
    on_grid = (Matcher(support).locate(grid).categories == np.arange(len(values))).all()
    if not (support.binned or (on_grid and np.allclose(grid, values, rtol=1e-12, atol=0))):
        if not reads_value:
            raise InputError(
                f"a subscriber's {name} could fall between the declared values; declare every "
                f"whole number, as in {setting('values')} 0..50 {setting('cap')}, or declare "
                f"{setting('range')}",
                setting="values",
            )
        # Allow for a year of the highest monthly price, and of refunds if there can be any.
        raise _needing_range(name, support, round_range(12 * values[0], 12 * values[-1]), cap=True)
    if not support.cap:
        raise InputError(
            f"a subscriber's {name} can pass any top value; "
            f"set cap{aside('cap')} to bound the mean of the capped figure"
        )
    return None if support.binned else step


def _needing_range(name: str, support: Support, ends: str, *, cap: bool = False) -> InputError:
    """Return the error that asks for a range, and suggests this one."""
    numbers = " The value column must then hold numbers, not labels." if support.labels else ""
    capping = f" {setting('cap')}" if cap else ""
    return InputError(
        f"a subscriber's {name} could fall between the declared values, so declare a range for it."
        f"{numbers} (A private metric takes bins, such as {offered_bins(*parse_range(ends))}.) "
        f"In place of {setting('values')}, give for example:\n"
        f"  {setting('range')} {ends}{capping}",
        setting="values",
    )
