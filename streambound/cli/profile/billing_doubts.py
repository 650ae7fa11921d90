"""Warns where a billing export's statuses or terms contradict how a metric reads its rows."""

from __future__ import annotations

from collections.abc import Iterator

from streambound.cli.input.rereadable import Rereadable
from streambound.cli.profile.billing import ended_in, yearly_payments
from streambound.cli.profile.columns import ColumnProfile
from streambound.cli.profile.figures import Figures
from streambound.cli.profile.roles import unpaid_in
from streambound.cli.profile.scan import Profile
from streambound.cli.profile.shell import flag_words
from streambound.conditions import parse_condition
from streambound.errors import show
from streambound.metric import Metric
from streambound.text.formatting import counted


class BillingDoubts:
    """The warnings for one metric. Iterating may read the input again."""

    def __init__(self, metric: Metric, profile: Profile, files: Rereadable) -> None:
        self._metric, self._profile = metric, profile
        self._figures = Figures(files, {"decimal": metric.decimal} if metric.decimal else {})
        self._keys = set(map(profile.find, metric.key))

    def __iter__(self) -> Iterator[str]:
        metric = self._metric
        until, value = self._profile.find(metric.until), self._profile.find(metric.value)
        if until or (value and metric.range):
            yield from self._of_unpaid("periods" if until else "amounts")
        if until:
            yield from self._of_missing_ends(until)
        if value and metric.aggregate == "current":
            yield from self._of_yearly_prices(value)

    def _of_unpaid(self, things: str) -> Iterator[str]:
        found = unpaid_in(self._profile)
        if found and (texts := self._mixed_in(*found)):
            condition = flag_words({"where": f"{found[0].selector}!={','.join(texts)}"})
            yield (
                f"warning: the {things} include rows whose {show(found[0].name)} is "
                f"{' or '.join(texts)}. To leave those out, add {condition}."
            )

    def _of_missing_ends(self, until: ColumnProfile) -> Iterator[str]:
        if not (found := ended_in(self._profile)):
            return
        column, ended = found
        texts = sorted(self._kept(column).intersection(ended))
        if texts and (rows := self._figures.blanks_where(until, column, texts)):
            yield (
                f"warning: {show(until.name)} is blank in {counted(rows, 'row')} whose "
                f"{show(column.name)} is {' or '.join(texts)}. Such a row never ends, so it counts "
                "as current. If those have ended, export the dates at which they did."
            )

    def _of_yearly_prices(self, price: ColumnProfile) -> Iterator[str]:
        found = yearly_payments(self._profile, self._figures, price)
        if found and self._mixed_in(*found):
            column, texts = found
            yield (
                f"warning: where {show(column.name)} is {' or '.join(texts)}, {show(price.name)} "
                "seems to be for a year, and is averaged with monthly prices. Give a column with "
                f"the price for one month, or add {flag_words({'key': [column.selector]})}."
            )

    def _mixed_in(self, column: ColumnProfile, texts: list[str]) -> list[str]:
        """Return those of a column's `texts` whose rows are averaged with rows of other values."""
        if column in self._keys:
            return []
        kept = self._kept(column)
        return sorted(kept.intersection(texts)) if kept.difference(texts) else []

    def _kept(self, column: ColumnProfile) -> set[str]:
        """Return a column's values, less those that `where` leaves out or that are endings."""
        where = [text for text in self._metric.where or () if self._is_on(text, column)]
        found = self._figures.values_kept(column, where) if where else set(column.tally.values)
        if (ends := self._metric.ends) and self._is_on(ends, column):
            found -= self._figures.values_kept(column, [ends])
        return found

    def _is_on(self, condition: str, column: ColumnProfile) -> bool:
        return self._profile.find(parse_condition(condition).column) is column
