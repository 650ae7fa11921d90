"""The file behind --state."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from streambound.errors import InputError
from streambound.files import write_atomically


@contextmanager
def naming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None


class StateFile:
    """Refuses at once a path that could not be saved, and never overwrites another run's work."""

    def __init__(self, path: Path) -> None:
        folder = path.resolve().parent
        if not (folder.is_dir() and os.access(folder, os.W_OK)):
            raise InputError(f"cannot save {path}: its folder is missing or not writable")
        if path.exists() and not path.is_file():
            raise InputError(f"cannot save {path}: it is not a plain file")
        self.path = path
        self._checksum = _checksum(self.read())

    def read(self) -> bytes | None:
        return self.path.read_bytes() if self.path.exists() else None

    def save(self, data: bytes) -> None:
        if _checksum(self.read()) != self._checksum:
            raise InputError(
                f"{self.path} was changed by another run, so this one was not saved; "
                "give each run its own --state and join them with streambound merge"
            )
        try:
            write_atomically(self.path, data)
        except OSError as error:
            raise InputError(f"cannot save {self.path}: {error.strerror}") from None
        self._checksum = _checksum(data)


def _checksum(data: bytes | None) -> bytes | None:
    return None if data is None else hashlib.sha256(data).digest()
