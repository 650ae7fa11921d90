"""Suggests a round `--range` for some amounts, and says what a `--cap` would do to them."""

from __future__ import annotations

import shlex
from typing import NamedTuple

import numpy as np

from streambound.bounds.arrays import Floats, Ints
from streambound.support.ranges import offered_bins, round_range
from streambound.support.spec import parse_range

# A cap is offered where to move this share of the amounts at each end would halve the range.
_SHARE_MOVED = 0.001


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
