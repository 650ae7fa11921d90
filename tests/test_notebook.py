"""`summarize`, `plot`, and how a state shows itself."""

import gc
import pickle
import sys
import warnings
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from matplotlib import font_manager

import streambound as sb
from streambound.results import frames
from streambound.results.html import ShownRows

COLUMNS = {"Shop": [10, 9, 10, 100] * 600, "stars": [5, 1, 4, 3] * 600, "other": [[1]] * 2400}
STARS = {"value": "stars", "values": "1..5"}
WEEKS = pd.DataFrame(
    {
        "at": pd.date_range("2026-01-05", periods=26 * 7).repeat(3),
        "plan": ["free", "$5 to $9", "pro"] * 26 * 7,
        "stars": 4,
    }
)


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame, pl.LazyFrame, pa.table])
def test_the_result_is_the_same_kind_of_frame_with_flat_sorted_keys(kind):
    result = sb.summarize(frame := kind(COLUMNS), key="shop", **STARS)
    assert type(result) is type(frame)
    found = pa.table(result.collect() if kind is pl.LazyFrame else result).to_pydict()
    assert list(found) == ["shop", "seen", "n", "mean", "low", "high"]
    assert [found[n] for n in ("shop", "n", "mean")] == [
        [9, 10, 100],
        [600, 1200, 600],
        [1, 4.5, 3],
    ]
    assert [label.get_text() for label in sb.plot(result).axes[0].get_yticklabels()] == [
        "9",
        "10",
        "100",
    ]


def test_it_says_what_it_promises_and_what_it_left_out():
    frame = pd.DataFrame({"n": pd.Categorical(["b", "a", None]), "stars": [1, None, 2]})
    with pytest.warns(sb.StreamboundWarning, match="1 of 3 events"):
        result = sb.summarize(frame, key="n", confidence=0.9, **STARS)
    assert "90% confidence" in result.attrs["guarantee"]
    assert list(result["key.n"].fillna("-")) == ["b", "-"]
    assert len(sb.summarize(frame[:0], key="n", rollup=True, stat="median", **STARS)) == 0


def test_windows_are_bands_in_a_panel_for_each_key():
    result = sb.summarize(WEEKS, key="plan", time="at", window="week", **STARS)
    figure = sb.plot(result)
    assert [axes.get_title("left") for axes in figure.axes] == ["$5 to $9", "free", "pro"]
    (band,) = figure.axes[1].collections
    assert len(band.get_paths()) == 26
    heights = np.concatenate([path.vertices[:, 1] for path in band.get_paths()])
    assert (heights.min(), heights.max()) == (result["low"].min(), result["high"].max())
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_the_command_line_draws_the_newest_window_too(run, monkeypatch):
    WEEKS.to_csv("w.csv", index=False)
    monkeypatch.setitem(matplotlib.rcParams, "svg.fonttype", "none")
    flags = "--key plan --value stars --values 1..5 --time at --window week --rollup"
    assert run(f"bounds w.csv {flags} --plot w.svg").code == 0
    assert all(f">{text}<" in Path("w.svg").read_text() for text in ("all", "pro", "Jul"))


def test_too_many_panels_are_owned_up_to():
    frame = WEEKS.assign(plan=np.arange(len(WEEKS)) % 30)
    figure = sb.plot(sb.summarize(frame, key="plan", time="at", window="month", **STARS))
    assert "24 largest of 30" in figure.get_supxlabel()


def test_a_letter_that_the_default_font_lacks_is_drawn_from_another():
    letter = "\u210a"
    assert not font_manager.get_font(font_manager.findfont("DejaVu Sans")).get_char_index(
        ord(letter)
    )
    figure = sb.plot(sb.summarize({"k": [letter], "stars": [1]}, key="k", **STARS))
    with warnings.catch_warnings(action="error"):
        assert figure._repr_png_()


def test_states_show_as_small_tables_with_text_as_text():
    keys = [f"<script>{number}" for number in range(15)]
    bounder, monitor = sb.Bounder("1..5"), sb.Monitor(sb.Metric(key="k", stat="median", **STARS))
    assert "<td" not in bounder._repr_html_() + monitor._repr_html_()
    bounder.update_many(keys, [4] * 15)
    monitor.add({"k": keys, "stars": [4] * 15})
    for page in (bounder._repr_html_(), monitor._repr_html_()):
        assert (page.count("<tr>"), "<script>" in page, "10 of 15" in page) == (11, False, True)
        assert "95% intervals, guaranteed at any sample size" in page.partition("<details>")[0]


def test_a_key_called_within_labels_its_bars():
    events = {"within": ["a", "b"], "v": [1, 0]}
    figure = sb.plot(sb.summarize(events, key="within", value="v", values="0,1"))
    assert [label.get_text() for label in figure.axes[0].get_yticklabels()] == ["a", "b"]


ARMS = {"arm": ["old", "<b>"] * 90, "paid": [0, 1, 1, 1, 0, 0] * 30}
PAID = {"key": "arm", "value": "paid", "values": "0,1", "title": "<i>Paid"}
PROMISE = "95% intervals, guaranteed at any sample size if events are independent."


@pytest.fixture
def shown(tmp_path, monkeypatch):
    """A function that gives the HTML that IPython would send to a notebook, if there is any."""
    from IPython.core.interactiveshell import InteractiveShell
    from traitlets.config import Config

    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    monkeypatch.setitem(sys.modules, "__main__", sys.modules["__main__"])  # IPython replaces it.
    shell = InteractiveShell.instance(config=Config({"HistoryManager": {"enabled": False}}))
    yield lambda thing: shell.display_formatter.format(thing)[0].get("text/html", "")
    InteractiveShell.clear_instance()


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame, pa.table])
def test_a_notebook_shows_the_guarantee_of_a_result_and_of_no_other_frame(kind, shown):
    frame = kind(ARMS)
    for result, cell in (
        (sb.summarize(frame, **PAID), ">66.7%<"),
        (sb.diff(frame, "old", **PAID), ">higher by 17 to 48 points<"),
    ):
        assert type(result) is type(frame)
        page, details = shown(result).split("<details>")[:2]
        assert all(text in page for text in (cell, PROMISE, "&lt;i&gt;Paid", "&lt;b&gt;"))
        assert "With at least 95% confidence" in details
        assert "guarantee" not in shown(result[:1]) + shown(frame)
        assert pickle.loads(pickle.dumps(result)).equals(result)


def test_a_frame_that_was_changed_shows_as_it_now_is():
    result = sb.summarize(pd.DataFrame(ARMS), **PAID)
    result["low"] = 0.0
    assert result._repr_html_() == pd.DataFrame._repr_html_(result)


def test_nothing_is_kept_of_a_frame_that_has_gone():
    place = id(sb.summarize(pl.DataFrame(ARMS), **PAID))
    gc.collect()
    assert place not in frames._RETURNED


def test_a_comparison_shows_its_rows_as_they_now_are():
    monitor = sb.Monitor(sb.Metric(**PAID))
    monitor.add(ARMS)
    rows = monitor.diff("old")
    assert all(text in rows._repr_html_() for text in (PROMISE, "Paid, against old", "higher by"))
    rows[0]["key"] = {"arm": "renamed"}
    assert ">renamed<" in rows._repr_html_()


def test_rows_from_a_service_show_their_whole_guarantee():
    row = {"key": {"arm": "a"}, "baseline": {"arm": "b"}, "n": 1, "baseline_n": 1, "low": 0.029}
    row |= {"estimate": None, "high": None, "verdict": "undecided"}
    page = ShownRows([row], "It <holds>.", ["A note."])._repr_html_()
    assert all(text in page for text in (">0.02<", "It &lt;holds&gt;.<br>A note."))
