"""The command line, as a whole process, beside scripts that do less."""

from __future__ import annotations

import compileall
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import polars as pl

import streambound
from benchmarks.timing import Contender, Line, events, medians

COMMAND = str(Path(sys.executable).with_name("streambound"))
FLAGS = ["--key", "key", "--value", "value", "--values", "1..5"]
POLARS = "import polars, sys; polars.scan_csv(sys.argv[1]).group_by('key', 'value').len().collect()"
# A child starts with its parent's peak, so a small parent does the measuring.
PEAK = (
    "import resource, subprocess, sys;"
    "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def process(*command: str) -> Contender:
    # An install compiles the package, as it did the peers; an editable one may never have.
    compileall.compile_dir(Path(streambound.__file__).parent, quiet=1)
    return lambda: partial(subprocess.run, command, check=True, stdout=subprocess.DEVNULL)


def peak_megabytes(*command: str) -> float:
    peak = int(subprocess.check_output([sys.executable, "-c", PEAK, *command]))
    return peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6


def large_file() -> Iterator[Line]:
    frame = pl.from_arrow(events(10_000_000))
    with tempfile.TemporaryDirectory() as folder:
        path = f"{folder}/events.csv"
        frame.write_csv(path)
        ours = (COMMAND, "bounds", path, *FLAGS)
        times = medians(process(*ours), process(sys.executable, "-c", POLARS, path))
        yield Line("`bounds` on a 10-million-row CSV; a polars script", *times)
        peak = peak_megabytes(*ours)
        yield Line("its peak memory", peak, None, "MB")
        with open(path, "ab") as file:
            for _ in range(9):
                frame.write_csv(file, include_header=False)
        yield Line("its peak at 100 million rows; at 10 million", peak_megabytes(*ours), peak, "MB")


def start_up() -> Iterator[Line]:
    with tempfile.TemporaryDirectory() as folder:
        pl.from_arrow(events(1000, keys=10)).write_csv(path := f"{folder}/events.csv")
        help_time, small, imports = medians(
            process(COMMAND, "--help"),
            process(COMMAND, "bounds", path, *FLAGS),
            process(sys.executable, "-c", "import numpy, scipy.special, pyarrow, pydantic"),
            rounds=9,
        )
    yield Line("`--help`; importing numpy, scipy.special, pyarrow and pydantic", help_time, imports)
    yield Line("`bounds` on a small file; the same imports", small, imports)


ROWS = (large_file, start_up)
