"""Saves the chart for `--plot`."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path

from streambound.errors import as_flags
from streambound.plots.canvas import save
from streambound.plots.results import plot_rows
from streambound.results.description import describe
from streambound.results.labels import Labels
from streambound.results.rows import Row
from streambound.text.statements import Statement, joined


def draw(rows: Iterable[Row], statements: Sequence[Statement], labels: Labels, path: Path) -> None:
    """Save a chart of the rows, with their guarantee beneath. With no rows, save nothing."""
    if shown := list(rows):
        save(plot_rows(shown, describe(shown, labels, joined(statements), as_flags)), path)
