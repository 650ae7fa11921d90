"""Finds, sorts and pages the rows that a query matches."""

from __future__ import annotations

import hashlib
import unicodedata
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from streambound.errors import as_fields
from streambound.monitor import View
from streambound.query import MOST_STATS, Key
from streambound.results.ranking import VERDICTS, figure_of, verdict_of
from streambound.results.rows import Estimates, Places, Row, key_order, no_estimates
from streambound.results.sampling_cost import SamplingCost
from streambound.service.queries.parameters import BoundsParameters
from streambound.service.queries.time_slicing import TimeSlicedRead


class Selection:
    """The rows that match a query, across its windows and statistics.

    Intervals are computed only for the rows that need one. Matches are numbered from 0, and an
    argument called `picks` is an array of those numbers. Match i is row ``rows[i]`` of the view
    ``view_ids[i]``. A view's id is its window's number times `MOST_STATS`, plus its statistic's.
    """

    def __init__(
        self, sliced: TimeSlicedRead, params: BoundsParameters, keys: list[Key] | None, only: slice
    ) -> None:
        self._lock = sliced.lock
        self._sliced = sliced
        self._params = params
        self._wanted = keys
        self._views = {v.number * MOST_STATS + v.stat: v for v in sliced.views(keys, only)}
        with sliced.lock:
            # Stored windows that were loaded at once share their counts, so their rows can be
            # estimated in one call. The first view of each such group stands for the others.
            firsts: dict[object, int] = {}
            alike = [firsts.setdefault(sliced.reading.alike(v), n) for n, v in self._views.items()]
        matches = list(map(self._matches, self._views.values()))
        self.rows: Places = np.concatenate([np.zeros(0, np.int64), *matches])
        self.view_ids = np.repeat(np.array(list(self._views), int), list(map(len, matches)))
        self._group_view_ids = np.repeat(np.array(alike, int), list(map(len, matches)))
        # Kept, so that the order, the verdicts and the page all rest on the same estimates.
        self._estimates = no_estimates(sliced.reading.query, len(self.rows))
        self._estimated = np.zeros(len(self.rows), np.bool_)

    def order(self) -> Places:
        """Return the numbers of all matches, in the order that the request asks for."""
        by = self._params.sort.lstrip("-")
        everything = np.arange(len(self.rows))
        descending = self._params.sort.startswith("-")
        if len(everything) < 2:
            return everything
        if by == "key":
            parts = [self._by_key(view, at) for view, at in self._groups(everything, self.view_ids)]
            ascending = np.concatenate(parts)
            return ascending[::-1] if descending else ascending
        if by == "seen":
            values = np.zeros(len(everything))
            for view, at in self._groups(everything, self._group_view_ids):
                with self._lock:
                    values[at] = view.counts.seen(self.rows[at])
        else:
            values = figure_of(self.estimates(everything), by)
        return np.argsort(-values if descending else values, kind="stable")

    def identify(self, pick: int) -> tuple[int, int]:
        """Return a match's window, and a hash of its key and statistic, for use in a cursor.

        Its row number would not do, because that can change when the window is stored.
        """
        view = self._views[self.view_ids.item(pick)]
        row = repr((view.counts.index.keys[self.rows.item(pick)], view.stat))
        return view.number, int.from_bytes(hashlib.sha256(row.encode()).digest()[:6])

    def resume(self, order: Places, offset: int, window: int, key_hash: int) -> int:
        """Return the position in `order` at which the page after a cursor starts.

        In key order that is just after the cursor's own row, so that new keys cause no row to
        repeat. In any other order, or if the row is gone, it is `offset`.
        """
        if not self._params.sort.endswith("key"):
            return max(offset, 0)
        places = np.flatnonzero(self.view_ids[order] // MOST_STATS == window)
        # The row is at the cursor's offset unless new keys have come, so search outward from there.
        for at in places[np.argsort(abs(places - (offset - 1)), kind="stable")].tolist():
            if self.identify(order.item(at)) == (window, key_hash):
                return int(at) + 1
        return max(offset, 0)

    def estimates(self, picks: Places) -> Estimates:
        """Return the estimates of these matches, computing those that are not yet known."""
        new = picks[~self._estimated[picks]]
        self._sliced.check_cost(len(new))
        for view, at in self._groups(new, self._group_view_ids):
            for name, column in self._sliced.estimates(view, self.rows[new[at]]).items():
                self._estimates[name][new[at]] = column
        self._estimated[new] = True
        return {name: column[picks] for name, column in self._estimates.items()}

    def verdicts(self, picks: Places, threshold: float) -> Places:
        """Return each match's verdict against the threshold, as an index into `VERDICTS`."""
        partial = [number for number, view in self._views.items() if view.partial]
        found = self.estimates(picks) | {"partial": np.isin(self.view_ids[picks], partial)}
        return np.asarray(verdict_of(found, threshold))

    def page(self, picks: Places) -> tuple[list[Row], list[str]]:
        """Return these matches as result rows, and notes on what widens their intervals."""
        estimates = self.estimates(picks)
        reading = self._sliced.reading
        rows = [Row()] * len(picks)

        def part_of(view: View, at: Places) -> tuple[View, Places, Estimates]:
            columns = {name: column[at] for name, column in estimates.items()}
            return view, self.rows[picks[at]], columns

        def under_lock() -> Iterator[tuple[View, Places, Estimates]]:
            for group in self._groups(picks, self._group_view_ids):
                with self._lock:
                    yield part_of(*group)

        costs = [reading.sampling_cost(*part) for part in under_lock()]
        notes = [*SamplingCost.of(costs).notes(), *map(as_fields, reading.bin_notes(under_lock()))]
        notes += reading.cap_notes(under_lock())
        for view, at in self._groups(picks, self.view_ids):
            block = reading.block(*part_of(view, at))
            for place, row in zip(at.tolist(), block.rows(), strict=True):
                rows[place] = row
        if self._params.threshold is not None:
            verdicts = self.verdicts(picks, self._params.threshold)
            for row, verdict in zip(rows, verdicts, strict=True):
                row["verdict"] = VERDICTS[verdict]
        return rows, notes

    def _groups(self, picks: Places, by: Places) -> list[tuple[View, Places]]:
        """Group the picks by the view ids in `by`. Return each view, with positions in `picks`."""
        if len(self._views) == 1 and len(picks):
            return [(view, np.arange(len(picks))) for view in self._views.values()]
        view_ids = by[picks]
        places = np.argsort(view_ids, kind="stable")
        groups = np.split(places, np.flatnonzero(np.diff(view_ids[places])) + 1)
        return [(self._views[int(view_ids[group[0]])], group) for group in groups if len(group)]

    def _by_key(self, view: View, picks: Places) -> Places:
        """Sort some matches of one view by key."""
        if len(picks) == 1:
            return picks
        with self._lock:
            keys = view.keys(self.rows[picks])
        return picks[key_order(*keys)]

    def _matches(self, view: View) -> Places:
        """Return the rows of a view that match the request's keys and search text."""
        with self._lock:
            rows = view.find(self._wanted)
            if not self._params.search:
                return rows
            keys, _ = view.keys(rows)
        return rows[containing(keys, self._params.search)]


def containing(keys: pa.Array, text: str) -> NDArray[np.bool_]:
    """Return a mask of the keys that contain the text in any column, in any letter case."""
    matched = np.zeros(len(keys), np.bool_)
    text = unicodedata.normalize("NFC", text)
    for column in keys.flatten():
        found = pc.match_substring(column, text, ignore_case=True).fill_null(False)
        matched |= found.to_numpy(zero_copy_only=False)
    return matched
