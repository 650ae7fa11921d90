"""An install, outside the checkout and without extras, must be a working product."""

import json
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

pytestmark = pytest.mark.system

ROOT = Path(__file__).parent.parent
BOUNDS = ["bounds", "--value", "stars", "--values", "1..5", "--format", "jsonl"]


def call(*command, **settings):
    return subprocess.run(command, capture_output=True, text=True, check=False, **settings)


def pip(python, *arguments):
    result = call(python, "-m", "pip", *arguments)
    assert result.returncode == 0, result.stderr


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    pip(sys.executable, "wheel", "--no-deps", "--wheel-dir", folder, ROOT)
    return next(folder.glob("*.whl"))


@pytest.fixture(scope="module")
def scripts(tmp_path_factory):
    folder = tmp_path_factory.mktemp("environment")
    subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    yield folder / "bin"
    shutil.rmtree(folder)


def test_the_wheel_is_pure_and_holds_every_file_of_the_package(wheel):
    tracked = call("git", "ls-files", "streambound", cwd=ROOT).stdout.split()
    assert "streambound/py.typed" in tracked
    assert set(tracked) <= set(zipfile.ZipFile(wheel).namelist())
    assert wheel.name.endswith("-py3-none-any.whl")


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_install_works_outside_the_checkout(source, wheel, scripts, tmp_path):
    python, command = scripts / "python", scripts / "streambound"
    pip(python, "uninstall", "--yes", "streambound")
    pip(python, "install", "--no-compile", wheel if source == "wheel" else f"git+{ROOT.as_uri()}")
    events = {"input": "stars\n4\n5\n", "cwd": tmp_path}
    assert json.loads(call(command, *BOUNDS, **events).stdout)["mean"] == 4.5
    for flags, extra in ((["--epsilon", "1"], "privacy"), (["--plot", "a.png"], "plot")):
        refused = call(command, *BOUNDS, *flags, **events)
        assert (refused.returncode, f'pip install ".[{extra}]"' in refused.stderr) == (2, True)
