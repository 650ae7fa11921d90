import socket
import sys

import pytest


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keep the cluster's tests in one process, so that only one cluster starts."""
    for item in items:
        if "session" in item.fixturenames:
            item.add_marker(pytest.mark.xdist_group("spark"))


@pytest.fixture(scope="session")
def session(tmp_path_factory):
    """One cluster of two executor processes for every test, on loopback only."""
    from pyspark.sql import SparkSession

    scratch = tmp_path_factory.mktemp("spark")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYSPARK_PYTHON", sys.executable)
        patch.setenv("SPARK_LOCAL_IP", "127.0.0.1")
        patch.setenv("SPARK_LOCAL_HOSTNAME", "127.0.0.1")
        settings = {
            "spark.ui.enabled": "false",
            "spark.ui.showConsoleProgress": "false",
            "spark.plugins": "org.apache.spark.sql.connect.SparkConnectPlugin",
            "spark.connect.grpc.binding.address": "127.0.0.1",
            "spark.connect.grpc.binding.port": str(port),
            # Wait for both executors before the first test.
            "spark.cores.max": "2",
            "spark.scheduler.minRegisteredResourcesRatio": "1",
            "spark.scheduler.maxRegisteredResourcesWaitingTime": "300s",
            "spark.task.maxFailures": "2",
            "spark.sql.shuffle.partitions": "2",
            "spark.sql.warehouse.dir": str(scratch),
            # Not UTC, so that a time read in the wrong zone shows.
            "spark.sql.session.timeZone": "Asia/Kolkata",
        }
        builder = SparkSession.builder.master("local-cluster[2,1,1024]").config(map=settings)
        spark = builder.getOrCreate()
        yield spark
        spark.stop()
