"""The privacy accountant: what a metric's releases may have cost a person."""

from __future__ import annotations

import math
from typing import Any, NamedTuple, Self

from streambound.errors import MergeError, require
from streambound.metric import Metric
from streambound.state.snapshot import check_known


class PrivacyAccountant(NamedTuple):
    """Adds up the cost of a private metric's releases. Stored state calls it the ``ledger``.

    It goes on from one declaration to the next, so it keeps sums and not settings.

    Attributes
    ----------
    windows
        How many windows have been released, with rows or without.
    epsilon, delta
        What they cost a person who is in all of them. Where values are hidden, that is one who
        has one event, or with a unit one figure, in every row.
    until
        The end of the last of them, in epoch microseconds.
    budget
        The epsilon that a declaration with `max_windows` promised never to pass.
    partial
        Whether there were releases before the accounting began.
    """

    windows: int = 0
    epsilon: float = 0.0
    delta: float = 0.0
    until: int | None = None
    budget: float | None = None
    partial: bool = False

    @classmethod
    def load(cls, stored: dict[str, Any]) -> Self:
        check_known(stored, cls._fields, "the ledger")
        found = cls(**stored)
        require(type(found.windows) is int and min(found[:3]) >= 0, "the ledger is out of range")
        require(type(found.until or 0) is int and (found.budget or 0) >= 0, "bad ledger")
        return found._replace(epsilon=float(found.epsilon), delta=float(found.delta))

    def after(
        self, metric: Metric, windows: int, uses: int, until: int | None
    ) -> PrivacyAccountant:
        """Return the account after more windows, which spend the metric's epsilon `uses` times."""
        return self.plus(
            PrivacyAccountant(
                windows,
                uses * (metric.epsilon or 0),
                windows * (metric.privacy_delta or 0),
                until,
                _budget(metric) if windows else None,
            )
        )

    def plus(self, other: PrivacyAccountant) -> PrivacyAccountant:
        ends = [end for end in (self.until, other.until) if end is not None]
        budgets = filter(None, (self.budget, other.budget))
        return PrivacyAccountant(
            self.windows + other.windows,
            self.epsilon + other.epsilon,
            self.delta + other.delta,
            max(ends, default=None),
            min(budgets, default=None),
            self.partial or other.partial,
        )

    def room(self, metric: Metric) -> float:
        """Return how many more windows may be released."""
        if not (metric.max_windows and metric.epsilon):
            return math.inf
        paid = math.ceil(self.epsilon / metric.epsilon - 1e-9)
        return max(metric.max_windows - max(self.windows, paid), 0)

    def check_follows(self, metric: Metric) -> None:
        """Raise `MergeError` if this declaration could spend more than was promised before."""
        if self.budget and (_budget(metric) or math.inf) > self.budget * (1 + 1e-9):
            raise MergeError(
                f"the releases under this name promised each person a total epsilon of at most "
                f"{self.budget:.6g}; declare privacy 'person' with max_windows times epsilon "
                "within that",
                setting="max_windows",
            )


def _budget(metric: Metric) -> float | None:
    return metric.max_windows * metric.epsilon if metric.max_windows and metric.epsilon else None
