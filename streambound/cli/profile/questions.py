"""Works out which questions an input can answer, each with the flags that ask it."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from streambound.cli.flags import FlagValues
from streambound.cli.profile import vocabulary
from streambound.cli.profile.billing import ending_events, yearly_payments
from streambound.cli.profile.columns import ColumnProfile, Kind
from streambound.cli.profile.figures import Figures
from streambound.cli.profile.roles import Roles, unpaid_in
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
        if of_periods := list(map(self._paid, self._of_periods())):
            # A mean over such rows would mix past subscriptions with current ones.
            yield from of_periods
            return
        if rate := self._of_counted_rows():
            yield rate
            yield from self._over_time(rate)
            return
        of_events = [*self._of_enrolled(), *self._of_goal(), *self._of_cancellations()]
        yield from of_events
        has_window = any("window" in question.flags for question in of_events)
        asked = {question.flags.get("value") for question in of_events}
        for place, value in enumerate(self._roles.values):
            mean = self._mean(value)
            if total := self._total(value) if place < 2 else None:
                yield total
            elif value.selector not in asked:
                yield mean
            if place == 0 and not has_window:
                yield from self._over_time(mean)
        if not (self._roles.values or of_events):
            yield from self._of_row_counts()
        if not self._roles.values:
            yield from self._of_classes()

    def _grouped(self, question: Question) -> Question:
        """Group a question by the key. The arms of an experiment are compared with the control."""
        baseline = self._roles.baseline
        question = question._replace(key=self._roles.key)
        if baseline is None:
            return question
        question = self._from_exposure(question.but(baseline=baseline))
        for column in self._profile.of_kind(Kind.category, Kind.code):
            is_several = column.distinct > 1 and column is not self._roles.key
            if is_several and vocabulary.EXPERIMENTS.occur_in(column.name):
                text = column.tally.values.most_common(1)[0][0]
                question = _only(question, column, "=", [text], f" in {column.name} {text}")
        return question

    def _from_exposure(self, question: Question) -> Question:
        """Where some rows assign people to arms, count each person from there, in that arm."""
        event, key, time = self._roles.event, self._roles.key, self._roles.time
        exposures = event.values_like(vocabulary.EXPOSURE) if event else []
        figure, flags = question.figure, question.flags
        if self._roles.is_enrolled or flags.get("aggregate") in (None, "churn", "current"):
            return question
        if event and exposures:
            starts = [_condition(event, "=", exposures)]
        elif key and key.tally.blank:
            starts = [_condition(key, "!=", []), *([_condition(event, "!=", [])] if event else [])]
        else:
            return question
        figure += f" from {' or '.join(exposures) or 'their assignment'} on" if time else ""
        return Question(figure, flags | _reading(time=time) | {"starts": starts}, key)

    def _over_time(self, question: Question, least: str = "1h") -> Iterator[Question]:
        time = self._roles.time
        # With starts, a window would be a cohort, which is another question.
        if not time or "starts" in question.flags or self._roles.is_enrolled:
            return
        if self._flags.keys() & {"time", "window"}:  # Every question then has a window.
            return
        if window := window_for(time, least, needs_two=True):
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
        if weight := self._roles.weight:
            flags["count"] = weight.selector
            figure += f", where each row stands for as many as its {cited(weight)} says"
        if value.selector != value.name:  # The title would otherwise give the position.
            flags["title"] = title_of(figure)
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
        if question.key and not self._roles.baseline and not self._is_fixed(question.key, value):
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
                question = _without(question, event, unpaid)
        return self._in_one_currency(self._paid(question))

    def _paid(self, question: Question) -> Question:
        statuses = unpaid_in(self._profile)
        return _without(question, *statuses) if statuses else question

    def _monthly(self, question: Question, price: ColumnProfile) -> Question:
        """Keep a question about current prices to those of one month, in one currency."""
        yearly = yearly_payments(self._profile, self._figures, price)
        return self._in_one_currency(_without(question, *yearly) if yearly else question)

    def _in_one_currency(self, question: Question) -> Question:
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
        yield self._compared(Question(f"the share of current {plural(noun)} that left", churn))
        if price := self._price():
            most = price.tally.numbers.most
            if several:
                most = max(most, self._figures.most_held(unit, price, time, until))
            yield self._monthly(_revenue(price, most, churn, noun, roles.key), price)
        months = (time.tally.times.most - time.tally.times.least) / _WINDOWS["month"]
        if ages := [str(age) for age in (1, 3, 6, 12) if age < months]:
            own = {"aggregate": "retained", "within": ",".join(f"{age}mo" for age in ages)}
            months_on = counted(int(ages[-1]), "month")
            months_on = f"{', '.join(ages[:-1])} and {months_on}" if ages[1:] else months_on
            figure = f"the share of {plural(noun)} that are current {months_on} after their start"
            yield self._grouped(Question(figure, flags | own))

    def _of_cancellations(self) -> Iterator[Question]:
        """Churn, where a log has events that start subscriptions and events that end them."""
        event, time, unit = self._roles.event, self._roles.time, self._unit
        if not (event and time and unit):
            return
        starts = event.values_like(vocabulary.SUBSCRIBING)
        ends = ending_events(self._figures, unit, event)
        if not (starts and ends):
            return
        several = self._roles.subscription if self._roles.subscription is not unit else None
        flags = _reading(unit=unit, subscription=several, time=time)
        flags |= {"aggregate": "churn", "ends": _condition(event, "=", ends)}
        if event.distinct > len(starts) + len(ends):  # Any other event would bring one back.
            flags["where"] = [_condition(event, "=", starts)]
        if not (window := window_for(time, least="month", needs_two=True)):
            return
        flags["window"] = window
        figure = f"the share of current {plural(self._noun)} that left ({' or '.join(ends)})"
        yield self._compared(Question(figure, flags))
        if price := self._price():
            most = self._figures.totals(unit, price)[1] if several else price.tally.numbers.most
            question = _revenue(price, most, flags, self._noun, self._roles.key)
            # Yearly rows stay in: in a log, the price before such a row would go on in its place.
            yield self._in_one_currency(question)

    def _price(self) -> ColumnProfile | None:
        amounts = (column for column in self._roles.values if column.kind is Kind.number)
        return next((c for c in amounts if vocabulary.PRICES.occur_in(c.name)), None)

    def _compared(self, question: Question) -> Question:
        return self._grouped(question) if self._roles.baseline else question

    def _of_goal(self) -> Iterator[Question]:
        """The share of people who reached a goal, where a log also has those who did not."""
        event, unit = self._roles.event, self._unit
        if not (event and unit) or event.distinct < 2 or event.values_like(vocabulary.SUBSCRIBING):
            return
        if goals := event.values_like(vocabulary.GOAL):
            figure = f"the share of {plural(self._noun)} with a {' or '.join(goals)} event"
            flags = _reading(unit=unit) | {"aggregate": "any", "title": title_of(figure)}
            flags["where"] = [_condition(event, "=", goals)]
            if not self._roles.is_enrolled:  # Any row starts a person, and not only the goal.
                flags["starts"] = [_condition(event, "!=", [])]
            yield self._grouped(Question(figure, flags))

    def _of_enrolled(self) -> Iterator[Question]:
        """The share of people who have a row at all, where another file lists everyone."""
        if self._roles.is_enrolled and self._unit and not self._roles.event:
            flags = _reading(unit=self._unit) | {"aggregate": "any"}
            yield self._grouped(Question(f"the share of {plural(self._noun)} with a row", flags))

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

    def _of_row_counts(self) -> Iterator[Question]:
        unit, key = self._unit, self._roles.key
        if unit and unit.tally.has_repeats:
            flags = _reading(unit=unit) | {"aggregate": "count"}
            flags |= {"range": round_range(*self._figures.totals(unit, None)), "cap": True}
            question = Question(f"the mean number of rows per {self._noun}", flags)
            if key and self._is_fixed(key):
                question = self._grouped(question)
            yield question
            yield from self._over_time(question, least="week")

    def _of_classes(self) -> Iterator[Question]:
        """The share of one class in each column of a few. The second most common is taken."""
        roles = self._roles
        for column in self._profile.of_kind(Kind.category, Kind.code):
            texts = [text for text, _ in column.tally.values.most_common()]
            is_plain = all(map(_PLAIN_TEXT.fullmatch, texts)) and 1 < len(texts) <= _MOST_LABELS
            is_part = column is roles.event or (roles.baseline in column.tally.values)
            if is_plain and not is_part and not vocabulary.EXPERIMENTS.occur_in(column.name):
                yield self._share_of(column, texts[1])

    def _share_of(self, column: ColumnProfile, text: str) -> Question:
        labels = ",".join(f"{each}={int(each == text)}" for each in sorted(column.tally.values))
        flags: FlagValues = {"value": column.selector, "values": labels}
        figure = f"the share of rows where {cited(column)} is {text}"
        if unit := self._unit:
            flags = _reading(unit=unit) | {"aggregate": "max"} | flags
            figure = f"the share of {plural(self._noun)} with a row where {cited(column)} is {text}"
        question = Question(figure, flags | {"title": title_of(figure)})
        return (
            question
            if self._roles.key and column.name == self._roles.key.name
            else self._grouped(question)
        )

    def _is_fixed(self, key: ColumnProfile, value: ColumnProfile | None = None) -> bool:
        """Return whether each unit has one value of a key, so that it splits no unit's total."""
        is_given = self._roles.is_enrolled
        return is_given or self._unit is None or self._figures.has_one_each(self._unit, key, value)


def window_for(time: ColumnProfile, least: str = "1h", *, needs_two: bool = False) -> str | None:
    """Return a window that gives a short table, or None if the times are too close for two."""
    times = time.tally.times
    length = times.most - times.least
    names = list(_WINDOWS)[list(_WINDOWS).index(least) :]
    if length < _WINDOWS[least] and (needs_two or least == "1h"):
        return None
    return next((name for name in names if length / _WINDOWS[name] < _MOST_WINDOWS), "year")


def _revenue(
    price: ColumnProfile, most: float, churn: FlagValues, noun: str, key: ColumnProfile | None
) -> Question:
    """Return the question of what those pay who are current, by the flags that give their churn."""
    flags = churn | {"aggregate": "current", "value": price.selector} | price.declaration()
    flags["range"] = round_range(price.tally.numbers.least, most)
    return Question(f"the mean {cited(price)} per current {noun}", flags, key)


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
    return question._replace(figure=figure).but(where=where, title=title_of(figure))


def _without(question: Question, column: ColumnProfile, texts: Sequence[str]) -> Question:
    return _only(question, column, "!=", texts, f" without {' or '.join(texts)} rows")


def _condition(column: ColumnProfile, sign: str, texts: Iterable[str]) -> str:
    cells = (t if _PLAIN_TEXT.fullmatch(t) else '"' + t.replace('"', '""') + '"' for t in texts)
    name = column.position if re.search("[=<>!]", column.selector) else column.selector
    return f"{name}{sign}{','.join(cells)}"


def cited(column: ColumnProfile) -> str:
    """Return a column's name for a sentence, in quotes if it has several words."""
    name = " ".join(column.name.split())
    return f'"{name}"' if " " in name else name


def title_of(figure: str) -> str:
    """Return a report's title for a figure that its own words would not name rightly."""
    title = figure.removeprefix("the ")
    return (title[0].upper() + title[1:])[:100]
