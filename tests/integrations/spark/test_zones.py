"""Times that name no zone, beside Spark's own window()."""

import pytest

import streambound as sb
from streambound.integrations import spark
from tests.integrations.spark.helpers import metric_of

pytestmark = pytest.mark.system
TIMES = ["2024-03-01 22:30:00", "2024-03-02 00:10:00", "2024-07-01 09:45:00"]


@pytest.fixture
def events(session):
    usual = session.conf.get("spark.sql.session.timeZone")

    def events(zone, kind):
        session.conf.set("spark.sql.session.timeZone", zone)
        df = session.createDataFrame([("pro", 4, at) for at in TIMES], ["plan", "stars", "at"])
        return df.withColumn("at", df["at"].cast(kind))

    yield events
    session.conf.set("spark.sql.session.timeZone", usual)


def starts(df, column="window_start"):
    return sorted(row[0] for row in df.selectExpr(f"string({column})").collect())


@pytest.mark.parametrize(
    ("zone", "kind", "window"),
    [
        ("America/New_York", "string", "1 hour"),
        ("PST", "string", "1 day"),
        ("GMT+05:30", "string", "1 hour"),
        ("America/New_York", "timestamp_ntz", "1 day"),
        ("Asia/Kolkata", "timestamp_ntz", "1 hour"),
        ("America/New_York", "date", "1 hour"),
    ],
)
def test_windows_are_those_of_spark(events, zone, kind, window):
    from pyspark.sql import functions

    df, metric = events(zone, kind), metric_of(time="at", window="1h").replace(window=window[:3])
    theirs = df.groupBy(functions.window("at", window)).count()
    assert starts(spark.bounds(df, metric, buckets=1)) == starts(theirs, "window.start")


def test_a_date_stays_on_its_day_and_a_declared_zone_comes_first(events):
    df, daily = events("America/New_York", "date"), metric_of(time="at", window="1d")
    assert starts(spark.bounds(df, daily))[0] == "2024-03-01 00:00:00"
    assert starts(spark.bounds(df, daily.replace(timezone="UTC")))[0] == "2024-02-29 19:00:00"


def test_a_stream_says_that_it_keeps_to_utc(session):
    stream = session.readStream.format("rate").load()
    stream = stream.selectExpr("'pro' AS plan", "4 AS stars", "string(timestamp) AS at")
    with pytest.warns(sb.StreamboundWarning, match="Asia/Kolkata"):
        spark.bounds(stream, metric_of(time="at", window="1h"))
    spark.bounds(stream, metric_of(time="at", window="1h", timezone="Asia/Kolkata"))
