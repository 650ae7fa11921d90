"""The scripts behind the manual's figures still run, and the manual shows what they print."""

import runpy
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_the_manual_has_the_current_width_table(capsys):
    runpy.run_path(ROOT / "benchmarks/widths.py", run_name="__main__")
    table = capsys.readouterr().out
    assert "5 stars" in table
    assert table in (ROOT / "docs/reference/choosing.md").read_text(encoding="utf-8")


def test_the_papers_figures_are_drawn(tmp_path, monkeypatch):
    monkeypatch.setattr("sys.argv", ["paper_figures.py", str(tmp_path / "figures.svg")])
    runpy.run_path(ROOT / "examples/paper_figures.py", run_name="__main__")
    assert (tmp_path / "figures.svg").read_text(encoding="utf-8").count('id="axes_') == 8
