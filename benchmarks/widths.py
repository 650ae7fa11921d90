"""Print each method's width relative to the nest's, as a Markdown table.

Intervals are two-sided at delta = 0.05, for counts in exactly the stated proportions.

    python benchmarks/widths.py
"""

import numpy as np

from streambound.bounds import METHODS, mean_bounds

STARS = [6, 11, 27, 34, 22]
SAMPLES = [
    ("2 values", [0, 1], [9, 1], [100]),
    ("3 tiers", [0, 9.99, 24.99], [6, 3, 1], [10, 100]),
    ("5 stars", range(1, 6), STARS, [100, 1_000, 1_000_000]),
    ("10 linear", range(10), [1] * 10, [100, 10_000]),
    ("100 linear", range(100), [1] * 100, [100, 1_000]),
    ("100 exponential", 2 ** (np.arange(100) / 5), [1] * 100, [100]),
]


def width(counts, values, method):
    result = mean_bounds(counts, values, method=method)
    return result.high - result.low


def main():
    others = [method for method in METHODS if method != "nest"]
    print("| sample | n | nest's width |", " | ".join(others), "|")
    print("|---" + "|--:" * (len(others) + 2) + "|")
    for name, values, weights, sizes in SAMPLES:
        for n in sizes:
            counts = [n * weight // sum(weights) for weight in weights]
            nest = width(counts, values, "nest")
            ratios = [f"{width(counts, values, method) / nest:.2f}" for method in others]
            shown = f"{nest:,.0f}" if nest >= 1000 else f"{nest:#.3g}"
            print(f"| {name} | {n:,} | {shown} |", " | ".join(ratios), "|")


if __name__ == "__main__":
    main()
