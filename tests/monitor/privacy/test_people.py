"""Privacy for people: the mechanism, which windows appear, and the ledger."""

import itertools
import math
from collections import Counter

import numpy as np
import pytest
from scipy.stats import binomtest

import streambound as sb
from streambound.monitor.monitor import engine_of
from streambound.monitor.privacy.person_level import threshold
from streambound.monitor.privacy.person_publisher import mechanism_of
from streambound.monitor.snapshot import FAMILY
from streambound.state import release
from streambound.state.noise import laplace_measurement
from tests.monitor.privacy.people import DAY, KINDS, PEOPLE, START, crowd, loner, noise_law

WEEK = (START, START + 7 * DAY)
ONCE = {**PEOPLE, "time": None, "window": None}


def released(events, period=None, **fields):
    monitor = sb.Monitor(sb.Metric(**PEOPLE | fields))
    monitor.add(events)
    monitor.finish(period=period)
    return monitor


def days(monitor):
    return [(window.start.timestamp() - START) // DAY for window in monitor.windows()]


def outcomes(monkeypatch, metric, events, keys):
    """The chance of each output of a real release, for noise of up to 7 in each count."""
    monitor = sb.Monitor(metric)
    monitor.add(events)
    panes, mechanism, found = engine_of(monitor).panes, mechanism_of(metric), Counter()
    sums, law = noise_law(mechanism.scale, 1, reach=6.5 / mechanism.scale)
    for picks in itertools.product(range(len(sums)), repeat=2 * keys):
        noise = sums[list(picks)].reshape(keys, 2)
        monkeypatch.setattr(release, "add_noise", lambda counts, _, noise=noise: counts + noise)
        made = mechanism.release(panes.samples_of(0), panes.factory, public=True).dump()
        found[tuple(made["keys"]), tuple(made["noisy"].flat)] += law[list(picks)].prod()
    return found


@pytest.mark.parametrize("others", [0, 2])
def test_epsilon_and_delta_by_enumeration(monkeypatch, others):
    fields = {"values": "0,1", "epsilon": 3, "privacy_delta": 0.01, "min_size": 1}
    metric = sb.Metric(**ONCE | fields)
    people = [{"country": "de", "user": user, "stars": user % 2} for user in range(others + 1)]
    one = outcomes(monkeypatch, metric, people + people[-1:] * 5, 1)
    other = outcomes(monkeypatch, metric, people[:-1], 1) if others else Counter({((), ()): 1})

    def delta_at(epsilon):
        return max(
            sum(max(a[output] - math.exp(epsilon) * b[output], 0) for output in a)
            for a, b in ((one, other), (other, one))
        )

    if others:
        assert delta_at(3) < 1e-8 < 0.01 < delta_at(2.9)
    else:
        assert 0.0001 < delta_at(3) <= 0.01


@pytest.mark.parametrize(("keys", "rollup"), [(1, False), (3, False), (2, True)])
def test_one_person_moves_the_counts_by_what_opendp_charges_epsilon_for(no_noise, keys, rollup):
    places = [[country, plan] for country in "abcd" for plan in "xy"]
    fields = {"key": ["country", "plan"], "public_keys": places, "keys_per_person": keys}
    metric = sb.Metric(**ONCE | fields, rollup=rollup, hash_key="secret")

    def counts(users):
        monitor = sb.Monitor(metric)
        monitor.add(
            [{"country": c, "plan": p, "user": u, "stars": 3} for c, p in places for u in users]
        )
        monitor.finish()
        return np.array([monitor.counts(row["key"]) for row in monitor.rows()])

    moved = counts(range(41)) - counts(range(40))
    assert (moved.min(), moved.max()) == (0, 1)
    assert 1 - 1e-9 < laplace_measurement(mechanism_of(metric).scale).map(int(moved.sum())) <= 1


def test_the_threshold_agrees_with_opendp_where_that_has_one():
    import opendp.prelude as dp

    def delta_above(count):
        space = dp.map_domain(dp.atom_domain(T=str), dp.atom_domain(T="i64"))
        distance = dp.l01inf_distance(dp.absolute_distance(T="i64"))
        return dp.m.make_laplace_threshold(space, distance, 2.0, count).map((1, 1, 1))[1]

    # Its map is of totals above its threshold, and ours is the least total that is shown.
    ours = threshold(1, 1, 2.0, 1e-6)
    dp.enable_features("contrib")
    found = delta_above(ours - 1), delta_above(ours - 2)
    dp.disable_features("contrib")
    assert found[0] <= 1e-6 < found[1]


def test_each_persons_keys_are_the_same_in_shards_and_are_picked_evenly(no_noise):
    metric = sb.Metric(**ONCE, public_keys="a,b,c", keys_per_person=2, hash_key="secret")
    events = [{"country": key, "user": user, "stars": 4} for key in "abcz" for user in range(900)]
    whole, east, west = (sb.Monitor(metric) for _ in range(3))
    for monitor, own in ((whole, events), (east, events[:1300]), (west, events[:1299:-1])):
        monitor.add(own)
    east.merge(west)
    for monitor in (whole, east):
        monitor.finish()
    sizes = [row["n"] for row in whole.rows()]
    assert (whole.rows(), sum(sizes)) == (east.rows(), 1800)
    assert min(binomtest(n, 900, 2 / 3).pvalue for n in sizes) > 1e-3
    assert "people in more are under-weighted" in whole.guarantee()


@pytest.mark.parametrize(
    ("kind", "period"), [("public", WEEK), ("selected", WEEK), ("selected", None), ("both", None)]
)
def test_neighbours_leave_the_same_rows_and_the_same_state(no_noise, kind, period):
    def visible(events):
        fields = KINDS.get(kind) or KINDS["public"] | KINDS["selected"]
        monitor = released(events, period, **fields, hash_key="secret")
        with FAMILY.unpacked(monitor.to_bytes()) as state:
            stored = repr(state | {"secret": None})
        return monitor.rows(), monitor.tally(), monitor.guarantee(), monitor.windows(), stored

    assert visible(crowd()) == visible(crowd() + loner())
    assert len(visible(crowd())[0]) == {"public": 21, "selected": 4, "both": 6}[kind]


def test_a_live_window_closes_by_the_clock_whoever_is_in_it(no_noise):
    def history(events):
        now = [START + DAY + 700]
        monitor = sb.Monitor(sb.Metric(**PEOPLE | KINDS["public"]), live=True, clock=lambda: now[0])
        monitor.add(events)
        closed = []
        for now[0] in (
            START + DAY + 800,
            START + 2 * DAY + 59,
            START + 2 * DAY + 61,
            START + 5 * DAY,
        ):
            closed.append(len(monitor.advance()))
        return closed, monitor.rows()

    assert history(crowd([1])) == history(crowd([1]) + loner())
    assert history([])[0] == history(crowd([1]))[0] == [0, 0, 1, 2]


def test_history_is_selected_when_the_first_live_window_closes(no_noise):
    now = [START + 30 * DAY]
    monitor = sb.Monitor(sb.Metric(**PEOPLE | KINDS["selected"]), live=True, clock=lambda: now[0])
    monitor.advance()
    monitor.add(crowd() + loner())
    now[0] += DAY + 61
    monitor.advance()
    assert days(monitor) == [0, 1]
    assert "31 windows: a person may have spent epsilon 31 " in monitor.guarantee()


@pytest.mark.parametrize(("kind", "period"), [("public", WEEK), ("selected", None)])
def test_releases_stop_at_the_cap_across_runs(no_noise, kind, period):
    first = released(
        crowd([0, 1]), period and (START, START + 2 * DAY), **KINDS[kind], max_windows=3
    )
    assert "spent epsilon 2" in first.guarantee()
    later = sb.Monitor.from_bytes(first.to_bytes())
    later.add(crowd([1, 2, 3, 4], people=400))
    later.finish(period=period)
    assert days(later) == [0, 1, 2]
    assert [row["n"] for row in later.rows(keys=["de"])] == [100, 100, 200]
    assert {row["epsilon_spent"] for row in later.rows()} == {3}
    assert "That is the cap" in later.guarantee()
    assert not engine_of(later).panes.samples
    with pytest.raises(sb.MergeError, match="max_windows"):
        sb.Monitor.from_bytes(later.to_bytes(), later.metric.replace(max_windows=9))


def test_a_window_with_no_row_is_tried_only_once(no_noise):
    monitor = released(crowd([0], people=10), WEEK, **KINDS["selected"])
    monitor.add(crowd([0]))
    monitor.finish(period=WEEK)
    assert monitor.rows() == []
    assert "7 windows" in monitor.guarantee()


def test_a_store_that_fails_spends_nothing(no_noise):
    monitor = sb.Monitor(sb.Metric(**PEOPLE | KINDS["public"]))
    monitor.add(crowd())
    with pytest.raises(ZeroDivisionError):
        monitor.finish(lambda _: 1 / 0, period=WEEK)
    assert (monitor.rows(), "So far 0 windows" in monitor.guarantee()) == ([], True)
    monitor.finish()
    assert monitor.rows(keys=["de"])[0]["n"] == 100


def test_every_read_comes_from_the_one_release():
    monitor = released(crowd(people=2000), WEEK, **KINDS["public"], rollup=True)
    before = monitor.to_bytes()
    for method in ("nest", "gaffke"):
        rows = monitor.rows(method=method, stat="mean,median,at_least:4", simultaneous=True)
        assert len(rows) == 7 * 4 * 3
        assert all(row["low"] <= row["estimate"] <= row["high"] for row in rows)
    with pytest.warns(sb.StreamboundWarning, match="split was not checked"):
        assert {row["method"] for row in monitor.diff("de", split=1)} == {"nest-subtracted"}
    assert monitor.to_bytes() == before


@pytest.mark.parametrize("n", [30, 1000, 100_000])
def test_coverage_of_whole_releases(seeded_noise, n):
    random, keys = np.random.default_rng(n), list(map(str, range(200 if n < 10_000 else 12)))
    monitor = sb.Monitor(sb.Metric(**ONCE, public_keys=keys, method="gaffke", delta=0.2))
    stars = random.choice([1, 2, 5], n * len(keys), p=[0.1, 0.2, 0.7])
    users = np.arange(len(stars))
    monitor.add({"country": users % len(keys), "user": users, "stars": stars})
    monitor.finish()
    missed = sum(not row["low"] <= 4 <= row["high"] for row in monitor.rows())
    assert binomtest(missed, len(keys), 0.2, alternative="greater").pvalue > 1e-3
    assert seeded_noise == [pytest.approx(1)]


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({}, "public_keys.*privacy_delta"),
        ({"public_keys": [["de", "pro"]]}, "one part for each key column"),
        ({"privacy_delta": 1e-6, "size": 64}, "leave size out"),
        ({"privacy_delta": 1e-6, "epsilon": None}, "epsilon: privacy 'person' needs it"),
        ({"privacy_delta": 1e-6, "unit": None, "aggregate": None}, "names each person"),
        ({"privacy": "value", "max_windows": 3}, "unless privacy is 'person'"),
    ],
)
def test_a_declaration_that_cannot_hide_people_is_refused(fields, words):
    with pytest.raises(sb.InputError, match=words):
        sb.Metric(**PEOPLE | fields)


def test_what_would_show_a_person_is_refused():
    monitor = sb.Monitor(sb.Metric(**PEOPLE | KINDS["public"], max_keys=2))
    with pytest.raises(sb.InputError, match=r"period.*privacy_delta"):
        monitor.finish()
    with pytest.raises(sb.InputError, match="roster"):
        monitor.enrol(crowd())
    with pytest.raises(sb.LimitError, match="would make some keys"):
        monitor.add(crowd())
    with pytest.raises(sb.InputError, match="simultaneous"):
        released(crowd(), **KINDS["selected"]).rows(simultaneous=True)


def test_a_metric_that_hides_values_says_what_was_spent_too(no_noise):
    assert (
        "every row released has spent epsilon 4" in released(crowd(), privacy="value").guarantee()
    )


def test_the_sentence_says_what_the_ledger_and_the_totals_take_in(no_noise):
    assert "tried and hidden" in released(crowd() + loner(), **KINDS["selected"]).guarantee()
    rolled = released(crowd(), WEEK, public_keys=["de"], rollup=True)
    assert "tried and hidden" not in rolled.guarantee()
    assert "totals, which take in other keys too" in rolled.guarantee()
    assert [row["n"] for row in rolled.rows()[:2]] == [100, 200]
