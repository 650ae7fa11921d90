"""Deciding what happens to events with unusable fields: each is skipped, or fails its batch."""

from __future__ import annotations

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streambound.arrow_columns import Column, item
from streambound.errors import EventError, setting
from streambound.metric import Metric
from streambound.monitor.ingest.fields import Faults
from streambound.monitor.privacy.policy import Policy
from streambound.support import Support
from streambound.support.observed import AMBIGUOUS, INVALID, MISSING


class SelectedRows(NamedTuple):
    """The events of a batch that passed the metric's filter, and the faults found in them.

    Attributes
    ----------
    positions
        Each event's position in the original batch, or None if no filter was applied.
    ended
        Which events are cancellations, or None if the metric has no `ends`.
    faults
        The faults found so far. Reading a field appends to this list.
    """

    columns: dict[str, Column]
    positions: NDArray[np.int64] | None
    ended: NDArray[np.bool_] | None
    faults: list[Faults]


class FaultHandler:
    """Applies a metric's `on_invalid` and its privacy policy to the faults of a batch."""

    def __init__(self, metric: Metric, policy: Policy, support: Support) -> None:
        self._metric = metric
        self._policy = policy
        self._support = support

    def usable_rows(
        self,
        batch: SelectedRows,
        weights: NDArray[np.int64] | None,
        tally: Counter[str],
        rejected: list[EventError] | None,
    ) -> NDArray[np.bool_] | None:
        """Return a mask of the rows that have no fault, or None if no row has one.

        Skipped events are counted in `tally`. The first row that may not be skipped raises
        `EventError`. Passing `rejected` allows invalid rows to be skipped, and collects their
        errors.
        """
        faults = [fault for fault in batch.faults if fault.codes.min() < 0]
        if not faults:
            return None
        skips = self._metric.on_invalid == "skip" or rejected is not None
        # Skipping ambiguous numbers would drop only the large ones, and bias the mean. Skipping
        # a private value would reveal it in the count. So both fail the batch.
        fatal = [
            fault.codes <= (AMBIGUOUS if skips and self._policy.may_skip(fault.field) else INVALID)
            for fault in faults
        ]
        stops = [(int(rows.argmax()), index) for index, rows in enumerate(fatal) if rows.any()]
        if stops:
            row, index = min(stops)
            raise self._error(batch, faults[index], row)
        worst = np.minimum.reduce([fault.codes for fault in faults])
        if rejected is not None:
            for row in np.flatnonzero(worst == INVALID).tolist():
                first_fault = next(fault for fault in faults if fault.codes[row] == INVALID)
                rejected.append(self._error(batch, first_fault, row))
        tally["missing"] = events_in(worst == MISSING, weights)
        tally["invalid"] = events_in(worst == INVALID, weights)
        return np.asarray(worst >= 0)

    def _error(self, batch: SelectedRows, fault: Faults, row: int) -> EventError:
        """Return the error for one row. It never quotes a field that the policy keeps secret."""
        position = row if batch.positions is None else batch.positions.item(row)
        secret = self._policy.is_secret(fault.field)
        undeclared = fault.field == self._metric.value and (secret or fault.codes[row] == INVALID)
        facts: dict[str, Any] = {"setting": "values"} if undeclared else {}
        if secret and fault.field != self._metric.value:
            remedy = f" without {setting('decimal')}" if fault.codes[row] == AMBIGUOUS else ""
            return EventError(f"it cannot be read{remedy}", position, fault.field)
        if secret and fault.codes[row] == AMBIGUOUS:
            reason = f"the value cannot be read without {setting('decimal')}"
            return EventError(reason, position, fault.field)
        if secret:
            reason = f"the value is not allowed; allowed values: {self._support}"
            return EventError(reason, position, fault.field, **facts)
        facts["value"] = item(batch.columns[fault.field], row)
        return EventError(fault.explain(row), position, fault.field, **facts)


def events_in(rows: NDArray[np.bool_], weights: NDArray[np.int64] | None) -> int:
    """Count the events in a mask of rows. `weights` are the events that each row stands for."""
    return int(np.count_nonzero(rows) if weights is None else weights[rows].sum())
