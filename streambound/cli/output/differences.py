"""Shows the rows of `streambound diff`: as a table, or as CSV or JSON Lines."""

from __future__ import annotations

from collections.abc import Sequence

from streambound.cli.output.printer import Printer
from streambound.cli.output.terminal import note
from streambound.metric import Metric
from streambound.monitor.diff import for_programs
from streambound.results.columnar import ColumnarRows, EncodedColumn
from streambound.results.rows import key_label
from streambound.text.statements import Statement


def print_differences(
    tables: Sequence[ColumnarRows], statement: Statement, printer: Printer, metric: Metric
) -> None:
    """Print the rows and their guarantee. For CSV and JSON, that is a note."""
    if printer.shows_sentences:
        printer.write(tables, [statement])
        return
    tables = [ColumnarRows(for_programs(table)) for table in tables]
    printer.write(flatten(table, metric) if printer.is_flat else table for table in tables)
    note(statement.full)


def flatten(table: ColumnarRows, metric: Metric) -> ColumnarRows:
    """Make each baseline one text, and give a rollup its full keys and `level`."""
    baselines, codes = table["baseline"]
    table = ColumnarRows(table, baseline=EncodedColumn(list(map(key_label, baselines)), codes))
    return table.with_level(metric.key) if metric.rollup else table
