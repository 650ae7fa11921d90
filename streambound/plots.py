"""Pictures of intervals, written to a file. They need the ``plot`` extra, and no display."""

from __future__ import annotations

import io
import math
import os
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streambound.bounds import METHODS, Rule
from streambound.bounds.compute import apportion
from streambound.bounds.inputs import MAX_N, checked_counts
from streambound.bounds.sizing import interval_widths
from streambound.errors import InputError, import_extra, show
from streambound.support import Support

_FORMATS = ("png", "svg", "pdf")
_MOST_KEYS, _MOST_BARS = 50, 120
_LITERAL = {"parse_math": False, "usetex": False}  # "$5 to $9" is a price, not a formula.
# Okabe and Ito's colours, which colour-blind readers can tell apart. Markers differ as well.
_COLOURS = ("#0072B2", "#56B4E9", "#CC79A7", "#999999", "#E69F00", "#D55E00", "#009E73", "#000000")
_MARKERS = "osDv^P*X"


def check_plot_path(path: str | os.PathLike[str]) -> None:
    """Refuse a picture that could not be drawn or written, before the work that leads up to it."""
    file = Path(path)
    if file.suffix[1:].lower() not in _FORMATS:
        raise InputError(
            f"cannot tell the picture's format from {show(file.name)}: "
            f"end the name with one of {', '.join('.' + suffix for suffix in _FORMATS)}"
        )
    if not os.path.isdir(file.parent):
        raise InputError(f"cannot write {show(str(file))}: create its folder first")
    import_extra("matplotlib", "plot")


def forest_plot(
    rows: Sequence[tuple[str, str, float, float | None, float]],
    path: str | os.PathLike[str],
    *,
    title: str = "",
    caption: str = "",
) -> None:
    """Draw a bar for each interval, with a mark at its sample's mean.

    Parameters
    ----------
    rows
        ``(label, method, low, mean or None, high)``. Rows with one label are drawn together, labels
        from the top in the order given. At most 50 labels are drawn, fewer with many methods, and
        the picture says when some are left out.
    path
        A ``.png``, ``.svg`` or ``.pdf`` file.
    """
    check_plot_path(path)
    if not rows:
        raise InputError("there are no intervals to draw: check that the input has events")
    labels = list(dict.fromkeys(row[0] for row in rows))
    methods = list(dict.fromkeys(row[1] for row in rows))
    shown = labels[: max(1, min(_MOST_KEYS, _MOST_BARS // len(methods)))]
    places = {label: place for place, label in enumerate(shown)}
    notes = textwrap.wrap(_printable(caption), 110)
    if len(shown) < len(labels):
        notes.append(f"Showing the first {len(shown)} of {len(labels):,} keys.")

    axes = _axes(title, 1.5 + 0.2 * len(notes) + len(shown) * (0.13 + 0.12 * len(methods)))
    for index, method in enumerate(methods):
        drawn = [row for row in rows if row[1] == method and row[0] in places]
        offset = 0.8 * ((index + 0.5) / len(methods) - 0.5)
        y = [places[row[0]] + offset for row in drawn]
        style = _style(method, index)
        axes.hlines(y, [row[2] for row in drawn], [row[4] for row in drawn], style["color"], lw=2)
        means = [math.nan if row[3] is None else row[3] for row in drawn]
        axes.plot(means, y, linestyle="none", label=_printable(method), **style)
    for place in range(1, len(shown), 2):
        axes.axhspan(place - 0.5, place + 0.5, color="0.96", zorder=0)
    axes.set_yticks(range(len(shown)), [_shortened(label) for label in shown], **_LITERAL)
    axes.set_ylim(len(shown) - 0.5, -0.5)
    axes.set_xlabel("mean")
    axes.grid(axis="x", color="0.88")
    if notes:
        axes.figure.supxlabel("\n".join(notes), fontsize="small", color="0.3", **_LITERAL)
    _finish(axes, path)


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

    axes = _axes(title, 4.8)
    positive = True
    for index, rule in enumerate(rules):
        widths = interval_widths(samples, support, rule)
        positive &= bool((widths > 0).all())
        given = [(name, getattr(rule, name)) for name in METHODS[rule.method].options]
        label = rule.method + "".join(f", {k}={v}" for k, v in given if v is not None)
        # Methods often coincide, so each puts its markers at different sizes.
        style = _style(rule.method, index)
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
    _finish(axes, path)


def _axes(title: str, height: float) -> Any:
    figure = import_extra("matplotlib.figure", "plot").Figure((8, height), layout="constrained")
    if title:
        figure.suptitle(textwrap.fill(_printable(title), 80, max_lines=2), **_LITERAL)
    axes = figure.subplots()
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_axisbelow(True)
    return axes


def _style(method: str, index: int) -> dict[str, Any]:
    """A method keeps its colour from picture to picture."""
    place = (list(METHODS).index(method) if method in METHODS else index) % len(_COLOURS)
    return {"color": _COLOURS[place], "marker": _MARKERS[place], "markersize": 5}


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def _shortened(label: str) -> str:
    """Keys often differ only at their end, so a long one loses its middle."""
    return _printable(label if len(label) <= 36 else f"{label[:20]}…{label[-15:]}")


def _finish(axes: Any, path: str | os.PathLike[str]) -> None:
    legend = axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
    for text in legend.get_texts():
        text.set(**_LITERAL)
    picture = io.BytesIO()  # Drawn first, so that a failure leaves an older file whole.
    axes.figure.savefig(picture, format=Path(path).suffix[1:].lower(), dpi=130)
    try:
        Path(path).write_bytes(picture.getvalue())
    except OSError as error:
        raise InputError(
            f"cannot write {show(str(path))} ({error.strerror}): choose another place for it"
        ) from error
