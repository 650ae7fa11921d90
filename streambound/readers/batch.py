"""What every reader yields."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import pyarrow as pa


@dataclass(frozen=True)
class Batch:
    """Consecutive events of one input.

    Attributes
    ----------
    data
        The columns, named as they were asked for. Their types may differ between batches.
    locate
        Gives the place of a row of `data`, such as ``events.csv, line 12``. It may parse the
        batch again, so call it only to report an error.
    first_row_hint
        Where the first row lies right under a header, how to skip it as a second header row.
        For a message that refuses that row. Empty in every other batch.
    """

    data: pa.Table
    locate: Callable[[int], str]
    first_row_hint: str = ""


def table_of(columns: Mapping[str, pa.Array | pa.ChunkedArray], rows: int) -> pa.Table:
    """Make a table that knows its length even when no column was asked for."""
    if not columns:
        return table_of({"": pa.nulls(rows)}, rows).select([])
    return pa.Table.from_arrays(list(columns.values()), names=list(columns))
