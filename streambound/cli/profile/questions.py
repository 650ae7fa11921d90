"""Works out which questions an input can answer, each with the flags that ask it."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from streambound.cli.flags import FlagValues
from streambound.cli.profile import vocabulary
from streambound.cli.profile.columns import ColumnProfile, Kind
from streambound.cli.profile.figures import Figures
from streambound.cli.profile.roles import Roles
from streambound.cli.profile.scan import Profile
from streambound.support.ranges import round_range
from streambound.text.formatting import counted
from streambound.text.nouns import noun_for, plural
from streambound.windows import DAY

# The first window that cuts the input's time into no more than so many parts is offered.
_WINDOWS = {"1h": DAY / 24, "1d": DAY, "week": 7 * DAY, "month": 30.5 * DAY, "quarter": 91.5 * DAY}
_MOST_WINDOWS = 20
_MOST_LABELS = 8
# A text that can stand in a condition, or as a label, as it is.
_PLAIN_TEXT = re.compile(r"[\w$][\w $+/()'-]*(\.[\w $+/()'-]+)*")


class Question(NamedTuple):
    """A figure to ask for.

    Attributes
    ----------
    figure
        The question's subject, such as "the mean of stars", without its key and its window.
    flags
        The flags that give the figure, which may include `baseline` and `window`.
    key
        The column to group by.
    """

    figure: str
    flags: FlagValues
    key: ColumnProfile | None = None

    def but(self, **flags: object) -> Question:
        return self._replace(flags=self.flags | flags)


class Questions:
    """The questions that suit one input, the most useful first. Iterating may read the input."""

    def __init__(self, profile: Profile, roles: Roles, figures: Figures, flags: FlagValues) -> None:
        self._profile, self._roles, self._figures, self._flags = profile, roles, figures, flags
        self._unit = roles.unit
        self._noun = noun_for(roles.unit.selector if roles.unit else None)

    def __iter__(self) -> Iterator[Question]:
        if of_periods := list(self._of_periods()):
            # A mean over such rows would mix past subscriptions with current ones.
            yield from of_periods
            return
        if rate := self._of_counted_rows():
            yield rate
            yield from self._over_time(rate)
            return
        roles = self._roles
        yield from self._of_goal()
        yield from self._of_cancellations()
        for place, value in enumerate(roles.values):
            mean = self._mean(value)
            yield (self._total(value) if place < 2 else None) or mean
            if place == 0:
                yield from self._over_time(mean)
        if not roles.values:
            yield from self._of_rows_alone()

    def _grouped(self, question: Question) -> Question:
        """Group a question by the key. The arms of an experiment are compared with the control."""
        baseline = self._roles.baseline
        question = question._replace(key=self._roles.key)
        if baseline is None:
            return question
        question = question.but(baseline=baseline)
        for column in self._profile.of_kind(Kind.category, Kind.code):
            is_several = column.distinct > 1 and column is not self._roles.key
            if is_several and vocabulary.EXPERIMENTS.occur_in(column.name):
                text = column.tally.values.most_common(1)[0][0]
                question = _only(question, column, "=", [text], f" in {column.name} {text}")
        return question

    def _over_time(self, question: Question) -> Iterator[Question]:
        if (time := self._roles.time) and (window := window_for(time)):
            # Arms stay apart, as their mix may change.
            key = question.key if self._roles.baseline else None
            flags = question.flags | _reading(time=time) | {"window": window}
            flags.pop("baseline", None)
            yield Question(question.figure, flags, key)

    def _mean(self, value: ColumnProfile) -> Question:
        """The mean of a column. With a unit, each counts once, by their mean or as ever true."""
        unit, is_truth = self._unit, value.kind is Kind.true_or_false
        flags: FlagValues = {"value": value.selector}
        flags |= value.declaration(as_range=bool(unit) and not is_truth)
        if unit:
            flags = _reading(unit=unit) | {"aggregate": "max" if is_truth else "mean"} | flags
        if is_truth and unit:
            figure = f"the share of {plural(self._noun)} with {cited(value)} true in any row"
        elif is_truth:
            rows = "filled rows" if value.tally.blank else "rows"
            figure = f"the share of {rows} with {cited(value)} true"
        elif unit:
            figure = f"the mean of each {self._noun}'s average {cited(value)}"
        else:
            figure = f"the mean of {cited(value)}"
        if value.selector != value.name:  # The title would otherwise give the position.
            flags["title"] = _title(figure)
        return self._of_amounts(self._grouped(Question(figure, flags)), value)

    def _total(self, value: ColumnProfile) -> Question | None:
        name, unit = value.name, self._unit
        adds_up = vocabulary.ADDITIVE.occur_in(name) and not vocabulary.NOT_ADDITIVE.occur_in(name)
        if not (unit and adds_up and value.kind is Kind.number):
            return None
        flags = _reading(unit=unit) | {"aggregate": "sum", "value": value.selector}
        flags |= value.declaration() | {"range": round_range(*self._figures.totals(unit, value))}
        figure = f"the mean of each {self._noun}'s total {cited(value)}"
        question = self._grouped(Question(figure, flags | {"cap": True}))
        if question.key and not self._roles.baseline and not self._is_fixed(question.key):
            question = question._replace(key=None)
        return self._of_amounts(question, value)

    def _of_amounts(self, question: Question, value: ColumnProfile) -> Question:
        """Leave out the rows whose amounts are no payments, and keep to one currency."""
        if value.kind is not Kind.number:
            return question
        event = self._roles.event
        if event and value.tally.numbers.least >= 0:
            unpaid = event.values_like(vocabulary.REFUND)
            if not value.tally.blank and vocabulary.PRICES.occur_in(value.name):
                unpaid += event.values_like(vocabulary.CANCELLING)
            if unpaid:
                words = f" without {' or '.join(unpaid)} rows"
                question = _only(question, event, "!=", unpaid, words)
        for column in self._profile.of_kind(Kind.category):
            if vocabulary.CURRENCIES.occur_in(column.name) and column.distinct > 1:
                text = column.tally.values.most_common(1)[0][0]
                question = _only(question, column, "=", [text], f" in {text} rows")
        return question

    def _of_periods(self) -> Iterator[Question]:
        """Churn, revenue and retention, where each row is a period with a start and an end."""
        roles = self._roles
        time, until, unit = roles.time, roles.until, roles.person or roles.subscription
        unit = unit or next(iter(self._profile.of_kind(Kind.id)), None)
        if not (time and until and unit):
            return
        periods = self._figures.periods(time, until)
        if not periods.long and "until" not in self._flags:
            return
        noun = noun_for(unit.selector)
        several = roles.subscription if roles.subscription is not unit else None
        flags = _reading(unit=unit, subscription=several, time=time, until=until)
        flags |= {"on_invalid": "skip"} if periods.backward else {}
        window = window_for(time, least="month")
        churn = flags | {"aggregate": "churn", "window": window}
        yield self._compared(Question(f"the share of current {plural(noun)} who left", churn))
        for value in [c for c in roles.values if vocabulary.PRICES.occur_in(c.name)][:1]:
            most = value.tally.numbers.most
            if several:
                most = max(most, self._figures.most_held(unit, value, time, until))
            own = {"aggregate": "current", "value": value.selector} | value.declaration()
            own |= {"range": round_range(value.tally.numbers.least, most), "window": window}
            figure = f"the mean {cited(value)} per current {noun}"
            yield self._of_amounts(Question(figure, flags | own, roles.key), value)
        months = (time.tally.times.most - time.tally.times.least) / _WINDOWS["month"]
        if ages := [str(age) for age in (1, 3, 6, 12) if age < months]:
            own = {"aggregate": "retained", "within": ",".join(f"{age}mo" for age in ages)}
            months_on = counted(int(ages[-1]), "month")
            months_on = f"{', '.join(ages[:-1])} and {months_on}" if ages[1:] else months_on
            figure = f"the share of {plural(noun)} who are current {months_on} after their start"
            yield self._grouped(Question(figure, flags | own))

    def _of_cancellations(self) -> Iterator[Question]:
        """Churn, where a log has events that start subscriptions and events that end them."""
        event, time, unit = self._roles.event, self._roles.time, self._unit
        if not (event and time and unit):
            return
        starts = event.values_like(vocabulary.SUBSCRIBING)
        # Where both occur, a cancellation only turns renewal off.
        ends = event.values_like(vocabulary.EXPIRING) or event.values_like(vocabulary.CANCELLING)
        if not (starts and ends):
            return
        several = self._roles.subscription if self._roles.subscription is not unit else None
        flags = _reading(unit=unit, subscription=several, time=time)
        flags |= {"aggregate": "churn", "ends": _condition(event, "=", ends)}
        if event.distinct > len(starts) + len(ends):  # Any other event would bring one back.
            flags["where"] = [_condition(event, "=", starts)]
        if window := window_for(time, least="month", needs_two=True):
            figure = f"the share of current {plural(self._noun)} who left ({' or '.join(ends)})"
            yield self._compared(Question(figure, flags | {"window": window}))

    def _compared(self, question: Question) -> Question:
        return self._grouped(question) if self._roles.baseline else question

    def _of_goal(self) -> Iterator[Question]:
        """The share of people who reached a goal, where a log also has those who did not."""
        event, unit = self._roles.event, self._unit
        if not (event and unit) or event.distinct < 2 or event.values_like(vocabulary.SUBSCRIBING):
            return
        if goals := event.values_like(vocabulary.GOAL):
            figure = f"the share of {plural(self._noun)} with a {' or '.join(goals)} event"
            flags = _reading(unit=unit) | {"aggregate": "any", "title": _title(figure)}
            flags["where"] = [_condition(event, "=", goals)]
            exposures = event.values_like(vocabulary.EXPOSURE)
            flags["starts"] = [_condition(event, *(("=", exposures) if exposures else ("!=", [])))]
            if exposures and self._roles.time:
                flags |= _reading(time=self._roles.time)
                figure += f" after {' or '.join(exposures)}"
            yield self._grouped(Question(figure, flags))

    def _of_counted_rows(self) -> Question | None:
        """A rate, where each row has a number of trials and a number of successes."""
        if self._roles.person or "count" in self._flags:
            return None
        counts = [
            column
            for column in self._profile.columns
            if column.tally.numbers.count == self._profile.rows
            and column.tally.is_whole
            and column.tally.numbers.least >= 0
        ]
        trials = next((c for c in counts if vocabulary.TRIALS.end(c.name)), None)
        successes = next((c for c in counts if vocabulary.SUCCESSES.end(c.name)), None)
        if not (trials and successes) or successes.kind is Kind.true_or_false:
            return None
        if not self._figures.is_part_of(successes, trials):
            return None
        figure = f"the rate of {cited(successes)} among {cited(trials)}"
        flags = {"count": trials.selector, "successes": successes.selector}
        return self._grouped(Question(figure, flags))

    def _of_rows_alone(self) -> Iterator[Question]:
        """Where nothing is measured: how many rows a unit has, and the share of a class."""
        unit, roles = self._unit, self._roles
        if unit and unit.tally.has_repeats:
            flags = _reading(unit=unit) | {"aggregate": "count"}
            flags |= {"range": round_range(*self._figures.totals(unit, None)), "cap": True}
            question = Question(f"the mean number of rows per {self._noun}", flags)
            if not roles.key or self._is_fixed(roles.key):
                question = self._grouped(question)
            yield question
            yield from self._over_time(question)
        for column in self._profile.of_kind(Kind.category, Kind.code):
            texts = [text for text, _ in column.tally.values.most_common()]
            is_plain = all(map(_PLAIN_TEXT.fullmatch, texts)) and 1 < len(texts) <= _MOST_LABELS
            is_part = column is roles.event or (column is roles.key and roles.baseline)
            if is_plain and not is_part and not vocabulary.EXPERIMENTS.occur_in(column.name):
                yield self._share_of(column, texts[1])

    def _share_of(self, column: ColumnProfile, text: str) -> Question:
        labels = ",".join(f"{each}={int(each == text)}" for each in sorted(column.tally.values))
        flags: FlagValues = {"value": column.selector, "values": labels}
        figure = f"the share of rows where {cited(column)} is {text}"
        if unit := self._unit:
            flags = _reading(unit=unit) | {"aggregate": "max"} | flags
            figure = f"the share of {plural(self._noun)} with a row where {cited(column)} is {text}"
        question = Question(figure, flags | {"title": _title(figure)})
        return question if column is self._roles.key else self._grouped(question)

    def _is_fixed(self, key: ColumnProfile) -> bool:
        """Return whether each unit has one value of a key, so that it splits no unit's total."""
        return self._unit is None or self._figures.has_one_each(self._unit, key)


def window_for(time: ColumnProfile, least: str = "1h", *, needs_two: bool = False) -> str | None:
    """Return a window that gives a short table, or None if the times are too close for two."""
    times = time.tally.times
    length = times.most - times.least
    names = list(_WINDOWS)[list(_WINDOWS).index(least) :]
    if length < _WINDOWS[least] and (needs_two or least == "1h"):
        return None
    return next((name for name in names if length / _WINDOWS[name] < _MOST_WINDOWS), "year")


def _reading(**columns: ColumnProfile | None) -> FlagValues:
    """Return the flags that name these columns. Times that cannot be read are left out."""
    flags: FlagValues = {flag: column.selector for flag, column in columns.items() if column}
    has_strays = any(
        column and column.kind is Kind.time and column.stray for column in columns.values()
    )
    return flags | ({"on_invalid": "skip"} if has_strays else {})


def _only(
    question: Question, column: ColumnProfile, sign: str, texts: Sequence[str], words: str
) -> Question:
    """Narrow a question to some rows, and say so in its figure and in the report's title."""
    figure = question.figure + words
    where = [*question.flags.get("where", []), _condition(column, sign, texts)]
    return question._replace(figure=figure).but(where=where, title=_title(figure))


def _condition(column: ColumnProfile, sign: str, texts: Iterable[str]) -> str:
    cells = (t if _PLAIN_TEXT.fullmatch(t) else '"' + t.replace('"', '""') + '"' for t in texts)
    name = column.position if re.search("[=<>!]", column.selector) else column.selector
    return f"{name}{sign}{','.join(cells)}"


def cited(column: ColumnProfile) -> str:
    """Return a column's name for a sentence, in quotes if it has several words."""
    name = " ".join(column.name.split())
    return f'"{name}"' if " " in name else name


def _title(figure: str) -> str:
    title = figure.removeprefix("the ")
    return title[0].upper() + title[1:]
