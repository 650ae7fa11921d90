"""The paired change: the mean of each subscriber's own change from one window to the next.

Subscribers are independent and alike, so their changes are too. The changes are one sample, of any
numbers between minus and plus the width of the metric's values.
"""

from __future__ import annotations

import numpy as np

from streambound.bounds.arrays import Floats, Sample
from streambound.bounds.statistics import means, ranges
from streambound.bounds.twosample.contrast import Contrast, Contrasts
from streambound.monitor.read.members import InBoth
from streambound.sampling.histograms import cells_of
from streambound.state.counts import histograms_of
from streambound.support.declared import range_support


def paired_change(both: InBoth, contrast: Contrast, *, whole: bool) -> Contrasts:
    """Bound each row's mean change. With `whole`, its subscribers are all that it is of."""
    least, most = contrast.extremes
    span = (most - least) or 1.0
    support = range_support([-span, span])
    after, before = (_figures(*values, contrast) for values in (both.after, both.before))

    def sample_of(numbers: Floats) -> Sample:
        histograms = histograms_of(cells_of(both.rows, numbers, both.weights), len(both.n))
        return Sample(both.n[:, None], both.n, np.full(len(both.n), whole), histograms=histograms)

    # With bins, each end takes the less favourable edges.
    lowest, highest = after[0] - before[1], after[1] - before[0]
    estimate, low, high = ranges.mean(sample_of(lowest), support, contrast.rule)
    if (lowest != highest).any():
        from_highest, _, high = ranges.mean(sample_of(highest), support, contrast.rule)
        estimate = (estimate + from_highest) / 2
    ours, theirs = (means.point(sample_of((a + b) / 2), support) for a, b in (after, before))
    return Contrasts(low, high, estimate, ours, theirs)


def _figures(least: Floats, most: Floats, contrast: Contrast) -> tuple[Floats, Floats]:
    """Return the least and the most that each subscriber can add to the statistic."""
    if not (holds := contrast.statistic.holds):
        return least, most
    low, high = holds(least), holds(most)
    return (low & high).astype(np.float64), (low | high).astype(np.float64)
