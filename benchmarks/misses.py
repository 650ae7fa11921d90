"""How often the usual 95% intervals miss, beside ours: `python -m benchmarks.misses`."""

import numpy as np
from scipy import stats

import streambound as sb

RUNS, RESAMPLES = 4000, 999
REVENUE = [0, 10, 25, 100], [0.95, 0.03, 0.015, 0.005]
SAMPLES = [
    ("churn of 2%", [0, 1], [0.98, 0.02], 100),
    ("ratings, 85% five stars", [1, 2, 3, 4, 5], [0.03, 0.01, 0.02, 0.09, 0.85], 20),
    ("ratings, spread out", [1, 2, 3, 4, 5], [0.06, 0.11, 0.27, 0.34, 0.22], 100),
    ("revenue, 95% zero", *REVENUE, 100),
    ("revenue, 95% zero", *REVENUE, 1000),
    ("revenue, 95% zero", *REVENUE, 10_000),
]


def student(counts, values):
    n = counts[0].sum()
    means = counts @ values / n
    variances = (counts * (values - means[:, None]) ** 2).sum(axis=1) / (n - 1)
    margins = stats.t.ppf(0.975, n - 1) * np.sqrt(variances / n)
    return means - margins, means + margins


def bootstrap(counts, values, random):
    n = counts[0].sum()
    means = (random.multinomial(n, row / n, RESAMPLES) @ values / n for row in counts)
    return np.array([np.quantile(each, [0.025, 0.975]) for each in means]).T


def ours(counts, values, method):
    found = sb.mean_bounds(counts, values, method=method)
    return found.low, found.high


def main():
    random = np.random.default_rng(0)
    print("| sample | n | misses: t, bootstrap, gaffke, nest | widths over t's: gaffke, nest |")
    for name, listed, chances, n in SAMPLES:
        values, counts = np.array(listed, float), random.multinomial(n, chances, RUNS)
        ends = [student(counts, values), bootstrap(counts, values, random)]
        ends += [ours(counts, values, method) for method in ("gaffke", "nest")]
        truth, widths = values @ chances, [np.mean(high - low) for low, high in ends]
        cells = [f"{np.mean((low > truth) | (high < truth)):.1%}" for low, high in ends]
        cells += [f"{width / widths[0]:.2f}" for width in widths[2:]]
        print(f"| {name} | {n:,} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
