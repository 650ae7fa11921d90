import json
import os
import re
import subprocess
from dataclasses import asdict
from pathlib import Path

import pytest

from streambound.service.limits import Limits

DOCS = Path(__file__).parents[2] / "docs"


def test_the_table_of_limits_is_the_services():
    page = (DOCS / "reference/service.md").read_text()
    rows = re.findall(r"^\| `(\w+)` \| ([\d,]+) \|", page, re.M)
    assert {name: int(number.replace(",", "")) for name, number in rows} == asdict(Limits())


@pytest.mark.system
def test_the_first_commands_give_the_answers_shown(spawn):
    page, server = (DOCS / "reference/http.md").read_text(), spawn()
    script = re.search(r"```sh\n(.*?)```", page, re.S)[1].replace("localhost:8000/", server.url)
    script = script.replace("curl ", "curl -w '\\n' ")
    output = subprocess.check_output(["sh", "-ec", script], env={"PATH": os.environ["PATH"]})
    _, counted, bounds = map(json.loads, output.splitlines())
    shown_counted, shown_bounds = map(json.loads, re.findall(r"```json\n(.*?)```", page, re.S))
    assert counted == shown_counted
    (row,), (shown,) = bounds["rows"], shown_bounds["rows"]
    assert row.pop("key") == shown.pop("key")
    assert row == pytest.approx(shown, abs=0.01)
