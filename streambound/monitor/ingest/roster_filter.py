"""Trying a condition of `where` on a roster, before anyone is enrolled."""

from __future__ import annotations

from typing import Any

import numpy as np

from streambound.arrow_columns import as_list, as_text
from streambound.conditions import parse_condition
from streambound.metric import Metric, roster_conditions
from streambound.monitor.ingest.filters import select
from streambound.monitor.ingest.frames import named_columns
from streambound.timestamps import TimeParser


def conditions_on(column: str, metric: Metric) -> list[str]:
    """Return the conditions that apply to a roster and test this column."""
    return [text for text in roster_conditions(metric) if parse_condition(text).column == column]


def ids_by_outcome(roster: Any, column: str, metric: Metric) -> tuple[set[str], set[str]]:
    """Return the ids of the rows that meet the conditions on one column, and those of the rest."""
    narrowed_metric = metric.model_copy(update={"where": conditions_on(column, metric)})
    unit = str(metric.unit)
    columns = named_columns(roster, [column, unit])
    ids = np.array(as_list(as_text(columns[unit])), object)
    rows = select(columns, narrowed_metric, TimeParser(None, metric.timezone)).rows
    return set(ids[rows]), set(np.delete(ids, rows))
