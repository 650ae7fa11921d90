"""Draws results by age since each subscriber's start: as curves, or as tables of cohort by age."""

from __future__ import annotations

import math
import textwrap
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from streambound.errors import InputError, import_extra
from streambound.plots.canvas import (
    LITERAL,
    add_caption,
    finish,
    largest_labels,
    new_axes,
    new_figure,
    printable,
    shortened,
    style_of,
)
from streambound.plots.points import Point
from streambound.spans import parse_spans
from streambound.text.formatting import outward, percentages, places_for, rounded

_MOST_CURVES, _MOST_TABLES, _MOST_COHORTS = 8, 6, 48


def age_of(within: object) -> int | None:
    """Return about how long after the start a span ends, or None if this is not one span."""
    try:
        (span,) = parse_spans(str(within))
    except (InputError, ValueError):
        return None
    return span.end.usual_length if span.end else None


def age_curves(
    points: Sequence[Point], title: str, caption: str, axis: str, in_percent: bool
) -> Any:
    """Return a figure with a curve and its band for each label, or for the 8 largest."""
    curves, notes = _largest(points, caption, _MOST_CURVES)
    ages = _ages(points)
    figure = new_figure(title, 4.2 + 0.2 * len(notes), 9)
    axes = new_axes(figure)
    for index, (label, own) in enumerate(curves.items()):
        own = sorted(own, key=lambda point: ages[point.within])
        x, style = [ages[point.within] for point in own], style_of("", index)
        lows, highs = [point.low for point in own], [point.high for point in own]
        axes.fill_between(x, lows, highs, color=style["color"], alpha=0.2, lw=0)
        axes.vlines(x, lows, highs, color=style["color"], alpha=0.5, lw=1)
        axes.plot(x, [point.middle for point in own], label=shortened(label), **style)
    # Ages too close to the one before keep their tick, and lose their label.
    labels, last = [], -math.inf
    for within, age in ages.items():
        has_room = age - last >= max(ages.values()) / 18
        labels.append(printable(within) if has_room else "")
        last = age if has_room else last
    axes.set_xticks(list(ages.values()), labels, **LITERAL)
    axes.set_xlim(left=0)
    axes.set_xlabel("time since the subscriber's start")
    axes.set_ylabel(axis, **LITERAL)
    axes.grid(color="0.9")
    if in_percent:
        axes.set_ylim(0, 1.02)
        axes.yaxis.set_major_formatter(
            import_extra("matplotlib.ticker", "plot").PercentFormatter(1)
        )
    add_caption(figure, notes)
    return finish(axes, legend=list(curves) != ["all"])


def cohort_tables(
    points: Sequence[Point], title: str, caption: str, axis: str, in_percent: bool
) -> Any:
    """Return a figure with a shaded table of cohort by age for each label, or for the 6 largest."""
    tables, notes = _largest(points, caption, _MOST_TABLES)
    ages = list(_ages(points))
    cohorts = sorted({point.start for point in points if point.start})
    if len(cohorts) > _MOST_COHORTS:
        notes.append(f"Showing the last {_MOST_COHORTS} of {len(cohorts):,} cohorts.")
        cohorts = cohorts[-_MOST_COHORTS:]
    notes.append(
        "A cohort has yet to reach a blank age. Where only some of it has, the cell says how many."
    )
    height = 1 + 0.2 * len(notes) + len(tables) * (0.8 + 0.42 * len(cohorts))
    figure = new_figure(title, height, max(9, 2.5 + 1.1 * len(ages)))
    middles = [point.middle for point in points if point.middle is not None]
    least, most = (0, 1) if in_percent else (min(middles, default=0), max(middles, default=1))
    places = max(places_for(point.low, point.high) or 0 for point in points)
    has_times = any(start.hour or start.minute for start in cohorts)
    for place, (label, own) in enumerate(tables.items(), 1):
        axes = new_axes(figure, len(tables), 1, place)
        shades = [[math.nan] * len(ages) for _ in cohorts]
        sizes = {
            start: max((p.seen for p in own if p.start == start), default=0) for start in cohorts
        }
        for point in own:
            if point.start in sizes and point.middle is not None:
                row, column = cohorts.index(point.start), ages.index(point.within)
                shades[row][column] = point.middle
                text = _cell(point, sizes[point.start], places, in_percent)
                axes.text(column, row, text, ha="center", va="center", fontsize="small")
        # The darker half of the colours is left unused, so that black text stays readable.
        axes.imshow(
            shades, cmap="Blues", vmin=least, vmax=least + 2 * (most - least or 1), aspect="auto"
        )
        axes.set_xticks(range(len(ages)), list(map(printable, ages)), **LITERAL)
        names = (
            f"{start:%Y-%m-%d %H:%M}" if has_times else f"{start:%Y-%m-%d}" for start in cohorts
        )
        axes.set_yticks(
            range(len(cohorts)),
            [f"{name}   n = {n:,}" for name, n in zip(names, sizes.values(), strict=True)],
        )
        axes.tick_params(top=False, bottom=False, left=False, labeltop=True, labelbottom=False)
        axes.spines[:].set_visible(False)
        heading = f"{axis}, by cohort and age" if label == "all" else f"{shortened(label)}: {axis}"
        axes.set_title(heading, loc="left", fontsize="medium", **LITERAL)
    add_caption(figure, notes)
    return finish(figure.axes[0], legend=False)


def _cell(point: Point, cohort_size: int, places: int, in_percent: bool) -> str:
    middle = point.middle or 0.0
    if in_percent:
        estimate, interval = percentages(middle, point.low, point.high, max(places - 2, 0))
    else:
        estimate = f"{rounded(middle, places):z,f}"
        interval = " to ".join(f"{end:z,f}" for end in outward(point.low, point.high, places))
    some = f" of {point.seen:,}" if point.seen < cohort_size else ""
    return f"{estimate}{some}\n{interval}"


def _ages(points: Sequence[Point]) -> dict[str, int]:
    """Return the age of each span, youngest first."""
    ages = {within: age_of(within) or 0 for within in dict.fromkeys(p.within for p in points)}
    return dict(sorted(ages.items(), key=lambda pair: pair[1]))


def _largest(
    points: Sequence[Point], caption: str, most: int
) -> tuple[dict[str, list[Point]], list[str]]:
    """Return the points of the largest labels, and the caption's lines."""
    by_label: defaultdict[str, list[Point]] = defaultdict(list)
    for point in points:
        by_label[point.label].append(point)
    shown, notes = largest_labels(
        {label: sum(p.seen for p in own) for label, own in by_label.items()}, most
    )
    return {label: by_label[label] for label in shown}, [
        *textwrap.wrap(printable(caption), 125),
        *notes,
    ]
