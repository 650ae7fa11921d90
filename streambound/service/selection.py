"""The rows that a query matches. Intervals are computed only for those that need one."""

from __future__ import annotations

import unicodedata
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from streambound.monitor.rows import key_order, rfc3339
from streambound.service.durable import DurableMetric
from streambound.service.models import BoundsParameters
from streambound.service.reading import FIGURES, Reading, parse_key
from streambound.service.served import Rows, View
from streambound.widening import Widening

VERDICTS = ("above", "below", "undecided")


class Selection:
    """Match i is row ``rows[i]`` of the window ``firsts[i]``. `picks` are such i."""

    def __init__(
        self, durable: DurableMetric, reading: Reading, views: list[View], asked: BoundsParameters
    ) -> None:
        self._lock, self._reading, self._asked = durable.lock, reading, asked
        self._views = {view.first: view for view in views}
        names = reading.monitor.metric.key
        self._wanted = list(dict.fromkeys(parse_key(text, names) for text in asked.key))
        matches = [self._matches(view) for view in views]
        self.rows: Rows = np.concatenate([np.zeros(0, np.int64), *matches])
        self.firsts: Rows = np.repeat(np.array(list(self._views), int), list(map(len, matches)))
        # Kept, so that the order, the verdicts and the page all rest on the same figures.
        self._figures = np.zeros(len(self.rows), FIGURES)
        self._known = np.zeros(len(self.rows), np.bool_)

    def order(self) -> Rows:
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
                    values[at] = view.seen(self.rows[at])
        else:
            figures = self.figures(everything)
            values = figures["high"] - figures["low"] if by == "width" else figures[by]
        return np.argsort(-values if descending else values, kind="stable")

    def resume(self, order: Rows, passed: int, first: int, row: int) -> int:
        """Where a cursor points. In key order it follows its row, so new keys repeat none."""
        if self._asked.sort.endswith("key"):
            for at in np.flatnonzero((self.firsts[order] == first) & (self.rows[order] == row)):
                return int(at) + 1
        return passed

    def figures(self, picks: Rows) -> NDArray[np.void]:
        new = picks[~self._known[picks]]
        self._reading.check_cost(len(new))
        for view, at in self._groups(new):
            self._figures[new[at]] = self._reading.figures(view, self.rows[new[at]])
        self._known[new] = True
        return self._figures[picks]

    def verdicts(self, picks: Rows, threshold: float) -> Rows:
        """Places in `VERDICTS`. An interval that touches the threshold decides nothing."""
        figures = self.figures(picks)
        return np.where(figures["low"] > threshold, 0, np.where(figures["high"] < threshold, 1, 2))

    def json_rows(self, picks: Rows) -> list[dict[str, Any]]:
        query, epsilon = self._reading.query, self._reading.monitor.metric.epsilon
        shared = {"method": query.rule.method, "delta": query.rule.delta, "target": query.target}
        shared |= {"epsilon": epsilon} if epsilon else {}
        figures, names = self.figures(picks).tolist(), FIGURES.names or ()
        rows: list[dict[str, Any]] = [{}] * len(picks)
        for view, at in self._groups(picks):
            with self._lock:
                keys = view.named_keys(self.rows[picks[at]])
            window = {}
            if view.window:
                window["window_start"] = rfc3339(view.window.start)
                window["window_end"] = rfc3339(view.window.end)
            for place, key in zip(at.tolist(), keys, strict=True):
                own = dict(zip(names, figures[place], strict=True))
                rows[place] = {"key": key, **window, **own, **shared}
        if self._asked.threshold is not None:
            for row, verdict in zip(rows, self.verdicts(picks, self._asked.threshold), strict=True):
                row["verdict"] = VERDICTS[verdict]
        return rows

    def widening(self, picks: Rows) -> Widening:
        return Widening.of(
            self._reading.widening(view, self.rows[picks[at]], self.figures(picks[at]))
            for view, at in self._groups(picks)
        )

    def _groups(self, picks: Rows) -> list[tuple[View, Rows]]:
        """Each window that the picks lie in, with their places among the picks."""
        if len(self._views) == 1 and len(picks):
            return [(view, np.arange(len(picks))) for view in self._views.values()]
        firsts = self.firsts[picks]
        places = np.argsort(firsts, kind="stable")
        groups = np.split(places, np.flatnonzero(np.diff(firsts[places])) + 1)
        return [(self._views[int(firsts[group[0]])], group) for group in groups if len(group)]

    def _by_key(self, view: View, picks: Rows) -> Rows:
        if len(picks) == 1:
            return picks
        with self._lock:
            keys = view.keys(self.rows[picks])
        return np.asarray(picks[key_order(pa.table({"key": keys})).to_numpy()])

    def _matches(self, view: View) -> Rows:
        text = unicodedata.normalize("NFC", self._asked.search)
        with self._lock:
            rows = view.find(self._wanted) if self._wanted else np.arange(view.length)
            if not text:
                return rows
            keys = view.keys(rows)
        matched = np.zeros(len(rows), np.bool_)
        for column in keys.flatten():
            found = pc.match_substring(column, text, ignore_case=True).fill_null(False)
            matched |= found.to_numpy(zero_copy_only=False)
        return rows[matched]
