"""Writing a file so that a crash leaves either the old content or the new."""

from __future__ import annotations

import glob
import os
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

_SUFFIX = ".streambound-partial"


def remove_leftovers(path: str | os.PathLike[str]) -> None:
    """Delete what killed writes left beside a file: it may hold a private sample since erased."""
    target = Path(path).resolve()
    # mkstemp puts eight characters between the prefix and the suffix.
    for leftover in target.parent.glob(f".{glob.escape(target.name)}.{'?' * 8}{_SUFFIX}"):
        leftover.unlink(missing_ok=True)


def write_atomically(path: str | os.PathLike[str], data: bytes) -> None:
    """Replace a file's content. A new file is readable by its owner alone."""
    target = Path(path).resolve()
    remove_leftovers(target)
    descriptor, temporary = tempfile.mkstemp(_SUFFIX, f".{target.name}.", target.parent)
    try:
        with os.fdopen(descriptor, "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        with suppress(FileNotFoundError):
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    except BaseException:
        Path(temporary).unlink(missing_ok=True)
        raise
    if os.name == "posix":
        # The rename is durable only once its folder is.
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
