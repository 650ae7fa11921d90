"""A subscriber's figure: what each event adds to it, and the category that it ends in."""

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
    """Checks, when made, that every figure the aggregate can give has a category.

    For `count` and `sum` a figure is the total; on a grid of values it is kept in steps,
    which add exactly. For `max` and `last` it is a category, or -1 before any event.
    For `current` and `churn` -1 is an ending. For `mean` it is the average.
    """

    def __init__(self, name: str, matcher: Matcher) -> None:
        self.aggregate = AGGREGATES[name]
        self.totals = self.aggregate.totals
        self._matcher = matcher
        self._step = _grid_step(name, matcher.support) if self.totals else None
        if self.aggregate.averages and not matcher.support.binned:
            support = matcher.support
            step = _round((support.upper[-1] - support.lower[0]) / 40)
            low, high = np.floor(support.lower[0] / step), np.ceil(support.upper[-1] / step)
            raise _needing_bins("average", support, low * step, max(high, low + 1) * step, step, "")

    @property
    def step(self) -> float:
        """What 1 in a total stands for."""
        return self._step or 1.0

    def enrolment_figure(self) -> float:
        zero = self._matcher.locate(np.zeros(1))
        if zero.categories[0] < 0 or zero.capped[0]:
            raise InputError(
                "an enrolled subscriber with no event counts as 0; declare the value 0"
            )
        return 0.0 if self.totals else -1.0

    def terms(self, column: Column) -> Numbers:
        """What each event adds to a sum."""
        numbers, faults = self._matcher.numbers(column)
        valid = np.abs(numbers) <= _LARGEST_TERM
        numbers = np.where(valid, numbers, 0.0)
        if self._step:
            steps = numbers / self._step
            numbers = np.rint(steps)
            valid &= np.abs(steps - numbers) <= 1e-9 * np.maximum(np.abs(numbers), 1)
        return Numbers(numbers, np.where(valid | (faults != 0), faults, INVALID).astype(np.int32))

    def allowed_terms(self) -> str:
        if self._step:
            return f"multiples of {self._step:.15g} (declare bins to sum any number)"
        return "finite numbers"

    def place(self, figures: NDArray[np.float64]) -> Categories:
        if not self.aggregate.adds:
            zero = 0 if self.aggregate.carried else self._matcher.locate(np.zeros(1)).categories[0]
            categories = np.where(figures < 0, zero, figures.clip(max=2**30)).astype(np.int32)
            return Categories(categories, np.zeros(len(figures), np.bool_))
        if self._step:
            return self._matcher.locate(figures * self._step)
        # Ten times 0.1 must reach the bin that starts at 1, in any order of adding.
        support = self._matcher.support
        slack = 1e-9 * float((support.upper - support.lower).min())
        nudged = np.where(figures + slack > support.upper[-1], figures, figures + slack)
        if self.aggregate.averages:  # Each term was within the ends, so only rounding can pass one.
            nudged = nudged.clip(support.lower[0], support.upper[-1])
        return self._matcher.locate(nudged)


def _grid_step(name: str, support: Support) -> float | None:
    values = support.values
    step, any_terms = 1.0, AGGREGATES[name].reads_value
    if any_terms and len(values) > 1:
        step = float(f"{(values[-1] - values[0]) / (len(values) - 1):.15g}")
    grid = (round(values[0] / step) + np.arange(len(values))) * step
    on_grid = (Matcher(support).locate(grid).categories == np.arange(len(values))).all()
    if not (support.binned or (on_grid and np.allclose(grid, values, rtol=1e-12, atol=0))):
        if not any_terms:
            raise InputError(
                f"a subscriber's {name} could fall between the declared values; declare every "
                f"whole number, as in {setting('values')} 0..50 {setting('cap')}, or declare bins",
                setting="values",
            )
        # A year of the dearest monthly price, and as much of refunds if there can be any.
        step = _round(12 * np.abs(values).max() / 100)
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
    numbers = " The value column must then hold numbers, not labels." * bool(support.labels)
    return InputError(
        f"a subscriber's {name} could fall between the declared values, so declare bins for it."
        f"{numbers} In place of {setting('values')}, give for example:\n"
        f"  {setting('bins')} {low:z.12g}..{high:z.12g}:{step:.12g}{cap}",
        setting="values",
    )


def _round(size: float) -> float:
    """The nearest of 1, 2, 5, 10, 20 and so on, and of their tenths."""
    unit = 10.0 ** np.floor(np.log10(size := size or 1.0))
    return float(unit * min((1, 2, 5, 10), key=lambda times: abs(np.log(times * unit / size))))
