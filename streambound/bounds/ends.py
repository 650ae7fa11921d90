"""Either end of an interval, seen as an upper end and rounded outward."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from streambound.bounds.arrays import EPS, Floats
from streambound.support import Support


class End:
    """The values that a method sees for one end, and the way back from its answer.

    The upper end gives each bin its right edge. The lower end is minus the upper end of the
    reversed counts and the reversed, negated left edges. Either way the values are moved to start
    at 0 and scaled by a power of two, so that no offset costs precision and no square overflows.
    """

    def __init__(self, support: Support, *, lower: bool) -> None:
        values = -support.lower[::-1] if lower else support.upper
        self.lower = lower
        self.order = slice(None, None, -1 if lower else 1)
        self._sign = -1.0 if lower else 1.0
        self._base, self._top = float(values[0]), float(values[-1])
        self._scale = math.ldexp(0.5, math.frexp(self._top - self._base)[1])
        self.values: Floats = (values - self._base) / self._scale
        self.spread = float(self.values[-1])
        self.edge = self._sign * self._top + 0.0
        # More than the rounding error of a method's few sums of m terms, each within the spread.
        self._slack = (2 * len(values) + 8) * EPS * self.spread

    @cached_property
    def gaps(self) -> list[float]:
        """The differences between neighbouring values."""
        return list(np.diff(self.values).tolist())

    def restore(self, ends: Floats) -> Floats:
        """Turn a method's upper ends into this end of the interval."""
        moved = self._base + self._scale * (np.minimum(ends, self.spread) + self._slack)
        return self._sign * np.minimum(np.nextafter(moved, np.inf), self._top) + 0.0

    def restore_one(self, end: float) -> float:
        """`restore` for one float that is within the spread."""
        moved = math.nextafter(self._base + self._scale * (end + self._slack), math.inf)
        return self._sign * moved + 0.0 if moved < self._top else self.edge
