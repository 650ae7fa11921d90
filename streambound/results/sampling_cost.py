"""How much wider sampling makes an interval than counting everything would."""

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

_WORTH_SAYING = 2.0
# Less is worth saying of a comparison that counting everything might have decided.
_WORTH_SAYING_IF_UNDECIDED = 1.2


class SamplingCost(NamedTuple):
    """How many `rows` are notably wider, and the `factor` and sample of the worst."""

    factor: float = 0.0
    n: int = 0
    seen: int = 0
    rows: int = 0

    @classmethod
    def of(cls, parts: Iterable[SamplingCost]) -> SamplingCost:
        parts = [cls(), *parts]
        return max(parts)._replace(rows=sum(part.rows for part in parts))

    def notes(self, noun: str = "interval") -> list[str]:
        """The words for it, if there is anything to say."""
        if not self.rows:
            return []
        which, many = counted(self.rows, noun), self.rows > 1
        if self.factor == np.inf:
            effect = f"makes {which} of what would be {'exact means' if many else 'an exact mean'}"
        else:
            times = f"{self.factor:,.{int(self.factor < 10)}f} times as wide"
            effect = f"makes {which} {'up to ' * many}about {times} as counting everything would"
        sample = f"{'the worst' if many else 'it'} rests on {self.n:,} of {self.seen:,}"
        return [f"Sampling {effect}: {sample}. Size 'exact' (--size exact) removes this cost."]


def sampling_cost(
    keyed: KeyedCounts, query: Query, rows: Rows, found: Estimates, epsilon: float | None = None
) -> SamplingCost:
    """An estimate from the sample's spread, for rows whose intervals were just `found`."""
    (sampled,) = np.nonzero(found["seen"] > found["n"])
    factors = np.zeros(len(sampled))
    for part in chunks(len(sampled), len(query.support)):
        own = {name: column[sampled[part]] for name, column in found.items()}
        sample = keyed.sample(rows[sampled[part]], query.target)
        factors[part] = _factors(sample, own, query, SENSITIVITY / epsilon if epsilon else 0.0)
    if not (wide := int((factors >= _WORTH_SAYING).sum())):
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
    """The same for comparisons. `seen` has a column for each side, and a ratio has no `widths`."""
    sizes = np.column_stack([sample.n for sample in samples])
    sampled = (sizes > 0).all(axis=1) & (seen > sizes).any(axis=1)
    if not sampled.any():
        return SamplingCost()
    sizes, seen, support = sizes[sampled], seen[sampled], query.support
    left = np.sqrt((1 / seen).sum(axis=1) / (1 / sizes).sum(axis=1))
    left *= query.target == "process"
    if widths is not None and support.binned and query.statistic == "mean":
        # No sample makes an interval narrower than its bins.
        spans = [s.counts[sampled] @ (support.upper - support.lower) for s in samples]
        bins = ((np.column_stack(spans) / sizes).sum(axis=1) / widths[sampled]).clip(0, 1)
        left = bins + (1 - bins) * left
    with np.errstate(divide="ignore"):
        factors = 1 / left
    wide = factors >= np.where(undecided[sampled], _WORTH_SAYING_IF_UNDECIDED, _WORTH_SAYING)
    if not wide.any():
        return SamplingCost()
    worst = np.argmax(np.where(wide, factors, 0))
    counts = int(sizes[worst].sum()), int(seen[worst].sum())
    return SamplingCost(float(factors[worst]), *counts, int(wide.sum()))


def _factors(sample: Sample, found: Estimates, query: Query, exact_noise: float) -> Floats:
    support, rule, counts = query.support, query.rule, sample.counts
    if query.statistic != "mean":
        factors = np.sqrt(found["seen"] / found["n"]) if query.target == "process" else np.inf
        return np.where(found["high"] > found["low"], factors, 0.0)
    noise = 0.0 if sample.noise is None else sample.noise
    # Half an event stands for the values that the sample missed, which may be all that matter.
    unseen = counts <= 0
    weights = np.where(unseen, 0.5 / unseen.sum(axis=1, keepdims=True).clip(1), counts)
    shares = weights / weights.sum(axis=1, keepdims=True)
    variance = (shares * (support.values - (shares @ support.values)[:, None]) ** 2).sum(axis=1)
    slack = -ndtri(rule.delta / 2) * (support.upper[-1] - support.lower[0]) / 2
    noise_variance = 2 * len(support) * support.values.var()

    def error(n: Ints, scale: Floats | float) -> Floats:
        return np.asarray(np.sqrt(variance / n + (slack**2 + noise_variance * scale**2) / n / n))

    low = found["mean"] if rule.side == "upper" else found["low"]
    width = (found["mean"] if rule.side == "lower" else found["high"]) - low
    # No sample makes an interval narrower than its bins.
    bins = np.minimum(shares @ (support.upper - support.lower) / (1 + (rule.side != "both")), width)
    with np.errstate(divide="ignore", invalid="ignore"):
        left = error(found["seen"], exact_noise) / error(found["n"], noise)
        exact = bins + (width - bins) * left * (query.target == "process")
        return np.where(width > 0, width / exact, 0.0)
