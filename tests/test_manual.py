"""The manual and the examples must run, and print what they say they print."""

import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import streambound as sb

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def transcripts(page):
    """Each `$ command` of a console block, with the output below it."""
    blocks = re.findall(r"^```console\n(.*?)^```", page.read_text(), re.S | re.M)
    return re.findall(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", "".join(blocks), re.M)


def output_of(command, folder):
    shutil.copytree(ROOT / "examples", folder / "examples", dirs_exist_ok=True)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = {**os.environ, "PATH": path, "COLUMNS": "100", "PYTHONUTF8": "1"}
    return subprocess.check_output(
        command, shell=True, cwd=folder, env=environment, encoding="utf-8"
    )


@pytest.mark.parametrize("page", list(filter(transcripts, PAGES)), ids=lambda page: page.name)
def test_commands_print_what_the_page_shows(page, tmp_path):
    for command, shown in transcripts(page):
        assert output_of(command, tmp_path).split() == shown.split()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_every_field_of_a_metric_is_in_the_manual():
    page = (ROOT / "docs" / "reference" / "metrics.md").read_text()
    assert [name for name in sb.Metric.model_fields if f"`{name}`" not in page] == []


@pytest.mark.parametrize(
    ("example", "row", "rows"),
    [
        ("subscriber_revenue", r"\$ ?\d+\.\d\d to \$", 4),
        ("weekly_visits", r"week of .* visits", 6),
        ("private_weekly_report", r"week of .*(France|Portugal).* stars", 4),
    ],
)
def test_examples(example, row, rows, capsys):
    runpy.run_path(str(ROOT / "examples" / f"{example}.py"))
    assert len(re.findall(row, capsys.readouterr().out)) == rows
