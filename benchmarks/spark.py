"""Spark's batch job on one executor against two: `python -m benchmarks.spark`."""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import streambound as sb
from benchmarks.timing import medians
from streambound.integrations import spark

FILES, KEYS, SUBSCRIBERS = 8, 1000, 2_000_000
METRICS = {
    "events": sb.Metric(key="key", value="stars", values="1..5"),
    "subscribers": sb.Metric(key="key", unit="user", values="0..20", cap=True),
}


def write_events(folder: Path, events: int) -> None:
    rng, rows = np.random.default_rng(0), events // FILES
    names, zipf = pa.array([f"key-{rank}" for rank in range(KEYS)]), 1 / np.arange(1, KEYS + 1)
    for file in range(FILES):
        columns = {
            "key": names.take(rng.choice(KEYS, rows, p=zipf / zipf.sum())),
            "stars": rng.integers(1, 6, rows),
            "user": rng.integers(0, SUBSCRIBERS, rows),
        }
        pq.write_table(pa.table(columns), folder / f"{file}.parquet")


def time_jobs(folder: str, executors: int, repeats: int) -> list[float]:
    """Median seconds for each metric, and then for Spark's own count by key and value."""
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
        jobs = [lambda metric=metric: spark.bounds(df, metric) for metric in METRICS.values()]
        jobs.append(lambda: df.groupBy("key", "stars").count())
        # A new DataFrame each round, or Spark would reuse the last one's shuffle.
        return medians(*(lambda job=job: job().collect for job in jobs), rounds=repeats)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=20_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        write_events(Path(folder), options.events)
        one, two = (in_new_process(folder, executors, options.repeats) for executors in (1, 2))
    print(f"{options.events:,} events in Parquet, {KEYS:,} keys, {os.cpu_count()} cores")
    print(f"{'':24}{'1 executor':>12}{'2 executors':>13}{'speed-up':>10}{'events/s on 2':>16}")
    names = [*(f"bounds of {name}" for name in METRICS), "Spark's own count"]
    for name, slow, fast in zip(names, one, two, strict=True):
        rate = options.events / fast
        print(f"{name:24}{slow:>10.2f} s{fast:>11.2f} s{slow / fast:>10.2f}{rate:>16,.0f}")


def in_new_process(*arguments: object) -> list[float]:
    """Each cluster gets a JVM of its own, so that the second is no warmer than the first."""
    code = f"from benchmarks.spark import time_jobs; print(*time_jobs{arguments!r})"
    output = subprocess.check_output([sys.executable, "-c", code], text=True)
    return [float(word) for word in output.splitlines()[-1].split()]


if __name__ == "__main__":
    main()
