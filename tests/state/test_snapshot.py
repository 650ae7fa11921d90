import hashlib
import json
import os
import struct
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import streambound as sb
from streambound import bounder
from streambound.monitor import snapshot
from streambound.system.files import write_atomically
from tests.fixtures.states import AGED, CLOCK, EXAMPLES, SINCE, continued, results

FIXTURES = Path(__file__).parents[1] / "fixtures"
pytestmark = pytest.mark.filterwarnings("ignore:The bins make up", "ignore:The rule 'p90")

VERSIONS = range(1, snapshot.FAMILY.version + 1)


def stored(name, version=1):
    return (FIXTURES / f"v{version}" / f"{name}.sb").read_bytes()


def opened(name, data):
    return (
        sb.Bounder.from_bytes(data)
        if name == "bounder"
        else sb.Monitor.from_bytes(data, clock=CLOCK)
    )


@pytest.mark.parametrize(
    ("name", "version"), [(n, v) for n in EXAMPLES | AGED for v in VERSIONS if v >= SINCE.get(n, 1)]
)
@pytest.mark.parametrize("saved_again", [False, True])
def test_each_version_opens_whole_and_goes_on_as_it_would_have(name, version, saved_again):
    expected = json.loads((FIXTURES / f"v{version}" / "expected.json").read_text())[name]
    state = opened(name, stored(name, version))
    state = opened(name, state.to_bytes()) if saved_again else state
    assert results(state) == expected["stored"]
    assert results(continued(state)) == expected["continued"]


def test_the_layout_is_as_documented():
    data = stored("bounder")
    magic, family, version, document, arrays = struct.unpack_from("<8s8sIQQ", data)
    assert (magic, family, version) == (b"STRMBND\0", b"bounder\0", 1)
    assert len(data) == 36 + document + arrays + 32
    assert hashlib.sha256(data[:-32]).digest() == data[-32:]
    assert json.loads(data[36 : 36 + document])["settings"]["size"] == 8


def test_any_truncation_and_any_changed_byte_is_refused():
    data = stored("bounder")
    for position in range(len(data)):
        with pytest.raises(sb.SnapshotError, match="truncated"):
            sb.Bounder.from_bytes(data[:position])
        changed = bytearray(data)
        changed[position] ^= 0x10
        with pytest.raises(sb.SnapshotError, match="altered" if position >= 36 else "snapshot"):
            sb.Bounder.from_bytes(changed)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (
            stored("bounder")[:16] + b"\x02" + stored("bounder")[17:],
            "version 2.*version 1.*upgrade",
        ),
        (stored("bounder") + b"\n", "altered"),
        (stored("windows"), "Monitor.from_bytes"),
        (b"plan,stars\n", "not a streambound snapshot"),
        ("state.sb", "is bytes"),
    ],
    ids=["newer", "longer", "family", "foreign", "path"],
)
def test_a_refusal_gives_its_cause(data, message):
    with pytest.raises(sb.SnapshotError, match=message):
        sb.Bounder.from_bytes(data)


def spoiled(node):
    """Copies of a tree, each with one thing wrong."""
    yield from (None, "x", -1, [], 10**30)
    if isinstance(node, np.ndarray) and len(node):
        yield from (
            node[:-1],
            np.nan_to_num(node, posinf=0, neginf=0)
            .clip(-(2**62) * (node.dtype.kind != "u"))
            .astype(np.int64)
            .astype(np.int32),
            np.zeros_like(node),
            np.full(node.shape, 2**62).astype(node.dtype),
        )
    elif isinstance(node, dict):
        for name, child in node.items():
            yield from ({**node, name: wrong} for wrong in spoiled(child))
    elif isinstance(node, list) and node:
        yield [node[0], *node]
        yield from ([wrong, *node[1:]] for wrong in spoiled(node[0]))


@pytest.mark.filterwarnings("ignore::streambound.errors.StreamboundWarning")
@pytest.mark.parametrize("name", EXAMPLES | AGED)
def test_wrong_content_under_a_right_checksum_is_refused_or_harmless(name):
    data = stored(name, VERSIONS[-1])
    family, refused = (bounder if name == "bounder" else snapshot).FAMILY, 0
    with family.unpacked(data) as tree:
        variants = list(spoiled(tree))
    for variant in variants:
        try:
            state = opened(name, family.pack(variant))
        except sb.InputError:
            refused += 1
            continue
        table = state.table()
        assert (np.array(table["low"]) <= np.array(table["high"])).all()
    assert refused > len(variants) / 2


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    (path := tmp_path / "state").write_bytes(b"old")

    def full_disk(descriptor):
        raise OSError("no space")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        write_atomically(path, b"new")
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [b"old"]


def test_a_write_clears_what_a_killed_one_left_of_the_same_file(tmp_path):
    script = (
        "import os, sys; from streambound.system.files import write_atomically;"
        "os.fsync = os._exit; write_atomically(sys.argv[1], b'sample')"
    )
    for name in ("state[1]", "state[1].other"):
        subprocess.run([sys.executable, "-c", script, tmp_path / name], check=False)
    assert len(list(tmp_path.iterdir())) == 2
    write_atomically(tmp_path / "state[1]", b"new")
    assert [each.name[:15] for each in sorted(tmp_path.iterdir())] == [
        ".state[1].other",
        "state[1]",
    ]


def test_a_write_keeps_a_link_and_the_file_mode(tmp_path):
    (path := tmp_path / "state").write_bytes(b"old")
    path.chmod(0o640)
    (link := tmp_path / "link").symlink_to(path)
    write_atomically(link, b"new")
    assert (path.read_bytes(), path.stat().st_mode & 0o777, link.is_symlink()) == (
        b"new",
        0o640,
        True,
    )


def test_macos_is_asked_to_empty_the_drives_cache(tmp_path, monkeypatch):
    fcntl, asked = pytest.importorskip("fcntl"), []
    monkeypatch.setattr(sys, "platform", "darwin")
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", lambda _, request: asked.append(request))
    write_atomically(tmp_path / "state", b"sample")
    assert asked == [51, 51], "the file, and then its folder"
