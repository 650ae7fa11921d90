"""How many events an experiment takes. Only this plan uses a normal approximation."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from numbers import Real

import numpy as np
from scipy.special import ndtri, softmax

from streambound.bounds.arrays import Floats, Sample
from streambound.bounds.compute import apportion
from streambound.bounds.inputs import MAX_N
from streambound.bounds.twosample.contrast import Contrast
from streambound.errors import InputError, LimitError, bad


def least_that(is_enough: Callable[[int], bool], too_few: int, most: int) -> int | None:
    """Double, then bisect, for a number that is enough where one fewer is not."""
    enough = too_few + 1
    while not is_enough(enough):
        if enough == most:
            return None
        too_few, enough = enough, min(2 * enough, most)
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        too_few, enough = (too_few, middle) if is_enough(middle) else (middle, enough)
    return enough


def events_per_arm(
    contrast: Contrast, shares: Floats | None, difference: float, power: float
) -> int:
    """The baseline's size at which the estimate passes its margin with chance `power`."""
    values, rule = contrast.support.values, contrast.rule
    if isinstance(power, bool) or not isinstance(power, Real) or not 0.5 <= power < 1:
        raise bad("power", power, "a number from 0.5 to below 1, such as 0.8")
    spread = float(values[-1] - values[0])
    if (
        isinstance(difference, bool)
        or not isinstance(difference, Real)
        or not 0 < abs(difference) < spread
    ):
        raise bad(
            "difference", difference, f"a number other than 0, between {-spread:g} and {spread:g}"
        )
    side = "lower" if difference > 0 else "upper"
    if rule.side not in ("both", side):
        raise InputError(
            f"side: only the {side} end can show that difference; use {side!r} or 'both'"
        )
    contrast = replace(
        contrast, rule=replace(rule, side=side, delta=rule.delta / (1 + (rule.side == "both")))
    )
    times = contrast.split or 1.0
    if shares is None:
        shares = np.zeros(len(values))
        shares[[0, -1]] = spread + difference, spread - difference
    arms = _tilted(shares := shares / shares.sum(), values, difference), shares
    variances = [arm @ (values - arm @ values) ** 2 for arm in arms]

    def is_enough(n: int) -> bool:
        sizes = math.ceil(times * n), n
        found = contrast.best(
            *(Sample.of(apportion(*arm)[None]) for arm in zip(arms, sizes, strict=True))
        )
        margin = abs(found.estimate - (found.low if difference > 0 else found.high)).item()
        deviation = math.sqrt(variances[0] / sizes[0] + variances[1] / sizes[1])
        return bool(abs(difference) - margin >= ndtri(power) * deviation)

    if (n := least_that(is_enough, 0, int(MAX_N / max(times, 1)))) is None:
        raise LimitError(
            f"no sample can show a difference of {difference:g}; ask for a larger one, "
            "or use finer bins"
        )
    return n


def _tilted(shares: Floats, values: Floats, difference: float) -> Floats:
    """The distribution nearest to `shares` whose mean is higher by `difference`."""
    from scipy.optimize import brentq  # It takes a tenth of a second to load.

    mean, scaled = shares @ values, (values - values[0]) / (values[-1] - values[0])
    if not values[0] < mean + difference < values[-1]:
        raise InputError(
            f"difference: the baseline's mean is {mean:g}, "
            f"and {mean + difference:g} is not between "
            "the least and the greatest value; ask for a smaller one",
            setting="difference",
        )
    logs = np.log(np.maximum(shares, 1e-30))  # A value that the pilot lacks may be needed.
    tilt = brentq(
        lambda t: softmax(logs + t * scaled) @ values - mean - difference, -1e9, 1e9, maxiter=500
    )
    return np.asarray(softmax(logs + tilt * scaled))
