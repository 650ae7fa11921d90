"""`streambound compare`: shows every method's interval for one sample."""

from __future__ import annotations

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from streambound.bounds import METHODS, Rule, mean_bounds
from streambound.bounds.inputs import aligned, checked_counts
from streambound.cli.flags import FlagValues, Format
from streambound.cli.input.batches import batches, feed
from streambound.cli.input.settings import reads_for
from streambound.cli.input.suggest import VALUES_REQUIRED
from streambound.cli.output.console import Console
from streambound.cli.output.printer import Printer, print_lines
from streambound.cli.output.stdout import guarded_stdout
from streambound.cli.output.table import lines_with_bars
from streambound.errors import InputError, show
from streambound.fields import VALUE_FIELDS
from streambound.metric import Metric
from streambound.monitor import Engine
from streambound.results.columnar import ColumnarRows
from streambound.results.labels import Labels
from streambound.results.rows import key_label, stored_key
from streambound.results.tables import TextColumn, interval_columns
from streambound.support import Support
from streambound.support.spec import parse_spec
from streambound.text.formatting import confidence
from streambound.text.units import Unit

_USE_DIFF = "To tell whether one key is higher than another, use: streambound diff --baseline KEY"


class NamedCounts(NamedTuple):
    """The sample to bound: a count for each value of `support`, and a name for the chart.

    `bound` gives its interval under some options.
    """

    counts: list[int]
    support: Support
    name: str
    bound: Callable[[Any], Any]


@guarded_stdout()
def run(
    events: FlagValues,
    guarantee: FlagValues,
    input_flags: FlagValues,
    files: list[str] | None,
    counts: str | None,
    select: list[str] | None,
    style: Format,
    plot: Path | None,
    explain: bool,
) -> None:
    if events.get("range") and (counts is not None or plot):
        raise InputError("--counts and --plot are of fixed categories; give --values or --bins")
    if counts is None:
        sample = _from_files(files or ["-"], events, input_flags, select or [])
    elif files or select or events.get("key") or events.get("value"):
        raise InputError("give either --counts, or a file with its --key and --value")
    else:
        sample = _from_counts(counts, events)
    _show_methods(*sample, guarantee, style, plot, explain=explain)


def _from_counts(text: str, flags: FlagValues) -> NamedCounts:
    """Parse `--counts`, whose numbers are in the order in which the values were declared."""
    if not re.fullmatch(r"\s*[0-9]{1,14}\s*(,\s*[0-9]{1,14}\s*)*", text):
        raise InputError(f"--counts must be whole numbers such as 60,30,10, not {show(text)}")
    counts = list(map(int, text.split(",")))
    support = _metric(flags, value="value").support
    values = parse_spec(flags["values"]) if "values" in flags else support
    if len(counts) != len(values):
        raise InputError(f"--counts has {len(counts)} numbers for {len(values)} values or bins")
    _, ascending = aligned(counts, values, checked_counts)
    counts = ascending.tolist()
    return NamedCounts(
        counts, support, "the given counts", lambda read: mean_bounds(counts, support, **read)
    )


def _from_files(
    files: list[str], flags: FlagValues, input_flags: FlagValues, select: list[str]
) -> NamedCounts:
    """Count every event of the files, and return the counts of the one key that is selected."""
    metric = _metric(flags, size="exact")
    engine = Engine(metric)
    if metric.key and len(select) > len(metric.key):
        raise InputError(f"compare shows every method for one key. {_USE_DIFF}")
    if len(select) not in (0, len(metric.key)):
        raise InputError("give --select once for each --key")
    for batch in batches(files, metric.columns, input_flags):
        feed(engine, batch, engine.add)
    Console(metric, Printer(Format.table)).show_tally(engine.tally())
    read = engine.read()
    keys = read.table([select] if select else None)["key"].to_pylist()
    if len(keys) != 1:
        found = [key_label(key) for key in read.table()["key"][:30].to_pylist()]
        if not found:
            raise InputError("the input has no events to compare")
        raise InputError(f"choose one key with --select, from {show(found, 600)}. {_USE_DIFF}")
    counts = read.counts(stored_key(keys[0], metric.key), read.views())
    return NamedCounts(
        counts.tolist(),
        metric.support,
        key_label(keys[0]),
        lambda options: engine.read(options).bound(keys[0]),
    )


def _show_methods(
    counts: list[int],
    support: Support,
    name: str,
    bound: Callable[[Any], Any],
    flags: FlagValues,
    style: Format,
    plot: Path | None,
    *,
    explain: bool,
) -> None:
    reads: list[Any] = reads_for(flags, ",".join(METHODS))
    rules = [Rule(**read) for read in reads]
    rows = []
    for rule, read in zip(rules, reads, strict=True):
        found = bound(read)
        figures = {"n": found.n, "mean": found.mean, "low": found.low, "high": found.high}
        width = found.high - found.low
        rows.append({"method": rule.method, **figures, "width": width, "delta": rule.delta})
    if plot:
        from streambound.plots import width_plot

        width_plot(counts, support, rules, plot, title=f"Width by sample size, for {name}")
    printer = Printer(style)
    if style is not Format.table:
        printer.write([ColumnarRows.from_rows(rows)])
        return
    unit = Unit()
    places = unit.places((row["low"], row["high"]) for row in rows)
    nest = rows[0]["width"]  # The nest method is the first of `METHODS`.
    columns = [
        TextColumn("method", [rule.method for rule in rules]),
        *interval_columns(rows, Labels()),
        TextColumn("width", [unit.number(row["width"], places) for row in rows], is_number=True),
        TextColumn(
            "vs nest",
            [f"{row['width'] / nest:.2f}" if nest else "-" for row in rows],
            is_number=True,
        ),
    ]
    mean = "capped mean" if support.cap else "mean"
    advice = (
        f"Each interval alone misses the {mean} with chance at most "
        f"{rules[0].delta!r}, at n = {sum(counts):,}. Choose a method before you see the data: "
        "the narrowest of several has no such guarantee."
    )
    brief = [
        f"{confidence(rules[0].delta)} intervals for the {mean} of {sum(counts):,} events, "
        "guaranteed if they are independent.",
        "Choose a method before you see the data: the narrowest of several has no guarantee.",
    ]
    print_lines(lines_with_bars(columns, rows, unit), [advice] if explain else brief)


def _metric(flags: FlagValues, **fields: Any) -> Metric:
    if not any(map(flags.get, VALUE_FIELDS)):
        raise InputError(VALUES_REQUIRED)
    return Metric(**flags | fields)
