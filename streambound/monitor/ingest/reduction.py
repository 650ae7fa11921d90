"""Reducing the checked fields of a batch to one `Part` for each pane."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from streambound.arrow_columns import Codes
from streambound.metric import Metric, grid_of, stored_subtotals
from streambound.monitor.digest import Part, cut_by_keys
from streambound.query import Key, slots_of
from streambound.sampling.entries import BEFORE_ALL, Entries, reduce_batch
from streambound.sampling.events import Cells, count_cells, used_keys
from streambound.sampling.histograms import RangeCells, RangeEvents, cells_of
from streambound.sampling.subscribers import entries_kept
from streambound.state.rollup import with_subtotals
from streambound.state.subscriber_values import SubscriberValues
from streambound.timestamps.readings import distinct_numbers
from streambound.windows import EARLIEST, Grid

# The parsed fields of a batch, with one item for each event. "codes" are positions in the batch's
# list of keys. Depending on the metric, there are also "values", "hashes" (of subscribers' ids),
# "times" and "weights" (the events that a row stands for).
Fields = dict[str, NDArray[Any]]

# With more keys than this, one batch of amounts hardly shrinks. Single events are then kept for a
# while, except in windows, where every pane would keep its own.
_FEW_KEYS = 16


class Reducer:
    """Groups a metric's events by pane and key, as counts or as one entry for each subscriber."""

    def __init__(self, metric: Metric, subscriber_values: SubscriberValues | None) -> None:
        self._subscriber_values = subscriber_values
        self._support = metric.support
        self._grid = grid_of(metric) if metric.time else None
        self._keep = entries_kept(slots_of(metric.size))
        self._levels = stored_subtotals(metric)

    def parts(
        self, keys: list[Key], fields: Fields, *, enrols: bool, at_once: bool = False
    ) -> list[Part]:
        """Return one part for each pane that has events.

        `at_once` says that the result will be added at once, and not logged or sent. Subscribers'
        entries may then stay unsorted and unreduced, which is faster because a full sample drops
        most of them.
        """
        if self._levels:
            # Each event goes to its subtotals too, so that a subscriber is one person in those.
            keys, codes_by_level = with_subtotals(keys, self._levels)
            codes = codes_by_level[:, fields["codes"]].reshape(-1)
            fields = {name: np.tile(field, len(codes_by_level)) for name, field in fields.items()}
            fields["codes"] = codes
        codes = fields["codes"]
        weights = fields.get("weights")
        pane = newest = 0
        if self._grid and not enrols:
            newest = int(fields["times"].max())
            pane = self._grid.pane(newest)
            if pane != self._grid.pane(int(fields["times"].min())):
                return self._by_pane(self._grid, keys, fields)
            order = np.argsort(_first_rows(codes, len(keys)), kind="stable")
            if (np.diff(order) < 0).any():
                keys = [keys[at] for at in order.tolist()]
                codes = np.argsort(order).take(codes)
        batch = self._reduce(codes, len(keys), fields, enrols, raw=at_once)
        is_counted = isinstance(batch, Cells | RangeCells)
        by_key = _sums(batch.keys, batch.counts) if is_counted else _sums(codes, weights)
        events = int(by_key.sum()) // (self._levels + 1)
        return [Part(pane, *used_keys(keys, batch), events, newest, by_key[by_key > 0])]

    def _by_pane(self, grid: Grid, keys: list[Key], fields: Fields) -> list[Part]:
        """Return the parts of a batch whose events fall in more than one pane."""
        codes = fields["codes"]
        weights = fields.get("weights")
        copies = self._levels + 1
        panes, pane_codes = distinct_numbers(grid.panes(fields["times"]))
        newest = np.full(len(panes), EARLIEST)
        np.maximum.at(newest, pane_codes, fields["times"])
        by_pane = (_sums(pane_codes, weights) // copies).tolist()
        # One reduction serves all panes: a group is a pane and a key, numbered by pane.
        pairs, groups = distinct_numbers(pane_codes * len(keys) + codes)
        order = np.lexsort((_first_rows(groups, len(pairs)), pairs // len(keys)))
        groups = np.argsort(order)[groups]
        group_panes, group_keys = np.divmod(pairs[order], len(keys))
        batch = self._reduce(groups, len(pairs), fields, enrols=False)
        by_key = _sums(groups, weights)
        names = list(map(keys.__getitem__, group_keys.tolist()))
        pane_batches = cut_by_keys(batch, np.bincount(group_panes).cumsum().tolist())
        return [
            Part(
                panes.item(at),
                names[key_slice],
                pane_batch,
                by_pane[at],
                newest.item(at),
                by_key[key_slice],
            )
            for at, (key_slice, pane_batch) in enumerate(pane_batches)
        ]

    def _reduce(
        self, groups: Codes, count: int, fields: Fields, enrols: bool, *, raw: bool = False
    ) -> Any:
        """Reduce the events of `count` groups. With `raw`, they may stay single events."""
        weights = fields.get("weights")
        if self._subscriber_values is None and self._support.is_range:
            if raw and weights is None and count > _FEW_KEYS and not self._grid:
                return RangeEvents(groups.astype(np.int64), fields["values"])
            return cells_of(groups, fields["values"], weights)
        if self._subscriber_values is None:
            return count_cells(groups, count, fields["values"], len(self._support), weights)
        shape = groups.shape
        aggregate = self._subscriber_values.aggregate
        orders: NDArray[np.int64] = np.broadcast_to(np.int64(BEFORE_ALL), shape)
        values = np.broadcast_to(
            self._subscriber_values.enrolment_figure() if enrols else 1.0, shape
        )
        if "values" in fields:
            values = fields["values"].astype(np.float64, copy=False)
        if aggregate.adds and weights is not None:
            values = values * weights
        if aggregate.averages:
            orders = np.ones(shape, np.int64) if weights is None else weights
        if aggregate.ordered and not enrols:
            orders = fields["times"] if "times" in fields else np.arange(1, len(groups) + 1)
        entries = Entries(groups.astype(np.int64), fields["hashes"], values, orders)
        return entries if raw else reduce_batch(entries, count, aggregate, self._keep)


def _first_rows(codes: Codes, count: int) -> NDArray[np.int64]:
    """Return the first row of each code. A window lists its keys in order of first arrival."""
    first = np.full(count, len(codes))
    np.minimum.at(first, codes, np.arange(len(codes)))
    return first


def _sums(codes: Codes, weights: NDArray[np.int64] | None) -> NDArray[np.int64]:
    """Return the number of events that have each code."""
    return np.bincount(codes, weights).astype(np.int64, copy=False)
