"""Revenue per sign-up by channel in Spark: once over stored files, then as a stream of them.

Run it with `python examples/spark_revenue.py`. It needs Java and the `spark` extra.
"""

import os
import sys
import tempfile

from pyspark.sql import SparkSession

import streambound as sb
from streambound.integrations import spark

REVENUE = sb.Metric(
    key=["channel"], value="tier", values={"free": 0, "basic": 9.99, "pro": 24.99}, size="exact"
)


def write_sign_ups(session: SparkSession, path: str) -> None:
    """Three and a half days of made-up sign-ups, one every ten seconds."""
    session.range(30_240, numPartitions=2).selectExpr(
        "timestamp_seconds(1704067200 + 10 * id) AS at",
        "IF(id % 10 = 0, 'referral', 'search') AS channel",
        "CASE WHEN rand(1) < 0.6 THEN 'free' WHEN rand(2) < 0.75 THEN 'basic' ELSE 'pro' END"
        " AS tier",
    ).write.parquet(path)


def main(session: SparkSession, folder: str) -> None:
    write_sign_ups(session, f"{folder}/sign-ups")
    stored = session.read.parquet(f"{folder}/sign-ups")
    spark.bounds(stored, REVENUE).show()

    # Each day is written once, when it closes. The fourth waits in the checkpoint.
    stream = session.readStream.schema(stored.schema).parquet(f"{folder}/sign-ups")
    days = spark.bounds(stream, REVENUE.replace(time="at", window="1d", lateness="1h"))
    writer = days.writeStream.option("checkpointLocation", f"{folder}/checkpoint")
    writer.trigger(availableNow=True).start(f"{folder}/days", "parquet").awaitTermination()
    session.read.parquet(f"{folder}/days").orderBy("window_start", "channel").show()


if __name__ == "__main__":
    os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
    settings = {
        "spark.ui.enabled": "false",
        "spark.sql.shuffle.partitions": "2",
        "spark.sql.session.timeZone": "UTC",
    }
    with (
        tempfile.TemporaryDirectory() as scratch,
        SparkSession.builder.master("local[2]").config(map=settings).getOrCreate() as local,
    ):
        main(local, scratch)
