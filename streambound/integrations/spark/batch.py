"""A batch job: reduce each partition, shuffle the digests, and read each bucket of keys."""

from __future__ import annotations

import secrets
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING

import pyarrow as pa

from streambound.integrations.spark.digests import LEDGER, bucket_of, cut, digests_of, totals_of
from streambound.integrations.spark.rows import ddl, flat_rows, row_types, tallies
from streambound.integrations.spark.zones import Zones
from streambound.metric import Metric, is_carried
from streambound.monitor import Digest, Engine, sharding
from streambound.query import Key

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

_SHUFFLED = "bucket long, digest binary"


def results_of_all(
    events: Mapping[str, DataFrame], metrics: Mapping[str, Metric], buckets: int
) -> DataFrame:
    from pyspark.sql import functions

    if "" in metrics:
        return _results(events[""], metrics[""], buckets)
    rows, *more = (
        _results(events[name], metric, buckets).withColumn("metric", functions.lit(name))
        for name, metric in metrics.items()
    )
    for other in more:
        rows = rows.unionByName(other, allowMissingColumns=True)
    return rows


def _results(events: DataFrame, metric: Metric, buckets: int) -> DataFrame:
    from pyspark.sql import functions

    metric = seeded(metric)

    # Spark would try to interpret type hints on the functions that it is given.
    def read(group):  # type: ignore[no-untyped-def]
        together = group["rows"][0].as_py() if "rows" in group.column_names else 1
        table = merged(group, metric).read({"delta": metric.delta / together}, None, False).table()
        return flat_rows(table, metric)

    def read_all(shuffled: DataFrame) -> DataFrame:
        return shuffled.groupBy("bucket").applyInArrow(read, ddl(row_types(metric)))

    shuffled = shuffled_digests(events, metric, buckets).where(f"bucket != {LEDGER}")
    if metric.simultaneous:
        # No bucket knows how many rows share delta, so a first pass counts them.
        count = read_all(shuffled).selectExpr("count(*) AS rows")
        shuffled = shuffled.crossJoin(functions.broadcast(count))
    return read_all(shuffled)


def tally(events: DataFrame, metric: Metric, buckets: int) -> dict[str, int]:
    metric = seeded(metric)
    names = [name for name in tallies(metric) if name != "late"]

    def count(group):  # type: ignore[no-untyped-def]
        counts = Counter(merged(group, metric).tally())
        return pa.table({name: [counts[name]] for name in names})

    counts = shuffled_digests(events, metric, buckets).groupBy("bucket")
    summed = counts.applyInArrow(count, ddl(dict.fromkeys(names, "long"))).groupBy().sum(*names)
    return {name: total or 0 for name, total in zip(names, summed.collect()[0], strict=True)}


def seeded(metric: Metric) -> Metric:
    """One seed gives every partition the same hash key, and every action the same sample.

    Shards still draw independently: a key is drawn once, from a stream of its own.
    """
    return metric if metric.seed is not None else metric.replace(seed=secrets.randbits(128))


def shuffled_digests(
    events: DataFrame, metric: Metric, buckets: int, home: Callable[[Key, int], int] = bucket_of
) -> DataFrame:
    zone, moves = Zones.of(events, metric).of_text, is_carried(metric)

    def reduce(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for digest in digests_of(batches, metric, zone):
            if moves:
                dealt = sharding.by_subscriber(digest, metric, buckets)
                yield _packed({LEDGER: [totals_of(digest)]} | dealt)
            else:
                yield _packed({at: [piece] for at, piece in cut(digest, buckets, home).items()})
            if digest.extents and not moves:
                # Every bucket must judge its windows by how far the whole input reaches.
                yield _packed({at: [Digest([], extents=digest.extents)] for at in range(buckets)})

    def take_census(group):  # type: ignore[no-untyped-def]
        if (bucket := group["bucket"][0].as_py()) == LEDGER:
            return group
        digests = list(_unpacked(group))
        pieces = cut(sharding.census(digests, metric), buckets, home)
        found = {at: [piece] for at, piece in pieces.items() if at != LEDGER}
        landmarks = sharding.landmarks_in(digests)
        for each in range(buckets) if bucket == 0 else ():
            found.setdefault(each, []).append(landmarks)
        return pa.Table.from_batches([_packed(found)])

    shuffled = events.mapInArrow(reduce, _SHUFFLED)
    if moves and metric.size == "exact":
        return shuffled.groupBy("bucket").applyInArrow(take_census, _SHUFFLED)
    return shuffled


def merged(group: pa.Table, metric: Metric) -> Engine:
    return sharding.engine_with(_unpacked(group), metric)


def _packed(pieces: dict[int, list[Digest]]) -> pa.RecordBatch:
    buckets = pa.array([bucket for bucket, own in pieces.items() for _ in own], pa.int64())
    packed = pa.array([piece.to_bytes() for own in pieces.values() for piece in own], pa.binary())
    return pa.record_batch({"bucket": buckets, "digest": packed})


def _unpacked(group: pa.Table) -> Iterator[Digest]:
    return (Digest.from_bytes(packed.as_py()) for packed in group["digest"])
