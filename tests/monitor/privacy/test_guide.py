"""The guide to private reports, run as it is written. Its noise keeps it out of console blocks."""

import re

from tests.test_manual import ROOT, output_of

PAGE = (ROOT / "docs" / "guides" / "private-reports.md").read_text()


def months_in(table):
    return re.findall(r"^2026-(\d\d)  basic", table, re.M)


def figures_in(table):
    return [line.split()[:6] for line in table.splitlines() if line.startswith("2026-")]


def test_each_month_is_released_once_and_when_it_is_complete(tmp_path):
    (tmp_path / "report.toml").write_text(re.search(r"(?s)```toml\n(.*?)```", PAGE)[1])
    commands = re.findall(r"(?s)```sh\n(.*?)```", PAGE)
    _, first, second, again = (output_of(command, tmp_path) for command in commands)

    shown = re.search(r"(?s)```text\n(.*?)```", PAGE)[1]
    assert months_in(first) == months_in(shown) == ["01"]
    assert first.split("\n\n")[::2] == shown.split("\n\n")[::2]
    assert months_in(second) == ["01", "02", "03"]
    assert figures_in(second)[:2] == figures_in(first)
    assert "may have spent epsilon 3" in again
