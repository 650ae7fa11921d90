from collections import Counter

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import streambound as sb
from streambound.integrations import spark
from tests.integrations.spark.helpers import (
    HOUR,
    METRICS,
    START,
    VISITS,
    by_group,
    metric_of,
    random_events,
    single_process,
)

pytestmark = pytest.mark.system

EVENTS = random_events()


class Stream:
    """A folder of events. Every `run` is a new query, started from the same checkpoint."""

    def __init__(self, session, folder):
        self.folder, self.source = folder, folder / "events"
        self.source.mkdir()
        schema = "plan string, region long, user long, stars long, at timestamp"
        self.df = session.readStream.schema(schema).parquet(str(self.source))
        self.tally = Counter()

    def run(self, events, metric, mode, **options):
        pq.write_table(events, self.source / f"{len(list(self.source.iterdir()))}.parquet")
        tables = []
        query = (
            spark.bounds(self.df, metric, **options)
            .writeStream.foreachBatch(lambda rows, _: tables.append(rows.toArrow()))
            .outputMode(mode)
            .option("checkpointLocation", str(self.folder / "checkpoint"))
            .trigger(availableNow=True)
            .start()
        )
        try:
            assert query.awaitTermination(600)
        finally:
            query.stop()
        for progress in query.recentProgress:
            self.tally.update(progress.observedMetrics["streambound"].asDict())
        self.states = query.lastProgress.stateOperators[0].numRowsTotal
        return by_group(pa.concat_tables(tables), metric)


@pytest.fixture
def stream(session, tmp_path):
    return Stream(session, tmp_path)


def events_at(*hours, stars=5):
    rows = [
        {"plan": "pro", "user": 1, "stars": stars, "at": round((START + hour * HOUR) * 1e6)}
        for hour in hours
    ]
    return pa.Table.from_pylist(rows, EVENTS.schema)


def expected(events, metric):
    return by_group(single_process(events, metric).table(), metric)


def test_windows_close_once_across_restarts_and_late_events_are_counted(stream):
    metric = metric_of(time="at", window="1h", lateness="10m", size="exact")
    assert stream.run(events_at(0.1, 0.9, 1.1), metric, "append") == {}
    # Behind the watermark, but in a window that is still open.
    assert stream.run(events_at(0.2), metric, "append") == {}
    closed = stream.run(events_at(1.5), metric, "append")
    assert closed == expected(events_at(0.1, 0.9, 0.2), metric)

    last = pa.concat_tables([events_at(0.3, 0.4, 2.5), events_at(1.6, stars=None)])
    assert stream.run(last, metric, "append") == expected(events_at(1.1, 1.5), metric)
    assert +stream.tally == {"events": 6, "late": 2, "missing": 1}
    assert stream.states == 2  # The open window, and the ledger.


def test_sliding_subscriber_windows_equal_a_single_process(stream):
    metric = METRICS["sliding sums"].replace(size=32)
    first = stream.run(EVENTS[:3000], metric, "append")
    second = stream.run(pa.concat_tables([EVENTS[3000:], events_at(1000)]), metric, "append")
    assert first
    assert not first.keys() & second.keys()
    assert first | second == expected(EVENTS, metric)


def test_the_watermark_of_the_input_serves_to_remove_duplicates_and_close_windows(stream):
    stream.df = stream.df.withWatermark("at", "1 hour").dropDuplicatesWithinWatermark(["at"])
    metric = metric_of(time="at", window="1h", size="exact")
    closed = stream.run(events_at(0.1, 0.2, 0.1, 1.5, 2.5), metric, "append")
    assert closed == expected(events_at(0.1, 0.2), metric)


def test_open_windows_can_be_watched(stream):
    metric = METRICS["local days"]
    assert stream.run(EVENTS, metric, "update", output_mode="update") == expected(EVENTS, metric)


def test_a_restart_keeps_its_hash_key_and_refuses_other_settings(stream):
    from pyspark.errors import StreamingQueryException

    # No seed: a new hash key after the restart would count each subscriber twice.
    metric = metric_of(**VISITS, key=["plan", "region"])
    assert stream.run(EVENTS[:3000], metric, "update") == expected(EVENTS[:3000], metric)
    assert stream.run(EVENTS[3000:], metric, "update") == expected(EVENTS, metric)
    with pytest.raises(StreamingQueryException, match="hashed under different keys"):
        stream.run(EVENTS[:1], metric.replace(hash_key="new"), "update")


def test_mistakes_are_refused_before_the_query_starts(stream):
    with pytest.raises(sb.InputError, match="set window, or use 'update'"):
        spark.bounds(stream.df, metric_of(), output_mode="append")
    with pytest.raises(sb.InputError, match="must be 'append' or 'update'"):
        spark.bounds(stream.df, metric_of(), output_mode="complete")
    with pytest.raises(sb.InputError, match="divide delta"):
        spark.bounds(stream.df, metric_of(simultaneous=True))
    with pytest.raises(sb.InputError, match="observedMetrics"):
        spark.tally(stream.df, metric_of())


def test_example_runs(session, tmp_path):
    from examples import spark_revenue

    spark_revenue.main(session, str(tmp_path))
    days = pq.read_table(tmp_path / "days")
    assert sorted(days["seen"].to_pylist()) == [864] * 3 + [7776] * 3


def test_two_metrics_share_a_query_and_its_restarts(stream):
    daily = metric_of(time="at", window="1d", size="exact")
    metrics = {"all": daily, "good": daily.replace(key=["region", "plan"], where="stars>3")}
    assert spark.bounds(stream.df, daily).columns[3:] == ["seen", "n", "mean", "low", "high"]
    tallies, out = Counter(), str(stream.folder / "out")
    for number, half in enumerate((EVENTS[:3000], EVENTS[3000:])):
        pq.write_table(half, stream.source / f"{number}.parquet")
        query = spark.bounds(stream.df, metrics, buckets=2).writeStream.trigger(availableNow=True)
        running = query.start(out, "parquet", checkpointLocation=str(stream.folder / "checkpoint"))
        assert running.awaitTermination(600)
        for progress in running.recentProgress:
            tallies.update({name: row.events for name, row in progress.observedMetrics.items()})
    assert tallies == {
        f"streambound.{name}": single_process(EVENTS, metric).tally()["events"]
        for name, metric in metrics.items()
    }
    session = stream.df.sparkSession
    streamed = session.read.parquet(out)
    whole = spark.bounds(session.createDataFrame(EVENTS), metrics, buckets=2)
    closed = whole.where(f"unix_seconds(window_end) < {START + 120 * HOUR}")
    assert Counter(streamed.collect()) == Counter(closed.select(streamed.columns).collect())
    assert streamed.where("metric = 'good' AND region = 2").count() == 4 * 4
    with pytest.raises(sb.InputError, match="share its watermark"):
        spark.bounds(stream.df, {"daily": daily, "ever": metric_of()})
