"""Draws results by age since each subscriber's start: as curves, or as tables of cohort by age."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from typing import Any

from streambound.errors import InputError
from streambound.plots.canvas import (
    LITERAL,
    finish,
    new_axes,
    new_figure,
    printable,
    shortened,
    style_of,
)
from streambound.plots.points import Point, of_largest_labels, places_of
from streambound.results.grouping import grouped
from streambound.results.labels import Labels
from streambound.spans import parse_spans
from streambound.text.formatting import percentages

_MOST_CURVES, _MOST_TABLES, _MOST_COHORTS = 8, 6, 48
_MOST_AGES_LISTED = 20


def age_of(within: object) -> int | None:
    """Return about how long after the start a span ends, or None if this is not one span."""
    try:
        (span,) = parse_spans(str(within))
    except (InputError, ValueError):
        return None
    return span.end.usual_length if span.end else None


def age_curves(
    points: Sequence[Point], titles: Sequence[str], notes: Sequence[str], labels: Labels
) -> Any:
    """Return a figure with a curve and its band for each label, or for the 8 largest.

    Curves in different units get a panel for each unit. The legend has each curve's last
    value, or all the values of a lone curve.
    """
    curves, of_the_rest = of_largest_labels(points, _MOST_CURVES)
    ages = _ages(points)
    panels = grouped((p for own in curves.values() for p in own), lambda point: point.scale.unit)
    figure = new_figure(titles, 0.5 + 3.5 * len(panels), 10, [*notes, *of_the_rest])
    # Ages too close to the one before keep their tick, and lose their label.
    ticks, last = [], -math.inf
    for within, age in ages.items():
        has_room = age - last >= max(ages.values()) / 18
        ticks.append(printable(within) if has_room else "")
        last = age if has_room else last
    for place, drawn in enumerate(panels.values(), 1):
        axes, legend = new_axes(figure, len(panels), 1, place), {}
        for index, (label, own) in enumerate(grouped(drawn, lambda point: point.label).items()):
            own.sort(key=lambda point: ages[point.within])
            x, style = [ages[point.within] for point in own], style_of("", index)
            lows, highs = [point.low for point in own], [point.high for point in own]
            axes.fill_between(x, lows, highs, color=style["color"], alpha=0.2, lw=0)
            axes.vlines(x, lows, highs, color=style["color"], alpha=0.5, lw=1)
            (line,) = axes.plot(x, [point.middle for point in own], label=shortened(label), **style)
            oldest = f"{printable(own[-1].within)}: {own[-1].text(places_of(own[-1:]))}"
            legend[f"{shortened(label)}\n{oldest}"] = line
        if list(curves) == ["all"] and len(ages) <= _MOST_AGES_LISTED:
            places = places_of(drawn)
            drawn.sort(key=lambda point: ages[point.within])
            legend = {"\n".join(f"{printable(p.within)}: {p.text(places)}" for p in drawn): line}
        axes.set_xticks(list(ages.values()), ticks, **LITERAL)
        axes.set_xlim(left=0)
        axes.set_xlabel(labels.named("time since the subscriber's start"))
        axes.set_ylabel(textwrap.fill(_quantity(drawn, labels), 40, max_lines=3), **LITERAL)
        axes.grid(color="0.9")
        drawn[0].scale.format_ticks(axes.yaxis)
        if labels.ages:
            axes.set_ylim(0, 1.02)
        finish(axes, legend=legend)
    return figure


def cohort_tables(
    points: Sequence[Point], titles: Sequence[str], notes: Sequence[str], labels: Labels
) -> Any:
    """Return a figure with a shaded table of cohort by age for each label, or for the 6 largest."""
    tables, of_the_rest = of_largest_labels(points, _MOST_TABLES)
    notes = [*notes, *of_the_rest]
    ages = list(_ages(points))
    cohorts = sorted({point.start for point in points if point.start})
    if len(cohorts) > _MOST_COHORTS:
        notes.append(f"Showing the last {_MOST_COHORTS} of {len(cohorts):,} cohorts.")
        cohorts = cohorts[-_MOST_COHORTS:]
    notes.append(
        "A cohort has yet to reach a blank age. Where only some of it has, the cell says how many."
    )
    height = 0.8 + len(tables) * (0.8 + 0.42 * len(cohorts))
    figure = new_figure(titles, height, max(9, 2.5 + 1.1 * len(ages)), notes)
    by_scale = grouped(points, lambda point: point.scale)
    has_times = any(start.hour or start.minute for start in cohorts)
    for place, (label, own) in enumerate(tables.items(), 1):
        alike = by_scale[own[0].scale]
        middles = [point.middle for point in alike if point.middle is not None]
        least, most = (0, 1) if labels.ages else (min(middles, default=0), max(middles, default=1))
        places = places_of(alike)
        axes = new_axes(figure, len(tables), 1, place)
        shades = [[math.nan] * len(ages) for _ in cohorts]
        sizes = {
            start: max((p.seen for p in own if p.start == start), default=0) for start in cohorts
        }
        for point in own:
            if point.start in sizes and point.middle is not None:
                row, column = cohorts.index(point.start), ages.index(point.within)
                shades[row][column] = point.middle
                text = _cell(point, sizes[point.start], places)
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
        axis = _quantity(own, labels)
        heading = f"{axis}, by cohort and age" if label == "all" else f"{shortened(label)}: {axis}"
        axes.set_title(heading, loc="left", fontsize="medium", **LITERAL)
    return finish(figure.axes[0])


def _quantity(points: Sequence[Point], labels: Labels) -> str:
    """Name what these points measure."""
    if labels.ages and not points[0].stat:
        return "retained"
    return ", ".join(dict.fromkeys(point.scale.label for point in points))


def _cell(point: Point, cohort_size: int, places: int) -> str:
    middle, unit = point.middle or 0.0, point.scale.unit
    if unit.is_percent:
        estimate, interval = percentages(middle, point.low, point.high, places - 2)
    else:
        estimate = unit.number(middle, places)
        interval = " to ".join(unit.ends(point.low, point.high, places))
    some = f" of {point.seen:,}" if point.seen < cohort_size else ""
    return ", ".join(filter(None, (estimate + some, point.judgement))) + f"\n{interval}"


def _ages(points: Sequence[Point]) -> dict[str, int]:
    """Return the age of each span, youngest first."""
    ages = {within: age_of(within) or 0 for within in dict.fromkeys(p.within for p in points)}
    return dict(sorted(ages.items(), key=lambda pair: pair[1]))
