"""The table of the ways in which a subscriber's events make one figure."""

from __future__ import annotations

from typing import NamedTuple


class Aggregate(NamedTuple):
    """`description` names the figure in a sentence.

    Attributes
    ----------
    totals
        Whether the events' terms add up. Otherwise the highest category is kept.
    ordered
        Whether only the latest events have a say.
    reads_value
        Whether an event brings a value. Otherwise each is a term of 1.
    averages
        Whether the terms' total is divided by their number, which an entry keeps as its order.
    carried
        Whether a subscriber's latest key and figure stand in later windows too.
    accumulates
        Whether the figure builds up as its window goes on, so that part of a window gives less.
    of_status
        Whether the figure rests on who is current, as `ends`, `lapse` and `until` decide.
    """

    description: str
    totals: bool = False
    ordered: bool = False
    reads_value: bool = True
    averages: bool = False
    carried: bool = False
    accumulates: bool = False
    of_status: bool = False

    @property
    def adds(self) -> bool:
        return self.totals or self.averages

    @property
    def is_yes_or_no(self) -> bool:
        """Whether the figure is 0 or 1 by its nature, so that no values are declared."""
        return not (self.reads_value or self.totals)

    @property
    def is_churn(self) -> bool:
        """Whether the figure is only that a carried subscriber has left."""
        return self.carried and not self.reads_value


AGGREGATES = {
    "count": Aggregate("event count", totals=True, reads_value=False, accumulates=True),
    "sum": Aggregate("total", totals=True, accumulates=True),
    "max": Aggregate("highest value", accumulates=True),
    "last": Aggregate("latest value", ordered=True),
    "mean": Aggregate("average", averages=True),
    "current": Aggregate("current value", ordered=True, carried=True, of_status=True),
    "churn": Aggregate(
        "churn", ordered=True, reads_value=False, carried=True, accumulates=True, of_status=True
    ),
    "any": Aggregate("occurrence of an event (1 or 0)", reads_value=False, accumulates=True),
    "retained": Aggregate("retention (1 or 0)", reads_value=False, of_status=True),
}
