"""A rule that changes an answer says so, with a count and a remedy, and only when it matters."""

import re
import shlex
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import streambound as sb
from streambound.integrations.river import MeanBounds

CHURN = {"unit": "u", "aggregate": "churn", "ends": "event=cancel", "time": "at", "window": "month"}
CHURN_FLAGS = "--unit u --aggregate churn --ends event=cancel --time at --window month --size exact"


def said(fields, *batches, read=sb.Monitor.rows):
    monitor = sb.Monitor(sb.Metric(**{"size": "exact", **fields}), live=False)
    with warnings.catch_warnings(record=True, action="always") as caught:
        for batch in batches:
            monitor.add(batch)
        read(monitor)
    return [str(each.message) for each in caught]


def billing(after=(), people=100, cancelled="2026-02-05 10:00"):
    """A fifth cancel in February. `after` gives the first of them one more event each."""
    rows = [(u, "2026-01-05 10:00", "signup") for u in range(people)]
    rows += [(u, "2026-02-05 00:00", "renew") for u in range(people)]
    rows += [(u, cancelled, "cancel") for u in range(people // 5)]
    rows += [(u, "2026-02-06 10:00", kind) for u, kind in enumerate(after)]
    return pd.DataFrame(rows, columns=["u", "at", "event"])


def with_remedy(run, command):
    """The rows that the command gives once the `--where` in its warning is added."""
    (remedy,) = re.findall(r"--where '[^']+'", run(command).err)
    result = run(f"{command} {shlex.join(shlex.split(remedy))} --format jsonl")
    assert "--where '" not in result.err
    return result.rows


def test_the_kinds_that_undo_an_ending_are_named_and_the_remedy_works(run):
    billing(["refund, full"] * 10 + ["survey"] * 5).to_csv("b.csv", index=False)
    command = f"bounds b.csv {CHURN_FLAGS}"
    assert "undid 15 endings: 10 by 'refund, full', 5 by 'survey'" in run(command).err
    assert [row["mean"] for row in with_remedy(run, command)] == [0.2]


def test_nothing_is_said_of_a_true_return_or_of_listed_kinds():
    assert said(CHURN, billing()) == said(CHURN, billing(["signup"] * 5)) == []
    assert said(CHURN | {"where": "event=signup,renew"}, billing(["renew"] * 5)) == []


def test_an_ending_is_known_in_any_order_and_across_runs(run):
    events = billing(["refund"] * 7)
    assert "undid 7 endings" in said(CHURN, events[220:], events[:220].iloc[::-1])[0]
    events[:220].to_csv("one.csv", index=False)
    pd.concat([events[220:], events[150:160].assign(at="2026-02-07")]).to_csv(
        "two.csv", index=False
    )
    assert "undid" not in run(f"bounds one.csv {CHURN_FLAGS} --state s.sb").err
    assert "7 by 'refund'" in run("bounds two.csv --state s.sb").err


def test_in_a_large_input_the_count_is_estimated():
    (note,) = said(CHURN | {"seed": 1}, billing(["refund"] * 10_000, people=150_000))
    count = int(re.search(r"undid about ([\d,]+) endings", note)[1].replace(",", ""))
    # A third of the subscribers are looked at, so the standard error is about 150.
    assert abs(count - 10_000) < 600


def test_a_stray_renewal_is_named_and_the_remedy_works(run):
    stray = pd.DataFrame({"u": [99], "at": ["2026-11-05"], "event": ["renew"]})
    pd.concat([billing(), stray]).to_csv("b.csv", index=False)
    assert [row["mean"] for row in with_remedy(run, f"bounds b.csv {CHURN_FLAGS}")] == [0.2]


def test_endings_that_lose_a_tie_are_counted():
    tied = billing(cancelled="2026-02-05 00:00")
    assert ["removed 20 endings" in note for note in said(CHURN, tied)] == [True]
    again = tied[tied.event == "cancel"][:5].assign(at="2026-02-06")
    assert "removed 15 endings" in said(CHURN, tied, again)[0]


@pytest.mark.parametrize("lapse", ["--lapse 45d", ""])
def test_an_ending_dated_ahead_is_named_and_the_remedy_works(run, lapse):
    dates = [f"2026-{month:02}-05" for month in range(3, 12)]
    ahead = pd.DataFrame({"u": range(91, 100), "at": dates, "event": "cancel"})
    pd.concat([billing(), ahead]).to_csv("b.csv", index=False)
    command = f"bounds b.csv {CHURN_FLAGS} {lapse}"
    result = run(f"{command} --format jsonl")
    assert "have 9 endings dated up to 2026-11-05" in result.err
    assert "dated up to" not in run(f"{command} --period 2026-01-01..2026-12-01").err
    assert all(row["partial"] for row in result.rows[1:])
    assert [row["mean"] for row in with_remedy(run, command)] == [0.2]


AMOUNTS = {"key": "shop", "value": "amount", "values": "10,1500"}


def test_mixed_currencies_are_counted():
    amounts = ["$10"] * 3 + ["US$10.00", "10 €", "¥1500", "¥1500", "10"]
    (note,) = said(AMOUNTS, *({"shop": "a", "amount": amount} for amount in amounts))
    assert "(4 in $, 2 in ¥, 1 in €)" in note
    assert said(AMOUNTS, {"shop": ["a"] * 3, "amount": ["$10", "US$10", "10"]}) == []


def test_one_currency_to_a_key_matters_only_between_keys():
    events = {"shop": ["us", "jp"], "amount": ["$10", "¥1500"]}
    assert said(AMOUNTS, events) == []
    assert len(said(AMOUNTS, events, read=lambda monitor: monitor.diff("us"))) == 1
    assert len(said(AMOUNTS | {"rollup": True}, events, read=lambda m: m.diff("us"))) == 1
    assert said(AMOUNTS | {"key": [], "where": "shop=us"}, events) == []


def test_single_values_in_a_second_currency_are_warned_of():
    bounder, statistic = sb.Bounder("10,1500"), MeanBounds("10,1500")
    for update in (lambda value: bounder.update("a", value), statistic.update):
        update("$10")
        with pytest.warns(sb.StreamboundWarning, match=r"\$ and ¥"):
            update("¥1500")


def test_the_service_gives_the_notices_with_its_rows(service):
    service.declare(AMOUNTS)
    service.add([{"shop": "a", "amount": amount} for amount in ("$10", "€10")])
    assert any("1 in $, 1 in €" in note for note in service.get("bounds").json()["notes"])


def test_a_private_metric_says_nothing_of_its_events():
    def read(monitor):
        monitor.finish()
        assert monitor.rows()
        assert monitor.diff("a")

    events = {"shop": ["a", "b"] * 60, "amount": ["$10", "€10"] * 60}
    assert said(AMOUNTS | {"epsilon": 1}, events, read=read) == []


@pytest.mark.parametrize(
    ("question", "weights_nothing"),
    [
        (CHURN_FLAGS, True),
        ("--unit u --aggregate max --value n --values 1,2", True),
        ("--unit u --values 0..9 --cap", False),
        ("--value n --values 1,2", False),
    ],
)
def test_a_count_that_weights_nothing_is_said_to(run, question, weights_nothing):
    billing().assign(n=2).to_csv("b.csv", index=False)
    result = run(f"bounds b.csv {question} --count n")
    assert (result.code, "weights nothing" in result.err) == (0, weights_nothing)


def test_a_declared_value_outside_every_range_is_taken_with_a_warning():
    fields = {"value": "v", "values": "1..5=10,6..10=20"}
    assert said(fields, {"v": [1, 10]}) == []
    for column in ([20, 10, 3], ["20.0", "10", "3"], np.array([20.0, 10.0, 3.0])):
        with pytest.warns(sb.StreamboundWarning, match="inside a range are read as scores"):
            assert sb.summarize({"v": column}, **fields)["mean"][0].as_py() == pytest.approx(50 / 3)
    with pytest.warns(sb.StreamboundWarning, match="read as scores"):
        sb.Bounder(fields["values"]).update("a", 20)
    for values, number in ((fields["values"], 15), ("1=10,2=20", 20)):
        with pytest.raises(sb.EventError):
            sb.summarize({"v": [number]}, value="v", values=values)


def test_a_long_run_gives_a_notice_once_and_again_at_its_end(run):
    for name in "abc":
        Path(f"{name}.csv").write_text("shop,amount\n" + "a,$10\na,€10\n" * 50)
    result = run("bounds a.csv b.csv c.csv --value amount --values 10 --every 0.000001")
    assert result.err.count("several currencies") == 2
