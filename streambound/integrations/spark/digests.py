"""What is shuffled: a partition's events, reduced to digests and cut into buckets of keys."""

from __future__ import annotations

import json
import logging
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from streambound.errors import EventError, InputError, as_fields, show
from streambound.metric import Metric
from streambound.monitor import Digest, Engine, Part, cut_by_keys
from streambound.query import Key

# The bucket that gets each digest's tally, and no keys.
LEDGER = -1
# The home of a key that every bucket needs.
EVERYWHERE = -2

# Spark sends 10,000 rows at a time, which would reduce to little less than themselves.
_CHUNK_BYTES = 64 << 20

_log = logging.getLogger("streambound")


def digests_of(
    batches: Iterable[pa.RecordBatch],
    metric: Metric,
    zone: str | None = None,
    *,
    each_rule: bool = False,
) -> Iterator[Digest]:
    """Reduce batches that hold `metric.columns`, in that order.

    Nothing is drawn here, so a task that is run again gives the same digests. With `each_rule`,
    where the rules for ids read a batch differently it is given under both, named in its `source`.
    """
    engine = Engine(metric, live=False)
    if zone:
        engine.read_times_in(zone)
    for chunk in _chunks(batches):
        digest = _prepared(engine, chunk := chunk.rename_columns(metric.columns))
        respelled = digest.tally.pop("respelled", 0)
        if changed := +digest.tally:
            counts = ", ".join(f"{count:,} {name}" for name, count in changed.items())
            _log.warning("streambound: of %s rows, %s", f"{len(chunk):,}", counts)
        for note in digest.notes:
            _log.warning("streambound: %s", as_fields(note))
        engine.diagnostics.observe(digest)
        if each_rule and respelled:
            earlier = Engine(metric, live=False)
            earlier.id_rule = 1
            yield replace(_prepared(earlier, chunk), source="1")
            digest = replace(digest, source=str(engine.id_rule))
        yield digest
    for note in engine.diagnostics.notices(live=False, has_events=True):
        _log.warning("streambound: in one partition: %s", as_fields(note))


def _prepared(engine: Engine, chunk: pa.Table) -> Digest:
    try:
        return engine.prepare(chunk)
    except EventError as error:
        # A position in an executor's chunk would mean nothing to the user.
        raise InputError(f"column {show(error.field)}: {error.reason}") from None


def bucket_of(key: Key, buckets: int) -> int:
    """Streaming checkpoints depend on this function: see `state.LAYOUT`."""
    return zlib.crc32(json.dumps(key).encode()) % buckets


def cut(
    digest: Digest, buckets: int, home: Callable[[Key, int], int] = bucket_of
) -> dict[int, Digest]:
    """Give each key's share to its home, and the tally of the whole to `LEDGER`."""
    keys = {key for part in digest.parts for key in part.keys}
    homes = {key: home(key, buckets) for key in keys}
    pieces: defaultdict[int, list[Part]] = defaultdict(list)
    for part in digest.parts:
        for bucket, piece in _pieces(part, np.array([homes[key] for key in part.keys])):
            for each in range(buckets) if bucket == EVERYWHERE else [bucket]:
                pieces[each].append(piece)
    return {LEDGER: totals_of(digest)} | {bucket: Digest(of) for bucket, of in pieces.items()}


def totals_of(digest: Digest) -> Digest:
    totals = [
        part._replace(keys=[], batch=type(part.batch)._make(column[:0] for column in part.batch))
        for part in digest.parts
    ]
    return replace(digest, parts=totals, recent=[])


def _pieces(part: Part, homes: NDArray[np.int64]) -> Iterator[tuple[int, Part]]:
    # Renumber the keys bucket by bucket: each bucket is then a slice of keys and of rows.
    by_bucket = np.argsort(homes, kind="stable")
    keys = [part.keys[code] for code in by_bucket.tolist()]
    codes = np.argsort(by_bucket)[part.batch.keys]
    order = np.argsort(codes, kind="stable")
    batch = type(part.batch)._make([codes[order], *(column[order] for column in part.batch[1:])])
    used, sizes = np.unique(homes, return_counts=True)
    pieces = cut_by_keys(batch, sizes.cumsum().tolist())
    for bucket, (own, piece) in zip(used.tolist(), pieces, strict=True):
        yield bucket, part._replace(keys=keys[own], batch=piece, events=0)


def _chunks(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.Table]:
    held, size = [], 0
    for batch in batches:
        held.append(batch)
        size += batch.nbytes
        if size >= _CHUNK_BYTES:
            yield pa.Table.from_batches(held)
            held, size = [], 0
    if held:
        yield pa.Table.from_batches(held)
