"""Atomic writes of state files: a crash leaves either the old content or the new."""

from __future__ import annotations

import glob
import hashlib
import os
import shutil
import sys
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from streambound.errors import InputError, setting

_SUFFIX = ".streambound-partial"


def remove_leftovers(path: str | os.PathLike[str]) -> None:
    """Delete the temporary files that interrupted writes left beside this file.

    They may hold a private sample that has since been erased from the state.
    """
    target = Path(path).resolve()
    # mkstemp puts eight characters between the prefix and the suffix.
    for leftover in target.parent.glob(f".{glob.escape(target.name)}.{'?' * 8}{_SUFFIX}"):
        leftover.unlink(missing_ok=True)


def write_atomically(path: str | os.PathLike[str], data: bytes) -> None:
    """Replace a file's content in one step, durably. A new file is readable by its owner alone."""
    target = Path(path).resolve()
    remove_leftovers(target)
    descriptor, temporary = tempfile.mkstemp(_SUFFIX, f".{target.name}.", target.parent)
    try:
        with os.fdopen(descriptor, "wb") as file:
            file.write(data)
            file.flush()
            _sync(file.fileno())
        with suppress(FileNotFoundError):
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    except BaseException:
        Path(temporary).unlink(missing_ok=True)
        raise
    sync_folder(target.parent)


def _sync(descriptor: int) -> None:
    """Flush a file to the disk. macOS needs F_FULLFSYNC, as fsync stops at the drive's cache."""
    if sys.platform == "darwin":
        import fcntl

        # Some file systems, such as those on a network, refuse it.
        with suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    os.fsync(descriptor)


def sync_folder(path: Path) -> None:
    """Flush a folder to the disk. Until then, a crash can undo a rename inside it."""
    if os.name == "posix":
        folder = os.open(path, os.O_RDONLY)
        try:
            _sync(folder)
        finally:
            os.close(folder)


def refuse_repeats(paths: Iterable[str | Path]) -> None:
    """Raise `InputError` if two of the paths name the same file."""
    seen = set()
    for path in paths:
        real = os.path.realpath(path)
        if real in seen:
            raise InputError(f"{path} is named twice, and its events would count twice; drop one")
        seen.add(real)


class StateFile:
    """The file in which one run keeps its state.

    The constructor refuses a path that could not be written, so that the run fails before it does
    any work. `save` refuses to overwrite a file that another run has changed.
    """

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
                f"give each run its own {setting('state')} and join them with streambound merge"
            )
        try:
            write_atomically(self.path, data)
        except OSError as error:
            raise InputError(f"cannot save {self.path}: {error.strerror}") from None
        self._checksum = _checksum(data)


def _checksum(data: bytes | None) -> bytes | None:
    return None if data is None else hashlib.sha256(data).digest()
