"""The chances that a release of people states, against how often things happen."""

import re

import numpy as np
import pytest
from scipy.stats import binomtest

import streambound as sb
from tests.checks import LEVEL, covers

START, DAY = 1_704_067_200, 86_400
PEOPLE = {
    "key": "k",
    "unit": "user",
    "aggregate": "last",
    "value": "v",
    "values": "0,1",
    "privacy": "person",
    "hash_key": "secret",
}
DAILY = {"time": "at", "window": "1d"}

pytestmark = [
    pytest.mark.usefixtures("seeded_noise"),
    pytest.mark.filterwarnings("ignore::streambound.errors.StreamboundWarning"),
]


def released(events, **fields):
    monitor = sb.Monitor(sb.Metric(**PEOPLE | fields))
    monitor.add(events)
    monitor.finish()
    return monitor


@pytest.mark.parametrize(("usual", "stat"), [(0, "at_most:0"), (20, "at_least:20")])
def test_a_private_share_covers_the_noise_in_the_counts_that_it_leaves_out(usual, stat):
    # One count is in the share and twenty are not, so nearly all of the noise is outside it.
    keys, people, random = 150, 400, np.random.default_rng(0)
    others = random.choice([v for v in range(21) if v != usual], keys * people)
    values = np.where(random.random(keys * people) < 0.8, usual, others)
    events = {"k": np.arange(keys).repeat(people), "user": np.arange(keys * people), "v": values}
    monitor = released(
        events, values="0..20", epsilon=0.25, public_keys=list(map(str, range(keys)))
    )
    table = monitor.table(stat=stat)
    assert len(table) == keys
    assert covers(table, 0.8)
    assert np.median(table["low"]) > 0.5


def test_a_person_alone_in_many_keys_shows_in_any_with_at_most_privacy_delta():
    loners, each, delta = 1000, 8, 0.01
    events = [
        {"k": f"{user}/{place}", "user": user, "v": 1}
        for user in range(loners)
        for place in range(each)
    ]
    events += [{"k": "crowd/0", "user": loners + user, "v": 1} for user in range(200)]
    monitor = released(events, epsilon=2, privacy_delta=delta, keys_per_person=each, min_size=1)
    shown = {row["key"]["k"].split("/")[0] for row in monitor.rows()}
    assert "crowd" in shown
    assert binomtest(len(shown) - 1, loners, delta, "greater").pvalue > LEVEL


@pytest.mark.parametrize("rollup", [False, True])
def test_a_day_of_one_person_in_many_public_keys_shows_with_at_most_privacy_delta(rollup):
    days, keys, delta = 150, list("abcdefgh"), 0.01
    visits = [(day, day) for day in range(days)] + [(days, days + user) for user in range(100)]
    events = [
        {"k": key, "user": user, "v": 1, "at": START + DAY * day + 3600}
        for day, user in visits
        for key in keys
    ]
    fields = {"public_keys": keys, "keys_per_person": len(keys), "rollup": rollup}
    monitor = released(events, **DAILY, **fields, epsilon=10, privacy_delta=delta)
    shown = {(window.start.timestamp() - START) // DAY for window in monitor.windows()}
    assert days in shown
    assert binomtest(len(shown) - 1, days, delta, "greater").pvalue > LEVEL


@pytest.mark.parametrize("runs", [[6], [1, 2, 3], [1] * 6], ids=["at once", "unevenly", "daily"])
def test_a_person_is_told_the_epsilon_and_delta_of_every_window_released(runs):
    metric = sb.Metric(**PEOPLE, **DAILY, epsilon=0.5, privacy_delta=1e-6)
    monitor, start = sb.Monitor(metric), START
    for days in runs:
        end = start + DAY * days
        times = np.arange(start, end, DAY // 200)
        users = np.arange(len(times)) % 200
        monitor.add({"k": ["a"] * len(times), "user": users, "v": users % 2, "at": times})
        monitor.finish(period=(start, end))
        monitor, start = sb.Monitor.from_bytes(monitor.to_bytes()), end
    assert len(monitor.windows()) == 6
    told = re.search(r"spent epsilon ([\d.]+) and delta ([\d.e-]*\d)", monitor.guarantee())
    assert list(map(float, told.groups())) == pytest.approx([6 * 0.5, 6 * 1e-6])
