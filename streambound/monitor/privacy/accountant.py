"""The ledger of a private metric: what its releases may have cost a person."""

from __future__ import annotations

import math
from typing import Any, NamedTuple, Self

from streambound.errors import MergeError, require
from streambound.metric import Metric
from streambound.state.snapshot import check_known
from streambound.text.formatting import counted


class PrivacyAccountant(NamedTuple):
    """It goes on from one declaration to the next, so it keeps sums and not settings.

    Attributes
    ----------
    windows
        How many have been released, with rows or without.
    epsilon, delta
        What they cost a person who is in all of them. Where values are hidden, that is one who
        has one event, or with a unit one figure, in every row.
    until
        The end of the last of them, in epoch microseconds.
    budget
        The epsilon that a declaration with `max_windows` promised never to pass.
    partial
        Whether there were releases before it was begun.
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
        ledger = cls(**stored)
        require(type(ledger.windows) is int and min(ledger[:3]) >= 0, "the ledger is out of range")
        require(type(ledger.until or 0) is int and (ledger.budget or 0) >= 0, "bad ledger")
        return ledger._replace(epsilon=float(ledger.epsilon), delta=float(ledger.delta))

    def after(
        self, metric: Metric, windows: int, rows: int, until: int | None
    ) -> PrivacyAccountant:
        uses = windows if metric.privacy == "person" else rows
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
        """How many more windows may be released."""
        if not (metric.max_windows and metric.epsilon):
            return math.inf
        paid = math.ceil(self.epsilon / metric.epsilon - 1e-9)
        return max(metric.max_windows - max(self.windows, paid), 0)

    def check_follows(self, metric: Metric) -> None:
        if self.budget and (_budget(metric) or math.inf) > self.budget * (1 + 1e-9):
            raise MergeError(
                f"the releases under this name promised each person a total epsilon of at most "
                f"{self.budget:.6g}; declare privacy 'person' with max_windows times epsilon "
                "within that",
                setting="max_windows",
            )

    @property
    def spent(self) -> float:
        return self.epsilon

    def summary(self, metric: Metric) -> dict[str, Any]:
        sums = {"windows": self.windows, "epsilon": self.epsilon, "delta": self.delta}
        return sums | {"words": self.words(metric)}

    def words(self, metric: Metric) -> str:
        before = ", besides any from before this ledger" * self.partial
        so_far = f"So far {counted(self.windows, 'window')}{before}" if metric.window else "So far"
        if metric.privacy == "value" and not metric.unit:
            each = f"epsilon {metric.epsilon:.15g} for each of their events in these rows"
            return f"So far a person may have spent {each}."
        spent = f"epsilon {self.epsilon:.6g}"
        if metric.privacy == "value":
            return f"{so_far}: one who is in every row released has spent {spent}."
        spent += f" and delta {self.delta:.6g}" * bool(self.delta)
        text = f"{so_far}: a person may have spent {spent}"
        if metric.window and metric.privacy_delta:
            text += " (not counting windows that were tried and hidden outside any period)"
        if not metric.max_windows:
            return f"{text}{', with no cap' * bool(metric.window)}."
        if self.room(metric):
            return f"{text}, and releases stop at {counted(metric.max_windows, 'window')}."
        return f"{text}. That is the cap of max_windows, so later events are never released."


def _budget(metric: Metric) -> float | None:
    return metric.max_windows * metric.epsilon if metric.max_windows and metric.epsilon else None
