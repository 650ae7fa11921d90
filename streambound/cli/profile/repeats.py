"""Finds out whether an id is in several of the events that one row of a result counts."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import closing, suppress
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from streambound.arrow_columns import as_column
from streambound.cli.input.rereadable import Rereadable
from streambound.cli.profile.columns import ColumnProfile
from streambound.errors import InputError
from streambound.metric import Metric
from streambound.monitor import Engine
from streambound.subscribers import buckets_of

_SAMPLED = 100_000


class _Part(NamedTuple):
    rows: pa.Table
    hashes: NDArray[np.uint64]


class RepeatedIds:
    """Looks for repeats in one input, for any metrics that read only the `wanted` columns.

    `whole` is all of the input, if that is at hand. Otherwise the input is read again: the first
    rows of a table sorted by month may well have each customer once.
    """

    def __init__(self, files: Rereadable, wanted: Sequence[str], whole: pa.Table | None) -> None:
        self._files, self._wanted, self._whole = files, wanted, whole
        self._samples: dict[str, list[pa.Table]] = {}

    def occur(self, metric: Metric, column: ColumnProfile) -> bool:
        """Return whether the metric counts several events of one id in one key and window."""
        if self._whole is not None and not column.tally.has_repeats:
            return False
        by_id = {"unit": column.selector, "aggregate": "max", "rollup": False, "stat": None}
        with suppress(InputError):
            engine = Engine(metric.replace(**by_id, on_invalid="skip", slide=None), live=False)
            for rows in self._rows_for(column.selector):
                engine.add(engine.prepare(rows))
            views = engine.read().views()
            ids = sum(int(view.counts.seen(view.find(None)).sum()) for view in views)
            return engine.total_tally()["events"] > ids
        return False

    def _rows_for(self, selector: str) -> list[pa.Table]:
        if self._whole is not None:
            return [self._whole]
        if selector not in self._samples:
            self._samples[selector] = self._sample(selector)
        return self._samples[selector]

    def _sample(self, selector: str) -> list[pa.Table]:
        """Return the rows whose ids have the lowest hashes, so that an id's rows stay together."""
        parts: list[_Part] = []
        columns = list(dict.fromkeys([*self._wanted, selector]))
        with closing(self._files.batches(columns)) as source:
            for batch in source:
                if len(batch.data):
                    hashes = buckets_of(as_column(batch.data[selector], selector), 2**32)
                    parts.append(_Part(batch.data, hashes))
                if sum(len(part.rows) for part in parts) > 2 * _SAMPLED:
                    parts = _lowest(parts)
        return [part.rows for part in parts]


def _lowest(parts: list[_Part]) -> list[_Part]:
    # The parts stay apart, as a column's type may differ from batch to batch.
    hashes = np.concatenate([part.hashes for part in parts])
    is_kept = np.zeros(len(hashes), np.bool_)
    is_kept[np.argpartition(hashes, _SAMPLED)[:_SAMPLED]] = True
    masks = np.split(is_kept, np.cumsum([len(part.rows) for part in parts[:-1]], dtype=np.int64))
    return [
        _Part(part.rows.filter(mask), part.hashes[mask])
        for part, mask in zip(parts, masks, strict=True)
        if mask.any()
    ]
