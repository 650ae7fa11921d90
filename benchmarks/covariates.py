"""The width of a difference with a covariate, as a multiple of Welch's with none."""

import numpy as np
from scipy import stats

import streambound as sb


def stars(normal):
    return 1.0 + np.searchsorted(stats.norm.ppf([0.06, 0.17, 0.44, 0.78]), normal)


def revenue(normal):
    """90% zeros, and otherwise log-normal about 30, in cents."""
    among_buyers = ((stats.norm.cdf(normal) - 0.9) / 0.1).clip(0, 1 - 1e-12)
    return (30 * np.exp(0.9 * stats.norm.ppf(among_buyers))).round(2).clip(0, 500)


DECLARED = {stars: {"values": "1..5"}, revenue: {"range": "0..500"}}


def two_periods(random, draw, count, likeness):
    before = random.normal(size=count)
    return draw(before), draw(
        likeness * before + (1 - likeness**2) ** 0.5 * random.normal(size=count)
    )


def likeness_for(random, draw, correlation):
    """Return the correlation of the normals under which the figures have this one."""
    tried = 1 - np.geomspace(1, 0.01, 15)
    found = [np.corrcoef(*two_periods(random, draw, 200_000, each))[0, 1] for each in tried]
    return np.interp(correlation, found, tried)


def over_welch(random, draw, correlation, n, runs):
    likeness, widths = likeness_for(random, draw, correlation), []
    for _ in range(runs):
        before, after = two_periods(random, draw, 2 * n, likeness)
        people = {"arm": np.arange(2).repeat(n), "before": before, "after": after}
        found = sb.diff(people, 0, key="arm", value="after", covariate="before", **DECLARED[draw])
        welch = stats.ttest_ind(after[n:], after[:n], equal_var=False).confidence_interval()
        (row,) = found.to_pylist()
        widths.append([row["high"] - row["low"], welch.high - welch.low])
    return np.divide(*np.mean(widths, axis=0))


def main():
    random, sizes = np.random.default_rng(0), (1000, 10_000, 100_000)
    print("| figure | correlation | 1,000 an arm | 10,000 | 100,000 |\n|---|--:|--:|--:|--:|")
    for draw in DECLARED:
        for correlation in 0, 0.5, 0.8:
            cells = (f"{over_welch(random, draw, correlation, n, 20):.2f}" for n in sizes)
            print(f"| {draw.__name__} | {correlation} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
