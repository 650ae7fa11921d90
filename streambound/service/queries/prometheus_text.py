"""Writes series in Prometheus's text format.

`prometheus_client` takes about ten times as long, as it writes a key's labels anew for each series.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from prometheus_client.utils import floatToGoString

_ESCAPES = str.maketrans({"\\": r"\\", "\n": r"\n", '"': r"\""})


class Series(NamedTuple):
    """The values of the series that have one set of labels, by the short name of each."""

    labels: Mapping[str, str]
    values: Mapping[str, float]


class Page:
    """Collects series, and lists them with each name's together, as the format requires.

    `gauges` and `counters` give the help text of each name, less the `prefix`.

    >>> page = Page("app_", {"low": "The lower end."}, {})
    >>> page.add(Series({"plan": 'the "pro"'}, {"low": 1}))
    >>> print(page.text(), end="")
    # HELP app_low The lower end.
    # TYPE app_low gauge
    app_low{plan="the \\"pro\\""} 1.0
    """

    def __init__(self, prefix: str, gauges: Mapping[str, str], counters: Mapping[str, str]) -> None:
        self._prefix = prefix
        self._lines = {
            name: [f"# HELP {prefix}{name} {text}\n# TYPE {prefix}{name} {kind}\n"]
            for kind, texts in (("gauge", gauges), ("counter", counters))
            for name, text in texts.items()
        }

    def add(self, series: Series) -> None:
        pairs = sorted(series.labels.items())
        labels = ",".join(f'{name}="{text.translate(_ESCAPES)}"' for name, text in pairs)
        labels = labels and f"{{{labels}}}"
        for name, value in series.values.items():
            number = floatToGoString(value)  # type: ignore[no-untyped-call]
            self._lines[name].append(f"{self._prefix}{name}{labels} {number}\n")

    def text(self) -> str:
        return "".join(map("".join, self._lines.values()))
