"""A verdict answers the question that was asked: its margin, its split and its sample."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import streambound as sb
from streambound.bounds.endless import share_of_window
from streambound.bounds.twosample.sample_ratio import contradicts
from streambound.monitor.snapshot import FAMILY

NPS = "0..6=-100,7..8=0,9..10=100"
SCORES = np.repeat(np.arange(11), np.arange(1, 12))
SIDES = {
    "at_least": np.greater_equal,
    "above": np.greater,
    "at_most": np.less_equal,
    "below": np.less,
}
ARMS = {"key": "arm", "value": "v", "values": "0,1", "size": "exact"}


def fed(fields, events):
    monitor = sb.Monitor(sb.Metric(**fields), live=False)
    monitor.add(events)
    return monitor


def arms(new, old, **columns):
    return {"arm": ["new"] * new + ["old"] * old, "v": np.arange(new + old) % 2, **columns}


def test_a_share_of_grouped_scores_is_right_or_refused():
    monitor, taken = fed({"value": "v", "values": NPS, "size": "exact"}, {"v": SCORES}), set()
    for side, holds in SIDES.items():
        for score in [*range(11), 6.5, 8.5, "8.0", "7.0"]:
            try:
                (row,) = monitor.rows(stat=f"{side}:{score}")
            except sb.InputError:
                continue
            assert row["estimate"] == pytest.approx(holds(SCORES, float(score)).mean())
            taken.add((side, float(score)))
    assert taken == {(s, x) for s in ("at_least", "below") for x in (7, 8.5, 9)} | {
        (s, x) for s in ("above", "at_most") for x in (6, 8, 8.5)
    }
    with pytest.raises(sb.InputError, match="use at_least:7, or at_least:9"):
        monitor.rows(stat="at_least:8")
    assert "at least the score 9 (valued 100)" in monitor.guarantee(stat="at_least:9")


def test_a_stored_share_inside_a_group_opens_as_what_it_counted():
    fields = {"value": "v", "values": NPS, "size": "exact", "time": "t", "window": "1d"}
    monitor = fed(fields | {"alerts": "below=0.5,stat=at_most:6"}, {"v": SCORES, "t": SCORES})
    earlier = {"stat": ["at_least:8", "above:6.5"], "alerts": [{"below": 0.5, "stat": "at_most:3"}]}
    with FAMILY.unpacked(monitor.to_bytes()) as state:
        data = FAMILY.pack(state | {"metric": state["metric"] | earlier})
    pickled = pickle.dumps(monitor.metric.model_copy(update=earlier))
    for metric in (sb.Monitor.from_bytes(data).metric, pickle.loads(pickled)):
        assert metric.stat == ["at_least:value:0", "above:value:6.5"]
        assert metric.alerts[0]["stat"] == "at_most:value:-100"


@pytest.mark.parametrize("values", ["0..6=3,7..8=2,9..10=1", "0..6=1,7..8=0,9..10=2"])
def test_a_share_of_scores_whose_values_do_not_rise_is_right_or_refused(values):
    monitor = fed({"value": "v", "values": values, "size": "exact"}, {"v": SCORES})
    for stat in ("at_least:7", "at_most:6", "below:7"):
        with pytest.raises(sb.InputError, match="value:V"):
            monitor.rows(stat=stat)
    top = "at_most:value:1" if values.endswith("1") else "at_least:9"
    assert monitor.rows(stat=top)[0]["estimate"] == pytest.approx((SCORES >= 9).mean())


@pytest.mark.parametrize(
    ("asked", "said"),
    [
        ({"ratio": True, "threshold": -0.02}, "for 2% lower, write 0.98"),
        ({"ratio": True, "threshold": -5}, "for 5% lower, write 0.95"),
        ({"ratio": True, "threshold": 0}, "1 means no change"),
        ({"threshold": -2}, "for 2 points, write -0.02"),
    ],
)
def test_a_margin_that_every_result_passes_is_refused(asked, said, run, service):
    Path("t.csv").write_text(text := "arm,v\n" + "new,0\nold,1\n" * 50)
    flags = f"--threshold {asked['threshold']}" + (" --ratio" if "ratio" in asked else "")
    result = run(f"diff t.csv --key arm --value v --values 0,1 --baseline old {flags}")
    assert (result.code, result.out, said in result.err) == (2, "", True)
    service.declare(ARMS)
    service.add(text)
    response = service.get("diff", baseline="old", **asked)
    assert (response.is_client_error, said in response.json()["message"]) == (True, True)


def test_a_ratio_margin_that_looks_like_a_change_is_warned_of(run):
    Path("t.csv").write_text("arm,v\n" + "new,0\nnew,1\nold,1\n" * 500)
    command = "diff t.csv --key arm --value v --values 0,1 --baseline old --ratio --threshold"
    assert "write 0.98" in run(f"{command} 0.02").err
    assert "write 0.98" in run(f"{command} 98").err
    assert "add --ratio" in run(f"{command.replace('--ratio', '')} 0.98").err
    result = run(f"{command} 0.98 --format jsonl")
    assert (result.rows[0]["verdict"], "warning" in result.err) == ("lower", False)


@pytest.mark.parametrize(("split", "total"), [(1, 40), (1, 6328), (1 / 9, 500)])
def test_one_look_at_a_split_is_the_exact_binomial_test(split, total):
    ours, law = np.arange(total + 1), stats.binom(total, split / (1 + split))
    rejected = contradicts(split, ours, total - ours, 0.001, anytime=False)
    assert law.pmf(ours[rejected]).sum() <= 0.001
    assert (rejected == (np.minimum(law.cdf(ours), law.sf(ours - 1)) <= 0.0005)).all()


def test_a_real_mismatch_is_found_in_one_look():
    with pytest.warns(sb.StreamboundWarning, match="2,996 to the baseline's 3,332"):
        fed(ARMS, arms(2996, 3332)).diff("old", split=1)


def test_the_shares_of_all_windows_add_up_to_at_most_one():
    assert sum(map(share_of_window, range(100_000))) == pytest.approx(
        1 - np.log(4) / np.log(100_004)
    )


@pytest.mark.filterwarnings("ignore:The arms' sizes")
def test_a_watched_window_is_judged_at_its_own_share_whatever_follows():
    fields = ARMS | {"time": "t", "window": "1d", "method": "anytime"}

    def least_mismatch(before, after):
        for excess in range(150, 400, 2):
            monitor = fed(
                fields, arms(1000 + excess, 1000, t=np.full(2000 + excess, 86400 * before))
            )
            for day in {0, before + after} - {before}:
                monitor.add(arms(1, 1, t=[86400 * day] * 2))
            if monitor.diff("old", split=1).notes:
                return 1000 + excess
        return None

    for before in (0, 30):
        level = 0.001 * share_of_window(before)
        sizes = np.arange(1150, 1400, 2)
        expected = sizes[contradicts(1, sizes, np.full(len(sizes), 1000), level, anytime=True)][0]
        assert least_mismatch(before, 0) == least_mismatch(before, 50) == expected


def test_more_buyers_in_one_arm_are_no_broken_assignment(service):
    fields = {"key": "arm", "unit": "u", "values": "0..9", "cap": True, "size": "exact"}
    buyers = [{"arm": "new" if u < 4800 else "old", "u": u} for u in range(8800)]
    service.declare(fields)
    service.add(buyers)
    page = service.get("diff", baseline="old", split=1).json()
    assert not page["rows"][0]["split_broken"]
    assert "cannot be checked without a roster" in page["warnings"][0]
    service.add(buyers, route="subscribers")
    page = service.get("diff", baseline="old", split=1).json()
    assert page["rows"][0]["split_broken"]
    assert "is broken" in page["warnings"][0]


def test_rows_of_events_are_not_called_broken_either():
    with pytest.warns(sb.StreamboundWarning, match="the treatment may be the cause") as caught:
        fed(ARMS, arms(4800, 4000)).diff("old", split=1)
    assert "broken" not in str(caught[0].message)


@pytest.mark.parametrize("more", [{}, {"unit": "u", "aggregate": "max"}])
def test_what_sampling_costs_a_comparison_is_said_and_is_about_right(more, service):
    events, fields = arms(20_000, 20_000, u=np.arange(40_000)), ARMS | more | {"seed": 1}
    (exact,) = fed(fields, events).diff("old")
    with pytest.warns(sb.StreamboundWarning, match="Sampling makes 1 comparison") as caught:
        rows = fed(fields | {"size": 500}, events).diff("old")
    factor = float(rows.notes[0].split("about ")[1].split()[0])
    assert factor == pytest.approx(
        (rows[0]["high"] - rows[0]["low"]) / (exact["high"] - exact["low"]), rel=0.1
    )
    assert rows.notes == [str(caught[0].message)]
    assert "Sampling makes" in rows._repr_html_()
    service.declare(fields, size=500)
    service.add(
        [
            dict(zip(events, (arm, int(v), int(u)), strict=True))
            for arm, v, u in zip(*events.values(), strict=True)
        ]
    )
    page = service.get("diff", baseline="old").json()
    assert page["warnings"] == page["notes"]
    assert "Sampling makes 1 comparison" in page["notes"][0]
