"""The rows that a query matches. Intervals are computed only for those that need one."""

from __future__ import annotations

import hashlib
import unicodedata

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from streambound.monitor import View
from streambound.query import MOST_STATS, Key
from streambound.results.ranking import VERDICTS, figure_of, verdict_of
from streambound.results.rows import Estimates, Places, Row, key_order, no_estimates
from streambound.results.sampling_cost import SamplingCost
from streambound.service.queries.parameters import BoundsParameters
from streambound.service.queries.time_slicing import TimeSlicedRead


class Selection:
    """Match i is row ``rows[i]`` of the view numbered ``windows[i]``. `picks` are such i.

    A view's number is its window's times `MOST_STATS`, plus its statistic's.
    """

    def __init__(
        self, turns: TimeSlicedRead, asked: BoundsParameters, keys: list[Key] | None, only: slice
    ) -> None:
        self._lock, self._turns, self._asked, self._wanted = turns.lock, turns, asked, keys
        self._views = {v.number * MOST_STATS + v.stat: v for v in turns.views(keys, only)}
        with turns.lock:
            # Stored windows that were read together are estimated together, through the first.
            firsts: dict[object, int] = {}
            alike = [firsts.setdefault(turns.reading.alike(v), n) for n, v in self._views.items()]
        matches = list(map(self._matches, self._views.values()))
        self.rows: Places = np.concatenate([np.zeros(0, np.int64), *matches])
        self.windows = np.repeat(np.array(list(self._views), int), list(map(len, matches)))
        self._through = np.repeat(np.array(alike, int), list(map(len, matches)))
        # Kept, so that the order, the verdicts and the page all rest on the same estimates.
        self._estimates = no_estimates(turns.reading.query, len(self.rows))
        self._known = np.zeros(len(self.rows), np.bool_)

    def order(self) -> Places:
        by, everything = self._asked.sort.lstrip("-"), np.arange(len(self.rows))
        descending = self._asked.sort.startswith("-")
        if len(everything) < 2:
            return everything
        if by == "key":
            parts = [self._by_key(view, at) for view, at in self._groups(everything, self.windows)]
            return np.concatenate(parts)[:: -1 if descending else 1]
        if by == "seen":
            values = np.zeros(len(everything))
            for view, at in self._groups(everything, self._through):
                with self._lock:
                    values[at] = view.counts.seen(self.rows[at])
        else:
            values = figure_of(self.estimates(everything), by)
        return np.argsort(-values if descending else values, kind="stable")

    def mark(self, pick: int) -> tuple[int, int]:
        """A match by its window and its key, as its row may change when its window is stored."""
        view = self._views[self.windows.item(pick)]
        row = repr((view.counts.index.keys[self.rows.item(pick)], view.stat))
        return view.number, int.from_bytes(hashlib.sha256(row.encode()).digest()[:6])

    def resume(self, order: Places, passed: int, window: int, key: int) -> int:
        """Where a cursor points. In key order it follows its row, so new keys repeat none."""
        places = (
            np.flatnonzero(self.windows[order] // MOST_STATS == window)
            if self._asked.sort.endswith("key")
            else order[:0]
        )
        # It is where the cursor says, unless keys have come since.
        for at in places[np.argsort(abs(places - (passed - 1)), kind="stable")].tolist():
            if self.mark(order.item(at)) == (window, key):
                return int(at) + 1
        return max(passed, 0)

    def estimates(self, picks: Places) -> Estimates:
        new = picks[~self._known[picks]]
        self._turns.check_cost(len(new))
        for view, at in self._groups(new, self._through):
            for name, column in self._turns.estimates(view, self.rows[new[at]]).items():
                self._estimates[name][new[at]] = column
        self._known[new] = True
        return {name: column[picks] for name, column in self._estimates.items()}

    def verdicts(self, picks: Places, threshold: float) -> Places:
        partial = [number for number, view in self._views.items() if view.partial]
        found = self.estimates(picks) | {"partial": np.isin(self.windows[picks], partial)}
        return np.asarray(verdict_of(found, threshold))

    def page(self, picks: Places) -> tuple[list[Row], SamplingCost]:
        """These matches as rows, and what sampling costs them."""
        estimates, reading = self.estimates(picks), self._turns.reading
        rows, costs = [Row()] * len(picks), []

        def own(view: View, at: Places) -> tuple[View, Places, Estimates]:
            return view, self.rows[picks[at]], {name: of[at] for name, of in estimates.items()}

        for group in self._groups(picks, self._through):
            with self._lock:
                costs.append(reading.sampling_cost(*own(*group)))
        for view, at in self._groups(picks, self.windows):
            for place, row in zip(at.tolist(), reading.block(*own(view, at)).rows(), strict=True):
                rows[place] = row
        if self._asked.threshold is not None:
            for row, verdict in zip(rows, self.verdicts(picks, self._asked.threshold), strict=True):
                row["verdict"] = VERDICTS[verdict]
        return rows, SamplingCost.of(costs)

    def _groups(self, picks: Places, by: Places) -> list[tuple[View, Places]]:
        """Each window that the picks lie in, with their places among the picks."""
        if len(self._views) == 1 and len(picks):
            return [(view, np.arange(len(picks))) for view in self._views.values()]
        windows = by[picks]
        places = np.argsort(windows, kind="stable")
        groups = np.split(places, np.flatnonzero(np.diff(windows[places])) + 1)
        return [(self._views[int(windows[group[0]])], group) for group in groups if len(group)]

    def _by_key(self, view: View, picks: Places) -> Places:
        if len(picks) == 1:
            return picks
        with self._lock:
            keys = view.keys(self.rows[picks])
        return picks[key_order(*keys)]

    def _matches(self, view: View) -> Places:
        with self._lock:
            rows = view.find(self._wanted)
            if not self._asked.search:
                return rows
            keys, _ = view.keys(rows)
        return rows[containing(keys, self._asked.search)]


def containing(keys: pa.Array, text: str) -> NDArray[np.bool_]:
    """Which keys have the text in some part, in any letter case."""
    matched, text = np.zeros(len(keys), np.bool_), unicodedata.normalize("NFC", text)
    for column in keys.flatten():
        found = pc.match_substring(column, text, ignore_case=True).fill_null(False)
        matched |= found.to_numpy(zero_copy_only=False)
    return matched
