import math
import shlex
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from streambound.cli import app
from streambound.state import release as privacy
from tests.cli.helpers import EVENTS, Command, Result
from tests.service.helpers import Local, Process
from tests.service.receiver import Receiver

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture
def seeded_noise(monkeypatch):
    """OpenDP's law from a seeded source: the difference of two geometric draws."""
    random, scales = np.random.default_rng(1), []

    def add_noise(counts, scale):
        scales.append(scale)
        up, down = random.geometric(-math.expm1(-1 / scale), (2, *counts.shape))
        return counts + up - down

    monkeypatch.setattr(privacy, "add_noise", add_noise)
    return scales


@pytest.fixture
def no_noise(monkeypatch):
    """Whatever then differs between two neighbours is not covered by the noise."""
    monkeypatch.setattr(privacy, "add_noise", lambda counts, _: counts)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Work in an empty folder that has a small events.csv."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "events.csv").write_text(EVENTS)
    return tmp_path


@pytest.fixture
def run(capsys, folder):
    """Run a command line in this process."""

    def run(arguments):
        with pytest.raises(SystemExit) as ended:
            app(shlex.split(arguments))
        return Result(ended.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def start(folder):
    """Start a real process, with a pipe on each of its streams."""
    started = []

    def start(arguments, **streams):
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE) | streams
        command = [sys.executable, "-m", "streambound", *shlex.split(arguments)]
        started.append(Command(command, text=True, **pipes))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


@pytest.fixture
def local(tmp_path):
    """Starts services in this process, each with its own folder and limits."""
    started = []

    def start(**settings):
        started.append(Local(tmp_path / f"data{len(started)}", **settings))
        return started[-1]

    yield start
    for service in started:
        service.stop()


@pytest.fixture
def service(local):
    return local()


@pytest.fixture
def spawn(tmp_path):
    """Starts `streambound serve`, or another command, on a free loopback port."""
    started = []

    def start(*flags, command=None, env=None):
        arguments = [command] if command else ["serve", "--data", tmp_path / "data"]
        started.append(Process(tmp_path / f"output{len(started)}", *arguments, *flags, env=env))
        return started[-1].start()

    yield start
    for server in started:
        server.kill()


@pytest.fixture
def receiver():
    with closing(Receiver()) as started:
        yield started
