"""The distribution function of a Dirichlet average, by a contour integral with an error estimate.

With D ~ Dirichlet(a) and r = 1 - y / q, the chance that y . D < q is the chance that a sum of
r_j Gamma(a_j) is positive. That sum has the moment function M(z) = prod (1 - z r_j)^(-a_j), so the
chance is the integral of M(z) / (2 pi i z) upwards between the poles at 0 and 1. The density in
log q is (sum(a) - 1) times the same integral without the 1 / z.

The path crosses the real axis at the saddle point, where nothing cancels, and is a hyperbola. A
straight line would do for balanced counts, but where one category holds nearly all the weight the
integrand oscillates along it and hardly decays. Leaning the path turns that oscillation into decay.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from streambound.bounds.arrays import EPS, Floats, row_sums

_LEAN = 0.45
_BLOCK = 12
_FURTHEST = 45.0  # In x, where the distance from the saddle is sinh x of its widths.
# The step's divisor, and the lean where it is not the one that the probe suggests.
_ATTEMPTS = ((1, None), (2, None), (4, None), (8, 0.0), (8, _LEAN), (8, -_LEAN), (32, 0.0))


class Tail(NamedTuple):
    """The log of the chance, its slope in log q, and the estimated relative errors of both."""

    log: Floats
    slope: Floats
    error: Floats
    slope_error: Floats


def lower_tail(a: Floats, y: Floats, q: Floats, tolerance: float) -> Tail:
    """P(y . D < q) for each row. Its error is infinite where no path met `tolerance`.

    Each row needs weight at y = 0 and above q. Entries of no weight must have y = 0.
    """
    return positive_tail(a, 1 - y / q[:, None], tolerance)


def positive_tail(a: Floats, r: Floats, tolerance: float) -> Tail:
    """The chance that the sum of r_j Gamma(a_j) is positive. Each row's largest r is 1."""
    total = row_sums(a)
    c = _saddle(a, r, total)
    log_peak = -row_sums(a * np.log1p(-c[:, None] * r))
    # From here on z = c + width * zeta, and 1 / z is one more factor, of weight 1.
    rho = np.column_stack([-1 / c, r / (1 - c[:, None] * r)])
    a = np.column_stack([np.ones(len(a)), a])
    width = 1 / np.sqrt(row_sums(a * rho**2))
    rho *= width[:, None]
    rounding = 32 * EPS * (row_sums(a * np.abs(rho)) + np.abs(log_peak))

    sums = np.ones((2, len(a)))
    errors = np.full((2, len(a)), np.inf)
    lean = _probe(a, rho)
    step = 0.1 if tolerance < 1e-4 else 0.25
    live = np.arange(len(a))
    for divisor, other in _ATTEMPTS:
        tried = lean[live] if other is None else np.full(len(live), other)
        fine, gap = _trapezoid(a[live], rho[live], tried, step / divisor, tolerance / 100)
        allowed = tolerance + rounding[live]
        good = (gap[0] < allowed * fine[0]) & (gap[1] < max(tolerance, 1e-5) * fine[1])
        done, live = live[good], live[~good]
        sums[:, done] = fine[:, good]
        errors[:, done] = gap[:, good] / fine[:, good] + rounding[done]
        if not len(live):
            break
    log = log_peak + np.log(sums[0] * width / (np.pi * c))
    return Tail(log, (total - 1) * c * sums[1] / sums[0], errors[0], errors[1])


def _saddle(a: Floats, r: Floats, total: Floats) -> Floats:
    """Where M(z) / z is least on (0, 1), to a tenth of its width. Any point there is valid."""
    high = np.log(total + 1)  # Newton's method within a bracket, on the log odds of z.
    low = -high
    drift, curve = row_sums(a * r), row_sums(a * r * r)
    guess = (np.sqrt(drift**2 + 4 * curve) - drift) / (2 * curve)
    odds = np.log(np.maximum(guess, 1 / total))
    for _ in range(80):
        z: Floats = 1 / (1 + np.exp(-odds))
        rho = r / (1 - z[:, None] * r)
        slope = row_sums(a * rho) - 1 / z
        curve = row_sums(a * rho**2) + 1 / z**2
        live = slope**2 > 0.01 * curve
        if not live.any():
            break
        low, high = np.where(slope < 0, odds, low), np.where(slope < 0, high, odds)
        newton = odds - slope / (curve * z * (1 - z))
        moved = np.where((low < newton) & (newton < high), newton, (low + high) / 2)
        odds = np.where(live, moved, odds)
    return z


def _probe(a: Floats, rho: Floats) -> Floats:
    """Lean towards where the phase is zero, by one Newton step taken six widths above the axis."""
    reach = 6 * rho
    phase = row_sums(a * np.arctan(reach))
    return np.clip(-phase / row_sums(a * reach**2 / (1 + reach**2)), -_LEAN, _LEAN)


def _trapezoid(
    a: Floats, rho: Floats, lean: Floats, step: float, negligible: float
) -> tuple[Floats, Floats]:
    """Both integrals over zeta = lean (cosh x - 1) + i sinh x, and estimates of their errors.

    The estimate is the whole difference from the rule of twice the step, though halving the step
    about squares the error, plus an allowance for the part of the path that is cut off.
    """
    even, odd = np.full((2, len(a)), 0.5), np.zeros((2, len(a)))
    cut_off = np.full(len(a), np.inf)
    live = np.arange(len(a))
    for start in range(1, int(_FURTHEST / step), _BLOCK):
        x = step * np.arange(start, start + _BLOCK)
        terms, size = _integrands(a[live], rho[live], lean[live, None], np.sinh(x), np.cosh(x))
        # From a negligible node the path may go straight up, where the integrand only shrinks.
        ended = np.logical_or.accumulate(size < negligible, axis=1)
        terms[:, ended] = 0
        odd[:, live] += np.cumsum(terms[:, :, 0::2], axis=2)[:, :, -1]
        even[:, live] += np.cumsum(terms[:, :, 1::2], axis=2)[:, :, -1]
        cut_off[live[ended[:, -1]]] = 4 * negligible
        live = live[~ended[:, -1] & (size[:, -1] < 1e6)]
        if not len(live):
            break
    return step * (even + odd), step * np.abs(even - odd) + cut_off


def _integrands(
    a: Floats, rho: Floats, lean: Floats, sinh: Floats, cosh: Floats
) -> tuple[Floats, Floats]:
    """The two integrands at a block of nodes, and a measure of their size there."""
    across = lean * (cosh - 1)
    pole = -rho[:, :1]
    # Categories go first: numpy adds along the first axis in order, whatever the number of rows.
    a, rho = (np.ascontiguousarray(x.T)[:, :, None] for x in (a, rho))
    log_size = (a * np.log1p(rho * (rho * (across**2 + sinh**2) - 2 * across))).sum(axis=0) / -2
    phase = (a * np.arctan2(rho * sinh, 1 - rho * across)).sum(axis=0)
    size = np.exp(np.minimum(log_size, 100))
    real, imaginary = size * np.cos(phase), size * np.sin(phase)
    real, imaginary = real * lean * sinh - imaginary * cosh, real * cosh + imaginary * lean * sinh
    density = imaginary * (1 + pole * across) + real * pole * sinh
    return np.stack([imaginary, density]), size * cosh * (1 + 1e-3 * pole * cosh)
