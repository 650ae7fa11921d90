"""The batch job of `diff`. Each key is shuffled to a bucket that also has its baseline."""

from __future__ import annotations

import logging
from datetime import datetime
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from streambound.errors import InputError
from streambound.integrations.spark.batch import merged, seeded, shuffled_digests
from streambound.integrations.spark.checks import check_key_names
from streambound.integrations.spark.digests import ALL_BUCKETS, TALLY_BUCKET, bucket_of
from streambound.integrations.spark.rows import ddl, key_columns, marks_partial
from streambound.metric import Metric, is_carried
from streambound.metric.start_checks import has_own_starts
from streambound.monitor import Engine
from streambound.monitor.diff import Baseline, differences
from streambound.query import Key, Options
from streambound.results.rows import WINDOW_COLUMNS, Row
from streambound.windows import to_micros

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

_ARROW = {"long": pa.int64(), "double": pa.float64(), "string": pa.string(), "boolean": pa.bool_()}


def results(
    events: DataFrame, metric: Metric, against: Baseline, method: str | None, buckets: int
) -> DataFrame:
    """Return the rows that compare each key with its baseline."""
    from pyspark.sql import functions

    options: Options = {"method": method}
    metric = seeded(metric)
    types = row_types_of(metric, against)
    check_key_names(metric, [*types, "baseline"])
    if against.paired and is_carried(metric) and metric.size == "exact":
        raise InputError(
            "paired: Spark counts current subscribers in parts, and keeps only the counts; set "
            "size to a number such as 1,000,000, which keeps them together, or use a Monitor",
            setting="paired",
        )
    # Comparing on an empty engine raises any error in the settings, before a job starts.
    differences(Engine(metric, live=False), against, options)
    if metric.size != "exact":
        # The driver never sees a row, so it cannot say what the sampling did cost.
        logging.getLogger("streambound").warning(
            "streambound: each key is compared on a sample of at most %s. Where n is that, the "
            "comparison is wider than counting everything would make it: size='exact' does that.",
            f"{metric.size:,}",
        )
    # Only a baseline that every bucket gets can be known to be absent.
    strict = bool(against.one)

    def choose_bucket(key: Key, buckets: int) -> int:
        if against.one:
            return ALL_BUCKETS if key in against.one else bucket_of(key, buckets)
        return bucket_of(against.baseline_of(key), buckets)

    # Spark would try to interpret type hints on the functions that it is given.
    def count(group):  # type: ignore[no-untyped-def]
        found = differences(merged(group, metric), against, options, keys=(), strict=strict)
        return pa.table({"pairs": [found.pairs]})

    def read(group):  # type: ignore[no-untyped-def]
        among = group["among"][0].as_py() if "among" in group.column_names else None
        rows = differences(merged(group, metric), against, options, strict=strict, among=among).rows
        return table_of(rows, metric, types)

    shuffled = shuffled_digests(events, metric, buckets, choose_bucket).where(
        f"bucket != {TALLY_BUCKET}"
    )
    if metric.simultaneous or against.split:
        # No bucket knows how many rows share a chance of error, so a first pass counts them.
        counts = shuffled.groupBy("bucket").applyInArrow(count, "pairs long")
        shuffled = shuffled.crossJoin(functions.broadcast(counts.selectExpr("sum(pairs) AS among")))
    return shuffled.groupBy("bucket").applyInArrow(read, ddl(types))


def row_types_of(metric: Metric, against: Baseline) -> dict[str, str]:
    """Return Spark's type for each column of the result, in order."""
    has_partial = against.previous if has_own_starts(metric) else marks_partial(metric)
    kinds = [
        ("string", [*key_columns(metric), *key_columns(metric, "baseline")]),
        ("long", ["level"] if metric.rollup else []),
        ("long", list(WINDOW_COLUMNS) if metric.window else []),
        ("string", ["within"] if metric.within else []),
        ("string", ["stat"] if metric.stat else []),
        ("long", ["n", "baseline_n"]),
        ("double", ["estimate", "low", "high"]),
        ("string", ["verdict", "method"]),
        ("double", ["delta"]),
        ("string", ["among"] if against.paired else []),
        ("boolean", ["split_broken"] if against.split else []),
        ("boolean", ["partial"] if has_partial else []),
    ]
    return {name: kind for kind, names in kinds for name in names}


def table_of(rows: list[Row], metric: Metric, types: dict[str, str]) -> pa.Table:
    schema = pa.schema({name: _ARROW[kind] for name, kind in types.items()})
    return pa.Table.from_pylist([_flat(row, metric) for row in rows], schema)


def _flat(row: Row, metric: Metric) -> Row:
    """Return a row with one column for each part of its keys, and times in epoch microseconds."""
    flat: dict[str, Any] = {**row, "level": len(row["key"])}
    for side in ("key", "baseline"):
        flat |= zip(key_columns(metric, side), row[side].values(), strict=False)
    return flat | {n: to_micros(datetime.fromisoformat(row[n])) for n in WINDOW_COLUMNS if n in row}
