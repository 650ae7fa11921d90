"""Settings that shorten the program's start. They suit a process of our own, and not a library."""

from __future__ import annotations

import gc
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import LazyLoader

# scipy imports all of numpy. These parts take a quarter of that time, and nothing uses them.
_UNUSED = ("numpy.f2py", "numpy.polynomial", "numpy.testing")


class _SkipUnused:
    """An import hook that hides pandas, and loads `_UNUSED` modules only if they are used.

    Where pandas is installed, pyarrow imports it unasked, which doubles the start-up time.
    """

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: object = None
    ) -> ModuleSpec | None:
        if name == "pandas":
            raise ModuleNotFoundError("the command line runs without pandas", name=name)
        if name in _UNUSED and (spec := PathFinder.find_spec(name, path)) and spec.loader:
            spec.loader = LazyLoader(spec.loader)
            return spec
        return None


def shorten_start_up(*, computes: bool) -> None:
    """Apply the settings, before numpy is imported. `computes` says that it will be needed."""
    sys.meta_path.insert(0, _SkipUnused())
    # Our matrices are small, and idle OpenBLAS threads spin on the cores that read the input.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make no garbage, yet by default the collector takes a tenth of the start-up time.
    gc.set_threshold(500_000)
    if computes:
        # numpy's type aliases take three times as long once typer has loaded typing_extensions.
        import_module("numpy.typing")
