"""The titles, units, values and lines of a result's chart."""

import re
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import streambound as sb

ARMS = {"arm": ["old", "new"] * 90, "paid": [0, 1, 1, 1, 0, 0] * 30}
PAID = {"key": "arm", "value": "paid", "values": "0,1"}
STARS = {"value": "stars", "values": "1..5", "time": "at"}


def values(figure):
    return [text.get_text() for axes in figure.axes for text in axes.texts]


def runs(axes):
    """The number of windows in each unbroken part of the solid line."""
    (line,) = (line for line in axes.lines if line.get_linestyle() == "-")
    drawn = "".join(" " if np.isnan(y) else "x" for y in line.get_ydata())
    return [len(part) for part in drawn.split()]


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame, pl.LazyFrame, pa.table])
def test_a_difference_says_so_and_is_in_points(kind):
    figure = sb.plot(sb.diff(kind(ARMS), "old", **PAID, better="lower"))
    (axes,) = figure.axes
    assert figure.get_suptitle() == "Rate of paid by arm\nDifference from old"
    assert axes.get_xlabel() == "difference from old (percentage points)"
    assert axes.xaxis.get_major_formatter()(0.25) == "+25"
    assert values(figure) == ["+33.3 points (+17.8 to +47.6), worse"]
    assert (axes.lines[0].get_marker(), axes.get_legend()) == ("X", None)
    assert figure.get_supxlabel().startswith("95% intervals, guaranteed at any sample size")


def test_a_monitors_comparison_is_named_after_the_statistic_that_was_read():
    monitor = sb.Monitor(sb.Metric(**PAID))
    monitor.add(ARMS)
    rows = monitor.diff("old", ratio=True, stat="at_most:0")
    assert sb.plot(rows).get_suptitle() == "Share with paid at most 0 by arm\nRatio to old"
    assert sb.plot(rows, title="Mine").get_suptitle() == "Mine"


def test_a_baseline_that_is_a_number_is_named_with_its_column():
    result = sb.diff(ARMS | {"arm": [0, 1] * 90}, 0, **PAID, title="Paid " * 20)
    assert sb.plot(result).get_suptitle().endswith("\nDifference from arm 0")


def test_words_stay_with_rows_only_where_they_are_known_to_be_true():
    result = sb.summarize(pd.DataFrame(ARMS), **PAID, title="Paid")
    picked = result.assign(note="x").set_index("arm")[:1]
    assert sb.plot(picked).get_suptitle() == "Paid, by arm"
    assert values(sb.plot(picked))[0].startswith("66.7% (")
    table = sb.summarize(ARMS, **PAID)
    other = sb.summarize(ARMS, **PAID | {"values": "0..5"})
    assert sb.plot(pa.concat_tables([table, other])).get_suptitle() == ""

    figure = sb.plot(sb.diff(pl.DataFrame(ARMS), "old", **PAID, ratio=True).head(1))
    assert (figure.get_suptitle(), figure.axes[0].get_xlabel()) == ("", "difference or ratio")
    assert [label.get_text() for label in figure.axes[0].get_yticklabels()] == ["new"]


def test_a_broken_split_is_not_called_better():
    with pytest.warns(sb.StreamboundWarning):
        figure = sb.plot(sb.diff(ARMS, "old", **PAID, better="higher", split="10:90"))
    assert "better" not in values(figure)[0]
    assert "planned split" in figure.get_supxlabel()


def test_each_statistic_has_its_own_axis_and_unit():
    fields = {"value": "spent", "values": "0..5", "display": "USD"}
    figure = sb.plot(sb.summarize({"spent": [1, 3] * 50}, **fields, stat=["mean", "at_least:3"]))
    assert [axes.get_xlabel() for axes in figure.axes] == ["mean (USD)", "share at least 3"]
    assert [text.partition(" (")[0] for text in values(figure)] == ["2.00 USD", "50.0%"]


def test_a_key_called_all_is_not_the_total():
    figure = sb.plot(sb.summarize(ARMS | {"arm": ["all", "b"] * 90}, **PAID, rollup=True))
    assert [label.get_text() for label in figure.axes[0].get_yticklabels()] == ["all", '"all"', "b"]


@pytest.mark.parametrize(
    ("windows", "expected"),
    [({"window": "1d"}, [5, 2]), ({"window": "2d", "slide": "1d"}, [6, 3])],
)
def test_a_line_joins_windows_but_for_a_missing_one(windows, expected):
    # Summer time begins on the 29th.
    days = [f"2026-03-{day}T12:00Z" for day in range(27, 32)]
    days += ["2026-04-03T12:00Z", "2026-04-04T12:00Z"]
    result = sb.summarize({"at": days, "stars": [4] * 7}, **STARS, **windows, timezone="CET")
    figure = sb.plot(result)
    assert runs(figure.axes[0]) == expected
    assert re.fullmatch(r"2026-04-04.*: 4.0+ \(1.* to .*\)", values(figure)[0])


def test_the_command_line_names_methods_only_if_there_are_several(run, monkeypatch):
    pd.DataFrame(ARMS).to_csv("a.csv", index=False)
    monkeypatch.setitem(matplotlib.rcParams, "svg.fonttype", "none")
    flags = "a.csv --key arm --value paid --values 0,1 --plot a.svg"
    assert run(f"diff {flags} --baseline old --better higher").code == 0
    picture = Path("a.svg").read_text()
    assert (">Difference from old<" in picture, "), better<" in picture) == (True, True)
    assert "gaffke" not in picture
    assert run(f"bounds {flags} --method nest,gaffke").code == 0
    assert ">gaffke: 66.7% (" in Path("a.svg").read_text()
