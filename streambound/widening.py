"""How much wider sampling makes an interval than counting everything would."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from streambound.bounds.arrays import Floats, Ints, chunks
from streambound.digits import counted
from streambound.privacy import SENSITIVITY, Release
from streambound.query import Query
from streambound.samples import Figures, KeyedSamples
from streambound.sampling.base import Rows

_WORTH_SAYING = 2.0


class Widening(NamedTuple):
    """How many `rows` are at least twice as wide, and the `factor` and sample of the worst."""

    factor: float = 0.0
    n: int = 0
    seen: int = 0
    rows: int = 0

    @classmethod
    def of(cls, parts: Iterable[Widening]) -> Widening:
        parts = [cls(), *parts]
        return max(parts)._replace(rows=sum(part.rows for part in parts))

    def notes(self) -> list[str]:
        """The words for it, if there is anything to say."""
        if not self.rows:
            return []
        which, many = counted(self.rows, "interval"), self.rows > 1
        if self.factor == np.inf:
            effect = f"makes {which} of what would be {'exact means' if many else 'an exact mean'}"
        else:
            times = f"{self.factor:,.{int(self.factor < 10)}f} times as wide"
            effect = f"makes {which} {'up to ' * many}about {times} as counting everything would"
        sample = f"{'the worst' if many else 'it'} rests on {self.n:,} of {self.seen:,}"
        return [f"Sampling {effect}: {sample}. Size 'exact' (--size exact) removes this cost."]


def widening(
    samples: KeyedSamples[Any] | Release, rows: Rows, figures: Figures, query: Query
) -> Widening:
    """An estimate from the sample's spread, for rows whose `figures` were just computed."""
    (sampled,) = np.nonzero(figures.seen > figures.n * (query.target == "process"))
    if not isinstance(samples, Release):
        sampled = sampled[~samples.sampler.complete(rows[sampled])]
    factors = np.zeros(len(sampled))
    for part in chunks(len(sampled), len(query.support)):
        own = Figures._make(column[sampled[part]] for column in figures)
        factors[part] = _factors(samples, rows[sampled[part]], own, query)
    if not (wide := int((factors >= _WORTH_SAYING).sum())):
        return Widening()
    worst = sampled[np.lexsort((figures.seen[sampled], factors))[-1]]
    return Widening(float(factors.max()), int(figures.n[worst]), int(figures.seen[worst]), wide)


def _factors(
    samples: KeyedSamples[Any] | Release, rows: Rows, figures: Figures, query: Query
) -> Floats:
    support, rule = query.support, query.rule
    if isinstance(samples, Release):
        counts, scales = samples.noisy_counts(rows)
        noise, exact_noise = scales, SENSITIVITY / samples.epsilon
    else:
        counts, noise, exact_noise = samples.sampler.counts(rows, query.target), np.zeros(1), 0.0
    # Half an event stands for the values that the sample missed, which may be all that matter.
    unseen = counts <= 0
    weights = np.where(unseen, 0.5 / unseen.sum(axis=1, keepdims=True).clip(1), counts)
    shares = weights / weights.sum(axis=1, keepdims=True)
    variance = (shares * (support.values - (shares @ support.values)[:, None]) ** 2).sum(axis=1)
    slack = -ndtri(rule.delta / 2) * (support.upper[-1] - support.lower[0]) / 2
    noise_variance = 2 * len(support) * support.values.var()

    def error(n: Ints, scale: Floats | float) -> Floats:
        return np.asarray(np.sqrt(variance / n + (slack**2 + noise_variance * scale**2) / n / n))

    low = figures.mean if rule.side == "upper" else figures.low
    width = (figures.mean if rule.side == "lower" else figures.high) - low
    # No sample makes an interval narrower than its bins.
    bins = np.minimum(shares @ (support.upper - support.lower) / (1 + (rule.side != "both")), width)
    with np.errstate(divide="ignore", invalid="ignore"):
        left = error(figures.seen, exact_noise) / error(figures.n, noise)
        exact = bins + (width - bins) * left * (query.target == "process")
        return np.where(width > 0, width / exact, 0.0)
