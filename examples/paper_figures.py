"""Redraw the eight figures of Bax and Ouimet, "Bounding Means of Discrete Distributions".

Gaffke's bound is added to each. All intervals are two-sided at delta = 0.05. Needs the plot extra.

    python examples/paper_figures.py [FILE]
"""

import argparse

import numpy as np
from matplotlib.figure import Figure

from streambound.bounds import mean_bounds

OTHERS = {
    "hoeffding": ({"method": "hoeffding"}, "#E69F00"),
    "maurer_pontil": ({"method": "maurer_pontil"}, "#D55E00"),
    "gaffke": ({"method": "gaffke"}, "#009E73"),
}
BASIC = {"box": ({"method": "box"}, "#999999"), "nest": ({"method": "nest"}, "#0072B2")}
MERGED = {
    f"merged, h = {h}": ({"method": "merged", "clusters": h}, colour)
    for h, colour in [(100, "#0072B2"), (50, "#56B4E9"), (20, "#CC79A7")]
}
NEARLY_UNIFORM = {
    f"nearly uniform, a = {a}": ({"method": "nearly_uniform", "failures": a}, colour)
    for a, colour in [(0, "#0072B2"), (4, "#56B4E9"), (8, "#CC79A7"), (16, "#000000")]
}

LINEAR, DOUBLING = np.arange(10), 2 ** np.arange(10)
# Title, relative counts, values, and the paper's own methods in that figure.
FIGURES = [
    ("10 values, linear; equal counts", np.ones(10), LINEAR, BASIC),
    ("10 values, doubling; equal counts", np.ones(10), DOUBLING, BASIC),
    ("10 values, linear; doubling counts", DOUBLING, LINEAR, BASIC),
    ("10 values, doubling; doubling counts", DOUBLING, DOUBLING, BASIC),
    ("3 values, linear; equal counts", np.ones(3), np.arange(3), BASIC),
    ("100 values, linear; equal counts", np.ones(100), np.arange(100), BASIC),
    ("100 values, exponential: upper ends", np.ones(100), 2 ** (np.arange(100) / 5), MERGED),
    ("100 values, linear: upper ends", np.ones(100), np.arange(100), NEARLY_UNIFORM),
]


def draw(axes, weights, values, methods):
    both_ends = methods is BASIC
    sizes = np.arange(100, 1001 if both_ends else 801, 100)
    cumulative = np.rint(np.outer(sizes, np.cumsum(weights) / np.sum(weights)))
    counts = np.diff(cumulative, prepend=0)
    for label, (options, colour) in (methods | OTHERS).items():
        result = mean_bounds(counts, values, **options)
        axes.plot(sizes, result.high, color=colour, label=label)
        if both_ends:
            axes.plot(sizes, result.low, color=colour)
    axes.plot(sizes, result.mean, color="0.3", linestyle=":", label="sample mean")
    axes.set_xlabel("n")
    axes.legend(fontsize="x-small", loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file", nargs="?", default="paper_figures.png")
    path = parser.parse_args().file
    figure = Figure((12, 12), layout="constrained")
    for number, (title, *setting) in enumerate(FIGURES, 1):
        axes = figure.add_subplot(4, 2, number, title=f"{number}. {title}")
        draw(axes, *setting)
    figure.savefig(path, dpi=80)
    print(f"wrote {path}")


if __name__ == "__main__":
    main()
