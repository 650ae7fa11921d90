"""Computing `current` and `churn` in many processes, each with all of some subscribers' events.

When all subscribers are counted, they are partitioned into buckets by their hash. Each bucket
counts its own, and the counts are summed. A sample is small enough to go to one bucket.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from typing import Any, cast

import numpy as np

from streambound.metric import Metric, is_carried
from streambound.monitor.digest import Digest, Part
from streambound.monitor.digest.extents import combined
from streambound.monitor.engine import Engine
from streambound.monitor.read.source import CarriedSource
from streambound.query import slots_of
from streambound.sampling.entries import BEFORE_ALL, Entries
from streambound.sampling.events import used_keys
from streambound.sampling.subscribers import entries_kept
from streambound.state.keyed import KeyedSamples, SampleFactory
from streambound.state.latest import SubscriberCounts
from streambound.state.subscriber_values import no_value

_LANDMARKS = "landmarks"


def by_subscriber(digest: Digest, metric: Metric, buckets: int) -> dict[int, list[Digest]]:
    """Split a digest into each bucket's share."""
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
    marks = [_landmark(part, no_value(metric.support)) for part in digest.parts]
    landmarks = Digest(marks, source=_LANDMARKS, extents=digest.extents)
    return {bucket: [Digest(pieces[bucket]), landmarks] for bucket in range(buckets)}


def subscriber_counts(digests: list[Digest], metric: Metric) -> Digest:
    """Count one bucket's subscribers in every window. The result has a part for each window."""
    engine = Engine(metric, live=False)
    parts = []
    for digest in digests:
        engine.add(digest)
    for view in engine.read().views():
        if view.length:
            cells = cast(SubscriberCounts, view.counts).as_batch()
            parts.append(Part(view.number, view.counts.index.keys, cells, 0, 0))
    return Digest(parts)


def landmarks_in(digests: list[Digest]) -> Digest:
    """Return a digest that counts nobody, but has the windows and times of the whole input."""
    marks = (part for digest in digests if digest.source == _LANDMARKS for part in digest.parts)
    latest = {part.pane: part for part in sorted(marks, key=lambda part: part.newest)}
    extents = combined(extent for digest in digests for extent in digest.extents)
    return Digest(list(latest.values()), extents=tuple(extents))


def engine_with(digests: Iterable[Digest], metric: Metric) -> Engine:
    """Return an engine with these events, or one whose reads give the sum of buckets' counts."""
    engine = Engine(metric, live=False)
    factory = SampleFactory(metric.support, None)
    summed: defaultdict[int, KeyedSamples[Any]] = defaultdict(lambda: factory.blank(b""))
    for digest in digests:
        if is_carried(metric) and any(not isinstance(part.batch, Entries) for part in digest.parts):
            for part in digest.parts:
                summed[part.pane].add(part.keys, part.batch)
        else:
            engine.add(digest)
    if isinstance(engine.source, CarriedSource):
        engine.source = engine.source.with_sums(dict(summed))
    return engine


def _picked(part: Part, rows: Any) -> Part:
    keys, batch = used_keys(part.keys, cast(Entries, part.batch).pick(rows))
    return Part(part.pane, keys, batch, 0, part.newest)


def _sampled(part: Part, keep: int) -> Part:
    """Keep a pane's smallest hashes. Subscribers are sampled across keys, so no others can be."""
    hashes = cast(Entries, part.batch).hashes
    return _picked(part, hashes <= np.unique(hashes)[:keep][-1])


def _landmark(part: Part, ended: float) -> Part:
    """Return a cancellation for a subscriber who does not exist.

    Every bucket receives it, so all agree on the windows and on the newest event time.
    """
    newest = cast(Entries, part.batch).orders.max(initial=BEFORE_ALL)
    nobody = Entries(np.zeros(1, np.int64), np.zeros(1, np.uint64), np.full(1, ended), newest[None])
    return Part(part.pane, part.keys[:1], nobody, 0, part.newest)
