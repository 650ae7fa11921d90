"""Each subscriber's figure in one span, built up from the events a batch at a time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streambound.sampling.aggregates import Aggregate
from streambound.sampling.entries import BEFORE_ALL
from streambound.spans import Offset, Span, Times

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]


def count_of(which: Mask) -> int:
    return int(np.count_nonzero(which))


class Events(NamedTuple):
    """Events of people who have started.

    Attributes
    ----------
    people, ages
        Each event's subscriber, as a position among the starts, and its time less their start.
    terms, weights
        What each brings to its subscriber's figure, and how many events it stands for.
    """

    people: Ints
    ages: Times
    terms: Floats
    weights: Ints


class Figures:
    """Folds the events that fall in a span into one figure for each subscriber.

    `no_value` is the figure of someone with no event, under an aggregate that does not add.
    """

    def __init__(
        self, span: Span, starts: Times, zone: str, aggregate: Aggregate, no_value: float
    ) -> None:
        self.span = span
        self._aggregate = aggregate
        self._no_value = no_value
        self._least_age = _ages(span.start, starts, zone)
        self._age_at_end = None if span.end is None else _ages(span.end, starts, zone)
        self._figures = np.zeros(len(starts)) if aggregate.adds else np.full(len(starts), no_value)
        self._events = np.zeros(len(starts) if aggregate.averages else 0, np.int64)
        self._latest = np.full(len(starts) if aggregate.ordered else 0, BEFORE_ALL)

    def holds(self, events: Events) -> Mask:
        """Return which events are in their subscriber's span. It may run beside other calls."""
        inside = events.ages >= _of(self._least_age, events.people)
        if self._age_at_end is not None:
            inside &= events.ages < _of(self._age_at_end, events.people)
        return np.asarray(inside)

    def add(self, events: Events) -> None:
        """Fold in events that are all in the span."""
        people, ages, terms, weights = events
        if self._aggregate.adds:
            np.add.at(self._figures, people, terms * weights)
            if self._aggregate.averages:
                np.add.at(self._events, people, weights)
            return
        if self._aggregate.ordered:
            self._figures[people[ages > self._latest[people]]] = self._no_value
            np.maximum.at(self._latest, people, ages)
            is_latest = ages == self._latest[people]
            people, terms = people[is_latest], terms[is_latest]
        # Of two events at one time the higher counts, so the order of input cannot matter.
        np.maximum.at(self._figures, people, terms)

    def has_begun(self, starts: Times, people: slice, moment: int) -> Mask:
        """Return for which of these subscribers the span begins before `moment`."""
        return np.asarray(starts[people] + _of(self._least_age, people) < moment)

    def ends(self, starts: Times, people: Ints | slice) -> Times:
        """Return when the span ends for each of these subscribers. It must have an end."""
        assert self._age_at_end is not None
        return starts[people] + _of(self._age_at_end, people)

    def has_passed(self, starts: Times, people: slice, end: int) -> Mask:
        """Return for which of these subscribers the whole span is over by `end`."""
        if self._age_at_end is None:
            return np.ones(len(starts[people]), np.bool_)
        # Who is current at a moment is known only once what happens at that moment is.
        return self.ends(starts, people) + self._aggregate.of_status <= end

    def of(self, people: slice) -> tuple[Floats, Mask]:
        """Return these subscribers' figures as stored, and which have one of their own."""
        figures = self._figures[people]
        if self._aggregate.averages:
            events = self._events[people]
            return figures / events.clip(1), events > 0
        return figures, self._aggregate.totals | (figures != self._no_value)


def _ages(offset: Offset, starts: Times, zone: str) -> int | Times:
    """Return how long an offset is: one number, or by the calendar one for each start."""
    return offset.micros if offset.is_fixed(zone) else offset.after(starts, zone) - starts


def _of(ages: int | Times, people: Ints | slice) -> int | Times:
    return ages if isinstance(ages, int) else ages[people]
