"""The paired change, against pandas and the paired t."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import streambound as sb
from streambound.monitor.diff import for_programs
from tests.amounts import unrounded

T = 1_800_000_000 // 86400 * 86400
DAILY = {"unit": "u", "value": "v", "time": "t", "window": "1d", "size": "exact", "seed": 1}
STARS = {**DAILY, "aggregate": "last", "values": "1..5"}
PAIRED = {"previous": True, "paired": True}


def ratings(people, correlation=0.8, leave=0.0, seed=0):
    """Two days of stars. Those who rate low are the likeliest to leave, and as many join."""
    random = np.random.default_rng(seed)
    latent = random.multivariate_normal([0, 0], [[1, correlation], [correlation, 1]], people)
    stars = 1 + np.searchsorted([-1.3, -0.8, -0.2, 0.5], latent)
    ids = np.arange(people)
    later = np.where(random.random(people) < leave / stars[:, 0], people + ids, ids)
    days = [
        {"u": u, "v": stars[:, day], "t": T + 86400 * day} for day, u in enumerate([ids, later])
    ]
    return pd.concat(map(pd.DataFrame, days)).assign(k=lambda rows: rows.u % 2)


def fed(events, **fields):
    monitor = sb.Monitor(sb.Metric(**fields), live=False)
    monitor.add(events)
    monitor.finish(period=(T, T + 2 * 86400))
    return monitor


def changes(events, figure=lambda v: v):
    days = figure(events.pivot(index="u", columns="t", values="v").dropna()).to_numpy(float)
    return days[:, 1] - days[:, 0]


@pytest.mark.parametrize(
    "fields",
    [
        STARS,
        {**DAILY, "aggregate": "max", "range": "1..5"},
        {**DAILY, "aggregate": "mean", "bins": "1..5:2"},
    ],
)
def test_a_row_is_the_interval_of_the_changes_of_those_in_both(fields):
    events = ratings(2000, leave=0.5)
    rows = fed(events, **fields, key="k", rollup=True).diff(**PAIRED)
    assert len(rows) == 3
    for row in rows:
        own = changes(events[events.k == int(row["key"]["k"])] if row["key"] else events)
        expected = sb.mean_bounds(*unrounded(-4, 4, own), method="gaffke")
        assert (row["n"], row["baseline_n"]) == (len(own), len(own))
        assert (row["method"], row["among"]) == ("gaffke-paired", "those in both windows")
        found = [row[name] for name in ("low", "estimate", "high")]
        assert found == pytest.approx([expected.low, own.mean(), expected.high], abs=1e-7)
    assert "Those who stay are not everyone" in rows.guarantee
    assert "midpoint" not in rows.guarantee


@pytest.mark.parametrize("correlation", [0.5, 0.8])
def test_it_is_nearly_as_narrow_as_the_paired_t(correlation):
    ratios = []
    for seed in range(10):
        (row,) = fed(events := ratings(1000, correlation, seed=seed), **STARS).diff(**PAIRED)
        low, high = stats.ttest_1samp(changes(events), 0).confidence_interval()
        ratios.append((row["high"] - row["low"]) / (high - low))
    assert 1 < np.mean(ratios) < 1.12


def test_a_share_is_paired_too():
    (row,) = fed(events := ratings(500), **STARS).diff(**PAIRED, stat="at_least:4")
    expected = sb.mean_bounds(*unrounded(-1, 1, changes(events, lambda v: v >= 4)), method="gaffke")
    assert (row["low"], row["high"]) == pytest.approx((expected.low, expected.high), abs=1e-7)


@pytest.mark.filterwarnings("ignore:The bins make up")
def test_a_figure_that_is_known_by_its_bin_takes_the_worse_edges():
    events = pd.DataFrame({"u": [*range(300)] * 2, "v": [1.9] * 300 + [2.0] * 300})
    events["t"] = T + 86400 * (events.index >= 300)
    (row,) = fed(events, **DAILY, aggregate="last", bins="1..5").diff(**PAIRED)
    assert row["low"] < 0 < 2 < row["high"] < 2.1


def test_a_sample_holds_each_person_for_both_windows():
    events = ratings(20_000, correlation=1, leave=0.5)
    with pytest.warns(sb.StreamboundWarning, match="Sampling makes") as said:
        (row,) = fed(events, **STARS | {"size": 500}).diff(**PAIRED)
    assert f"rests on {row['n']} of " in str(said[0].message)
    assert 350 < row["n"] < 500
    assert row["estimate"] == 0


def test_the_enrolled_are_in_both_windows():
    monitor = sb.Monitor(sb.Metric(**DAILY, aggregate="sum", range="0..50", cap=True))
    monitor.enrol({"u": range(4)})
    monitor.add({"u": [0, 1, 1, 2], "v": [5, 1.5, 9, 70], "t": [T, T, T + 86400, T + 86400]})
    (row,) = monitor.diff(**PAIRED, target="stream")
    assert row["n"] == 4
    assert row["low"] == row["high"] == (-5 + 7.5 + 50) / 4


def test_current_subscribers_are_paired_within_their_key_and_in_the_total():
    events = {"u": [1, 2, 3, 1, 2, 3], "k": list("aaaaba"), "v": [5, 5, 5, 7, 9, 0]}
    events["t"] = [T] * 3 + [T + 86400] * 3
    fields = {**DAILY, "aggregate": "current", "range": "0..9", "ends": "v=0", "rollup": True}
    rows = fed(events, **fields, key="k").diff(**PAIRED)
    assert [(row["key"], row["n"], row["estimate"]) for row in rows] == [
        ({}, 2, 3),
        ({"k": "a"}, 1, 2),
    ]


def test_with_nobody_in_both_nothing_is_known():
    (row,) = fed({"u": [1, 2], "v": [1, 5], "t": [T, T + 86400]}, **STARS).diff(**PAIRED)
    assert (row["n"], row["estimate"], row["low"], row["high"]) == (0, None, -4, 4)


def test_one_who_is_under_two_keys_is_paired_within_each():
    events = {
        "u": [1, 1, 1, 1],
        "k": list("abab"),
        "v": [1, 2, 4, 3],
        "t": [T, T, T + 86400, T + 86400],
    }
    rows = fed(events, **STARS, key="k").diff(**PAIRED)
    assert [(row["n"], row["estimate"]) for row in rows] == [(1, 3), (1, 1)]


def test_a_subtracted_comparison_points_to_it():
    rows = fed(ratings(50), **STARS).diff(previous=True)
    assert "With paired, the change" in rows.guarantee
    assert "among" not in rows[0]


@pytest.mark.parametrize(
    ("fields", "asked", "said"),
    [
        ({"key": "k"}, {"previous": False, "baseline": 0}, "use --previous"),
        ({"unit": None, "aggregate": None}, {}, "--unit"),
        ({}, {"ratio": True}, "leave out --ratio"),
        ({}, {"stat": "median"}, "no mean of changes"),
        ({"size": 9}, {"target": "stream"}, "every subscriber"),
        ({"epsilon": 1, "seed": None}, {}, "private"),
        ({"aggregate": "churn", "value": None, "values": None, "lapse": "1d"}, {}, "did not leave"),
    ],
)
def test_what_cannot_be_paired_is_refused(fields, asked, said):
    with pytest.raises(sb.InputError, match=said) as refused:
        sb.Monitor(sb.Metric(**STARS | fields)).diff(**PAIRED | asked)
    assert refused.value.setting == "paired"


def test_the_command_line_and_the_service_agree(run, service):
    events = ratings(300, leave=0.3)
    events.to_csv("stars.csv", index=False)
    fields = STARS | {"key": "k"}
    command = f"diff stars.csv {' '.join(f'--{n} {v}' for n, v in fields.items())} --previous"
    service.now = T + 3 * 86400
    service.declare(fields)
    service.add(events.to_dict("records"))
    served = list(map(for_programs, service.get("diff", **PAIRED).json()["rows"]))
    assert served == run(f"{command} --paired --format jsonl").rows
    assert served == fed(events, **fields).diff(**PAIRED)
    assert "among those in both windows" in run(f"{command} --paired").out
    assert "With --paired, the change" in run(command).out
