"""Draws a section's rows as inline SVG."""

from streambound.reports.document import Section
from streambound.reports.escaping import Html


def tone_of(is_good: bool | None) -> str:
    return {True: "good", False: "bad", None: ""}[is_good]


def charts_of(section: Section) -> list[Html]:
    return []
