import json
import queue
import shlex
import subprocess
import sys
import threading
from typing import NamedTuple

import pytest

from streambound.cli import app

EVENTS = "plan,stars\npro,5\nfree,2\npro,4\npro,4\n"


class Result(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def rows(self):
        assert self.code == 0, self.err
        return [json.loads(line) for line in self.out.splitlines()]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "events.csv").write_text(EVENTS)
    return tmp_path


@pytest.fixture
def run(capsys):
    """Run a command line in this process."""

    def run(arguments):
        with pytest.raises(SystemExit) as ended:
            app(shlex.split(arguments))
        return Result(ended.value.code, *capsys.readouterr())

    return run


class Process(subprocess.Popen):
    def send(self, text):
        self.stdin.write(text)
        self.stdin.flush()

    def wait_for_row(self, wanted):
        if not hasattr(self, "lines"):
            self.lines = queue.Queue()
            threading.Thread(
                target=lambda: list(map(self.lines.put, self.stdout)), daemon=True
            ).start()
        for _ in range(2000):
            if wanted(row := json.loads(self.lines.get(timeout=60))):
                return row
        raise AssertionError("the row never came")


@pytest.fixture
def start():
    """Start a real process, with a pipe on each of its streams."""
    started = []

    def start(arguments, **streams):
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE) | streams
        command = [sys.executable, "-m", "streambound", *shlex.split(arguments)]
        started.append(Process(command, text=True, **pipes))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()
