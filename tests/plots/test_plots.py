"""What the pictures show, and what they say to bad input."""

import sys
from xml.etree import ElementTree

import matplotlib
import pytest
from matplotlib.figure import Figure

from streambound.bounds import Rule, mean_bounds
from streambound.errors import InputError, MissingExtraError
from streambound.plots import forest_plot, width_plot
from streambound.support import Support

ROWS = [("a", "nest", 1.0, 2.0, 4.0), ("a", "gaffke", 1.5, 2.0, 3.0), ("b", "nest", 0.0, None, 5.0)]


@pytest.fixture
def drawn(monkeypatch):
    """The axes of each picture that is saved."""
    seen, save = [], Figure.savefig

    def record(figure, *args, **kwargs):
        seen.extend(figure.axes)
        save(figure, *args, **kwargs)

    monkeypatch.setattr(Figure, "savefig", record)
    return seen


def texts(rows, path, **words):
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        forest_plot(rows, path, **words)
    return [node.text for node in ElementTree.parse(path).findall(".//{*}text")]


@pytest.mark.parametrize(("name", "start"), [("a.PNG", b"\x89PNG"), ("a.pdf", b"%PDF")])
def test_bars_span_their_intervals_beside_their_labels(tmp_path, drawn, name, start):
    forest_plot(ROWS, tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(start)
    labels = [label.get_text() for label in drawn[0].get_yticklabels()]
    bars = [bar for group in drawn[0].collections for bar in group.get_segments()]
    found = sorted((labels[round(y)], low, high) for (low, y), (high, _) in bars)
    assert found == [("a", 1, 4), ("a", 1.5, 3), ("b", 0, 5)]


def test_users_text_stays_text(tmp_path):
    text = r"$5 to $9^{ <b> \x"
    rows = [(text + "\0", text, 0, 1, 2), (text + "\0", "nest", 0, 1, 2)]
    found = texts(rows, tmp_path / "a.svg", title=text, caption=text)
    assert [item.strip() for item in found].count(text) == 3
    assert f"{text}: 1 (0 to 2)" in found


def test_many_keys_are_capped_and_the_picture_says_so(tmp_path):
    found = texts([(f"key {i}", "nest", 0, 1, 2) for i in range(5000)], tmp_path / "a.svg")
    assert "Showing the first 50 of 5,000 keys." in found
    assert sum(item.startswith("key ") for item in found) == 50


def test_width_curves_pass_through_the_samples_own_width(tmp_path, drawn):
    support = Support.of([0, 1, 7])
    width_plot([60, 33, 10], support, [Rule(), Rule("merged", clusters=2)], tmp_path / "a.png")
    nest, merged, mark = drawn[0].lines
    result = mean_bounds([60, 33, 10], support)
    assert dict(nest.get_xydata())[103] == result.high - result.low
    assert (merged.get_label(), mark.get_label()) == ("merged, clusters=2", "this sample, n = 103")


@pytest.mark.parametrize(("counts", "values"), [([1], [3]), ([0, 2**48], [0, 1])])
def test_widths_of_zero_and_huge_samples_are_drawn(tmp_path, counts, values):
    width_plot(counts, Support.of(values), [Rule(side="upper")], tmp_path / "a.svg")
    assert (tmp_path / "a.svg").stat().st_size


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("a.txt", r"\.png, \.svg, \.pdf"),
        ("no/a.png", "create its folder"),
        ("d.png", "cannot write"),
    ],
)
def test_bad_paths(tmp_path, name, message):
    (tmp_path / "d.png").mkdir()
    with pytest.raises(InputError, match=message):
        forest_plot(ROWS, tmp_path / name)


def test_nothing_to_draw(tmp_path):
    with pytest.raises(InputError, match="no intervals"):
        forest_plot([], tmp_path / "a.png")
    with pytest.raises(InputError, match="with an event"):
        width_plot([0, 0], Support.of([0, 1]), [Rule()], tmp_path / "a.png")


def test_without_matplotlib_the_error_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(MissingExtraError, match="'plot' extra"):
        forest_plot(ROWS, tmp_path / "a.png")
