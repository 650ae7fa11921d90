import re
from dataclasses import replace

import pytest

from tests.reports.documents import (
    AGAINST,
    DAILY,
    LABELS,
    day,
    difference,
    document,
    of_class,
    parsed,
    row,
    section,
    shapes,
    text_of,
)


def figures(shown):
    return parsed(document(shown)).findall(".//figure")


def place(element, name):
    return float(element.get(name).removesuffix("%"))


def ticks(figure):
    return {text.text: place(text, "x") for text in of_class(figure, "axis")[0].iter("text")}


@pytest.mark.parametrize("shape", [name for name in shapes() if name != "no rows"])
def test_every_shape_is_drawn_inside_its_axes(shape):
    (figure,) = figures(shapes()[shape])
    drawn = of_class(figure, "interval") + of_class(figure, "band")
    assert drawn
    for element in drawn + of_class(figure, "point"):
        numbers = " ".join(value for name, value in element.items() if name != "class")
        assert all(0 <= float(number) <= 100 for number in re.split("[ ,%]+", numbers) if number)


def test_a_bar_ends_at_the_ticks_of_its_interval():
    (figure,) = figures(section([row("a", 2.0, 1.0, 3.0), row("b", 4.0, 2.0, 5.0)]))
    at, bar, point = ticks(figure), of_class(figure, "interval")[0], of_class(figure, "point")[0]
    assert [place(bar, "x1"), place(point, "cx"), place(bar, "x2")] == [at["1"], at["2"], at["3"]]


def test_a_ratio_is_drawn_as_a_change_from_the_reference_line():
    rows = [difference(low=1.1, estimate=1.2, high=1.3)]
    (figure,) = figures(section(rows, replace(AGAINST, ratio=True)))
    assert place(of_class(figure, "reference")[0], "x1") == ticks(figure)["0"]
    assert place(of_class(figure, "point")[0], "cx") == ticks(figure)["+20%"]
    assert figure.findtext("figcaption") == "Mean stars: relative difference from free"


def test_a_difference_of_shares_is_in_points_and_names_a_baseline_of_0():
    rows = [difference(low=0.01, estimate=0.02, high=0.04, baseline={"plan": "0"})]
    (figure,) = figures(section(rows, replace(AGAINST, display="percent")))
    assert figure.findtext("figcaption").endswith("difference from plan 0, in percentage points")
    assert place(of_class(figure, "point")[0], "cx") == ticks(figure)["+2"]


@pytest.mark.parametrize("high", [None, 500.0])
def test_an_end_beyond_the_chart_is_an_arrow(high):
    (figure,) = figures(section([difference(high=high)], AGAINST))
    assert len(of_class(figure, "arrow")) == 1
    assert place(of_class(figure, "point")[0], "cx") > 50
    assert "goes on past the chart" in text_of(figure)


def test_a_line_leaves_out_a_gap_and_a_partial_window():
    rows = [row(mean=2.0 + d / 4, partial=d == 6, **day(d)) for d in (0, 1, 2, 4, 5, 6)]
    (figure,) = figures(section(rows[::-1], DAILY))
    lines = [line.get("points").split() for line in of_class(figure, "line")]
    assert list(map(len, lines)) == [3, 2]
    heights = [float(point.split(",")[1]) for point in lines[0]]
    assert heights == [100, 87.5, 75]
    (partial,) = of_class(figure, "unfinished")
    assert "2024-01-07 (partial)" in text_of(partial)
    assert "is of a partial window" in text_of(figure)


def test_statistics_in_different_units_do_not_share_an_axis():
    rows = [row(stat="mean", estimate=3.0), row(stat="above:4", estimate=0.5, low=0.4, high=0.6)]
    mean, share = figures(section(rows, replace(LABELS, subject="Statistics of x", display="USD")))
    assert mean.findtext("figcaption") == "x: mean, in USD"
    assert share.findtext("figcaption") == "x: share above 4"
    assert "50%" in ticks(share)


def test_a_chart_of_some_rows_says_so():
    (figure,) = figures(shapes()["many keys"])
    assert [text_of(name) for name in of_class(figure, "name")][::24] == ["plan 55", "plan 79"]
    assert "25 of 80 rows: those with the most data" in text_of(figure)
    (figure,) = figures(section([row(str(k), **day(d)) for k in range(13) for d in (0, 1)], DAILY))
    assert len(of_class(figure, "panel")) == 12
    assert "12 of 13 series" in text_of(figure)


def test_retention_has_a_curve_for_each_cohort():
    (figure,) = figures(shapes()["retention"])
    panels = of_class(figure, "panel")
    assert [len(of_class(panel, "point")) for panel in panels] == [3, 2, 1]
    assert panels[1].findtext("p") == "after 7d: 80.0% (70.0% to 85.0%), of the first 5"
