from contextlib import closing

import pytest

from tests.service.helpers import Local, Process
from tests.service.receiver import Receiver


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
