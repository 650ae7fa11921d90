"""The widths of differences beside Welch's, how often each misses, and the time for a pair."""

import time

import numpy as np
from scipy import stats

import streambound as sb

SAMPLES = {
    "2 values": ([0, 1], [0.8, 0.2]),
    "5 stars": ([1, 2, 3, 4, 5], [0.06, 0.11, 0.27, 0.34, 0.22]),
    "revenue": ([0, 5, 10, 20, 50, 100], [0.9, 0.04, 0.03, 0.015, 0.01, 0.005]),
}
ARMS = [(30, 30), (100, 100), (1000, 1000), (1800, 200), (100_000, 100_000)]


def welch(a, b, values):
    """The ends of Welch's 95% interval, which has no guarantee."""
    values, parts = np.asarray(values, float), []
    for counts in (a, b):
        n = counts.sum(axis=1)
        mean = counts @ values / n
        parts.append((n, mean, (counts * (values - mean[:, None]) ** 2).sum(axis=1) / n / (n - 1)))
    (n, mean, ours), (m, other, theirs) = parts
    freedom = (ours + theirs) ** 2 / (ours**2 / (n - 1) + theirs**2 / (m - 1) + 1e-300)
    half = stats.t.ppf(0.975, np.maximum(freedom, 1)) * np.sqrt(ours + theirs)
    return mean - other - half, mean - other + half


def main(pairs=1000):
    random, seconds = np.random.default_rng(0), {"gaffke": 0.0, "anytime": 0.0}
    print("| sample | arms | Welch misses | gaffke misses | gaffke's width | anytime's width |")
    print("|---|---|--:|--:|--:|--:|")
    for name, (values, shares) in SAMPLES.items():
        for sizes in ARMS:
            a, b = (random.multinomial(n, shares, pairs) for n in sizes)
            ends = [welch(a, b, values)]
            for method in seconds:
                started = time.perf_counter()
                found = sb.difference_bounds(a, b, values, method=method, split=sizes[0] / sizes[1])
                seconds[method] += time.perf_counter() - started
                ends.append((found.low, found.high))
            misses = (f"{np.mean((low > 0) | (high < 0)):.1%}" for low, high in ends[:2])
            usual, *widths = (np.mean(high - low) for low, high in ends)
            cells = [
                name,
                "{:,} and {:,}".format(*sizes),
                *misses,
                *(f"{w / usual:.2f}" for w in widths),
            ]
            print(f"| {' | '.join(cells)} |", flush=True)
    for method, total in seconds.items():
        print(f"{method}: {1000 * total / pairs / len(SAMPLES) / len(ARMS):.1f} ms a pair")


if __name__ == "__main__":
    main()
