"""Estimates how much wider sampling makes an interval than counting every event would.

The estimate is used only for a note to the user. No interval depends on it.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from streambound.bounds.arrays import Floats, Ints, Sample, chunks
from streambound.query import Query
from streambound.results.rows import Estimates
from streambound.sampling.base import Rows
from streambound.state.counts import KeyedCounts
from streambound.state.release import SENSITIVITY
from streambound.text.formatting import counted

# The user is told of intervals that are at least this many times as wide.
_NOTABLE_FACTOR = 2.0
# The limit is lower for an undecided comparison, which counting everything might have decided.
_NOTABLE_FACTOR_IF_UNDECIDED = 1.2


class SamplingCost(NamedTuple):
    """The cost of sampling in one result.

    `rows` is the number of rows that are notably wider. The worst of them is `factor` times as
    wide, and has a sample of `n` out of `seen`.
    """

    factor: float = 0.0
    n: int = 0
    seen: int = 0
    rows: int = 0

    @classmethod
    def of(cls, parts: Iterable[SamplingCost]) -> SamplingCost:
        """Combine the costs of several parts of one result."""
        parts = [cls(), *parts]
        return max(parts)._replace(rows=sum(part.rows for part in parts))

    def notes(self, noun: str = "interval") -> list[str]:
        """Return a list with the note for the user, or an empty list if no row is affected."""
        if not self.rows:
            return []
        which = counted(self.rows, noun)
        many = self.rows > 1
        if self.factor == np.inf:
            effect = f"makes {which} of what would be {'exact means' if many else 'an exact mean'}"
        else:
            places = 1 if self.factor < 10 else 0
            about = "up to about" if many else "about"
            times = f"{about} {self.factor:,.{places}f} times as wide"
            effect = f"makes {which} {times} as counting everything would"
        sample = f"{'the worst' if many else 'it'} rests on {self.n:,} of {self.seen:,}"
        return [f"Sampling {effect}: {sample}. Size 'exact' (--size exact) removes this cost."]


def sampling_cost(
    keyed: KeyedCounts, query: Query, rows: Rows, found: Estimates, epsilon: float | None = None
) -> SamplingCost:
    """Estimate the cost of sampling from the samples' spread. `found` has the rows' intervals."""
    (sampled,) = np.nonzero(found["seen"] > found["n"])
    factors = np.zeros(len(sampled))
    for part in chunks(len(sampled), query.support.read_size):
        own = {name: column[sampled[part]] for name, column in found.items()}
        sample = keyed.sample(rows[sampled[part]], query.target)
        factors[part] = _factors(sample, own, query, SENSITIVITY / epsilon if epsilon else 0.0)
    wide = int((factors >= _NOTABLE_FACTOR).sum())
    if not wide:
        return SamplingCost()
    worst = sampled[np.lexsort((found["seen"][sampled], factors))[-1]]
    return SamplingCost(
        float(factors.max()), int(found["n"][worst]), int(found["seen"][worst]), wide
    )


def sampling_cost_of_pairs(
    samples: tuple[Sample, Sample],
    seen: Ints,
    query: Query,
    widths: Floats | None,
    undecided: NDArray[np.bool_],
) -> SamplingCost:
    """Estimate the cost of sampling for comparisons of two samples.

    `seen` has a column for each side. `widths` is None for a ratio.
    """
    sizes = np.column_stack([sample.n for sample in samples])
    sampled = (sizes > 0).all(axis=1) & (seen > sizes).any(axis=1)
    if not sampled.any():
        return SamplingCost()
    sizes, seen = sizes[sampled], seen[sampled]
    support = query.support
    # The share of each width that would remain if every event were counted.
    remaining = np.sqrt((1 / seen).sum(axis=1) / (1 / sizes).sum(axis=1))
    if query.target != "process":
        remaining *= 0.0  # All the events of the stream give its mean exactly.
    if widths is not None and support.binned and not support.is_range and query.statistic == "mean":
        # No sample makes an interval narrower than its bins.
        spans = [s.counts[sampled] @ (support.upper - support.lower) for s in samples]
        bins = ((np.column_stack(spans) / sizes).sum(axis=1) / widths[sampled]).clip(0, 1)
        remaining = bins + (1 - bins) * remaining
    with np.errstate(divide="ignore"):
        factors = 1 / remaining
    wide = factors >= np.where(undecided[sampled], _NOTABLE_FACTOR_IF_UNDECIDED, _NOTABLE_FACTOR)
    if not wide.any():
        return SamplingCost()
    worst = np.argmax(np.where(wide, factors, 0))
    counts = int(sizes[worst].sum()), int(seen[worst].sum())
    return SamplingCost(float(factors[worst]), *counts, int(wide.sum()))


def _factors(sample: Sample, found: Estimates, query: Query, exact_noise: float) -> Floats:
    """Return for each row how many times as wide its interval is as it would be unsampled.

    `exact_noise` is the scale of the privacy noise that unsampled counts would still get.
    """
    support, rule = query.support, query.rule
    counts = sample.counts
    if query.statistic != "mean" or support.is_range:
        factors = np.sqrt(found["seen"] / found["n"]) if query.target == "process" else np.inf
        return np.where(found["high"] > found["low"], factors, 0.0)
    noise = 0.0 if sample.noise is None else sample.noise
    # The values that the sample missed share a weight of half an event. Without that, a sample
    # that missed a rare value could seem to have no variance.
    unseen = counts <= 0
    weights = np.where(unseen, 0.5 / unseen.sum(axis=1, keepdims=True).clip(1), counts)
    shares = weights / weights.sum(axis=1, keepdims=True)
    variance = (shares * (support.values - (shares @ support.values)[:, None]) ** 2).sum(axis=1)
    range_term = -ndtri(rule.delta / 2) * (support.upper[-1] - support.lower[0]) / 2
    noise_variance = 2 * len(support) * support.values.var()

    def error(n: Ints, scale: Floats | float) -> Floats:
        return np.asarray(
            np.sqrt(variance / n + (range_term**2 + noise_variance * scale**2) / n / n)
        )

    low = found["mean"] if rule.side == "upper" else found["low"]
    width = (found["mean"] if rule.side == "lower" else found["high"]) - low
    # No sample makes an interval narrower than its bins.
    bin_width = shares @ (support.upper - support.lower)
    bins = np.minimum(bin_width if rule.side == "both" else bin_width / 2, width)
    with np.errstate(divide="ignore", invalid="ignore"):
        remaining = error(found["seen"], exact_noise) / error(found["n"], noise)
        if query.target != "process":
            remaining *= 0.0  # All the events of the stream give its mean exactly.
        exact = bins + (width - bins) * remaining
        return np.where(width > 0, width / exact, 0.0)
