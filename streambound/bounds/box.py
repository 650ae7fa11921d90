"""The Bonferroni box of Bax and Ouimet."""

from __future__ import annotations

import numpy as np

from streambound.bounds import nest
from streambound.bounds.arrays import Floats, Ints
from streambound.bounds.cache import lower_limits


def upper(counts: Ints, values: Floats, delta: float) -> Floats:
    """Upper ends over a box that misses the probabilities with chance at most `delta`.

    Each category's probability gets two limits at level delta / 2m. The lower end uses the same
    box, so two ends cost no more than one.
    """
    n = counts.sum(axis=1)
    level = delta / (2 * len(values))
    least = lower_limits(n, counts, level)
    most = 1 - lower_limits(n, n[:, None] - counts, level)
    # The first i categories hold their own least, or what the others cannot take if that is more.
    own = np.cumsum(least[:, :-1], axis=1)
    left_over = 1 - np.cumsum(most[:, :0:-1], axis=1)[:, ::-1]
    return nest.largest_mean(np.maximum(own, left_over), values)
