import itertools
import math
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pytest

import streambound as sb
from streambound.monitor.snapshot import FAMILY
from streambound.results.estimates import estimates
from streambound.sampling.events import count_cells
from streambound.state import release as privacy
from streambound.state.keyed import SampleFactory
from streambound.state.noise import laplace_measurement
from tests.checks import Clock, covers, misses

T = 1_700_000_040
PRIVATE = sb.Metric(key="k", value="v", values="1..5", epsilon=1)
WINDOWED = PRIVATE.replace(time="t", window="1m", lateness="0s")
STARS = np.array([0.06, 0.11, 0.27, 0.34, 0.22])


def events(first=1, count=50):
    return {
        "k": ["a"] * count,
        "v": [first] + [3] * (count - 1),
        "t": [T] * count,
        "id": range(count),
    }


def released(metric=PRIVATE, batch=None):
    monitor = sb.Monitor(metric)
    monitor.add(batch or events())
    monitor.finish()
    return monitor


def simulated(shares, seen, epsilon, keys, size=1024, **options):
    support = sb.Support(range(1, len(shares) + 1))
    counts = np.random.default_rng(seen).multinomial(seen, shares, keys)
    samples = SampleFactory(support, size).blank(bytes(32))
    rows, categories = np.indices(counts.shape).reshape(2, -1)
    samples.add(range(keys), count_cells(rows, keys, categories, len(shares), counts.reshape(-1)))
    release = privacy.Release.of(samples, epsilon, 1, seen_is_exact=True)
    query = sb.Bounder(support, **options)._query
    return [
        SimpleNamespace(**estimates(held, query, np.arange(keys))) for held in (release, samples)
    ]


@pytest.mark.parametrize("seen", [30, 1000, 10**6])
@pytest.mark.parametrize("epsilon", [0.1, 1, 5])
@pytest.mark.parametrize(
    ("shares", "method"), [([0.6, 0.4], "nest"), (STARS, "nest"), (STARS, "merged")]
)
def test_intervals_cover_sampling_error_and_noise(seeded_noise, seen, epsilon, shares, method):
    figures, _ = simulated(shares, seen, epsilon, 400, method=method)
    assert covers(pa.table(vars(figures)), np.dot(shares, np.arange(1, len(shares) + 1)))
    assert ((figures.low <= figures.mean) & (figures.mean <= figures.high)).all()


def test_an_ordinary_interval_around_the_noisy_mean_would_not_cover(seeded_noise):
    noisy, plain = simulated([0.6, 0.4], 100, 0.1, 400)
    half = (plain.high - plain.low) / 2
    assert misses({"low": noisy.mean - half, "high": noisy.mean + half}, 1.4) > 100


@pytest.mark.parametrize(("seen", "epsilon", "most"), [(1000, 1, 1.10), (10**6, 0.1, 1.05)])
def test_the_price_in_width(seeded_noise, seen, epsilon, most):
    noisy, plain = simulated(STARS, seen, epsilon, 100)
    assert 0.99 < (noisy.high - noisy.low).mean() / (plain.high - plain.low).mean() <= most


def true_epsilon(n, population, scale):
    """The worst log ratio of an output's chances, over all neighbours with two values."""
    outputs = np.array(list(itertools.product(range(-3, n + 4), repeat=2)))

    def law(ones):
        stream = [1] * ones + [0] * (population - ones)
        samples = Counter(map(sum, itertools.combinations(stream, n)))
        return sum(
            ways * np.exp(-np.abs(outputs - [n - k, k]).sum(axis=1) / scale)
            for k, ways in samples.items()
        )

    return max(np.abs(np.log(law(k + 1) / law(k))).max() for k in range(population))


@pytest.mark.parametrize(("n", "population"), [(3, 3), (2, 5), (1, 8), (4, 6)])
@pytest.mark.parametrize("epsilon", [0.1, 1, 5])
def test_epsilon_is_what_enumeration_and_opendp_say(n, population, epsilon):
    scale = privacy.noise_scale(epsilon, n, population)
    assert epsilon - 1e-9 < true_epsilon(n, population, scale) <= epsilon
    on_sample = laplace_measurement(scale).map(privacy.SENSITIVITY)
    assert epsilon - 1e-9 < math.log1p(n / population * math.expm1(on_sample)) <= epsilon


def test_opendp_noise_has_the_spread_that_the_intervals_assume():
    noise, ratio = privacy.add_noise(np.zeros((4000, 5), np.int64), 2.0), math.exp(-1 / 2)
    # It cannot be seeded, so this allows nine standard errors.
    assert noise.var() == pytest.approx(2 * ratio / (1 - ratio) ** 2, rel=0.15)


def test_sampling_lowers_the_noise_only_where_the_population_is_known(seeded_noise):
    by_event = released(PRIVATE.replace(size=20), events(count=2000)).get("a")
    released(PRIVATE.replace(size=20, unit="id", aggregate="max"), events(count=2000))
    assert seeded_noise == pytest.approx([2 / math.log1p(math.expm1(1) * 2000 / by_event.n), 2])


def test_distinct_events_are_released_and_never_slots(monkeypatch):
    monkeypatch.setattr(privacy, "add_noise", lambda counts, scale: counts)
    monitor = released(PRIVATE.replace(size=200), events(count=201))
    assert monitor.counts("a").sum() == monitor.get("a").n < 170


def everything_visible(monitor, batch):
    acknowledged = monitor.apply(monitor.admit(monitor.prepare(batch)))
    reads = monitor.get("a"), monitor.counts("a").tolist(), monitor.rows(), monitor.windows()
    extras = monitor.tally(), monitor.cache_info()[:2], monitor.guarantee(), repr(monitor)
    return acknowledged, monitor.advance(), reads, extras


@pytest.mark.parametrize(
    "metric", [PRIVATE, WINDOWED, WINDOWED.replace(unit="id", aggregate="sum", cap=True)]
)
def test_neighbours_look_the_same_before_release(metric):
    views = [
        everything_visible(sb.Monitor(metric.replace(cap=True), clock=Clock(T)), events(first))
        for first in (1, 5, 99)
    ]
    assert views[0] == views[1] == views[2]
    assert views[0][2][0].n == 0


def test_an_error_does_not_quote_the_value():
    with pytest.raises(sb.EventError, match="not allowed") as caught:
        sb.Monitor(PRIVATE).add(events(first=8642))
    assert "8642" not in f"{caught.value} {caught.value!r}"


def test_one_release_answers_every_later_read(seeded_noise):
    monitor = released()
    wide, noisy = monitor.get("a"), monitor.counts("a").tolist()
    monitor.add(events())
    monitor.finish()
    for reader in (monitor, sb.Monitor.from_bytes(monitor.to_bytes())):
        assert (reader.get("a"), reader.counts("a").tolist()) == (wide, noisy)
        assert reader.get("a", delta=0.5, side="upper", method="merged").high < wide.high
        assert reader.tally() == {"late": 50, "future": 0, "withheld": 0}
    assert len(seeded_noise) == 1
    assert monitor.rows()[0]["epsilon"] == 1


@pytest.mark.parametrize(
    "options", [{"method": "box"}, {"method": "anytime"}, {"target": "stream"}]
)
def test_other_methods_and_targets_are_refused_by_name(options):
    with pytest.raises(sb.InputError, match=f"{next(iter(options.values()))}.*with epsilon"):
        released().table(**options)


def test_small_keys_are_withheld_and_the_sample_is_erased():
    monitor = sb.Monitor(PRIVATE)
    monitor.add(events(count=20))
    monitor.add({"k": ["tiny"] * 19, "v": [1] * 19})
    with FAMILY.unpacked(monitor.to_bytes()) as before:
        secret = before["panes"][0]["secret"]
    monitor.finish()
    assert [row["key"] for row in monitor.rows()] == [{"k": "a"}]
    assert (monitor.get("tiny").n, monitor.tally()["withheld"]) == (0, 1)
    with FAMILY.unpacked(data := monitor.to_bytes()) as after:
        assert after["panes"] == []
    assert b"tiny" not in data
    assert secret.encode() not in data


def test_a_release_that_cannot_be_stored_is_never_shown():
    clock, stored = Clock(T), []
    monitor = sb.Monitor(WINDOWED, clock=clock)
    monitor.add(events())
    clock.now += 60

    def full_disk(data):
        raise OSError("no space")

    with pytest.raises(OSError, match="no space"):
        monitor.advance(full_disk)
    assert monitor.rows() == monitor.windows() == []
    assert len(monitor.advance(stored.append)) == 1
    assert sb.Monitor.from_bytes(stored[0], clock=clock).rows() == monitor.rows() != []


def test_a_window_dropped_after_release_never_opens_again():
    clock = Clock(T)
    monitor = sb.Monitor(WINDOWED.replace(retention="1m"), clock=clock)
    monitor.add(events())
    for clock.now in (T + 60, T + 600, T + 601):
        monitor.advance()
    resumed = sb.Monitor.from_bytes(monitor.to_bytes(), live=False)
    resumed.add(events())
    resumed.finish()
    assert (resumed.rows(), resumed.tally()["late"]) == ([], 50)


def test_shards_merge_before_release_but_not_after():
    ours, theirs = sb.Monitor(PRIVATE), sb.Monitor(PRIVATE)
    for shard in (ours, theirs):
        shard.add(events())
    with pytest.raises(sb.MergeError, match="before they release"):
        ours.merge(released())
    ours.merge(theirs)
    ours.finish()
    assert ours.get("a").seen == 100


@pytest.mark.parametrize("on", [False, True])
def test_the_flag_of_opendp_is_left_as_it_was(on):
    from opendp import mod

    (mod.enable_features if on else mod.disable_features)("contrib")
    privacy.add_noise(np.zeros(3, np.int64), 2.0)
    assert ("contrib" in mod.GLOBAL_FEATURES) == on
    mod.disable_features("contrib")
