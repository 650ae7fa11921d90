"""The tutorial's live part, as it is written, against a real service."""

import re
import subprocess
from pathlib import Path

import pytest

from tests.service.helpers import eventually

PAGE = (Path(__file__).parents[2] / "docs" / "guides" / "tutorial.md").read_text()


@pytest.mark.system
def test_the_alert_fires_and_resolves(spawn, tmp_path):
    (config := tmp_path / "metrics.toml").write_text(re.search(r"(?s)```toml\n(.*?)```", PAGE)[1])
    service = spawn("--config", config)
    send, ask = (block for block in re.findall(r"(?s)```sh\n(.*?)```", PAGE) if "curl" in block)

    def shell(command):
        own = command.replace("http://127.0.0.1:8000/", service.url)
        return subprocess.check_output(own, shell=True, text=True)

    assert '"events":200' in shell(send)
    eventually(lambda: '"key":{"plan":"basic"},"firing":true' in shell(ask))
    shell(send.replace("basic,2", "basic,5"))
    eventually(
        lambda: not any(each["firing"] for each in service.http.get("/v1/alerts").json()["alerts"])
    )
