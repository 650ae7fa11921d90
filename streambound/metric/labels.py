"""Names a metric for people: what its numbers are, and in which unit."""

from __future__ import annotations

from collections.abc import Sequence

from streambound.metric import Metric
from streambound.results.labels import Labels, stat_name
from streambound.spans import parse_spans
from streambound.text.nouns import noun_for, plural
from streambound.text.units import PERCENT

# Each subscriber's figure, by aggregate.
_FIGURES = {
    "count": "events per {noun}",
    "sum": "total {value} per {noun}",
    "max": "highest {value} per {noun}",
    "last": "latest {value} per {noun}",
    "mean": "average {value} per {noun}",
    "current": "{value} per current {noun}",
    "churn": "churn",
    "any": "share of {nouns} with an event",
    "retained": "retention",
}


def labels_of(metric: Metric, stats: Sequence[str] | None = None) -> Labels:
    """Return a metric's labels. `stats` are those of a read that does not take the metric's own.

    >>> labels_of(Metric(unit="customer_id", aggregate="mean", value="tip", range="0..9")).subject
    'Average tip per customer'
    """
    support = metric.support
    is_share = not support.binned and support.values.tolist() == [0, 1]
    subject = _subject(metric, list(stats or metric.stat or ["mean"]), is_share=is_share)
    is_retention = metric.aggregate == "retained"
    return Labels(
        title=metric.title,
        subject=subject,
        display=metric.display or (PERCENT if is_share else None),
        better=metric.better,
        key=tuple(metric.key),
        window=None if metric.slide else metric.window,
        timezone=metric.timezone,
        noun=noun_for(metric.unit),
        ages=tuple(span.text for span in parse_spans(metric.within or "")) if is_retention else (),
    )


def _subject(metric: Metric, stats: list[str], *, is_share: bool) -> str:
    value, noun = metric.value or metric.successes, noun_for(metric.unit)
    figure = str(value)
    if metric.unit:
        template = _FIGURES[metric.aggregate or "count"]
        figure = template.format(value=value, noun=noun, nouns=plural(noun))
    if stats == ["mean"]:
        if is_share and metric.aggregate == "max":
            return f"Share of {plural(noun)} with {value} in any row"
        if not metric.unit:
            return f"Rate of {figure}" if is_share else f"Mean {figure}"
        return f"Mean {figure}" if metric.aggregate == "current" else _capitalized(figure)
    if len(stats) > 1:
        return f"Statistics of {figure}"
    name = stat_name(stats[0])
    if name.startswith("share "):
        return f"Share with {figure} {name.removeprefix('share ')}"
    return f"Median {figure}" if name == "median" else f"{name} of {figure}"


def _capitalized(text: str) -> str:
    return text[0].upper() + text[1:]
