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

_LARGEST_TERM = 1e100


class SubscriberValues:
    """Converts events to terms of a subscriber's value, and those values to categories.

    The constructor raises `InputError` unless every value that the aggregate can give has a
    category.

    For `count` and `sum`, the value is the total. If the declared values are evenly spaced, it is
    kept as a number of steps, which add exactly. For `mean` it is the average. For `max` and `last`
    it is a category, or -1 before any event. For `current` and `churn`, -1 means a cancellation.
    """

    def __init__(self, name: str, matcher: Matcher) -> None:
        self.aggregate = AGGREGATES[name]
        self.totals = self.aggregate.totals
        self._matcher = matcher
        self._step = _grid_step(name, matcher.support) if self.totals else None
        if self.aggregate.averages and not matcher.support.binned:
            support = matcher.support
            step = _round_step((support.upper[-1] - support.lower[0]) / 40)
            low, high = np.floor(support.lower[0] / step), np.ceil(support.upper[-1] / step)
            raise _needing_bins("average", support, low * step, max(high, low + 1) * step, step, "")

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
        return 0.0 if self.totals else -1.0

    def terms(self, column: Column) -> Numbers:
        """Return what each event adds to a sum, and a fault code for those that cannot be added."""
        numbers, faults = self._matcher.numbers(column)
        valid = np.abs(numbers) <= _LARGEST_TERM
        numbers = np.where(valid, numbers, 0.0)
        if self._step:
            steps = numbers / self._step
            numbers = np.rint(steps)
            valid &= np.abs(steps - numbers) <= 1e-9 * np.maximum(np.abs(numbers), 1)
        return Numbers(numbers, np.where(valid | (faults != 0), faults, INVALID).astype(np.int32))

    def allowed_terms(self) -> str:
        """Describe the numbers that `terms` accepts, for an error message."""
        if self._step:
            return f"multiples of {self._step:.15g} (declare bins to sum any number)"
        return "finite numbers"

    def place(self, values: NDArray[np.float64]) -> Categories:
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
                f"whole number, as in {setting('values')} 0..50 {setting('cap')}, or declare bins",
                setting="values",
            )
        # Suggest bins for a year of the highest monthly price, and of refunds if there can be any.
        step = _round_step(12 * np.abs(values).max() / 100)
        low, high = np.floor(12 * min(values[0], 0) / step), np.ceil(12 * max(values[-1], 0) / step)
        raise _needing_bins(name, support, low * step, high * step, step, f" {setting('cap')}")
    if not support.cap:
        raise InputError(
            f"a subscriber's {name} can pass any top value; "
            f"set cap{aside('cap')} to bound the mean of the capped figure"
        )
    return None if support.binned else step


def _needing_bins(
    name: str, support: Support, low: float, high: float, step: float, cap: str
) -> InputError:
    """Return the error that asks for bins, and suggests these."""
    numbers = " The value column must then hold numbers, not labels." if support.labels else ""
    return InputError(
        f"a subscriber's {name} could fall between the declared values, so declare bins for it."
        f"{numbers} In place of {setting('values')}, give for example:\n"
        f"  {setting('bins')} {low:z.12g}..{high:z.12g}:{step:.12g}{cap}",
        setting="values",
    )


def _round_step(size: float) -> float:
    """Return the nearest number that is 1, 2 or 5 times a power of ten."""
    size = size or 1.0
    unit = 10.0 ** np.floor(np.log10(size))
    return float(unit * min((1, 2, 5, 10), key=lambda times: abs(np.log(times * unit / size))))
