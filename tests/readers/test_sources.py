"""Paths, pipes and compression."""

import gzip
import io
import os
import subprocess
import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor
from functools import reduce

import pyarrow as pa
import pytest

from streambound.errors import InputError, LimitError
from streambound.readers import read
from tests.readers.helpers import COLUMNS, CSV, EVENTS, Pieces, batches, refusal, rows


def zipped(data, *others):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in ("events.csv", *others):
            archive.writestr(name, data)
    return file.getvalue()


PACKERS = {
    "gzip": gzip.compress,
    "zstd": lambda data: pa.compress(data, "zstd", asbytes=True),
    "zip": zipped,
}


@pytest.mark.parametrize("pack", PACKERS.values(), ids=PACKERS)
def test_compression(pack):
    assert rows(pack(CSV)) == rows(Pieces(pack(CSV), 1)) == EVENTS
    assert rows(pack(b'{"plan": "pro", "stars": "4"}')) == EVENTS[:1]
    assert "cut short or damaged" in refusal(pack(CSV)[:-3])
    bomb = pack(CSV + b"pro,4\n" * 100_000)
    assert "10,000 bytes" in refusal(bomb, max_bytes=10_000, kind=LimitError)
    assert "20 bytes" in refusal(pack(CSV), max_bytes=20, kind=LimitError)


@pytest.mark.parametrize("kind", ["gzip", "zstd"])
def test_joined_members_are_all_read(kind):
    assert rows(PACKERS[kind](CSV[:17]) + PACKERS[kind](CSV[17:])) == EVENTS


def test_archives():
    assert rows(zipped(CSV, "__MACOSX/._events.csv", "folder/")) == EVENTS
    assert rows(zipped(CSV, "more.csv")) == EVENTS * 2
    assert "times over" in refusal(reduce(lambda data, _: gzip.compress(data), range(5), CSV))
    assert "unpack it first" in refusal(reduce(lambda data, _: zipped(data), range(9), CSV))
    assert "save it as plain xlsx" in refusal(b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1")


def test_max_bytes_is_inclusive():
    assert rows(CSV, max_bytes=len(CSV)) == EVENTS
    assert "limit" in refusal(CSV, max_bytes=len(CSV) - 1, kind=LimitError)


def test_a_path_gives_its_name_and_progress(tmp_path):
    path, steps = tmp_path / "events.json", []  # the content counts, not the extension
    path.write_bytes(CSV)
    (batch,) = read(path, COLUMNS, progress=lambda *step: steps.append(step))
    assert batch.locate(1) == f"{path}, line 3"
    assert steps == [(len(CSV), len(CSV))]


@pytest.mark.parametrize(("name", "cause"), [("absent", "No such file"), ("", "no file of events")])
def test_unreadable_paths(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        list(read(tmp_path / name, COLUMNS))


@pytest.mark.parametrize(
    "lines",
    [
        [b"plan,stars\npro,4\nfr", b"ee,5\n"],
        [b"Title\rplan;stars\rpro;4\r", b"free;5\r"],
        [b'{"plan": "pro", "stars": "4"}\n{"plan"', b': "free",\n"stars": "5"}\n'],
    ],
)
def test_a_slow_pipe_shows_each_event_while_it_stays_open(tmp_path, lines):
    os.mkfifo(path := tmp_path / "pipe")
    events = batches(path)
    with ThreadPoolExecutor(1) as pool:
        waiting = pool.submit(next, events)
        with open(path, "wb", buffering=0) as pipe:
            for line, event in zip(lines, EVENTS, strict=True):
                pipe.write(line)
                assert waiting.result(30).data.to_pylist() == [
                    dict(zip(COLUMNS, event, strict=True))
                ]
                waiting = pool.submit(next, events, None)
        assert waiting.result(30) is None


def test_standard_input_loads_little_and_does_not_hold_up_the_exit():
    script = """
import sys, threading
from streambound.readers import read
events = read("-", ["stars"])
print(next(events).locate(0))
print(sorted({"pandas", "openpyxl", "chardet", "msgspec", "pyarrow.parquet"} & set(sys.modules)))
threading.Thread(target=list, args=[events], daemon=True).start()
"""
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as process:
        process.stdin.write(CSV)
        process.stdin.flush()
        assert process.wait(60) == 0
        assert process.stdout.read() == b"standard input, line 2\n[]\n"
        assert process.stderr.read() == b""
