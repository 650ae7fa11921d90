"""Writes a chart's numbers in their unit: on its axes, and beside its marks."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from streambound.errors import import_extra
from streambound.plots.canvas import printable
from streambound.results.description import Description
from streambound.results.labels import stat_name
from streambound.text.units import Unit


class Scale(NamedTuple):
    """What an axis measures.

    Attributes
    ----------
    name
        The quantity, such as "median" or "difference from control".
    no_change
        In a comparison, 0 for a difference and 1 for a ratio.
    """

    name: str = "mean"
    unit: Unit = Unit()
    no_change: float | None = None

    @classmethod
    def of(cls, row: Mapping[str, Any], description: Description) -> Scale:
        """Return the scale of a row's estimate and interval."""
        labels, stat = description.labels, stat_name(row.get("stat", ""))
        if not labels.compares and "baseline" not in row:
            return cls(stat or labels.subject or "mean", labels.unit_of(row))
        prefix = f"{stat}: " if stat else ""
        if not labels.compares:
            return cls(f"{prefix}difference or ratio")  # The rows alone do not say which.
        unit = Unit() if labels.ratio else labels.unit_of(row)
        return cls(prefix + comparison_name(description), unit, float(labels.ratio))

    @property
    def label(self) -> str:
        """The words along the axis."""
        unit = "percentage points" if self._is_in_points else self.unit.suffix.strip()
        return printable(f"{self.name} ({unit})" if unit else self.name)

    def format_ticks(self, axis: Any) -> None:
        """Write the ticks of a matplotlib axis in this unit."""
        formatter = import_extra("matplotlib.ticker", "plot").FuncFormatter(self._tick)
        axis.set_major_formatter(formatter)

    def text(self, low: float, middle: float | None, high: float, places: int) -> str:
        """Write an estimate and its interval, whose ends are rounded outward.

        >>> Scale(unit=Unit("percent"), no_change=0).text(-0.0011, 0.012, 0.0251, 3)
        '+1.2 points (-0.2 to +2.6)'
        """
        has_end = math.isfinite(high)
        ends = self.unit.ends(low, high if has_end else 2 * abs(low) + 1, places)
        first, last = map(self._marked, ends)
        interval = f"{first} to {last}" if has_end else f"at least {first}"
        if middle is None:
            return f"no estimate ({interval})"
        suffix = " points" if self._is_in_points else self.unit.suffix
        return printable(f"{self._marked(self.unit.number(middle, places))}{suffix} ({interval})")

    @property
    def _is_in_points(self) -> bool:
        return self.unit.is_percent and self.no_change == 0

    def _tick(self, number: float, _: object) -> str:
        is_percent = self.unit.is_percent
        return self._marked(f"{number * 100:z,.12g}%" if is_percent else f"{number:z,.12g}")

    def _marked(self, number: str) -> str:
        """Give a difference its sign, and a ratio a multiplication sign."""
        if self.no_change is None:
            return number
        if self.no_change:
            return f"{number}\N{MULTIPLICATION SIGN}"
        number = number.removesuffix("%")
        return f"+{number}" if number.strip("0.") and not number.startswith("-") else number


def comparison_name(description: Description) -> str:
    """Return what a comparison's numbers are, such as "difference from control"."""
    kind = "ratio to" if description.labels.ratio else "difference from"
    return f"{kind} {description.against}"
