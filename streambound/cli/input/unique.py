"""Drops the rows that repeat an event's id, for `--unique`."""

from __future__ import annotations

from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from streambound.cli.output.terminal import note
from streambound.errors import EventError, InputError, show
from streambound.monitor import Deduplicator, Engine
from streambound.readers import Batch
from streambound.readers.columns import position
from streambound.text.formatting import counted
from streambound.text.normalize import holder, matches

_UNUSABLE = "the id is too long, or a spreadsheet has rounded it; export that column again as text"


def check_unique(column: str, engine: Engine) -> None:
    """Raise if the id column could hold a private metric's value.

    The number of events that remain would then show which values repeat.
    """
    value = engine.metric.value
    if not (value and engine.policy.isolates_rows):
        return
    if (position(column) is None) != (position(value) is None):
        raise InputError(
            "--unique could be the column of the private value; "
            "give both it and --value by name, or both by position"
        )
    if matches(column, [value]) or holder(value, [column]) or holder(column, [value]):
        raise InputError(
            "--unique names the private value, so the number of events would show which values "
            "repeat; name a column of event ids"
        )


def without_repeats(
    batches: Generator[Batch, None, None], column: str, engine: Engine
) -> Generator[Batch, None, None]:
    """Yield the batches with only the first row of each id, and then note how many were dropped.

    In a private metric with a unit, an id counts as repeated only within one person's rows.
    """
    policy = engine.policy
    unit = engine.metric.unit if policy.isolates_rows else None
    repeats = Deduplicator(column, engine.id_rule)
    dropped = 0
    with closing(batches):
        for batch in batches:
            try:
                kept = repeats.first_rows(batch.data[column], batch.data[unit] if unit else None)
            except EventError as error:
                place = policy.placed(batch.locate(error.position))
                reason = error.reason if policy.shows_events else _UNUSABLE
                raise InputError(f"{place}, column {show(column)}: {reason}") from None
            dropped += len(batch.data) - len(kept)
            if len(kept) < len(batch.data):
                batch = replace(
                    batch, data=batch.data.take(kept), locate=partial(_locate, batch, kept)
                )
            yield batch
    if policy.shows_traffic:
        blank = f", and kept {counted(repeats.blank, 'row')} with none" if repeats.blank else ""
        note(f"dropped {counted(dropped, 'row')} that repeated an id in {show(column)}{blank}")


def _locate(batch: Batch, kept: NDArray[np.int64], row: int) -> str:
    """Return where a row is in the input, given its number among the rows that were `kept`."""
    return batch.locate(kept.item(row))
