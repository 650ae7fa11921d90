"""A stream's state, and what one micro-batch does to it. Nothing here needs Spark.

Spark keeps one state for each bucket of keys and window. The `LEDGER` bucket hears from every
micro-batch that has events, so it is where a restart under other settings is noticed.
"""

from __future__ import annotations

import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import pyarrow as pa

from streambound.errors import MergeError, newer
from streambound.integrations.spark.digests import LEDGER, cut
from streambound.integrations.spark.rows import flat_rows
from streambound.metric import Metric, grid_of, is_sliding
from streambound.monitor import Digest, Engine, Part
from streambound.query import Key
from streambound.windows import SECOND, Grid, WindowLength

# The version of `Stored`, of the grouping by bucket and first pane, and of `bucket_of`.
LAYOUT = 1


class Stored(NamedTuple):
    """One group's row in the checkpoint. `monitor` has a format version of its own."""

    layout: int
    buckets: int
    monitor: bytes


class Routed(NamedTuple):
    """A row on its way to a group: a digest, or else a time that moves the watermark.

    Spark drops a row whose time is behind the watermark, uncounted and even if its window is
    open. So digests travel without a time, and the engine decides what is late.
    """

    bucket: int
    first_pane: int
    digest: bytes | None
    micros: int | None = None


@dataclass
class Step:
    """The state to keep, if any, until the watermark reaches `expires`; and what to report."""

    stored: Stored | None
    expires: int | None
    rows: pa.Table | None
    tally: Counter[str]


class Groups:
    """Routes digests to groups, and advances a group. Times are epoch microseconds."""

    def __init__(self, metric: Metric, buckets: int, output_mode: str) -> None:
        self.metric, self._buckets, self._updates = metric, buckets, output_mode == "update"
        self._grid = grid = grid_of(metric)
        self._judge = Engine(metric, live=False)
        # A group files its whole window under the first pane, rather than keep one for each.
        self._one_pane = metric
        if grid and is_sliding(metric):
            self._one_pane = metric.replace(window=_pane_text(metric, grid), slide=None)

    def route(self, digest: Digest) -> Iterator[Routed]:
        grid, pieces = self._grid, cut(digest, self._buckets)
        yield Routed(LEDGER, 0, pieces.pop(LEDGER).to_bytes())
        for bucket, piece in pieces.items():
            windows: defaultdict[int, list[Part]] = defaultdict(list)
            for part in piece.parts:
                for first in grid.windows_over(part.pane) if grid else [0]:
                    windows[first].append(part)
            for first, parts in windows.items():
                yield Routed(bucket, first, Digest(parts, source=digest.source).to_bytes())
        if grid:
            # One event dated next year must not close every window until then.
            now = round(time.time() * SECOND)
            begun = [part.newest for part in digest.parts if grid.start(part.pane) <= now]
            if begun:
                yield Routed(LEDGER, 0, None, min(max(begun), now))

    def step(
        self,
        bucket: int,
        first_pane: int,
        stored: Stored | None,
        packed: Iterable[bytes],
        watermark: int | None,
    ) -> Step:
        tally: Counter[str] = Counter()
        parts = []
        engine = self._open(stored, self.metric if bucket == LEDGER else self._one_pane)
        for digest in map(Digest.from_bytes, packed):
            if digest.source not in ("", str(engine.id_rule)):
                continue
            digest = self._judge.drop_late(digest, watermark)
            tally += digest.tally + Counter(events=digest.events)
            parts += [part._replace(pane=first_pane) for part in digest.parts]
        if bucket == LEDGER:
            return Step(self._pack(engine), None, None, tally)

        capped = engine.tally()["capped"]
        for part in parts:
            engine.add(Digest([part]))
        tally["capped"] = engine.tally()["capped"] - capped
        end = self._grid.start(first_pane + self._grid.span) if self._grid else None
        closed = end is not None and watermark is not None and end <= watermark
        # Stored before it is read, a key is a few counts and not a full reservoir.
        stored = None if closed else self._pack(engine)
        rows = None
        if self._updates and parts:
            rows = self._rows(engine, {key for part in parts for key in part.keys}, end)
        elif closed and not self._updates:
            rows = self._rows(engine, None, end)
        return Step(stored, end, rows, tally)

    def _rows(self, engine: Engine, keys: set[Key] | None, end: int | None) -> pa.Table:
        rows = flat_rows(engine.read().table(keys), self.metric, stream=True)
        if end is None:
            return rows
        position = rows.column_names.index("window_end")
        return rows.set_column(position, "window_end", pa.repeat(end, len(rows)))

    def _pack(self, engine: Engine) -> Stored:
        return Stored(LAYOUT, self._buckets, engine.to_bytes())

    def _open(self, stored: Stored | None, metric: Metric) -> Engine:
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
    unit = WindowLength.of(metric.slide or "").unit
    months = str(WindowLength(grid.pane_length, unit))
    return {"week": "week", "month": months}.get(unit, f"{grid.pane_length // 1000}ms")
