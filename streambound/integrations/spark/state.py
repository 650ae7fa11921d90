"""The state of a streaming query, and how one micro-batch changes it. Nothing here needs Spark.

A group is one bucket of keys in one window, and Spark keeps a state for each. `TALLY_BUCKET` gets a
row from every micro-batch that has events, so it is where a restart with other settings is noticed.
"""

from __future__ import annotations

import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import pyarrow as pa

from streambound.errors import MergeError, newer
from streambound.integrations.spark.digests import TALLY_BUCKET, split_by_bucket
from streambound.integrations.spark.rows import flat_rows
from streambound.metric import Metric, grid_of, is_sliding
from streambound.monitor import Digest, Engine, Part
from streambound.query import Key
from streambound.windows import SECOND, Grid, WindowLength

# The version of `GroupState`, of the grouping by bucket and first pane, and of `bucket_of`.
LAYOUT = 1


class GroupState(NamedTuple):
    """One group's row in Spark's checkpoint. `monitor` is a snapshot, with its own version."""

    layout: int
    buckets: int
    monitor: bytes


class RoutedRow(NamedTuple):
    """A row that is shuffled to a group. It has either a digest, or a time for the watermark.

    Spark drops a row whose time is behind the watermark, without counting it and even if its window
    is open. So digests travel without a time, and the engine decides what is late.
    """

    bucket: int
    first_pane: int
    digest: bytes | None
    micros: int | None = None


@dataclass
class StepResult:
    """What one micro-batch did to a group.

    Attributes
    ----------
    stored
        The state to keep, or None to remove it.
    expires
        The watermark at which the group's window closes, if it has one.
    rows, tally
        The result rows to output, if any, and the counts to report.
    """

    stored: GroupState | None
    expires: int | None
    rows: pa.Table | None
    tally: Counter[str]


class GroupProcessor:
    """Routes one metric's digests to groups, and updates a group. Times are epoch microseconds."""

    def __init__(self, metric: Metric, buckets: int, output_mode: str) -> None:
        self.metric = metric
        self._buckets = buckets
        self._updates = output_mode == "update"
        self._grid = grid = grid_of(metric)
        self._lateness_engine = Engine(metric, live=False)
        # A group stores its whole sliding window as one pane, under the number of the first.
        self._one_pane_metric = metric
        if grid and is_sliding(metric):
            self._one_pane_metric = metric.replace(window=_pane_text(metric, grid), slide=None)

    def route(self, digest: Digest) -> Iterator[RoutedRow]:
        """Yield the rows that take a digest to its groups, and one that moves the watermark."""
        grid = self._grid
        by_bucket = split_by_bucket(digest, self._buckets)
        yield RoutedRow(TALLY_BUCKET, 0, by_bucket.pop(TALLY_BUCKET).to_bytes())
        for bucket, bucket_digest in by_bucket.items():
            windows: defaultdict[int, list[Part]] = defaultdict(list)
            for part in bucket_digest.parts:
                first_panes = grid.windows_over(part.pane) if grid else [0]
                for first in first_panes:
                    windows[first].append(part)
            for first, parts in windows.items():
                yield RoutedRow(bucket, first, Digest(parts, source=digest.source).to_bytes())
        if grid:
            # One event dated next year must not close every window until then.
            now = round(time.time() * SECOND)
            begun = [part.newest for part in digest.parts if grid.start(part.pane) <= now]
            if begun:
                yield RoutedRow(TALLY_BUCKET, 0, None, min(max(begun), now))

    def step(
        self,
        bucket: int,
        first_pane: int,
        stored: GroupState | None,
        packed: Iterable[bytes],
        watermark: int | None,
    ) -> StepResult:
        """Add one micro-batch's digests to a group, and close its window if that is due."""
        tally: Counter[str] = Counter()
        parts = []
        engine = self._open(
            stored, self.metric if bucket == TALLY_BUCKET else self._one_pane_metric
        )
        for digest in map(Digest.from_bytes, packed):
            if digest.source not in ("", str(engine.id_rule)):
                continue
            digest = self._lateness_engine.drop_late(digest, watermark)
            tally += digest.tally + Counter(events=digest.events)
            parts += [part._replace(pane=first_pane) for part in digest.parts]
        if bucket == TALLY_BUCKET:
            # A range can be widened only while no event has been capped.
            engine.add(Digest([], Counter(capped=tally["capped"])))
            return StepResult(self._pack(engine), None, None, tally)

        capped = engine.tally()["capped"]
        for part in parts:
            engine.add(Digest([part]))
        tally["capped"] = engine.tally()["capped"] - capped
        end = self._grid.start(first_pane + self._grid.span) if self._grid else None
        closed = end is not None and watermark is not None and end <= watermark
        # Pack before reading: until it is read, a key is a few counts and not a full reservoir.
        stored = None if closed else self._pack(engine)
        rows = None
        if self._updates and parts:
            rows = self._rows(engine, {key for part in parts for key in part.keys}, end)
        elif closed and not self._updates:
            rows = self._rows(engine, None, end)
        return StepResult(stored, end, rows, tally)

    def _rows(self, engine: Engine, keys: set[Key] | None, end: int | None) -> pa.Table:
        """Return the result rows of these keys, or of all, with the true end of their window."""
        rows = flat_rows(engine.read().table(keys), self.metric, stream=True)
        if end is None:
            return rows
        position = rows.column_names.index("window_end")
        return rows.set_column(position, "window_end", pa.repeat(end, len(rows)))

    def _pack(self, engine: Engine) -> GroupState:
        return GroupState(LAYOUT, self._buckets, engine.to_bytes())

    def _open(self, stored: GroupState | None, metric: Metric) -> Engine:
        """Return the engine that a group stored, or a new one. Refuse a state that does not fit."""
        if stored is None:
            return Engine(metric, live=False)
        if stored.layout > LAYOUT:
            raise newer(
                f"the checkpoint has layout {stored.layout}, and this release reads up to {LAYOUT}"
            )
        if stored.buckets != self._buckets:
            raise MergeError(
                f"cannot resume: the checkpoint has {stored.buckets} buckets, not "
                f"{self._buckets}; pass buckets={stored.buckets}, or start a new checkpoint"
            )
        return Engine.from_bytes(bytes(stored.monitor), metric, live=False)


def _pane_text(metric: Metric, grid: Grid) -> str:
    """Return the length of one pane, written as a `window` setting."""
    unit = WindowLength.of(metric.slide or "").unit
    months = str(WindowLength(grid.pane_length, unit))
    return {"week": "week", "month": months}.get(unit, f"{grid.pane_length // 1000}ms")
