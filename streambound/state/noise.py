"""Noise for differential privacy. It all comes from OpenDP, which only this module calls."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from streambound.errors import import_extra
from streambound.sampling.base import Counts

_FLAG = "contrib"
_FLAG_LOCK = threading.RLock()


@contextmanager
def _opendp() -> Iterator[Any]:
    """Yield the OpenDP module with its "contrib" feature turned on.

    That feature allows mechanisms whose proofs OpenDP has not yet vetted. It is a global setting,
    so it is restored afterwards.
    """
    dp = import_extra("opendp.prelude", "privacy")
    opendp_mod = import_extra("opendp.mod", "privacy")
    with _FLAG_LOCK:
        was_on = _FLAG in opendp_mod.GLOBAL_FEATURES
        dp.enable_features(_FLAG)
        try:
            yield dp
        finally:
            if not was_on:
                dp.disable_features(_FLAG)


def laplace_measurement(scale: float) -> Any:
    """Return OpenDP's discrete Laplace mechanism for a vector of integers."""
    with _opendp() as dp:
        space = dp.vector_domain(dp.atom_domain(T="i64")), dp.l1_distance(T="i64")
        return dp.m.make_laplace(*space, scale=scale)


def add_noise(counts: Counts, scale: float) -> Counts:
    """Return the counts with independent discrete Laplace noise added to each."""
    noisy = laplace_measurement(scale)(counts.reshape(-1).tolist())
    return np.array(noisy, np.int64).reshape(counts.shape)
