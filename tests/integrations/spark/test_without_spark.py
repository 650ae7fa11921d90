"""What the executors do, run in this process."""

import base64
import json
import sys
import time
from collections import Counter, defaultdict
from pathlib import Path

import pyarrow as pa
import pytest

import streambound as sb
from streambound.integrations import spark
from streambound.integrations.spark import digests
from streambound.integrations.spark.checks import check_metric, check_stream
from streambound.integrations.spark.state import GroupProcessor, GroupState
from streambound.monitor import Digest
from tests.integrations.spark.helpers import (
    DAILY,
    HOUR,
    METRICS,
    START,
    by_group,
    metric_of,
    random_events,
    single_process,
)

EVENTS = random_events()
MUCH_LATER = (START + 10_000 * HOUR) * 10**6


def reduced(events, metric):
    return digests.digests_of(events.select(metric.columns).to_batches(500), metric)


class Query:
    """Spark's part in a stream: grouping rows, keeping states, and timing them out."""

    def __init__(self, metric, mode, buckets=3):
        self.groups, self.states, self.tally = GroupProcessor(metric, buckets, mode), {}, Counter()

    def trigger(self, events, watermark=None):
        arrived = defaultdict(list, {group: [] for group in self.states})
        for digest in reduced(events, self.groups.metric):
            for row in self.groups.route(digest):
                arrived[row.bucket, row.first_pane] += [row.digest] if row.digest else []
        found = {}
        for group, packed in arrived.items():
            step = self.groups.step(*group, self.states.pop(group, None), packed, watermark)
            self.tally.update(step.tally)
            if step.stored:
                self.states[group] = step.stored
            if step.rows:
                found |= by_group(step.rows, self.groups.metric)
        return found


@pytest.mark.parametrize("name", METRICS)
def test_a_stream_ends_where_a_single_process_does(name):
    metric = METRICS[name]
    whole = single_process(EVENTS, metric)
    for mode in ["update", "append"] if metric.window else ["update"]:
        query, found = Query(metric, mode), {}
        for start in range(0, len(EVENTS), 2000):
            found |= query.trigger(EVENTS[start : start + 2000])
        found |= query.trigger(EVENTS[:0], MUCH_LATER)
        assert found == by_group(whole.table(), metric)
        assert +query.tally == +Counter(whole.tally())
        assert not metric.window or list(query.states) == [(digests.TALLY_BUCKET, 0)]


def test_an_event_is_late_once_its_own_stretch_of_a_sliding_window_has_closed():
    metric = metric_of(time="at", window="2d", slide="1d", size="exact")
    query, day = Query(metric, "append"), (START + 24 * HOUR) * 10**6
    on_time = EVENTS.filter(EVENTS["at"].cast(pa.int64()).to_numpy() >= day)
    found = query.trigger(EVENTS, watermark=day) | query.trigger(EVENTS[:0], MUCH_LATER)
    assert found == by_group(single_process(on_time, metric).table(), metric)
    assert +query.tally == {"events": len(on_time), "late": len(EVENTS) - len(on_time)}


def test_an_event_from_the_future_does_not_move_the_watermark():
    metric = metric_of(**DAILY)
    events = pa.table({"plan": ["a"] * 2, "stars": [1] * 2, "at": [START, time.time() + 1e7]})
    (digest,) = reduced(events, metric)
    times = [
        row.micros for row in GroupProcessor(metric, 3, "append").route(digest) if not row.digest
    ]
    assert times == [START * 10**6]


def test_a_large_partition_is_reduced_in_chunks_that_lose_nothing(monkeypatch):
    monkeypatch.setattr(digests, "_CHUNK_BYTES", 25_000)
    metric = METRICS["exact"]
    sizes = [sum(part.events for part in digest.parts) for digest in reduced(EVENTS, metric)]
    assert 1 < len(sizes) < 12
    assert sum(sizes) == len(EVENTS)


def test_what_is_shuffled_does_not_grow_with_the_events():
    metric, events = METRICS["two keys"], random_events(200_000)
    (digest,) = reduced(events, metric)
    pieces = [piece.to_bytes() for piece in digests.split_by_bucket(digest, 64).values()]
    assert sum(map(len, pieces)) < 20_000
    assert sum(len(part.keys) for p in pieces for part in Digest.from_bytes(p).parts) == 12


def test_skipped_and_capped_values_are_logged(caplog):
    list(reduced(pa.table({"plan": ["a"] * 3, "stars": [1, 9, None]}), metric_of(cap=True)))
    assert caplog.messages == ["streambound: of 3 rows, 1 missing, 1 capped"]


@pytest.mark.parametrize(
    ("changes", "buckets", "message"),
    [({}, 4, "pass buckets=3"), ({"window": "1h"}, 3, "window"), ({"values": "1..4"}, 3, "values")],
)
def test_the_ledger_alone_notices_a_restart_under_other_settings(changes, buckets, message):
    metric = metric_of(**DAILY)
    before, after = Query(metric, "append"), Query(metric.replace(**changes), "append", buckets)
    before.trigger(EVENTS, MUCH_LATER)
    after.states = before.states
    with pytest.raises(sb.MergeError, match=message):
        after.trigger(EVENTS[:1])


def test_state_stored_in_layout_1_goes_on():
    # The states after the first two events below, each for all eight keys.
    saved = json.loads(Path(__file__).with_name("layout-1.json").read_text())
    metric = sb.Metric(**saved["metric"])
    query = Query(metric, "append", saved["buckets"])
    for bucket, first_pane, layout, monitor in saved["states"]:
        stored = GroupState(layout, saved["buckets"], base64.b64decode(monitor))
        query.states[bucket, first_pane] = stored
    rows = [
        {"plan": plan, "user": user, "stars": stars, "at": START}
        for user, stars in [(1, 2), (2, 3), (1, 5)]
        for plan in "abcdefgh"
    ]
    events = pa.Table.from_pylist(rows)
    query.trigger(events[16:])
    found = query.trigger(events[:0], MUCH_LATER)
    assert found == by_group(single_process(events, metric).table(), metric)

    query.states[digests.TALLY_BUCKET, 0] = stored._replace(layout=2)
    with pytest.raises(sb.SnapshotError, match="upgrade streambound"):
        query.trigger(events)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"epsilon": 1.0}, "spend epsilon anew"),
        ({"window": "1d"}, "no time of arrival"),
        ({"unit": "user", "aggregate": "last"}, "needs an order"),
        ({"key": "Mean"}, "rename 'Mean'"),
    ],
)
def test_metrics_that_spark_cannot_honour_are_refused(fields, message):
    with pytest.raises(sb.InputError, match=message):
        check_metric(metric_of(**fields))


@pytest.mark.parametrize("call", [spark.bounds, spark.tally])
def test_a_missing_extra_is_named(monkeypatch, call):
    monkeypatch.setitem(sys.modules, "pyspark", None)
    with pytest.raises(sb.MissingExtraError, match=r"\.\[spark\]"):
        call(None, metric_of())


def test_a_restart_with_more_values_keeps_the_state():
    metric = metric_of(**DAILY, size="exact")
    grown = metric.replace(values="0..6")
    before, after = Query(metric, "append"), Query(grown, "append")
    before.trigger(EVENTS[:2000])
    after.states = before.states
    found = after.trigger(EVENTS[2000:]) | after.trigger(EVENTS[:0], MUCH_LATER)
    assert found == by_group(single_process(EVENTS, grown).table(), grown)


def test_a_stream_refuses_to_amend():
    with pytest.raises(sb.InputError, match="set lateness"):
        check_stream(metric_of(**DAILY, on_late="count"), "update")


def test_a_stream_refuses_to_carry_subscribers():
    with pytest.raises(sb.InputError, match="aggregate: 'current'"):
        check_stream(metric_of(**DAILY, unit="user", aggregate="current"), "update")


@pytest.mark.parametrize("top", [3, 5])
def test_a_restart_widens_a_range_unless_an_event_was_capped(top):
    metric = metric_of(**DAILY, values=None, range=[1, top], cap=True)
    wider = metric.replace(range="0..9")
    before, after = Query(metric, "append"), Query(wider, "append")
    before.trigger(EVENTS[:2000])
    after.states = before.states
    if top < 5:
        with pytest.raises(sb.MergeError, match="the cap has moved"):
            after.trigger(EVENTS[-1:])
    else:
        found = after.trigger(EVENTS[2000:]) | after.trigger(EVENTS[:0], MUCH_LATER)
        assert found == by_group(single_process(EVENTS, wider).table(), wider)
