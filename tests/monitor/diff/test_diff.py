import json

import numpy as np
import pytest

import streambound as sb
from streambound.monitor.diff import Baseline, differences
from streambound.monitor.monitor import engine_of

pytestmark = pytest.mark.filterwarnings("ignore:Sampling makes")

T = 1_800_000_000
FIELDS = [
    "key",
    "baseline",
    "n",
    "baseline_n",
    "estimate",
    "low",
    "high",
    "verdict",
    "method",
    "delta",
]
TIMED = {"time": "t", "window": "1m"}


def events(count=600, **more):
    random = np.random.default_rng(0)
    arm = np.array(["new", "old"])[np.arange(count) % 2]
    found = {"arm": arm, "v": random.binomial(4, np.where(arm == "new", 0.65, 0.5)) + 1}
    found |= {"u": np.arange(count), "land": random.choice(["de", "fr"], count)}
    return found | {"t": T + 60 * random.integers(3, size=count)} | more


def monitor(batch=None, **fields):
    found = sb.Monitor(sb.Metric(**{"key": "arm", "value": "v", "values": "1..5"} | fields))
    found.add(events() if batch is None else batch)
    found.finish()
    return found


@pytest.mark.parametrize("ratio", [False, True])
@pytest.mark.parametrize("fields", [{}, {"size": 64}, {"size": "exact", "method": "anytime"}])
def test_a_row_is_the_bound_of_its_counts(fields, ratio):
    held = monitor(**fields)
    (row,) = held.diff("old", ratio=ratio)
    bound = sb.ratio_bounds if ratio else sb.difference_bounds
    found = bound(
        held.counts("new"), held.counts("old"), "1..5", method=fields.get("method", "gaffke")
    )
    assert list(row) == FIELDS
    assert row.items() >= vars(found).items()
    assert row["verdict"] == ("higher" if found.low > ratio else "undecided")


def test_a_share_is_the_mean_of_zeros_and_ones():
    held = monitor()
    (row,) = held.diff("old", stat="at_least:4")
    joined = [np.add.reduceat(held.counts(arm), [0, 3]) for arm in ("new", "old")]
    assert row.items() >= vars(sb.difference_bounds(*joined, [0, 1])).items()


@pytest.mark.parametrize(
    ("fields", "asked", "why"),
    [
        ({"epsilon": 1}, {}, "private"),
        ({"target": "stream", "size": 64}, {}, "the stream"),
        ({}, {"method": "nest"}, "no test of two samples"),
        ({"method": "hoeffding"}, {}, "no test of two samples"),
        ({"stat": "median"}, {}, "quantile"),
        ({"unit": "land", "aggregate": "max"}, {}, "under both keys"),
        ({"rollup": True}, {"baseline": {}}, "a total includes"),
        ({**TIMED, "window": "2m", "slide": "1m"}, {"previous": True}, "overlap"),
        ({**TIMED, "unit": "u", "aggregate": "max"}, {"previous": True}, "both windows"),
        ({**TIMED, "unit": "u", "aggregate": "current"}, {"previous": True}, "both windows"),
    ],
)
def test_samples_that_may_depend_on_each_other_are_subtracted(fields, asked, why):
    held = monitor(**fields)
    rows = held.diff(**({} if "previous" in asked else {"baseline": "old"}) | asked)
    row, windows = rows[-1], held.windows()[-2:] or ["latest"]
    method = row["method"].removesuffix("-subtracted")
    assert method != row["method"]
    assert why in rows.guarantee
    ours = held.get(row["key"], window=windows[-1], method=method, delta=0.025)
    theirs = held.get(row["baseline"], window=windows[0], method=method, delta=0.025)
    assert (row["low"], row["high"]) == pytest.approx(
        (ours.low - theirs.high, ours.high - theirs.low)
    )


@pytest.mark.parametrize("aggregate", ["max", "current"])
def test_subscribers_who_are_each_in_one_arm_are_pooled(aggregate):
    rows = monitor(unit="u", aggregate=aggregate, **TIMED).diff("old")
    assert {row["method"] for row in rows} == {"gaffke"}
    assert "only if no subscriber is in both" in rows.guarantee


@pytest.mark.parametrize("baseline", ["arm=old", " ARM = old", {"arm": "old"}])
def test_a_baseline_of_some_columns_compares_within_the_others(baseline):
    rows = monitor(key=["land", "arm"], rollup=True).diff(baseline, simultaneous=True)
    assert [(r["key"], r["baseline"], r["delta"]) for r in rows] == [
        ({"land": land, "arm": "new"}, {"land": land, "arm": "old"}, 0.025) for land in ("de", "fr")
    ]


def test_a_whole_key_is_the_baseline_of_all_and_picking_keys_keeps_delta():
    held = monitor(key=["land", "arm"], stat="mean,at_most:2", simultaneous=True)
    rows = held.diff("arm=old,land=de")
    assert rows == held.diff(("de", "old"))
    assert {row["delta"] for row in rows} == {0.05 / 3 / 2}
    assert held.diff(("de", "old"), keys=[("fr", "new")]) == rows[2:4]


@pytest.mark.parametrize("name", [None, "a=b", "x,y", "{}", 7])
def test_odd_keys_can_be_the_baseline(name):
    (row,) = monitor({"arm": [name, "z"], "v": [1, 2]}).diff(name)
    assert row["baseline"] == {"arm": name and str(name)}


def test_previous_compares_only_neighbours():
    held = monitor(
        {"arm": list("aabab"), "v": [1, 2, 3, 4, 5], "t": T + 60 * np.array([0, 1, 1, 3, 4])},
        **TIMED,
    )
    (row,) = held.diff(previous=True)
    assert (row["key"], row["estimate"], row["method"]) == ({"arm": "a"}, 1, "gaffke")
    assert held.diff(previous=True, window=held.windows()[1]) == [row]


def test_a_quiet_baseline_and_an_unbounded_ratio_are_json():
    held = monitor({"arm": list("abb"), "v": [0, 1, 1], "t": [T, T, T + 60]}, values="0,1", **TIMED)
    first, second = json.loads(json.dumps(held.diff("a", ratio=True), allow_nan=False))
    assert first["high"] is first["estimate"] is second["high"] is None
    assert (second["baseline_n"], second["low"], second["verdict"]) == (0, 0, "undecided")
    assert held.diff("a", ratio=True, window="latest") == [second]


@pytest.mark.parametrize(
    "fields", [{}, {"size": 8}, {"unit": "u", "aggregate": "max", "size": 500, "seed": 1}]
)
def test_sizes_that_contradict_the_split_are_warned_of(fields):
    held = monitor(events(6000), **fields)
    assert not any("split" in note for note in held.diff("old", split="50:50").notes)
    with pytest.warns(sb.StreamboundWarning, match="contradict the planned split"):
        held.diff("old", split="30:70")


def test_those_who_left_are_not_taken_for_a_broken_split():
    with pytest.warns(sb.StreamboundWarning, match="not checked") as caught:
        monitor(unit="u", aggregate="current", time="t").diff("old", split=9)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("a", "b", "values", "asked", "words"),
    [
        ([37210, 8279], [36198, 8502], "0,1", {}, "lower by 0.3 to 1.4 points"),
        ([37210, 8279], [36198, 8502], "0,1", {"ratio": True}, "lower by 1.6% to 7.0%"),
        ([37210, 8279], [36198, 8502], "0,1", {"target": "stream"}, "lower by 0.820 points"),
        ([37210, 8279], [36198, 8502], "0,1", {"side": "upper"}, "lower by at least 0.38 points"),
        (
            [37210, 8279],
            [36198, 8502],
            "0,1",
            {"side": "lower", "threshold": -0.02},
            "above -0.02: at most 1.3 points lower",
        ),
        ([18, 12], [25, 5], "0,1", {}, "unclear: from 4 points lower to 48 higher"),
        ([10, 90], [90, 10], "0,10", {}, "higher by 6.9 to 8.8"),
        ([0, 50], [50, 0], "0,1", {"ratio": True}, "higher by at least 1,263%"),
        ([5, 5], [5, 5], "0,1", {"target": "stream"}, "the same"),
    ],
)
def test_the_answer_in_words(a, b, values, asked, words):
    batch = {"arm": list("aabb"), "v": values.split(",") * 2, "k": a + b}
    held, asked = monitor(batch, values=values, count="k", size="exact"), dict(asked)
    against, margin = (
        Baseline(("b",), ratio=asked.pop("ratio", False)),
        asked.pop("threshold", None),
    )
    assert differences(engine_of(held), against, asked, threshold=margin).rows[0]["words"] == words


@pytest.mark.parametrize(
    ("fields", "asked", "message"),
    [
        ({}, {}, "say what to compare with"),
        (TIMED, {"baseline": "old", "previous": True}, "either"),
        ({}, {"previous": True}, "set --window"),
        (TIMED, {"previous": True, "split": 1}, "an experiment's arms"),
        ({"key": []}, {"baseline": "old"}, "set --key"),
        ({}, {"baseline": "Old"}, r"no row for 'Old'; choose from \['new', 'old'\]"),
        ({"key": ["land", "arm"]}, {"baseline": "arm=Old"}, r"choose from \['new', 'old'\]"),
        ({"key": ["land", "arm"]}, {"baseline": "old"}, "COLUMN=VALUE"),
        ({}, {"baseline": {"variant": "old"}}, "not among the key columns"),
        ({}, {"baseline": "old", "method": "anytime"}, "counts that only grow"),
    ],
)
def test_refusals(fields, asked, message):
    with pytest.raises(sb.InputError, match=message):
        monitor(**fields).diff(**asked)


def test_a_notebook_shows_keys_as_text():
    page = monitor({"arm": ["<b>", "old"], "v": [1, 2]}).diff("old")._repr_html_()
    assert "&lt;b&gt;" in page
    assert "unclear" in page
    assert "confidence" in page
