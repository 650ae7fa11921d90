"""Draws how each method's interval narrows as the sample grows."""

from __future__ import annotations

import os
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from streambound.bounds import METHODS, Rule
from streambound.bounds.compute import apportion
from streambound.bounds.inputs import MAX_N, checked_counts
from streambound.bounds.sizing import interval_widths
from streambound.errors import InputError, import_extra
from streambound.plots.canvas import (
    check_plot_path,
    finish,
    new_axes,
    new_figure,
    save,
    style_of,
)
from streambound.support import Support


def width_plot(
    counts: ArrayLike,
    support: Support,
    rules: Sequence[Rule],
    path: str | os.PathLike[str],
    *,
    title: str = "",
) -> None:
    """Draw each rule's width against n, for samples in the proportions of `counts`.

    Parameters
    ----------
    counts
        One sample, by ascending value. Its own size is marked.
    rules
        A curve for each. A one-sided rule's width is the distance from the mean to its end.
    path
        A ``.png``, ``.svg`` or ``.pdf`` file.
    """
    check_plot_path(path)
    sample = checked_counts(counts, len(support))
    if sample.ndim != 1 or not sample.any() or not rules:
        raise InputError("a chart of width needs a method, and one row of counts with an event")
    n = int(sample.sum())
    spaced = np.geomspace(min(n, max(10, n // 100)), min(max(100 * n, 1000), MAX_N), 33)
    sizes = sorted({n, *np.rint(spaced).astype(np.int64).tolist()})
    samples = np.array([apportion(sample.astype(np.float64), size) for size in sizes])

    axes = new_axes(new_figure([title], 4.6))
    positive = True
    for index, rule in enumerate(rules):
        widths = interval_widths(samples, support, rule)
        positive &= bool((widths > 0).all())
        given = [(name, getattr(rule, name)) for name in METHODS[rule.method].options]
        label = rule.method + "".join(f", {k}={v}" for k, v in given if v is not None)
        # Methods often coincide, so each puts its markers at different sizes.
        style = style_of(rule.method, index)
        axes.plot(sizes, widths, label=label, markevery=(index % 8, 8), **style)
    axes.axvline(n, color="0.3", linestyle=":", label=f"this sample, n = {n:,}")
    axes.set(xscale="log", yscale="log" if positive else "linear", xlabel="sample size n")
    if positive:
        ticker = import_extra("matplotlib.ticker", "plot")
        axes.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5), numticks=20))
        axes.yaxis.set_major_formatter("{x:,g}")
        axes.yaxis.set_minor_formatter("")
    two_sided = all(rule.side == "both" for rule in rules)
    axes.set_ylabel("width of the interval" if two_sided else "distance from the mean to the end")
    axes.grid(color="0.88")
    save(finish(axes, legend={line.get_label(): line for line in axes.lines}), path)
