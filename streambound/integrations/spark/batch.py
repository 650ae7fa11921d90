"""A batch job: reduce each partition, shuffle the digests, and read each bucket of keys."""

from __future__ import annotations

import secrets
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING

import pyarrow as pa

from streambound.integrations.spark.digests import LEDGER, bucket_of, cut, digests_of
from streambound.integrations.spark.rows import ddl, flat_rows, row_types, tallies
from streambound.metric import Metric, is_carried
from streambound.monitor import Digest, Engine
from streambound.state.keys import Key

if TYPE_CHECKING:
    from pyspark.sql import DataFrame


def results(events: DataFrame, metric: Metric, buckets: int) -> DataFrame:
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
    # A subscriber who moves between keys must be seen whole.
    buckets = 1 if is_carried(metric) else buckets

    def reduce(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for digest in digests_of(batches, metric):
            pieces = cut(digest, buckets, home)
            packed = [piece.to_bytes() for piece in pieces.values()]
            yield pa.record_batch({"bucket": list(pieces), "digest": packed})

    return events.mapInArrow(reduce, "bucket long, digest binary")


def merged(group: pa.Table, metric: Metric) -> Engine:
    engine = Engine(metric, live=False)
    for packed in group["digest"]:
        engine.add(Digest.from_bytes(packed.as_py()))
    return engine
