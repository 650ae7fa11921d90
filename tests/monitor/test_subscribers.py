import numpy as np
import polars as pl
import pyarrow as pa
import pytest

import streambound as sb
from streambound.sampling.aggregates import AGGREGATES
from streambound.sampling.entries import Entries, combine, reduce_batch
from tests.checks import LEVEL, covers, misses, multinomial_fit

VISITS = sb.Metric(key="k", unit="id", values="0..30", cap=True, size=64, seed=1)
FIGURES = {
    "count": pl.len(),
    "sum": pl.col("v").sum(),
    "max": pl.col("v").max(),
    "last": pl.col("v").sort_by("t", "v").last(),
}


def metric_for(aggregate, **changes):
    value = None if aggregate == "count" else "v"
    time = "t" if aggregate == "last" or "window" in changes else None
    return VISITS.replace(**{"aggregate": aggregate, "value": value, "time": time} | changes)


def random_events(count=6000, ids=900):
    random = np.random.default_rng(1)
    return pl.DataFrame(
        {
            "k": random.choice(["a", "b", "rare"], count, p=[0.7, 0.295, 0.005]),
            "id": random.integers(0, ids, count),
            "v": random.integers(0, 9, count),
            "t": 1_700_006_400 + random.integers(0, 40, count) * 3600,
        }
    )


def monitored(metric, *batches):
    monitor = sb.Monitor(metric)
    for batch in batches:
        monitor.add(batch)
    return monitor


def by_key(monitor, **options):
    return sorted(
        monitor.rows(**options), key=lambda row: (row.get("window_start"), row["key"]["k"])
    )


def grouped(events, aggregate, key):
    figures = events.filter(k=key).group_by("id").agg(figure=FIGURES[aggregate])["figure"]
    return np.bincount(figures.clip(0, 30), minlength=31).tolist()


@pytest.mark.parametrize("aggregate", FIGURES)
def test_figures_agree_with_a_group_by(aggregate):
    events = random_events()
    monitor = monitored(metric_for(aggregate, size=900), *events.iter_slices(700))
    for key in ("a", "b", "rare"):
        assert monitor.counts(key).tolist() == grouped(events, aggregate, key)
        exact = monitor.get(key, target="stream")
        assert exact.seen == exact.n == events.filter(k=key)["id"].n_unique()
        assert exact.low == exact.high
    everyone = events.group_by("k", "id").agg(figure=FIGURES[aggregate])["figure"]
    assert monitor.tally()["capped"] == (everyone > 30).sum()


@pytest.mark.parametrize("aggregate", FIGURES)
def test_a_sliding_window_counts_each_subscriber_once(aggregate):
    events = random_events()
    monitor = monitored(metric_for(aggregate, size="exact", window="12h", slide="4h"), events)
    for window in monitor.windows():
        ends = window.start.timestamp(), window.end.timestamp()
        inside = events.filter(pl.col("t").is_between(*ends, closed="left"))
        assert monitor.counts("a", window=window).tolist() == grouped(inside, aggregate, "a")


@pytest.mark.parametrize("aggregate", FIGURES)
@pytest.mark.parametrize("target", ["process", "stream"])
def test_shards_batches_and_reloads_give_the_sample_of_a_single_pass(aggregate, target):
    events, metric = random_events(), metric_for(aggregate, target=target, hash_key="shared")
    expected = by_key(monitored(metric, events))
    assert [row["n"] for row in expected[:2]] == [64, 64]
    stepwise = sb.Monitor(metric)
    for batch in events.reverse().iter_slices(500):
        stepwise.add(batch)
        stepwise.table()
        stepwise = sb.Monitor.from_bytes(stepwise.to_bytes()) if batch["id"][0] % 2 else stepwise
    shards = [monitored(metric.replace(seed=n), events[n::3]) for n in range(3)]
    shards[0].merge(shards[1])
    shards[0].merge(shards[2])
    assert by_key(stepwise) == by_key(shards[0]) == expected


def test_thinning_a_batch_first_changes_nothing():
    random = np.random.default_rng(1)
    keys = random.integers(0, 4, 20_000)
    pool = random.integers(0, 2**64, 5000, np.uint64)
    # Keys of very many, some, few and one subscriber.
    hashes = pool[random.integers(0, np.array([5000, 200, 12, 1])[keys])]
    entries = Entries(keys, hashes, np.ones(len(keys)), np.zeros(len(keys), np.int64))
    count = AGGREGATES["count"]
    thinned, whole = reduce_batch(entries, 5, count, 20), combine(entries, count, 20)
    assert np.bincount(whole.keys).tolist() == [20, 20, 12, 1]
    assert all(map(np.array_equal, thinned, whole))


@pytest.mark.parametrize("changes", [{"seed": 2}, {"seed": None}, {"hash_key": "other"}])
def test_samples_under_different_hash_keys_are_refused(changes):
    monitor = monitored(VISITS, random_events())
    with pytest.raises(sb.MergeError, match="hash_key"):
        monitor.merge(sb.Monitor(VISITS.replace(**changes)))
    if changes != {"seed": None}:
        with pytest.raises(sb.MergeError, match="hash_key"):
            sb.Monitor.from_bytes(monitor.to_bytes(), VISITS.replace(**changes))


def test_state_is_bounded_by_size_and_holds_no_id():
    ids = [f"subscriber-{n}" for n in range(100_000)]
    few, many = (monitored(VISITS, {"k": ["a"] * n, "id": ids[:n]}) for n in (100, 100_000))
    assert len(many.to_bytes()) < len(few.to_bytes()) + 10
    assert b"subscriber-" not in many.to_bytes()


def test_an_id_is_its_text_in_any_type():
    spellings = [[7], [7.0], ["7"], [" 7 "], np.array([7]), pa.array(["7"]).dictionary_encode()]
    monitor = monitored(VISITS, *({"k": ["a"], "id": ids} for ids in spellings))
    monitor.add({"k": ["a"] * 4, "id": ["007", "", None, "NA"]})
    assert (monitor.get("a").seen, monitor.get("a").mean) == (2, 3.5)
    assert monitor.tally()["missing"] == 3


def test_without_event_time_the_last_to_arrive_wins():
    metric = metric_for("last", time=None)
    monitor = monitored(metric, {"k": ["a"] * 3, "id": [1, 1, 1], "v": [5, 9, 4]})
    assert monitor.get("a").mean == 4
    monitor = sb.Monitor.from_bytes(monitor.to_bytes())
    monitor.add({"k": "a", "id": 1, "v": 2})
    assert monitor.get("a").mean == 2
    monitor.merge(monitored(metric, {"k": "a", "id": 1, "v": 1}))
    assert monitor.get("a").mean == 1


def test_sums_are_not_moved_by_float_error():
    tenths = {"k": ["a"] * 10, "id": [1] * 10, "v": [0.1] * 10}
    grid = monitored(metric_for("sum", values="0..2:0.1"), tenths)
    assert grid.get("a").mean == 1
    assert monitored(metric_for("sum", values=None, bins="0..2"), tenths).counts("a").tolist() == [
        0,
        1,
    ]
    with pytest.raises(sb.EventError, match=r"multiples of 0\.1"):
        grid.add({"k": "a", "id": 1, "v": 0.15})


@pytest.mark.parametrize("aggregate", FIGURES)
@pytest.mark.parametrize("windows", [{}, {"window": "1d"}])
@pytest.mark.parametrize("roster_first", [True, False])
def test_enrolled_subscribers_count_as_zero(aggregate, windows, roster_first):
    monitor = sb.Monitor(metric_for(aggregate, **windows))
    steps = [
        lambda: monitor.add({"k": "a", "id": 1, "v": 1, "t": "2024-01-01"}),
        lambda: monitor.enrol({"k": ["a"] * 4, "id": [1, 2, 3, 4]}),
    ]
    assert "active subscribers" in monitor.guarantee()
    for step in steps[:: -1 if roster_first else 1]:
        step()
    restored = sb.Monitor.from_bytes(monitor.to_bytes())
    assert (restored.get("a").seen, restored.get("a").mean) == (4, 0.25)
    assert "count as 0" in restored.guarantee()


def test_enrolling_needs_the_value_zero():
    with pytest.raises(sb.InputError, match="declare the value 0"):
        sb.Monitor(VISITS.replace(values="1..9")).enrol({"k": "a", "id": 1})


def populations(values, size):
    """One key for each row of values, each with subscribers of its own."""
    keys, subscribers = values.shape
    events = {"k": np.repeat(np.arange(keys), subscribers), "id": np.arange(values.size)}
    metric = metric_for("max", values=range(values.max() + 1), size=size)
    return monitored(metric, {**events, "v": values.reshape(-1)})


@pytest.mark.parametrize("population", [[3, 1, 1], [30, 20, 10]])
def test_the_stream_sample_is_with_replacement(population):
    monitor = populations(np.tile(np.repeat([0, 1, 2], population), (1500, 1)), size=4)
    draws = [monitor.counts(key, "stream") for key in range(1500)]
    assert multinomial_fit(draws, 4, population) > LEVEL


@pytest.mark.parametrize("subscribers", [40, 65, 600])
def test_each_target_covers_its_own_mean(subscribers):
    values = np.random.default_rng(subscribers).binomial(1, 0.4, (1000, subscribers))
    monitor = populations(values, size=64)
    assert covers(monitor.table(), 0.4)
    assert covers(monitor.table(target="stream"), values.mean(axis=1))
    assert misses(monitor.table(delta=0.5), 0.4) > 250
    assert np.mean(monitor.table()["seen"]) == pytest.approx(subscribers, rel=0.06)


def test_heavy_users_mislead_the_event_mean_and_not_the_subscriber_mean():
    ids = np.arange(10_000)
    heavy = ids < 100
    spend = np.where(heavy, 9, np.random.default_rng(1).integers(0, 3, len(ids)))
    repeats = np.where(heavy, 99, 1)
    assert repeats[heavy].sum() == repeats.sum() / 2
    events = {"id": ids.repeat(repeats), "v": spend.repeat(repeats)}
    by_event = sb.Metric(value="v", values="0..9", target="stream", seed=1)
    by_subscriber = by_event.replace(unit="id", aggregate="max")
    assert misses(monitored(by_subscriber, events).table(), spend.mean()) == 0
    assert monitored(by_event, events).get().low > 3 * spend.mean()
