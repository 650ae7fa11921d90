"""A client of Spark Connect, in a process of its own, with a server on loopback."""

import os
import socket
import subprocess
import sys

import pytest

pytestmark = pytest.mark.system

JOB = """
import sys
from pyspark.sql import SparkSession
from streambound.integrations import spark
from tests.integrations.spark.helpers import *

settings = {
    "spark.connect.grpc.binding.address": "127.0.0.1",
    "spark.connect.grpc.binding.port": sys.argv[1],
    "spark.ui.enabled": "false",
    "spark.sql.shuffle.partitions": "2",
    "spark.sql.warehouse.dir": sys.argv[2],
}
session = SparkSession.builder.remote("local[2]").config(map=settings).getOrCreate()
events, metric = random_events(), METRICS["local days"]
df = session.createDataFrame(events)
assert ".connect." in type(df).__module__
found = by_group(spark.bounds(df, metric, buckets=2).toArrow(), metric)
assert found == by_group(single_process(events, metric).table(), metric)
assert spark.tally(df, metric)["events"] == len(events)
session.stop()
"""


def test_a_batch_over_spark_connect_equals_a_single_process(tmp_path, pytestconfig):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = str(probe.getsockname()[1])
    local = {"SPARK_LOCAL_IP": "127.0.0.1", "SPARK_LOCAL_HOSTNAME": "127.0.0.1"}
    # Another session of this process may have left its gateway here.
    env = {name: value for name, value in os.environ.items() if "PYSPARK" not in name}
    done = subprocess.run(
        [sys.executable, "-c", JOB, port, str(tmp_path)],
        env=env | local | {"PYSPARK_PYTHON": sys.executable},
        cwd=pytestconfig.rootpath,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stderr[-3000:]
