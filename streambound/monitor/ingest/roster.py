"""Finding the columns of a roster, and the conditions of `where` that apply to it."""

from __future__ import annotations

from typing import Any

from streambound.arrow_columns import Column
from streambound.conditions import parse_condition
from streambound.metric import Metric, optional_roster_columns, roster_columns, roster_conditions
from streambound.monitor.ingest.frames import named_columns, sparse_columns


def roster_table(
    roster: Any, metric: Metric, *, isolated: bool
) -> tuple[dict[str, Column], Metric]:
    """Return the roster's columns, and a copy of the metric with only the conditions on those."""
    needed = roster_columns(metric)
    optional = optional_roster_columns(metric)
    if optional:
        columns, absent = sparse_columns(roster, needed + optional, isolated=isolated)
        for name in needed:
            if name in absent:
                raise absent[name]
        columns = {name: column for name, column in columns.items() if name not in absent}
    else:
        columns = named_columns(roster, needed, isolated=isolated)
    where = [text for text in roster_conditions(metric) if parse_condition(text).column in columns]
    return columns, metric.model_copy(update={"where": where or None})
