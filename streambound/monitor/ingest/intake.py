"""From a batch of raw events to a digest. Nothing here changes a monitor's samples."""

from __future__ import annotations

import copy
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streambound.columns import Codes, Column, item, pair_codes
from streambound.errors import EventError, setting
from streambound.metric import Metric, grid_of, roster_columns
from streambound.monitor.digest import Digest, Part, cut_by_keys
from streambound.monitor.ingest.fields import Faults, read_ids, read_keys, read_times, read_values
from streambound.monitor.ingest.frames import named_columns
from streambound.monitor.policy import Policy
from streambound.monitor.watermark import RECENT_EVENTS
from streambound.query import slots_of
from streambound.sampling.entries import BEFORE_ALL, Entries, reduce_batch
from streambound.sampling.events import Cells, count_cells, used_keys
from streambound.sampling.subscribers import entries_kept
from streambound.state.figures import Figures
from streambound.state.keyed import Maker
from streambound.state.keys import Key
from streambound.support.observed import AMBIGUOUS, INVALID, MISSING, Matcher
from streambound.timestamps import TimeParser
from streambound.timestamps.day_order import DayOrder
from streambound.windows import EARLIEST


class Intake:
    def __init__(
        self, metric: Metric, maker: Maker, policy: Policy, hash_key: bytes, *, live: bool
    ) -> None:
        self._metric, self._policy, self._hash_key, self._live = metric, policy, hash_key, live
        self._maker, self._matcher = maker, Matcher(maker.support, metric.decimal)
        self._figures = Figures(metric.aggregate, self._matcher) if metric.aggregate else None
        self._grid = grid_of(metric) if metric.time else None
        self._parser = TimeParser(metric.time_format, metric.timezone)

    @property
    def day_first(self) -> bool | None:
        """The order of day and month, once a batch has shown it."""
        return self._parser.order and self._parser.order.day_first

    def learn(self, day_first: bool | None) -> None:
        if day_first is not None and self._parser.order is None:
            self._parser.order = DayOrder(day_first)

    def digest(
        self, events: Any, source: str, *, enrols: bool, rejected: list[EventError] | None
    ) -> Digest:
        metric = self._metric
        names = roster_columns(metric) if enrols else metric.columns
        columns = named_columns(events, names)
        rows = len(columns[names[0]])
        if not rows:
            return Digest([], source=source, enrols=enrols)

        faults: list[Faults] = []
        # A batch that is refused must not decide the order of day and month.
        parser = copy.copy(self._parser)
        keys, codes = read_keys(columns, metric.key, rows, faults)
        fields: dict[str, NDArray[Any]] = {"codes": codes}
        if metric.unit:
            fields["hashes"] = read_ids(metric.unit, columns[metric.unit], self._hash_key, faults)
        if metric.value and not enrols:
            fields["values"], fields["capped"] = read_values(
                metric.value, columns[metric.value], self._matcher, self._figures, faults
            )
        if metric.time and not enrols:
            fields["times"] = read_times(
                metric.time, columns[metric.time], parser, faults, clip=self._live
            )

        tally: Counter[str] = Counter()
        if (usable := self._usable_rows(columns, faults, tally, rejected)) is not None:
            fields = {name: field[usable] for name, field in fields.items()}
        if "capped" in fields:
            tally["capped"] = int(np.count_nonzero(fields["capped"]))
        parts = self._parts(keys, fields, enrols) if len(fields["codes"]) else []
        recent = fields["times"][-RECENT_EVENTS:].tolist() if "times" in fields else []
        digest = Digest(parts, tally, recent, source, enrols, maker=self._maker)
        if "times" not in fields:
            return digest
        # Another batch, prepared beside this one, may have shown the order meanwhile.
        order, parser.order = parser.order, self._parser.order or parser.order
        self._parser = parser
        if order and order.needed and not order.shown:
            digest = digest.noting(
                f"Dates that could be read either way are read with {order.words}, as earlier ones "
                f"had it; if that is wrong, set {setting('time_format')}."
            )
        return replace(digest, day_first=order.day_first) if order and any(order[1:]) else digest

    def _usable_rows(
        self,
        columns: dict[str, Column],
        faults: list[Faults],
        tally: Counter[str],
        rejected: list[EventError] | None,
    ) -> NDArray[np.bool_] | None:
        faults = [fault for fault in faults if fault.codes.min() < 0]
        if not faults:
            return None
        skips = self._metric.on_invalid == "skip" or rejected is not None
        # To skip an ambiguous number would drop only the large ones, and bias the mean. To skip
        # a private value would show it in the count.
        fatal = [
            fault.codes
            <= (AMBIGUOUS if skips and not self._policy.is_secret(fault.field) else INVALID)
            for fault in faults
        ]
        stops = [(int(rows.argmax()), index) for index, rows in enumerate(fatal) if rows.any()]
        if stops:
            row, index = min(stops)
            raise self._error(columns, faults[index], row)
        worst = np.minimum.reduce([fault.codes for fault in faults])
        if rejected is not None:
            for row in np.flatnonzero(worst == INVALID).tolist():
                rejected.append(
                    self._error(columns, next(f for f in faults if f.codes[row] == INVALID), row)
                )
        tally["missing"] = int(np.count_nonzero(worst == MISSING))
        tally["invalid"] = int(np.count_nonzero(worst == INVALID))
        return np.asarray(worst >= 0)

    def _error(self, columns: dict[str, Column], fault: Faults, row: int) -> EventError:
        secret = self._policy.is_secret(fault.field)
        undeclared = fault.field == self._metric.value and (secret or fault.codes[row] == INVALID)
        facts: dict[str, Any] = {"setting": "values"} if undeclared else {}
        if secret:
            reason = f"the value is not allowed; allowed values: {self._matcher.support}"
            return EventError(reason, row, fault.field, **facts)
        facts["value"] = item(columns[fault.field], row)
        return EventError(fault.explain(row), row, fault.field, **facts)

    def _parts(self, keys: list[Key], fields: dict[str, NDArray[Any]], enrols: bool) -> list[Part]:
        codes = fields["codes"]
        if self._grid is None or enrols:
            batch = self._reduce(codes, len(keys), fields, enrols)
            by_key = np.bincount(codes)
            return [Part(0, *used_keys(keys, batch), len(codes), 0, by_key[by_key > 0])]  # type: ignore[type-var]

        panes, pane_codes = np.unique(self._grid.panes(fields["times"]), return_inverse=True)
        newest = np.full(len(panes), EARLIEST)
        np.maximum.at(newest, pane_codes, fields["times"])
        events = np.bincount(pane_codes).tolist()
        # One reduction serves all panes: a group is a pane and a key, numbered by pane.
        group_panes, group_keys, groups = pair_codes(pane_codes, codes, len(keys))
        by_pane = np.argsort(group_panes, kind="stable")
        groups = np.argsort(by_pane)[groups]
        batch, by_key = self._reduce(groups, len(by_pane), fields, enrols), np.bincount(groups)
        names = [keys[code] for code in group_keys[by_pane].tolist()]
        pieces = cut_by_keys(batch, np.bincount(group_panes).cumsum().tolist())
        return [
            Part(panes.item(at), names[own], piece, events[at], newest.item(at), by_key[own])
            for at, (own, piece) in enumerate(pieces)
        ]

    def _reduce(
        self, groups: Codes, group_count: int, fields: dict[str, NDArray[Any]], enrols: bool
    ) -> Cells | Entries:
        if self._figures is None:
            return count_cells(groups, group_count, fields["values"], len(self._matcher.support))
        shape = groups.shape
        orders: NDArray[np.int64] = np.broadcast_to(np.int64(BEFORE_ALL), shape)
        figures = np.broadcast_to(self._figures.enrolment_figure() if enrols else 1.0, shape)
        if "values" in fields:
            figures = fields["values"].astype(np.float64, copy=False)
        if self._figures.aggregate.ordered and not enrols:
            orders = fields["times"] if "times" in fields else np.arange(1, len(groups) + 1)
        entries = Entries(groups.astype(np.int64), fields["hashes"], figures, orders)
        keep = entries_kept(slots_of(self._metric.size))
        return reduce_batch(entries, group_count, self._figures.aggregate, keep)
