"""The batch job: reduce each partition to digests, shuffle them by key, and read each bucket."""

from __future__ import annotations

import secrets
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING

import pyarrow as pa

from streambound.integrations.spark.digests import (
    TALLY_BUCKET,
    bucket_of,
    digests_of,
    split_by_bucket,
    totals_of,
)
from streambound.integrations.spark.grouping import grouped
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
    """Return the result rows of all the metrics. A single unnamed metric has the name ""."""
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
    """Return the result rows of one metric."""
    from pyspark.sql import functions

    metric = seeded(metric)

    # Spark would try to interpret type hints on the functions that it is given.
    def read(group):  # type: ignore[no-untyped-def]
        row_count = group["rows"][0].as_py() if "rows" in group.column_names else 1
        table = merged(group, metric).read({"delta": metric.delta / row_count}, None, False).table()
        return flat_rows(table, metric)

    def read_all(shuffled: DataFrame) -> DataFrame:
        return shuffled.groupBy("bucket").applyInArrow(read, ddl(row_types(metric)))

    shuffled = shuffled_digests(events, metric, buckets).where(f"bucket != {TALLY_BUCKET}")
    if metric.simultaneous:
        # No bucket knows how many rows share delta, so a first pass counts them.
        count = read_all(shuffled).selectExpr("count(*) AS rows")
        shuffled = shuffled.crossJoin(functions.broadcast(count))
    return read_all(shuffled)


def tally(events: DataFrame, metric: Metric, buckets: int) -> dict[str, int]:
    """Run a job that counts the events, and those that are skipped or capped."""
    metric = seeded(metric)
    names = [name for name in tallies(metric) if name != "late"]

    def count(group):  # type: ignore[no-untyped-def]
        counts = Counter(merged(group, metric).tally())
        return pa.table({name: [counts[name]] for name in names})

    counts = shuffled_digests(events, metric, buckets).groupBy("bucket")
    summed = counts.applyInArrow(count, ddl(dict.fromkeys(names, "long"))).groupBy().sum(*names)
    return {name: total or 0 for name, total in zip(names, summed.collect()[0], strict=True)}


def seeded(metric: Metric) -> Metric:
    """Return the metric with a seed, choosing a random one if it has none.

    The seed gives every partition the same hash key, and every Spark action the same sample.
    Buckets still sample independently, because each key is sampled once, with its own random
    stream.
    """
    return metric if metric.seed is not None else metric.replace(seed=secrets.randbits(128))


def shuffled_digests(
    events: DataFrame,
    metric: Metric,
    buckets: int,
    choose_bucket: Callable[[Key, int], int] = bucket_of,
) -> DataFrame:
    """Return rows of a bucket's number and a digest in bytes, ready to be grouped by bucket.

    `choose_bucket` assigns each key. For `current` and `churn`, a subscriber can move between keys,
    so events are first grouped by subscriber. With exact counts, each such group is then counted,
    and its counts are split by key.
    """
    zone = Zones.of(events, metric).of_text
    carried = is_carried(metric)
    groups = grouped(events, metric)
    is_grouped = groups is not None

    def reduce(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for digest in digests_of(batches, metric, zone, grouped=is_grouped):
            if carried:
                by_bucket = sharding.by_subscriber(digest, metric, buckets)
                yield _packed({TALLY_BUCKET: [totals_of(digest)]} | by_bucket)
            else:
                yield _packed(
                    {
                        at: [shard]
                        for at, shard in split_by_bucket(digest, buckets, choose_bucket).items()
                    }
                )
            if digest.extents and not carried:
                # Every bucket must judge its windows by how far the whole input reaches.
                yield _packed({at: [Digest([], extents=digest.extents)] for at in range(buckets)})

    def count_subscribers(group):  # type: ignore[no-untyped-def]
        bucket = group["bucket"][0].as_py()
        if bucket == TALLY_BUCKET:
            return group
        digests = list(_unpacked(group))
        shards = split_by_bucket(
            sharding.subscriber_counts(digests, metric), buckets, choose_bucket
        )
        found = {at: [shard] for at, shard in shards.items() if at != TALLY_BUCKET}
        landmarks = sharding.landmarks_in(digests)
        # Every bucket has the same windows and newest times, so only one passes them on.
        if bucket == 0:
            for each in range(buckets):
                found.setdefault(each, []).append(landmarks)
        return pa.Table.from_batches([_packed(found)])

    shuffled = (events if groups is None else groups).mapInArrow(reduce, _SHUFFLED)
    if carried and metric.size == "exact":
        return shuffled.groupBy("bucket").applyInArrow(count_subscribers, _SHUFFLED)
    return shuffled


def merged(group: pa.Table, metric: Metric) -> Engine:
    """Return an engine that holds all the digests of one bucket."""
    return sharding.engine_with(_unpacked(group), metric)


def _packed(shards: dict[int, list[Digest]]) -> pa.RecordBatch:
    buckets = pa.array(
        [bucket for bucket, in_bucket in shards.items() for _ in in_bucket], pa.int64()
    )
    packed = pa.array(
        [shard.to_bytes() for in_bucket in shards.values() for shard in in_bucket], pa.binary()
    )
    return pa.record_batch({"bucket": buckets, "digest": packed})


def _unpacked(group: pa.Table) -> Iterator[Digest]:
    return (Digest.from_bytes(packed.as_py()) for packed in group["digest"])
