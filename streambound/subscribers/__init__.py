"""Turns finite tables into one row for each subscriber, counted from their own start.

    assignments, or rows of the log  ->  Starts   (each subscriber's key and start)
    events, a batch at a time        ->  Figures  (each subscriber's figure in each span)
                                     ->  one event for each subscriber, for an ordinary engine

Memory grows with the subscribers, and not with the events. The engine knows nothing of this stage.
`subscriptions` does the same for who is current, by window or so long after the start.
"""

from streambound.subscribers.answers import Answers, Compared, check_comparison, check_read
from streambound.subscribers.ids import buckets_of
from streambound.subscribers.input_end import input_end
from streambound.subscribers.outcome import Outcome
from streambound.subscribers.plan import Inputs, Plan, with_starts
from streambound.subscribers.run import answers_for, stage_for
from streambound.subscribers.stage import Stage
from streambound.subscribers.subscriptions.notes import YEARLY_PAYMENT
from streambound.subscribers.survey import Survey
from streambound.subscribers.tables import OTHER_NAMES, FrameTable, Rows, Table

__all__ = [
    "OTHER_NAMES",
    "YEARLY_PAYMENT",
    "Answers",
    "Compared",
    "FrameTable",
    "Inputs",
    "Outcome",
    "Plan",
    "Rows",
    "Stage",
    "Survey",
    "Table",
    "answers_for",
    "buckets_of",
    "check_comparison",
    "check_read",
    "input_end",
    "stage_for",
    "with_starts",
]
