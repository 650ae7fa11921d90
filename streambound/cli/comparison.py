"""The work of `streambound compare`."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import numpy as np

from streambound.bounds import METHODS, Rule, mean_bounds
from streambound.cli import inputs
from streambound.cli.declaration import given, reads_for
from streambound.cli.flags import EventFlags, Format, GuaranteeFlags, InputFlags
from streambound.cli.output import Printer, print_lines, report
from streambound.cli.suggest import WHY
from streambound.cli.table import decimal_places, interval_columns, key_label, lay_out, number_text
from streambound.errors import InputError, show
from streambound.metric import Metric
from streambound.monitor import Monitor
from streambound.support import Support
from streambound.support.spec import parse_spec

Sample = tuple[list[int], Support, str]


def from_counts(text: str, flags: EventFlags) -> Sample:
    if not re.fullmatch(r"\s*[0-9]{1,14}\s*(,\s*[0-9]{1,14}\s*)*", text):
        raise InputError(f"--counts must be whole numbers such as 60,30,10, not {show(text)}")
    counts = list(map(int, text.split(",")))
    support = _metric(flags, value="value").support
    declared = parse_spec(flags.values) if flags.values else support.values.tolist()
    values = list(declared.values()) if isinstance(declared, dict) else declared
    if len(counts) != len(values):
        raise InputError(f"--counts has {len(counts)} numbers for {len(values)} values or bins")
    ascending = np.zeros(len(support), np.int64)
    np.add.at(ascending, np.searchsorted(support.values, values), counts)
    return ascending.tolist(), support, "the given counts"


def from_files(
    files: list[str], flags: EventFlags, reading: InputFlags, select: list[str]
) -> Sample:
    monitor = Monitor(_metric(flags, size="exact"))
    if len(select) not in (0, len(monitor.metric.key)):
        raise InputError("give --select once for each --key")
    for batch in inputs.batches(files, monitor.metric.columns, reading):
        inputs.feed(monitor, batch)
    report(monitor.tally())
    keys = monitor.table(keys=[select] if select else None)["key"].to_pylist()
    if len(keys) != 1:
        found = [key_label(key) for key in monitor.table()["key"][:30].to_pylist()]
        if not found:
            raise InputError("the input has no events to compare")
        raise InputError(f"choose one key with --select, from {show(found, 600)}")
    return monitor.counts(keys[0]).tolist(), monitor.metric.support, key_label(keys[0])


def show_methods(
    counts: list[int],
    support: Support,
    name: str,
    flags: GuaranteeFlags,
    style: Format,
    plot: Path | None,
) -> None:
    reads: list[Any] = reads_for(flags, ",".join(METHODS))
    rules, rows = [Rule(**read) for read in reads], []
    for rule, read in zip(rules, reads, strict=True):
        found = mean_bounds(counts, support, **read)
        figures = {"n": found.n, "mean": found.mean, "low": found.low, "high": found.high}
        width = found.high - found.low
        rows.append({"method": rule.method, **figures, "width": width, "delta": rule.delta})
    if plot:
        from streambound.plots import width_plot

        width_plot(counts, support, rules, plot, title=f"Width by sample size, for {name}")
    printer = Printer(style)
    if style is not Format.table:
        printer.records(rows)
        return
    places, nest = decimal_places(rows), rows[0]["width"]
    columns = [
        ("method", [rule.method for rule in rules]),
        *interval_columns(rows),
        ("width", [number_text(row["width"], places) for row in rows]),
        ("vs nest", [f"{row['width'] / nest:.2f}" if nest else "-" for row in rows]),
    ]
    advice = (
        f"Each interval alone misses the {'capped ' * support.cap}mean with chance at most "
        f"{rules[0].delta!r}, at n = {sum(counts):,}. Choose a method before you see the data: "
        "the narrowest of several has no such guarantee."
    )
    print_lines(lay_out(columns, 1, rows), [advice])


def _metric(flags: EventFlags, **fields: Any) -> Metric:
    if not (flags.values or flags.bins):
        raise InputError(WHY)
    return Metric(**given(flags) | fields)
