"""Read small inputs whole, and compare what comes out."""

import io

import pytest

from streambound.errors import InputError
from streambound.readers import ReadOptions, read

COLUMNS = ("plan", "stars")
CSV = b"plan,stars\npro,4\nfree,5\n"
EVENTS = [("pro", "4"), ("free", "5")]


def batches(source, columns=COLUMNS, notes=None, **options):
    if isinstance(source, str):
        source = source.encode()
    if isinstance(source, bytes):
        source = io.BytesIO(source)
    notify = None if notes is None else notes.append
    return read(source, columns, ReadOptions(**options), name="in", notify=notify)


def rows(*args, **options):
    return [tuple(row.values()) for b in batches(*args, **options) for row in b.data.to_pylist()]


def places(*args, **options):
    return [b.locate(row) for b in batches(*args, **options) for row in range(len(b.data))]


def refusal(*args, kind=InputError, **options):
    with pytest.raises(kind) as caught:
        rows(*args, **options)
    return str(caught.value)


class Pieces(io.RawIOBase):
    """A stream that cannot seek, and pauses after every few bytes."""

    def __init__(self, data, size):
        self.data, self.size = io.BytesIO(data), size

    def read(self, _):
        return self.data.read(self.size)
