"""A client of Spark Connect, in a process of its own, of the tests' cluster."""

import subprocess
import sys

import pytest

pytestmark = pytest.mark.system

JOB = """
import sys
from pyspark.sql import SparkSession
from streambound.integrations import spark
from tests.integrations.spark.helpers import *

session = SparkSession.builder.remote(sys.argv[1]).getOrCreate()
events, metric = random_events(), METRICS["local days"]
df = session.createDataFrame(events)
assert ".connect." in type(df).__module__
found = by_group(spark.bounds(df, metric, buckets=2).toArrow(), metric)
assert found == by_group(single_process(events, metric).table(), metric)
assert spark.tally(df, metric)["events"] == len(events)
session.stop()
"""


def test_a_batch_over_spark_connect_equals_a_single_process(session, pytestconfig):
    port = session.conf.get("spark.connect.grpc.binding.port")
    done = subprocess.run(
        [sys.executable, "-c", JOB, f"sc://127.0.0.1:{port}"],
        cwd=pytestconfig.rootpath,
        capture_output=True,
        text=True,
        timeout=200,
    )
    assert done.returncode == 0, done.stderr[-3000:]
