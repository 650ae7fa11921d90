"""Preparing a shuffle: reducing a partition's events to digests, and splitting those by bucket.

A bucket is a group of keys that one task merges.
"""

from __future__ import annotations

import json
import logging
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from streambound.errors import EventError, InputError, as_fields, show
from streambound.metric import Metric
from streambound.monitor import Digest, Engine, Part, cut_by_keys
from streambound.query import Key

# The bucket that gets each digest's tally, and no keys.
TALLY_BUCKET = -1
# Stands for the bucket of a key that every bucket needs, such as a shared baseline.
ALL_BUCKETS = -2

# Spark sends 10,000 rows at a time. So few rows hardly shrink when reduced, so they are joined.
_CHUNK_BYTES = 64 << 20

_log = logging.getLogger("streambound")


def digests_of(
    batches: Iterable[pa.RecordBatch],
    metric: Metric,
    zone: str | None = None,
    *,
    each_rule: bool = False,
    grouped: bool = False,
) -> Iterator[Digest]:
    """Reduce Arrow batches to digests. Their columns must be `metric.columns`, in that order.

    Nothing is random here, so a task that is run again gives the same digests. `zone` is for times
    that name none. If the rows are `grouped`, a last column says how many each stands for.

    A stream's checkpoint may use an earlier rule for reading ids. So with `each_rule`, a batch that
    the two rules read differently is yielded once under each, with the rule's number as its
    `source`.
    """
    names = metric.columns
    if grouped:
        # No column of the user's can have this name, as it is longer than any.
        count = f"{max(names, key=len)} count"
        names, metric = [*names, count], metric.replace(count=count)
    engine = Engine(metric, live=False)
    if zone:
        engine.read_times_in(zone)
    for chunk in _chunks(batches):
        chunk = chunk.rename_columns(names)
        digest = _prepared(engine, chunk)
        rows = pc.sum(chunk[names[-1]], min_count=0).as_py() if grouped else len(chunk)
        if grouped and digest.tally["filtered"]:
            # The engine tallies a filtered row as one, whatever its count.
            kept = digest.events + digest.tally["missing"] + digest.tally["invalid"]
            digest.tally["filtered"] = rows - kept
        respelled = digest.tally.pop("respelled", 0)
        if changed := +digest.tally:
            counts = ", ".join(f"{count:,} {name}" for name, count in changed.items())
            _log.warning("streambound: of %s rows, %s", f"{rows:,}", counts)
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
    """Return a key's bucket. Streaming checkpoints depend on this function: see `state.LAYOUT`."""
    return zlib.crc32(json.dumps(key).encode()) % buckets


def split_by_bucket(
    digest: Digest, buckets: int, choose_bucket: Callable[[Key, int], int] = bucket_of
) -> dict[int, Digest]:
    """Split a digest into one for each bucket of keys, and one of totals for `TALLY_BUCKET`."""
    keys = {key for part in digest.parts for key in part.keys}
    key_buckets = {key: choose_bucket(key, buckets) for key in keys}
    by_bucket: defaultdict[int, list[Part]] = defaultdict(list)
    for part in digest.parts:
        for bucket, bucket_part in _split_part(
            part, np.array([key_buckets[key] for key in part.keys])
        ):
            targets = range(buckets) if bucket == ALL_BUCKETS else [bucket]
            for each in targets:
                by_bucket[each].append(bucket_part)
    return {TALLY_BUCKET: totals_of(digest)} | {
        bucket: Digest(parts) for bucket, parts in by_bucket.items()
    }


def totals_of(digest: Digest) -> Digest:
    """Return the digest without its keys. It keeps the tally, and each pane's number of events."""
    totals = [
        part._replace(keys=[], batch=type(part.batch)._make(column[:0] for column in part.batch))
        for part in digest.parts
    ]
    return replace(digest, parts=totals, recent=[])


def _split_part(part: Part, key_buckets: NDArray[np.int64]) -> Iterator[tuple[int, Part]]:
    # Renumber the keys bucket by bucket: each bucket is then a slice of keys and of rows.
    by_bucket = np.argsort(key_buckets, kind="stable")
    keys = [part.keys[code] for code in by_bucket.tolist()]
    codes = np.argsort(by_bucket)[part.batch.keys]
    order = np.argsort(codes, kind="stable")
    batch = type(part.batch)._make([codes[order], *(column[order] for column in part.batch[1:])])
    used, sizes = np.unique(key_buckets, return_counts=True)
    bucket_batches = cut_by_keys(batch, sizes.cumsum().tolist())
    for bucket, (key_slice, bucket_batch) in zip(used.tolist(), bucket_batches, strict=True):
        yield bucket, part._replace(keys=keys[key_slice], batch=bucket_batch, events=0)


def _chunks(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.Table]:
    """Join batches into tables of about 64 MB."""
    pending = []
    size = 0
    for batch in batches:
        pending.append(batch)
        size += batch.nbytes
        if size >= _CHUNK_BYTES:
            yield pa.Table.from_batches(pending)
            pending = []
            size = 0
    if pending:
        yield pa.Table.from_batches(pending)
