"""A monitor's results under one or more methods, in the order that people expect."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import pyarrow as pa

from streambound.cli.table import key_label, window_labels
from streambound.monitor import Monitor
from streambound.monitor.reads import WindowChoice
from streambound.monitor.rows import json_rows, key_order
from streambound.query import Options
from streambound.widening import Widening


def collect(
    monitor: Monitor,
    reads: Sequence[Options],
    costs: list[Widening],
    *,
    window: WindowChoice = None,
    simultaneous: bool | None = None,
    share: float = 1.0,
) -> pa.Table:
    """Each read's rows, at this `share` of its delta. `costs` gains what sampling cost them."""
    tables = []
    for read in reads:
        options: Options = {**read, "delta": (read.get("delta") or monitor.metric.delta) * share}
        tables.append(monitor._table(window, None, simultaneous, options, costs))
    return in_order(tables)


def in_order(tables: Sequence[pa.Table]) -> pa.Table:
    table = pa.concat_tables(tables)
    return table.take(key_order(table))


def guarantees(
    monitor: Monitor,
    reads: Sequence[Options],
    *,
    window: WindowChoice = None,
    simultaneous: bool | None = None,
    rows: str = "all rows",
) -> list[str]:
    methods: dict[str, list[str]] = {}
    rows = "for each method, " * (len(reads) > 1) + rows
    together = rows if monitor._together(simultaneous) else None
    for read in reads:
        sentence = monitor._promise(monitor._ask(read), monitor._chosen(window), together)
        methods.setdefault(sentence, []).append(str(read["method"]))
    if len(methods) == 1:
        return list(methods)
    return [f"{', '.join(names)}: {sentence}" for sentence, names in methods.items()]


def draw(table: pa.Table, path: Path, title: str, caption: Sequence[str], timezone: str) -> None:
    from streambound.plots import forest_plot

    rows = json_rows(table)
    labels = [key_label(row["key"]) for row in rows]
    if "window_start" in table.column_names:
        spell = window_labels(rows, timezone)
        labels = [
            f"{spell(r['window_start'])}  {text}" for r, text in zip(rows, labels, strict=True)
        ]
    intervals = [
        (label, row["method"], row["low"], row["mean"], row["high"])
        for label, row in zip(labels, rows, strict=True)
    ]
    forest_plot(intervals, path, title=title, caption=" ".join(caption))
