"""Leaving out of a batch the keys that a pane has no room for."""

from __future__ import annotations

from typing import Any

import numpy as np

from streambound.monitor.digest import Part
from streambound.query import Key
from streambound.sampling import entries, histograms
from streambound.sampling.events import Cells, count_cells
from streambound.state.keyed import KeyedSamples, SampleFactory
from streambound.state.keys import parts_of
from streambound.state.rollup import with_subtotals


def part_that_fits(
    part: Part, samples: KeyedSamples[Any], room: int, levels: int, factory: SampleFactory
) -> Part:
    """Keep the keys that the pane has already, and as many new ones as fit in the `room` left.

    `levels` is the number of levels of subtotals among the part's keys. They are made again from
    the keys that are kept, so that an event that is left out is in no subtotal either.
    """
    if room >= len(part.keys):
        return part
    is_new = samples.index.find(part.keys) < 0
    if room >= is_new.sum():
        return part
    if not levels:
        return part.only(np.asarray(~is_new | (is_new.cumsum() <= room)))

    lacking = {key for key, new in zip(part.keys, is_new.tolist(), strict=True) if new}
    kept = np.zeros(len(part.keys), np.bool_)
    for at, key in enumerate(part.keys):
        if len(parts_of(key)) == levels:
            # A new key may need room for new subtotals as well.
            needed: set[Key] = lacking.intersection(with_subtotals([key], levels)[0])
            if len(needed) <= room:
                kept[at] = True
                room -= len(needed)
                lacking -= needed
    return _with_subtotals(part.only(kept), levels, factory)


def _with_subtotals(part: Part, levels: int, factory: SampleFactory) -> Part:
    """Add the subtotals to a part that has none."""
    if not part.keys:
        return part
    keys, codes = with_subtotals(part.keys, levels)
    batch: Any = type(part.batch)._make(np.tile(column, levels + 1) for column in part.batch)
    batch = batch._replace(keys=codes[:, part.batch.keys].reshape(-1))
    if isinstance(batch, Cells):
        categories = len(factory.support)
        batch = count_cells(batch.keys, len(keys), batch.categories, categories, batch.counts)
    elif isinstance(batch, histograms.RangeCells):
        batch = histograms.combine(batch)
    elif isinstance(batch, entries.Entries):
        assert factory.subscriber_values
        batch = entries.combine(batch, factory.subscriber_values.aggregate, len(batch.keys))
    by_key = np.bincount(codes.reshape(-1), np.tile(np.asarray(part.by_key), levels + 1))
    return part._replace(keys=keys, batch=batch, by_key=by_key.astype(np.int64))
