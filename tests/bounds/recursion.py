"""A slow, separate route to the ends of a difference: no contour integral, and plain products."""

import math

from scipy.optimize import brentq

STAKES = [(g + 4.5) ** -2 for g in range(88)]


def chance_of_losing(weights):
    """P(sum of w E <= 0) for unit exponentials. Each pair of fronts races, and forgets its past."""
    losses = [-w for w in weights if w < 0]
    # By how many losses are spent: the chance that they outlast the gains handled so far.
    outlasts = [1.0] * len(losses) + [0.0]
    for gain in (w for w in weights if w > 0):
        for at in range(len(losses) - 1, -1, -1):
            first = losses[at] / (losses[at] + gain)
            outlasts[at] = first * outlasts[at] + (1 - first) * outlasts[at + 1]
    return outlasts[0] if max(weights) > 0 else 1.0


def over_wealth(gains, worst=0):
    bets = [(stake, 0.95 / 1.5**g) for g, stake in enumerate(STAKES)]
    wealth = sum(s * math.prod(1 + b * x for x in gains) for s, b in bets if b * worst < 1)
    return sum(STAKES) / max(wealth, 1e-300)


def crossing(f, low, high):
    return low if f(low) >= 0 else high if f(high) <= 0 else brentq(f, low, high, xtol=1e-13)


def lower(a, b, values, delta, ratio=False, split=None):
    xs, ys = (
        [v for v, k in zip(values, counts, strict=True) for _ in range(k)] for counts in (a, b)
    )
    least, most = values[0], values[-1]
    share = 0.05 if split else min(0.1, max(0.01, min(len(xs), len(ys)) ** -0.5))

    def depth(zs):
        def excess(m):
            p = (
                over_wealth([z / m - 1 for z in zs])
                if split
                else chance_of_losing([*(z - m for z in zs), -m])
            )
            return p - share * delta / 2

        return crossing(excess, 1e-12, most - least)

    a0, b0 = least + depth([x - least for x in xs]), most - depth([most - y for y in ys])

    def p(s, f):
        a, b = (
            (a0 * math.exp(s * f), b0 / math.exp(s - s * f))
            if ratio
            else (a0 + s * f, b0 - s + s * f)
        )
        a, b = min(a, most), max(b, least)
        ours, theirs = (1 / a, 1 / b) if ratio else (1 / (most - least),) * 2
        ours *= min(1, 1 / split) if split else 1 / len(xs)
        theirs *= min(1, split) if split else 1 / len(ys)
        gains = [(x - a) * ours for x in xs] + [(b - y) * theirs for y in ys]
        worst = max((a - least) * ours, (most - b) * theirs)
        return over_wealth(gains, worst) if split else chance_of_losing([*gains, -worst])

    goal, s = (1 - share) * delta, 12 if ratio else 2 * (most - least)
    for f in (0, 1, *(i / 256 for i in range(1, 256))):
        if p(s, f) > goal:
            s = crossing(lambda s, f=f: p(s, f) - goal, 0, s)
    return a0 / b0 * math.exp(s * 255 / 256) if ratio else a0 - b0 + s * 255 / 256
