"""`current` and `churn` in many processes, each of which must see a subscriber whole.

Counted exactly, subscribers are dealt out to buckets by their hash. Each bucket takes a census of
its own, and the censuses add up. A sample is small enough for one bucket.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from typing import Any, cast

import numpy as np

from streambound.metric import Metric
from streambound.monitor.digest import Digest, Part
from streambound.monitor.digest.extents import combined
from streambound.monitor.engine import Engine
from streambound.query import slots_of
from streambound.sampling.entries import BEFORE_ALL, Entries
from streambound.sampling.events import Cells, used_keys
from streambound.sampling.subscribers import entries_kept
from streambound.state.keyed import KeyedSamples, SampleFactory
from streambound.state.latest import ENDED

_LANDMARKS = "landmarks"


def by_subscriber(digest: Digest, metric: Metric, buckets: int) -> dict[int, list[Digest]]:
    if size := slots_of(metric.size):
        parts = [_sampled(part, entries_kept(size)) for part in digest.parts]
        return {0: [Digest(parts, extents=digest.extents)]}
    pieces: defaultdict[int, list[Part]] = defaultdict(list)
    for part in digest.parts:
        homes = cast(Entries, part.batch).hashes % np.uint64(buckets)
        order = np.argsort(homes, kind="stable")
        used, starts = np.unique(homes[order], return_index=True)
        for bucket, rows in zip(used.tolist(), np.split(order, starts[1:]), strict=True):
            pieces[bucket].append(_picked(part, rows))
    landmarks = Digest(
        list(map(_landmark, digest.parts)), source=_LANDMARKS, extents=digest.extents
    )
    return {bucket: [Digest(pieces[bucket]), landmarks] for bucket in range(buckets)}


def census(digests: list[Digest], metric: Metric) -> Digest:
    """One bucket's counts for every window."""
    engine, parts = Engine(metric, live=False), []
    for digest in digests:
        engine.add(digest)
    for view in engine.read().views():
        counts = view.counts.sample(view.find(None), "process").counts
        rows, categories = np.nonzero(counts)
        cells = Cells(rows, categories, counts[rows, categories])
        parts += [Part(view.number, view.counts.index.keys, cells, 0, 0)] * bool(view.length)
    return Digest(parts)


def landmarks_in(digests: list[Digest]) -> Digest:
    marks = (part for digest in digests if digest.source == _LANDMARKS for part in digest.parts)
    latest = {part.pane: part for part in sorted(marks, key=lambda part: part.newest)}
    extents = combined(extent for digest in digests for extent in digest.extents)
    return Digest(list(latest.values()), extents=tuple(extents))


def engine_with(digests: Iterable[Digest], metric: Metric) -> Engine:
    """An engine with these events, or one that shows the sum of these censuses."""
    engine, maker = Engine(metric, live=False), SampleFactory(metric.support, None)
    summed: defaultdict[int, KeyedSamples[Any]] = defaultdict(lambda: maker.blank(b""))
    for digest in digests:
        if engine.carrier and any(isinstance(part.batch, Cells) for part in digest.parts):
            for part in digest.parts:
                summed[part.pane].add(part.keys, part.batch)
        else:
            engine.add(digest)
    if engine.carrier:
        engine.carrier.taken_elsewhere = dict(summed)
    return engine


def _picked(part: Part, rows: Any) -> Part:
    keys, batch = used_keys(part.keys, cast(Entries, part.batch).pick(rows))
    return Part(part.pane, keys, batch, 0, part.newest)


def _sampled(part: Part, keep: int) -> Part:
    """Subscribers are sampled across keys, so only a pane's smallest hashes can be among them."""
    hashes = cast(Entries, part.batch).hashes
    return _picked(part, hashes <= np.unique(hashes)[:keep][-1])


def _landmark(part: Part) -> Part:
    """The ending of nobody. It gives a bucket the windows and the newest time of the whole."""
    newest = cast(Entries, part.batch).orders.max(initial=BEFORE_ALL)
    nobody = Entries(np.zeros(1, np.int64), np.zeros(1, np.uint64), np.full(1, ENDED), newest[None])
    return Part(part.pane, part.keys[:1], nobody, 0, part.newest)
