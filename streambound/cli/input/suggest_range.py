"""Suggests a round `--range` for some amounts, and says what a `--cap` would do to them."""

from __future__ import annotations

import shlex
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from streambound.bounds.arrays import Floats, Ints
from streambound.bounds.statistics import means
from streambound.metric import Metric
from streambound.monitor import Engine
from streambound.readers import Batch
from streambound.support.ranges import offered_bins, round_range
from streambound.support.spec import parse_range

# A cap is offered where to move this share of the amounts at each end would halve the range.
_SHARE_MOVED = 0.001
_CHOOSE_EVENTS = ("value", "where", "count", "decimal", "timezone")


class Amounts(NamedTuple):
    """Distinct numbers in ascending order, and how often each occurs."""

    numbers: Floats
    counts: Ints

    def beyond(self, low: float, high: float) -> int:
        return int(self.counts[(self.numbers < low) | (self.numbers > high)].sum())

    def effect_of_cap(self, low: float, high: float) -> str:
        """Say how many amounts a cap would move, and how far their mean."""
        total = int(self.counts.sum())
        mean = self.counts @ self.numbers / total
        capped = self.counts @ self.numbers.clip(low, high) / total
        moved = f"would move {self.beyond(low, high):,} of {total:,}"
        return f"{moved}, and their mean from {mean:,.5g} to {capped:,.5g}"


class AmountCounter:
    """Counts each distinct amount of the events that a metric with these fields would count."""

    def __init__(self, fields: Mapping[str, Any]) -> None:
        kept = {name: fields[name] for name in _CHOOSE_EVENTS if fields.get(name)}
        # With the value as its key, a metric has one row for each way that an amount is written.
        metric = Metric(**kept, key=[fields["value"]], range="-1e100..1e100", on_invalid="skip")
        self.columns = metric.columns
        self._engine = Engine(metric)

    def add(self, batch: Batch) -> None:
        self._engine.add(self._engine.prepare(batch.data))

    @property
    def others(self) -> int:
        """The number of events whose value is neither a number nor missing."""
        return self._engine.tally()["invalid"]

    def amounts(self) -> Amounts:
        view = self._engine.read().view(0)
        sample = view.counts.sample(view.find(None), "process")
        numbers, places = np.unique(
            means.point(sample, self._engine.query.support), return_inverse=True
        )
        return Amounts(numbers, np.bincount(places, sample.n).astype(np.int64))


def range_offer(
    amounts: Amounts, found: str, *, always_cap: bool = False, as_bins: bool = False
) -> list[str]:
    """Return lines that offer a range which holds the amounts, and perhaps a tighter, capped one.

    `found` says what the amounts are.
    """

    def flags(ends: str, *, cap: bool) -> str:
        flag = flag_text("range", ends)
        if as_bins:
            flag = flag_text("bins", offered_bins(*parse_range(ends)))
        return f"  {flag} --cap" if cap else f"  {flag}"

    least, most = amounts.numbers[[0, -1]].tolist()
    whole = round_range(least, most)
    total = int(amounts.counts.sum())
    lines = [
        f"The {found} run from {least:,.10g} to {most:,.10g}. This holds them, so a cap would move "
        f"0 of {total:,}; widen it if others can occur:",
        flags(whole, cap=always_cap),
    ]
    # Zeros are left out, or a rare purchase would itself be taken for an outlier.
    others = amounts.counts * (amounts.numbers != 0)
    shares = others.cumsum() / max(others.sum(), 1)
    usual = shares.searchsorted([_SHARE_MOVED, 1 - _SHARE_MOVED]).clip(max=len(shares) - 1)
    tight = round_range(*amounts.numbers[usual].tolist())
    if np.ptp(parse_range(tight)) <= np.ptp(parse_range(whole)) / 2:
        effect = amounts.effect_of_cap(*parse_range(tight))
        lines += [
            f"For narrower intervals, of the capped mean, this {effect}:",
            flags(tight, cap=True),
        ]
    return lines


def flag_text(name: str, spec: str) -> str:
    """Write a flag as a shell takes it."""
    return f"--{name}{'=' if spec.startswith('-') else ' '}{shlex.quote(spec)}"
