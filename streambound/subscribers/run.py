"""Chooses the stage and the answers that suit a plan."""

from __future__ import annotations

from streambound.metric import is_carried
from streambound.subscribers.answers import Answers, WindowAnswers
from streambound.subscribers.outcome import Outcome
from streambound.subscribers.plan import Plan
from streambound.subscribers.stage import Stage
from streambound.subscribers.subscriptions.by_window import WindowStage
from streambound.subscribers.survey import Survey
from streambound.subscribers.tables import Table


def stage_for(
    plan: Plan, events: Table, assignments: Table | None, known: Survey | None = None
) -> Stage | WindowStage:
    """Read the tables. `known` is the survey of the whole input, if these hold only part of it."""
    if is_carried(plan.metric):
        return WindowStage(plan, events, known)
    return Stage(plan, events, assignments, known)


def answers_for(plan: Plan, outcome: Outcome) -> Answers:
    """Return an outcome's rows, or raise `InputError` if the tables cannot be what was meant."""
    return (WindowAnswers if is_carried(plan.metric) else Answers)(plan, outcome)
