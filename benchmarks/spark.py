"""Spark's batch job beside Spark's own count of the same rows: `python -m benchmarks.spark`."""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import streambound as sb
from benchmarks.timing import medians
from streambound.integrations import spark
from streambound.integrations.spark.grouping import SETTING
from streambound.windows import DAY

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

FILES, KEYS, SUBSCRIBERS, DAYS = 8, 1000, 2_000_000, 30
FIRST_DAY = 20_000
TIERS = {"free": 0, "lite": 4.99, "basic": 9.99, "pro": 24.99, "team": 99}
EVENTS = sb.Metric(key="key", value="stars", values="1..5")
LABELS = sb.Metric(key="key", value="tier", values=TIERS)
DAILY = EVENTS.replace(time="at", window="1d")
VISITS = sb.Metric(key="key", unit="user", values="0..20", cap=True)


class Job(NamedTuple):
    """A query to time. `peer` names the job that it is compared with."""

    query: Callable[[DataFrame], DataFrame]
    peer: str | None = None
    groups_first: bool = True


def count_by_day(df: DataFrame) -> DataFrame:
    from pyspark.sql import functions

    return df.groupBy("key", "stars", functions.window("at", "1 day")).count()


JOBS = {
    "Spark's count": Job(lambda df: df.groupBy("key", "stars").count()),
    "events": Job(partial(spark.bounds, metric=EVENTS), "Spark's count"),
    "events, ungrouped": Job(partial(spark.bounds, metric=EVENTS), "Spark's count", False),
    "subscribers": Job(partial(spark.bounds, metric=VISITS), "Spark's count"),
    "Spark's count of labels": Job(lambda df: df.groupBy("key", "tier").count()),
    "labels": Job(partial(spark.bounds, metric=LABELS), "Spark's count of labels"),
    "Spark's count by day": Job(count_by_day),
    "days": Job(partial(spark.bounds, metric=DAILY), "Spark's count by day"),
    "days, 4 buckets": Job(partial(spark.bounds, metric=DAILY, buckets=4), "Spark's count by day"),
    "days, ungrouped": Job(partial(spark.bounds, metric=DAILY), "Spark's count by day", False),
}


def write_events(folder: Path, events: int) -> None:
    """Write files that follow each other in time, as a log's do."""
    rng, rows, span = np.random.default_rng(0), events // FILES, DAYS * DAY // FILES
    names, zipf = pa.array([f"key-{rank}" for rank in range(KEYS)]), 1 / np.arange(1, KEYS + 1)
    for file in range(FILES):
        stars = rng.integers(1, 6, rows)
        times = FIRST_DAY * DAY + file * span + np.sort(rng.integers(0, span, rows))
        columns = {
            "key": names.take(rng.choice(KEYS, rows, p=zipf / zipf.sum())),
            "stars": stars,
            "tier": pa.array(list(TIERS)).take(stars - 1),
            "user": rng.integers(0, SUBSCRIBERS, rows),
            "at": pa.array(times, pa.timestamp("us", "UTC")),
        }
        pq.write_table(pa.table(columns), folder / f"{file}.parquet")


def time_jobs(folder: str, executors: int, repeats: int) -> list[float]:
    """Return the median seconds of each job, from its call until the driver has its rows."""
    from pyspark.sql import SparkSession

    os.environ |= {
        "PYSPARK_PYTHON": sys.executable,
        "SPARK_LOCAL_IP": "127.0.0.1",
        "SPARK_LOCAL_HOSTNAME": "127.0.0.1",
    }
    settings = {
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.log.level": "ERROR",
        "spark.cores.max": str(executors),
        "spark.scheduler.minRegisteredResourcesRatio": "1",
    }
    builder = SparkSession.builder.master(f"local-cluster[{executors},1,1024]")
    with builder.config(map=settings).getOrCreate() as session:
        df = session.read.parquet(folder)

        def prepare(job: Job) -> Callable[[], object]:
            session.conf.set(SETTING, job.groups_first)
            # A new DataFrame each round, or Spark would reuse the last one's shuffle.
            return lambda: job.query(df).toArrow()

        return medians(*(partial(prepare, job) for job in JOBS.values()), rounds=repeats)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=40_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--executors", type=int, nargs="+", default=[2], help="such as 1 2")
    options = parser.parse_args()
    print(f"{options.events:,} events in Parquet, {KEYS:,} keys, {os.cpu_count()} cores")
    with tempfile.TemporaryDirectory() as folder:
        write_events(Path(folder), options.events)
        for executors in options.executors:
            times = in_new_process(folder, executors, options.repeats)
            seconds = dict(zip(JOBS, times, strict=True))
            print(f"\n{f'executors: {executors}':26}{'time':>9}{'ratio to the count':>20}")
            for name, job in JOBS.items():
                ratio = f"{seconds[name] / seconds[job.peer]:>20.2f}" if job.peer else ""
                print(f"{name:26}{seconds[name]:>7.2f} s{ratio}")


def in_new_process(*arguments: object) -> list[float]:
    """Each cluster gets a JVM of its own, so that the second is no warmer than the first."""
    code = f"from benchmarks.spark import time_jobs; print(*time_jobs{arguments!r})"
    output = subprocess.check_output([sys.executable, "-c", code], text=True)
    return [float(word) for word in output.splitlines()[-1].split()]


if __name__ == "__main__":
    main()
