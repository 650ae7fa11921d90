"""The pieces of SVG that all charts use."""

from __future__ import annotations

from collections.abc import Sequence

from streambound.reports.charts.axes import Axis, fitting, percent
from streambound.reports.charts.marks import Mark
from streambound.reports.escaping import Html, tag

# Arrowheads that end at the origin, toward the low end of an axis and toward the high end.
_LEVEL_ARROWS = "M-3 0l9 -5v10z", "M3 0l-9 -5v10z"
_UPRIGHT_ARROWS = "M0 3l-4 -8h8z", "M0 -3l-4 8h8z"


def bar(
    mark: Mark, axis: Axis, across: float, *, is_upright: bool, has_line: bool = True, tip: str = ""
) -> Html:
    """Draw an interval and its estimate along the axis, at the place `across` it."""

    def point(value: float) -> tuple[str, str]:
        along = axis.place(value)
        x, y = (across, 100 - along) if is_upright else (along, across)
        return percent(x), percent(y)

    ends = (x1, y1), (x2, y2) = point(mark.low), point(mark.high)
    parts = [tag("title", tip)] if tip else []
    if has_line:
        parts.append(tag("line", x1=x1, y1=y1, x2=x2, y2=y2, class_="interval"))
    arrows = _UPRIGHT_ARROWS if is_upright else _LEVEL_ARROWS
    for (x, y), arrow, is_cut in zip(ends, arrows, axis.cut_ends(mark), strict=True):
        if is_cut:
            parts.append(tag("svg", tag("path", d=arrow, class_="arrow"), x=x, y=y))
    if mark.middle is not None:
        x, y = point(mark.middle)
        parts.append(tag("circle", cx=x, cy=y, r=4 if is_upright else 5, class_="point"))
    return tag("g", *parts, class_=mark.tone)


def labels_along(
    labels: Sequence[tuple[float, str]], width: int, *, centred: bool = False, **position: object
) -> list[Html]:
    """Write those labels of a level axis that fit. `centred` lets them reach past its ends."""
    return [
        tag("text", labels[at][1], x=percent(labels[at][0]), text_anchor=anchor, **position)
        for at, anchor in fitting(labels, width, centred=centred)
    ]
