"""Noticing amounts in several currencies, which are read as plain numbers."""

from __future__ import annotations

from collections import Counter

from streambound.errors import setting, show
from streambound.metric import Metric
from streambound.monitor.digest.findings import Findings
from streambound.query import Key

_MOST_KEYS = 100_000


class Currencies:
    """Counts the values with each currency symbol, and sees whether one key has had two."""

    def __init__(self) -> None:
        self._values: Counter[str] = Counter()
        self._first_of_key: dict[Key, str] = {}
        self._mixed_in_a_key = False

    def observe(self, findings: Findings) -> None:
        for (key, symbol), values in findings.currencies.items():
            self._values[symbol] += values
            if len(self._first_of_key) < _MOST_KEYS:
                self._first_of_key.setdefault(key, symbol)
            self._mixed_in_a_key |= self._first_of_key.get(key) != symbol

    def notices(self, metric: Metric, *, across_keys: bool) -> list[str]:
        """Keys of one currency each are in order, unless they are set side by side."""
        if len(self._values) < 2 or not (self._mixed_in_a_key or across_keys):
            return []
        counts = ", ".join(
            f"{values:,} in {symbol}" for symbol, values in self._values.most_common()
        )
        return [
            f"The values of {show(metric.value)} are in several currencies ({counts}), and are "
            "taken together as plain numbers. Convert them to one currency first. If another "
            f"column names the currency, {setting('where')} can keep one."
        ]
