import math

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from streambound.state import release as privacy

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture
def seeded_noise(monkeypatch):
    """OpenDP's law from a seeded source: the difference of two geometric draws."""
    random, scales = np.random.default_rng(1), []

    def add_noise(counts, scale):
        scales.append(scale)
        up, down = random.geometric(-math.expm1(-1 / scale), (2, *counts.shape))
        return counts + up - down

    monkeypatch.setattr(privacy, "add_noise", add_noise)
    return scales


@pytest.fixture
def no_noise(monkeypatch):
    """Whatever then differs between two neighbours is not covered by the noise."""
    monkeypatch.setattr(privacy, "add_noise", lambda counts, _: counts)
