"""`--unique`: dropping the rows that repeat an event's id."""

from __future__ import annotations

from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from streambound.cli.output.terminal import note
from streambound.digits import counted
from streambound.errors import EventError, InputError, show
from streambound.monitor.policy import Policy
from streambound.monitor.repeats import Repeats
from streambound.readers import Batch


def without_repeats(
    batches: Generator[Batch, None, None], column: str, policy: Policy
) -> Generator[Batch, None, None]:
    repeats, dropped = Repeats(column), 0
    with closing(batches):
        for batch in batches:
            try:
                kept = repeats.first_rows(batch.data[column])
            except EventError as error:
                raise InputError(
                    f"{batch.locate(error.position)}, column {show(column)}: {error.reason}"
                ) from None
            dropped += len(batch.data) - len(kept)
            if len(kept) < len(batch.data):
                batch = replace(
                    batch, data=batch.data.take(kept), locate=partial(_locate, batch, kept)
                )
            yield batch
    if policy.shows_traffic:
        blank = f", and kept {counted(repeats.blank, 'row')} with none" * bool(repeats.blank)
        note(f"dropped {counted(dropped, 'row')} that repeated an id in {show(column)}{blank}")


def _locate(batch: Batch, kept: NDArray[np.int64], row: int) -> str:
    return batch.locate(kept.item(row))
