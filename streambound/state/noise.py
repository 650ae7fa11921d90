"""All noise comes from OpenDP, and all that is asked of OpenDP is asked here."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from streambound.errors import import_extra
from streambound.sampling.base import Counts

_FLAG, _FLAG_LOCK = "contrib", threading.RLock()


@contextmanager
def _opendp() -> Iterator[Any]:
    """The flag admits proofs that OpenDP has not yet vetted. It is global, so it is put back."""
    dp, enabled = import_extra("opendp.prelude", "privacy"), import_extra("opendp.mod", "privacy")
    with _FLAG_LOCK:
        was_on = _FLAG in enabled.GLOBAL_FEATURES
        dp.enable_features(_FLAG)
        try:
            yield dp
        finally:
            if not was_on:
                dp.disable_features(_FLAG)


def laplace_measurement(scale: float) -> Any:
    with _opendp() as dp:
        space = dp.vector_domain(dp.atom_domain(T="i64")), dp.l1_distance(T="i64")
        return dp.m.make_laplace(*space, scale=scale)


def add_noise(counts: Counts, scale: float) -> Counts:
    noisy = laplace_measurement(scale)(counts.reshape(-1).tolist())
    return np.array(noisy, np.int64).reshape(counts.shape)
