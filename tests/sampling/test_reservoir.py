"""Slots must be independent uniform draws from a key's events, however those arrived."""

import math

import numpy as np
import pytest
from scipy.special import stirling2

import streambound as sb
from tests.checks import LEVEL, covers, fit, misses, multinomial_fit

KEYS = range(1500)
SIZE = 4
# Sorted, and barely more than the slots: both an order bias and sampling without
# replacement would show.
EVENTS = [0, 0, 0, 0, 0, 1, 1, 1, 2, 2]


def fresh(seed=1):
    return sb.Bounder([0, 1, 2], size=SIZE, seed=seed)


def add(bounder, events, *, read=False):
    bounder.update_many([key for key in KEYS for _ in events], events * len(KEYS))
    if read:
        bounder.table()
    return bounder


def singly(*, read=False, lazy=lambda index: False):
    bounder = fresh()
    for index, value in enumerate(EVENTS):
        for key in KEYS:
            bounder.update(key, (lambda value=value: value) if lazy(index) else value)
        if read:
            bounder.table()
    return bounder


def counted(lazy):
    bounder = fresh()
    for key in KEYS:
        for value in (0, 1, 2):
            bounder.update(key, (lambda v=value: v) if lazy else value, EVENTS.count(value))
    return bounder


def merged(cut, *, seeds=(1, 2), read=(True, True)):
    ours = add(fresh(seeds[0]), EVENTS[:cut], read=read[0])
    ours.merge(add(fresh(seeds[1]), EVENTS[cut:], read=read[1]))
    return ours


def merged_then_updated():
    ours = add(fresh(), EVENTS[:2])
    ours.merge(add(fresh(), EVENTS[2:7], read=True))
    return add(ours, EVENTS[7:])


def reloaded():
    bounder = sb.Bounder.from_bytes(add(fresh(), EVENTS[:6], read=True).to_bytes())
    return add(sb.Bounder.from_bytes(add(bounder, EVENTS[6:8]).to_bytes()), EVENTS[8:])


WAYS = {
    "single updates": singly,
    "a read after each": lambda: singly(read=True),
    "one batch": lambda: add(fresh(), EVENTS),
    "batches with reads": lambda: add(add(fresh(), EVENTS[:6], read=True), EVENTS[6:]),
    "count=": lambda: counted(lazy=False),
    "lazy": lambda: singly(lazy=lambda index: True),
    "lazy with count=": lambda: counted(lazy=True),
    "lazy among eager": lambda: singly(lazy=lambda index: index in (4, 7)),
    "merged reservoirs": lambda: merged(5),
    "merged reservoirs of one seed": lambda: merged(5, seeds=(1, 1)),
    "merged counts": lambda: merged(5, read=(False, False)),
    "counts into a reservoir": lambda: merged(7),
    "a reservoir into counts": lambda: merged(3),
    "merged, then updated": merged_then_updated,
    "reloaded": reloaded,
}


@pytest.mark.parametrize("way", WAYS)
def test_slots_are_a_sample_with_replacement(way):
    bounder, total = WAYS[way](), len(EVENTS)
    assert set(bounder.table()["seen"].to_pylist()) == {total}
    slots = [bounder.counts(key, target="stream") for key in KEYS]
    assert multinomial_fit(slots, SIZE, np.bincount(EVENTS)) > LEVEL
    occupancy = {
        n: math.perm(total, n) * stirling2(SIZE, n, exact=True) / total**SIZE
        for n in range(1, SIZE + 1)
    }
    assert fit(bounder.table()["n"].to_pylist(), occupancy) > LEVEL


def test_the_fit_rejects_sampling_without_replacement():
    population = np.bincount(EVENTS)
    draws = np.random.default_rng(1).multivariate_hypergeometric(population, SIZE, len(KEYS))
    assert multinomial_fit(draws, SIZE, population) < LEVEL


def test_shards_of_one_seed_and_unequal_length_merge_soundly():
    ours = add(fresh(), [0] * 3 + [1] * 2, read=True)
    theirs = add(add(fresh(), [1] * 4 + [2], read=True), [2] * 4, read=True)
    ours.merge(theirs)
    assert multinomial_fit([ours.counts(key, "stream") for key in KEYS], SIZE, [3, 6, 5]) > LEVEL


@pytest.mark.parametrize("seeds", [(1, 1, 1, 1, 1), (1, 2, 3, 4, 5)])
@pytest.mark.parametrize(
    "plan",
    [((0, 1), 2), (0, (1, 2)), (((0, 1), 2), 3), ((0, 1), (2, 3)), ((((0, 1), 2), 3), 4)],
    ids=str,
)
def test_three_and_more_reservoirs_merge_into_independent_draws(seeds, plan):
    shards = [[0] * 6, [1] * 6, [2] * 6, [1] * 5 + [0], [2] * 9]
    events = []

    def merged(plan):
        if isinstance(plan, int):
            events.extend(shards[plan])
            return add(fresh(seeds[plan]), shards[plan], read=True)
        ours, theirs = map(merged, plan)
        ours.merge(theirs)
        return ours

    whole = merged(plan)
    draws = [whole.counts(key, "stream") for key in KEYS]
    assert multinomial_fit(draws, SIZE, np.bincount(events)) > LEVEL


def test_a_trillion_events_are_sampled_evenly():
    bounder = fresh()
    for value, count in enumerate([5 * 10**11, 3 * 10**11, 2 * 10**11]):
        bounder.update_many(KEYS, [value] * len(KEYS), [count] * len(KEYS))
        bounder.table()
    assert multinomial_fit([bounder.counts(key, "stream") for key in KEYS], SIZE, [5, 3, 2]) > LEVEL


def simulated(events, size):
    """Two values make the nest exact, so that any loss of coverage shows."""
    ones = np.random.default_rng(events).binomial(events, 0.4, len(KEYS))
    bounder = sb.Bounder([0, 1], size=size, seed=events)
    for value, counts in ((0, events - ones), (1, ones)):
        bounder.update_many(KEYS, [value] * len(KEYS), counts)
        bounder.table()
    order = np.array(bounder.keys())
    return bounder, ones[order] / events


@pytest.mark.parametrize("events", [20, 128, 129, 200, 100_000])
def test_each_target_covers_its_own_mean(events):
    bounder, stream_means = simulated(events, size=128)
    assert covers(bounder.table(target="process"), 0.4)
    assert covers(bounder.table(target="stream"), stream_means)
    # Not by being wide: the interval at 50% misses often.
    assert misses(bounder.table(delta=0.5), 0.4) > 0.25 * len(KEYS)


def test_slots_taken_as_observations_would_not_cover_the_process():
    bounder, _ = simulated(200, size=128)
    assert not covers(bounder.table(target="stream"), 0.4)


def test_the_process_sample_dips_at_the_switch_and_recovers():
    bounder, sizes = sb.Bounder([0, 1], seed=1), []
    for count in (1024, 1, 10**7):
        bounder.update("key", 0, count)
        sizes.append(bounder.get("key").n)
    assert sizes[0] == 1024
    assert sizes[1] == pytest.approx(1024 * (1 - 1 / math.e), abs=40)
    assert sizes[2] > 1020


def test_a_lazy_value_is_found_only_for_events_that_enter():
    size, events, calls = 16, 4000, []
    bounder = sb.Bounder(range(events), size=size, seed=1)
    for event in range(events):
        bounder.update("key", lambda event=event: calls.append(event) or event)
        if event >= size:
            assert (calls[-1] == event) == (bounder.counts("key", "stream")[event] > 0)
    assert calls[:size] == list(range(size))
    assert len(calls) - size == pytest.approx(size * math.log(events / size), rel=0.35)


@pytest.mark.parametrize("before", [0, 2, 4])
def test_a_lazy_value_that_fails_changes_nothing(before):
    bounder = fresh()
    bounder.update("key", 0, before)
    saved = bounder.to_bytes()
    with pytest.raises(ZeroDivisionError):
        bounder.update("key", lambda: 1 / 0, 10**6)
    with pytest.raises(sb.InputError, match="7"):
        bounder.update("key", lambda: 7, 10**6)
    assert bounder.to_bytes() == saved
