"""A metric with a range, against pandas."""

import pickle
import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import stats

import streambound as sb
from streambound.monitor import sharding
from streambound.monitor.monitor import engine_of
from tests.amounts import monitor_of, revenue
from tests.checks import Clock

T = 1_800_000_000
RANDOM = np.random.default_rng(0)
EVENTS = pd.DataFrame(
    {
        "k": RANDOM.choice(["a", "b"], 9000),
        "u": RANDOM.integers(2500, size=9000),
        # Minus one is the stored mark of no event, for other metrics.
        "v": np.where(RANDOM.random(9000) < 0.1, -1, RANDOM.normal(20, 25, 9000).round(2)),
        "t": T + RANDOM.permutation(9000),
    }
)
MONEY = {"key": "k", "value": "v", "range": "-20..80", "cap": True}
FIGURES = {
    None: lambda events: events.assign(v=events.v.clip(-20, 80)),
    "count": lambda events: events.groupby(["k", "u"]).v.count().clip(-20, 80).reset_index(),
    "sum": lambda events: events.groupby(["k", "u"]).v.sum().clip(-20, 80).reset_index(),
    "max": lambda events: FIGURES[None](events).groupby(["k", "u"]).v.max().reset_index(),
    "mean": lambda events: FIGURES[None](events).groupby(["k", "u"]).v.mean().reset_index(),
    "last": lambda events: FIGURES[None](events).sort_values("t").groupby(["k", "u"]).tail(1),
    "current": lambda events: FIGURES[None](events).sort_values("t").groupby("u").tail(1),
}


def metric_of(aggregate=None, **more):
    fields = {"unit": "u", "aggregate": aggregate, "hash_key": "shared"} if aggregate else {}
    fields |= {"time": "t"} if aggregate in ("last", "current") else {}
    return sb.Metric(**MONEY | fields | ({"value": None} if aggregate == "count" else {}) | more)


def fed(metric, *batches):
    monitor = sb.Monitor(metric, live=False)
    for batch in batches:
        monitor.add(batch)
    return monitor


def by_key(monitor, **options):
    return sorted(monitor.rows(**options), key=lambda row: str(list(row.values())))


@pytest.mark.parametrize("aggregate", FIGURES)
def test_the_mean_is_pandas_and_the_stream_is_exact(aggregate):
    monitor, figures = fed(metric_of(aggregate), EVENTS), FIGURES[aggregate](EVENTS)
    for key, own in figures.groupby("k").v:
        bound, exact = monitor.get(key), monitor.get(key, target="stream")
        assert (bound.n, bound.method) == (len(own), "gaffke")
        assert bound.mean == pytest.approx(own.mean(), rel=1e-13)
        assert exact.low == exact.high == bound.mean
        usual = 1.96 * own.sem()
        assert bound.low < own.mean() - 0.97 * usual
        assert own.mean() + 0.97 * usual < bound.high < own.mean() + usual + 400 / len(own)


@pytest.mark.parametrize("aggregate", FIGURES)
def test_rows_are_the_same_in_any_order_through_merges_and_snapshots(aggregate):
    metric = metric_of(aggregate, rollup=True, time="t", window="2h", slide="1h")
    shuffled = EVENTS.sample(frac=1, random_state=1)
    merged = fed(metric, shuffled[:10], shuffled[10:4000])
    other = sb.Monitor(metric, live=False)
    digest = pickle.loads(pickle.dumps(other.prepare(shuffled[4000:])))
    other.apply(other.admit(type(digest).from_bytes(digest.to_bytes())))
    merged.merge(sb.Monitor.from_bytes(other.to_bytes()))
    assert by_key(merged) == by_key(fed(metric, EVENTS))


def test_a_row_may_stand_for_many_events():
    counted = EVENTS.assign(n=EVENTS.u % 4)
    repeated = counted.loc[counted.index.repeat(counted.n)]
    assert by_key(fed(metric_of(count="n"), counted)) == by_key(fed(metric_of(), repeated))


def test_many_windows_are_read_as_one_is():
    monitor = fed(metric_of(time="t", window="3m", slide="1m"), EVENTS[EVENTS.t < T + 3000])
    alone = [row for window in monitor.windows() for row in monitor.rows(window=window)]
    assert len(monitor.windows()) > 40
    assert monitor.rows() == alone


def test_current_subscribers_add_up_over_shards():
    metric = metric_of("current", window="1h", ends="v<-10", rollup=True)
    whole = sb.Monitor(metric, live=False)
    shards = sharding.by_subscriber(digest := whole.prepare(EVENTS), metric, 3)
    whole.apply(whole.admit(digest))
    counted = [sharding.subscriber_counts(digests, metric) for digests in shards.values()]
    summed = sharding.engine_with([*counted, sharding.landmarks_in(shards[0])], metric)
    assert sorted(map(str, summed.read().rows())) == sorted(
        map(str, engine_of(whole).read().rows())
    )
    latest = EVENTS.sort_values("t").groupby("u").v.last()
    assert engine_of(whole).read(window="latest").bound({}).n == (latest >= -10).sum()


@pytest.mark.parametrize(("aggregate", "mean"), [("max", -1), ("last", -2), ("sum", -3)])
def test_the_enrolled_are_zero_and_a_negative_amount_is_not(aggregate, mean):
    monitor = sb.Monitor(metric_of(aggregate, key=[]))
    monitor.enrol({"u": [1, 2]})
    monitor.add({"u": [1, 1], "v": [-2, -4], "t": [T, T + 1]})
    assert (monitor.get().n, monitor.get().mean) == (2, mean)


def test_decimal_amounts_add_up_exactly():
    events = {"u": [1] * 10 + [2] * 3, "v": [0.1] * 10 + [4, 0.1, -4.1]}
    rows = fed(metric_of("sum", key=[], stat="at_least:1,above:0"), events).rows()
    assert [row["estimate"] for row in rows] == [0.5, 0.5]


@pytest.mark.parametrize("size", [1, 30, 900, 40_000])
def test_shares_and_quantiles_hold_those_of_the_sorted_sample(size):
    sample = np.sort(revenue(np.random.default_rng(size), size, buyers=0.7))
    monitor, is_exact = monitor_of(0, 500, sample), size < 1000
    slack = 1e-9 if is_exact else 0.01
    shares = {"above:0": sample > 0, "at_least:33.33": sample >= 33.33, "below:50": sample < 50}
    for stat, inside in (shares | {"at_most:20": sample <= 20}).items():
        found = engine_of(monitor).read({"stat": stat}).bound(0)
        low, high = stats.binomtest(inside.sum(), size).proportion_ci()
        assert low - slack <= found.low <= low + 1e-9
        assert high - 1e-9 <= found.high <= high + slack
        assert found.estimate == pytest.approx(inside.mean(), abs=slack / 2)
    for stat, q in {"median": 0.5, "p10": 0.1, "p99": 0.99}.items():
        found, ranked = monitor.get(0, stat=stat), np.concatenate([[0], sample, [500]])
        low, high = ranked[stats.binom.ppf([0.025, 0.975], size, q).astype(int) + np.arange(2)]
        assert low * (1 - 2 * slack) <= found.low <= low
        assert high <= found.high <= high * (1 + 2 * slack)
        own = np.quantile(sample, q, method="inverted_cdf")
        assert found.estimate == pytest.approx(own, rel=2 * slack)
        whole = monitor.get(0, stat=stat, target="stream")
        assert own * (1 - 2 * slack) <= whole.low <= own <= whole.high <= own * (1 + 2 * slack)


def test_a_cell_across_a_shares_threshold_is_noted_where_it_matters():
    sample = np.append(revenue(RANDOM, 50_000, buyers=1), [50.0] * 20_000)
    with pytest.warns(sb.StreamboundWarning, match="threshold are kept together"):
        (row,) = monitor_of(0, 500, sample).rows(stat="above:50")
    assert row["low"] < (sample > 50).mean() < row["high"]
    assert row["estimate"] == pytest.approx((sample > 50).mean(), abs=0.005)


@pytest.mark.parametrize("fields", [{}, {"unit": "u", "aggregate": "sum", "cap": True}])
def test_an_alert_fires_on_a_fall_in_revenue_and_not_before(fields):
    random, clock = np.random.default_rng(3), Clock(T)
    rules = ["below=3", "above=7"]
    metric = sb.Metric(value="v", range="0..500", window="1h", alerts=rules, time="t", **fields)
    monitor, firing = sb.Monitor(metric, clock=clock), []
    for hour, buyers in enumerate([0.1] * 4 + [0.02] * 3 + [0.2] * 2):
        clock.now = T + 3600 * hour + 3599
        times = T + 3600 * hour + np.linspace(0, 3599, 20_000)
        monitor.add({"v": revenue(random, 20_000, buyers), "u": np.arange(20_000), "t": times})
        monitor.advance()
        firing.append([row["alert"] for row in monitor.alerts() if row["firing"]])
    assert firing == [[]] * 5 + [["below 3"]] * 3 + [["above 7"]]


@pytest.mark.parametrize("aggregate", FIGURES)
def test_a_range_can_be_widened_as_if_it_had_always_been_so(aggregate):
    events = EVENTS[EVENTS.v.between(-20, 80)]
    narrow, wide = metric_of(aggregate), metric_of(aggregate, range="-100..200")
    stored = fed(narrow, events[:5000])
    stored.rows()
    resumed = sb.Monitor.from_bytes(stored.to_bytes(), wide)
    resumed.add(later := events[5000:].assign(v=lambda rows: rows.v * 2))
    stored.merge(fed(wide, later))
    assert by_key(resumed) == by_key(stored) == by_key(fed(wide, events[:5000], later))


@pytest.mark.parametrize("aggregate", [None, "max", "mean"])
def test_it_cannot_once_an_event_was_capped(aggregate):
    capped, wide = fed(metric_of(aggregate), EVENTS), metric_of(aggregate, range="-100..200")
    moved = f"the cap has moved {(~EVENTS.v.between(-20, 80)).sum()} events"
    with pytest.raises(sb.MergeError, match=moved):
        sb.Monitor.from_bytes(capped.to_bytes(), wide)
    for ours, theirs in (capped, fed(wide, EVENTS)), (fed(wide, EVENTS), capped):
        with pytest.raises(sb.MergeError, match=moved):
            ours.merge(theirs)
    with pytest.raises(sb.StreamboundError, match="widened after this batch was capped"):
        sb.Monitor(wide).admit(capped.prepare(EVENTS))


@pytest.mark.parametrize(
    ("changes", "why"),
    [
        ({"range": "0..80"}, "only be widened"),
        ({"range": None, "bins": "-20,80"}, "take the place"),
    ],
)
def test_other_changes_are_refused(changes, why):
    with pytest.raises(sb.MergeError, match=why):
        sb.Monitor.from_bytes(fed(metric_of(), EVENTS).to_bytes(), metric_of().replace(**changes))


@pytest.mark.parametrize("fields", [{"epsilon": 1}, {"size": 1024}])
@pytest.mark.parametrize("ends", [[0, 500], [-20, 80], [-3, 0], [1.5, 4.7], [0, 0.03]])
def test_what_cannot_keep_sums_is_offered_bins_that_work(fields, ends):
    with pytest.raises(sb.InputError, match="bins") as refused:
        sb.Metric(value="v", range=ends, **fields)
    assert refused.value.setting == "range"
    bins = sb.Metric(value="v", bins=str(refused.value).split()[-1], **fields).support
    assert list(bins.extremes) == ends
    if ends[0] <= 0:
        zero = bins.values[bins.lower.searchsorted(0, "right") - 1]
        assert abs(zero) < 1e-4 * (ends[1] - ends[0])


@pytest.mark.parametrize(
    ("fields", "said"),
    [
        ({"range": "5..5"}, "then a greater one"),
        ({"range": [1, 2, 3]}, "then a greater one"),
        ({"range": "0..500:5"}, "no step; write 0..500"),
        ({"range": "0,500"}, "as in 0..500"),
        ({"range": [0, np.inf]}, "must be finite"),
        ({"range": "0..5", "values": "0..5"}, "declare either"),
        ({"range": "0..5", "stat": "at_least:0"}, "does not divide"),
    ],
)
def test_a_bad_declaration_names_its_remedy(fields, said):
    with pytest.raises(sb.InputError, match=re.escape(said)):
        sb.Metric(value="v", **fields)


def test_a_bounder_refuses_a_range_by_name():
    support = metric_of().support
    assert (
        pickle.loads(pickle.dumps(support)) == support != sb.Support.from_edges([-20, 80], cap=True)
    )
    for use in sb.Bounder, lambda values: sb.mean_bounds([3], values):
        with pytest.raises(sb.InputError, match="range: only a Metric"):
            use(support)


@pytest.mark.parametrize(
    "batches",
    [
        [["950 €", "1.200 €"]],
        [["1.000.000", "2.500"]],
        [["12,50"], ["2.000"]],
        [["12,50"], pa.array(["2.000", "0.5"] * 30_000)],
    ],
)
@pytest.mark.parametrize("aggregate", [None, "sum"])
def test_a_point_that_may_separate_thousands_is_refused(batches, aggregate):
    metric = metric_of(aggregate, key=[], range="0..1e7")
    tables = [{"v": batch, "u": np.arange(len(batch))} for batch in batches]
    with pytest.raises(sb.EventError, match="name the decimal mark"):
        fed(metric, *tables)
    assert fed(metric.replace(decimal=",", on_invalid="skip"), *tables).get().mean > 1000


@pytest.mark.parametrize(
    "batches", [[["950", "1.200"]], [pa.array(["950", "1.200"] * 30_000)], [["2.000"], ["12,50"]]]
)
def test_or_warned_of_where_the_signs_are_weaker(batches):
    with pytest.warns(sb.StreamboundWarning, match="separates thousands"):
        fed(metric_of(key=[], range="0..5000"), *({"v": batch} for batch in batches))


@pytest.mark.parametrize("texts", [["950", "1.200", "0.5"], ["1.200", "3.459"], ["$3.459", "$4"]])
def test_plain_decimals_are_read_in_silence(texts):
    mean = np.mean([float(text.strip("$")) for text in texts])
    assert fed(metric_of(key=[], range="0..5000"), {"v": texts}).get().mean == pytest.approx(mean)


@pytest.mark.parametrize("odd", ["", "inf", "nan", "1e2", "0x1p3", "$7"])
def test_a_long_column_of_text_is_read_as_its_items_would_be(odd):
    texts, metric = ["1.25"] * 60_000 + [odd], metric_of(key=[], on_invalid="skip")
    at_once, one_by_one = (fed(metric, {"v": column}) for column in (pa.array(texts), texts))
    assert (at_once.rows(), at_once.tally()) == (one_by_one.rows(), one_by_one.tally())


def test_the_sentence_says_that_an_average_is_of_capped_events():
    assert "(each event capped to -20..80)" in fed(metric_of("mean")).guarantee()


def test_a_key_with_few_events_is_stored_in_few_bytes():
    events = {"k": np.arange(5000), "v": np.ones(5000)}
    assert len(fed(metric_of(), events).to_bytes()) < 60 * 5000
