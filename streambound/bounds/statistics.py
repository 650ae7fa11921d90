"""The table of statistics. A new one is a file with an ``estimate`` function, and a line here."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from streambound.bounds import means
from streambound.bounds.arrays import Floats, Sample
from streambound.bounds.rule import Rule
from streambound.support import Support


class Statistic(NamedTuple):
    """Something about a distribution that can be bounded. `words` names it in a sentence.

    Attributes
    ----------
    estimate
        Gives each row's estimate, low end and high end.
    estimate_one
        The same bits for one row of plain counts, where that can be had more quickly.
    """

    words: str
    estimate: Callable[[Sample, Support, Rule], tuple[Floats, Floats, Floats]]
    estimate_one: Callable[[list[int], Support, Rule], tuple[float, float, float]] | None = None


STATISTICS = {
    "mean": Statistic("mean", means.estimate, means.estimate_one),
}
