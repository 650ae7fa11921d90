"""The rows that a query matches. Intervals are computed only for those that need one."""

from __future__ import annotations

import unicodedata

import numpy as np
import pyarrow.compute as pc

from streambound.monitor.reading import View
from streambound.service.queries.parameters import BoundsParameters, parse_key
from streambound.service.queries.turns import Turns
from streambound.state.rows import Estimates, Places, Row, key_order, no_estimates
from streambound.state.widening import Widening

VERDICTS = ("above", "below", "undecided")


class Selection:
    """Match i is row ``rows[i]`` of the window numbered ``windows[i]``. `picks` are such i."""

    def __init__(self, turns: Turns, asked: BoundsParameters) -> None:
        self._lock, self._turns, self._asked = turns.lock, turns, asked
        keys = (parse_key(text, turns.metric.key) for text in asked.key)
        self._wanted = list(dict.fromkeys(keys)) or None
        self._views = {view.number: view for view in turns.views()}
        matches = list(map(self._matches, self._views.values()))
        self.rows: Places = np.concatenate([np.zeros(0, np.int64), *matches])
        self.windows = np.repeat(np.array(list(self._views), int), list(map(len, matches)))
        # Kept, so that the order, the verdicts and the page all rest on the same estimates.
        self._estimates = no_estimates(len(self.rows))
        self._known = np.zeros(len(self.rows), np.bool_)

    def order(self) -> Places:
        by, everything = self._asked.sort.lstrip("-"), np.arange(len(self.rows))
        descending = self._asked.sort.startswith("-")
        if len(everything) < 2:
            return everything
        if by == "key":
            parts = [self._by_key(view, at) for view, at in self._groups(everything)]
            return np.concatenate(parts)[:: -1 if descending else 1]
        if by == "seen":
            values = np.zeros(len(everything))
            for view, at in self._groups(everything):
                with self._lock:
                    values[at] = view.held.seen(self.rows[at])
        else:
            estimates = self.estimates(everything)
            values = estimates["high"] - estimates["low"] if by == "width" else estimates[by]
        return np.argsort(-values if descending else values, kind="stable")

    def resume(self, order: Places, passed: int, window: int, row: int) -> int:
        """Where a cursor points. In key order it follows its row, so new keys repeat none."""
        if self._asked.sort.endswith("key"):
            for at in np.flatnonzero((self.windows[order] == window) & (self.rows[order] == row)):
                return int(at) + 1
        return passed

    def estimates(self, picks: Places) -> Estimates:
        new = picks[~self._known[picks]]
        self._turns.check_cost(len(new))
        for view, at in self._groups(new):
            for name, column in self._turns.estimates(view, self.rows[new[at]]).items():
                self._estimates[name][new[at]] = column
        self._known[new] = True
        return {name: column[picks] for name, column in self._estimates.items()}

    def verdicts(self, picks: Places, threshold: float) -> Places:
        """Places in `VERDICTS`. An interval that touches the threshold decides nothing."""
        found = self.estimates(picks)
        return np.where(found["low"] > threshold, 0, np.where(found["high"] < threshold, 1, 2))

    def page(self, picks: Places) -> tuple[list[Row], Widening]:
        """These matches as rows, and what sampling costs them."""
        estimates, reading = self.estimates(picks), self._turns.reading
        rows, costs = [Row()] * len(picks), []
        for view, at in self._groups(picks):
            own = view, self.rows[picks[at]], {name: of[at] for name, of in estimates.items()}
            with self._lock:
                block = reading.block(*own)
                costs.append(reading.widening(*own))
            for place, row in zip(at.tolist(), block.rows(), strict=True):
                rows[place] = row
        if self._asked.threshold is not None:
            for row, verdict in zip(rows, self.verdicts(picks, self._asked.threshold), strict=True):
                row["verdict"] = VERDICTS[verdict]
        return rows, Widening.of(costs)

    def _groups(self, picks: Places) -> list[tuple[View, Places]]:
        """Each window that the picks lie in, with their places among the picks."""
        if len(self._views) == 1 and len(picks):
            return [(view, np.arange(len(picks))) for view in self._views.values()]
        windows = self.windows[picks]
        places = np.argsort(windows, kind="stable")
        groups = np.split(places, np.flatnonzero(np.diff(windows[places])) + 1)
        return [(self._views[int(windows[group[0]])], group) for group in groups if len(group)]

    def _by_key(self, view: View, picks: Places) -> Places:
        if len(picks) == 1:
            return picks
        with self._lock:
            keys = view.keys(self.rows[picks])
        return picks[key_order(keys)]

    def _matches(self, view: View) -> Places:
        text = unicodedata.normalize("NFC", self._asked.search)
        with self._lock:
            rows = view.find(self._wanted)
            if not text:
                return rows
            keys = view.keys(rows)
        matched = np.zeros(len(rows), np.bool_)
        for column in keys.flatten():
            found = pc.match_substring(column, text, ignore_case=True).fill_null(False)
            matched |= found.to_numpy(zero_copy_only=False)
        return rows[matched]
