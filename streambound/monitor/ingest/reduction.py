"""From the checked fields of a batch's events to its parts: counts or hashed ids, by pane."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from streambound.columns import Codes, pair_codes
from streambound.metric import Metric, grid_of
from streambound.monitor.digest import Part, cut_by_keys
from streambound.query import slots_of
from streambound.sampling.entries import BEFORE_ALL, Entries, reduce_batch
from streambound.sampling.events import Cells, count_cells, used_keys
from streambound.sampling.subscribers import entries_kept
from streambound.state.figures import Figures
from streambound.state.keys import Key
from streambound.state.rollup import with_subtotals
from streambound.windows import EARLIEST

Fields = dict[str, NDArray[Any]]


class Reducer:
    """The fields are `codes` of keys, and any of `values`, `hashes`, `times` and `weights`."""

    def __init__(self, metric: Metric, figures: Figures | None) -> None:
        self._figures, self._categories = figures, len(metric.support)
        self._grid = grid_of(metric) if metric.time else None
        self._keep = entries_kept(slots_of(metric.size))
        # A subscriber who is carried is under one key at a time, so those subtotals are sums.
        carried = figures and figures.aggregate.carried
        self._levels = len(metric.key) if metric.rollup and not carried else 0

    def parts(self, keys: list[Key], fields: Fields, *, enrols: bool) -> list[Part]:
        if self._levels:
            # Each event goes to its subtotals too, so that a subscriber is one person in those.
            keys, homes = with_subtotals(keys, self._levels)
            codes = homes[:, fields["codes"]].reshape(-1)
            fields = {name: np.tile(field, len(homes)) for name, field in fields.items()}
            fields["codes"] = codes
        codes, weights, copies = fields["codes"], fields.get("weights"), self._levels + 1
        if self._grid is None or enrols:
            batch, by_key = self._reduce(codes, len(keys), fields, enrols), _sums(codes, weights)
            events = int(by_key.sum()) // copies
            return [Part(0, *used_keys(keys, batch), events, 0, by_key[by_key > 0])]  # type: ignore[type-var]

        panes, pane_codes = np.unique(self._grid.panes(fields["times"]), return_inverse=True)
        newest = np.full(len(panes), EARLIEST)
        np.maximum.at(newest, pane_codes, fields["times"])
        by_pane = (_sums(pane_codes, weights) // copies).tolist()
        # One reduction serves all panes: a group is a pane and a key, numbered by pane.
        group_panes, group_keys, groups = pair_codes(pane_codes, codes, len(keys))
        order = np.argsort(group_panes, kind="stable")
        groups = np.argsort(order)[groups]
        batch, by_key = self._reduce(groups, len(order), fields, enrols), _sums(groups, weights)
        names = [keys[code] for code in group_keys[order].tolist()]
        pieces = cut_by_keys(batch, np.bincount(group_panes).cumsum().tolist())
        return [
            Part(panes.item(at), names[own], piece, by_pane[at], newest.item(at), by_key[own])
            for at, (own, piece) in enumerate(pieces)
        ]

    def _reduce(self, groups: Codes, count: int, fields: Fields, enrols: bool) -> Cells | Entries:
        weights = fields.get("weights")
        if self._figures is None:
            return count_cells(groups, count, fields["values"], self._categories, weights)
        shape, aggregate = groups.shape, self._figures.aggregate
        orders: NDArray[np.int64] = np.broadcast_to(np.int64(BEFORE_ALL), shape)
        figures = np.broadcast_to(self._figures.enrolment_figure() if enrols else 1.0, shape)
        if "values" in fields:
            figures = fields["values"].astype(np.float64, copy=False)
        if aggregate.adds and weights is not None:
            figures = figures * weights
        if aggregate.averages:
            orders = np.ones(shape, np.int64) if weights is None else weights
        if aggregate.ordered and not enrols:
            orders = fields["times"] if "times" in fields else np.arange(1, len(groups) + 1)
        entries = Entries(groups.astype(np.int64), fields["hashes"], figures, orders)
        return reduce_batch(entries, count, aggregate, self._keep)


def _sums(codes: Codes, weights: NDArray[np.int64] | None) -> NDArray[np.int64]:
    return np.bincount(codes, weights).astype(np.int64, copy=False)
